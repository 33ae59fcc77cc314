"""`cpue assess` as a Python call."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from cpue.assessment.fitting.sampling import NotConvergedError
from cpue.assessment.inputs.sources import Sources
from cpue.assessment.kinds import overridden
from cpue.assessment.run import run_assessment
from cpue.errors import FitError, InputError
from cpue.settings import check_format_version, read_settings
from cpue.workflows.output import ResultFolder
from cpue.workflows.output.keeping import is_among
from cpue.workflows.results.assessment import UNCONVERGED_FILE, Assessment
from cpue.workflows.results.run import Run


def assess(
    settings: str | Path | Mapping[str, Any],
    *,
    catch: str | Path | pd.DataFrame | None = None,
    index: str | Path | pd.DataFrame | None = None,
    tables: Mapping[str, pd.DataFrame] | None = None,
    mpd: bool = False,
    out: str | Path | None = None,
    report: bool = True,
    progress: Callable[..., None] | None = None,
    **options: Any,
) -> Assessment:
    """Fit a population model to catches and indices, by NUTS or, with `mpd`, at the mode.

    `settings` is a TOML file, or a dict like one; `options` override it, as in `seed=2`. `catch`
    and `index` replace the settings' own, and `index` may be the result folder of `standardise`.
    `tables` gives a DataFrame in place of any file that the settings name. Nothing is written
    without `out`. A fit that does not converge raises `FitError`.
    """
    sources = Sources(tables=tables or {}, catch=_source(catch), index=_source(index))
    values, path = read_settings(settings)
    name = str(path or "Settings")
    check_format_version(values.pop("format_version", 1), name)
    if path:
        sources.folder = path.parent
        sources.record(path)
    if out is not None:
        _check_out(Path(out), sources)
    try:
        fitted = run_assessment(
            overridden(values, options), sources, mpd=mpd, source=name, progress=progress
        )
    except NotConvergedError as error:
        if out is None or error.table is None:
            raise
        folder = ResultFolder(out, sources.files, command="assess")
        folder.write_apart(UNCONVERGED_FILE, error.table)
        where = f"Each parameter's diagnostics are in {folder.path / UNCONVERGED_FILE}."
        raise FitError(" ".join(map(str, (error, where, *folder.notices)))) from error
    run = Run.of(
        fitted.settings.model_dump(mode="json", exclude_none=True),
        sources.files,
        method=fitted.method,
        diagnostics=fitted.diagnostics,
        description=fitted.description,
        current_year=fitted.current_year,
    )
    result = Assessment._from(fitted, run=run)
    return result if out is None else result.save(out, report=report)


def _source(given: object) -> Path | pd.DataFrame | None:
    if given is None or isinstance(given, pd.DataFrame):
        return given
    if isinstance(given, str | Path):
        return Path(given)
    raise InputError(f"Cannot read a {type(given).__name__}. Give a path or a DataFrame.")


def _check_out(out: Path, sources: Sources) -> None:
    """Before the fit, so that a slip here does not waste it."""
    ResultFolder(out, sources.files, command="assess")
    if isinstance(sources.index, Path) and is_among(sources.index, [out]):
        raise InputError(f"{out} holds the index. Choose another --out for the assessment.")
