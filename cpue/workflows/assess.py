"""`cpue assess` as a Python call."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from cpue.assessment.kinds import overridden
from cpue.assessment.nuts import NotConvergedError
from cpue.assessment.result import Assessment
from cpue.assessment.run import run_assessment
from cpue.assessment.sources import Sources
from cpue.errors import FitError, InputError
from cpue.settings import check_format_version, read_toml
from cpue.storage import write_run, write_table
from cpue.workflows.folder import ResultFolder

UNCONVERGED_FILE = "unconverged.csv"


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
    if isinstance(settings, Mapping):
        values, name = dict(settings), "Settings"
        check_format_version(values.pop("format_version", 1), name)
    else:
        values, name, sources.folder = read_toml(settings), str(settings), Path(settings).parent
        sources.record(Path(settings))
    if out is not None:
        _check_out(Path(out), sources)
    try:
        result = run_assessment(
            overridden(values, options), sources, mpd=mpd, source=name, progress=progress
        )
    except NotConvergedError as error:
        if out is None or error.table is None:
            raise
        write_table(error.table, path := Path(out) / UNCONVERGED_FILE)
        raise FitError(f"{error} Each parameter's diagnostics are in {path}.") from error
    if out is not None:
        _write(result, Path(out), sources, report)
    return result


def _source(given: object) -> Path | pd.DataFrame | None:
    if given is None or isinstance(given, pd.DataFrame):
        return given
    if isinstance(given, str | Path):
        return Path(given)
    raise InputError(f"Cannot read a {type(given).__name__}. Give a path or a DataFrame.")


def _check_out(out: Path, sources: Sources) -> None:
    """Before the fit, so that a slip here does not waste it."""
    ResultFolder(out, (), command="assess")
    if isinstance(sources.index, Path) and sources.index.resolve() == out.resolve():
        raise InputError(f"{out} holds the index. Choose another --out for the assessment.")


def _write(result: Assessment, out: Path, sources: Sources, report: bool) -> None:
    folder = ResultFolder(out, sources.files, command="assess")
    tables = {f"{name}.csv": table for name, table in result.tables.items()}
    folder.require_free(tables)
    folder.clear()
    (out / UNCONVERGED_FILE).unlink(missing_ok=True)
    folder.claim(tables)
    for name, table in tables.items():
        write_table(table, out / name)

    def record() -> dict[str, Any]:
        return write_run(
            out,
            "assess",
            result.settings.model_dump(mode="json", exclude_none=True),
            sources.files,
            method=result.method,
            diagnostics=result.diagnostics,
            notices=[str(notice) for notice in result.notices],
            files=folder.files,
        )

    run = record()  # before the report, so that a failed figure loses no result
    if report:
        from cpue.report.assessment.page import assessment_page

        page = assessment_page(result)
        folder.claim(page.files())
        page.write(out, run)
        record()
    folder.finish()
