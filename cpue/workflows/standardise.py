"""`cpue standardise` as a Python call."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from cpue.indices import compute_indices
from cpue.logbook import AreaMap, Logbook, LogbookSource, RuleSource, write_grooming
from cpue.logbook.grooming.apply import GROOMING_FILES
from cpue.models import fit_model
from cpue.storage import write_run, write_table
from cpue.workflows.standardisation.folder import ResultFolder
from cpue.workflows.standardisation.inputs import load_inputs
from cpue.workflows.standardisation.result import Standardisation, result_tables
from cpue.workflows.standardisation.settings import Config, recorded_settings


def standardise(
    logbook: Logbook | LogbookSource | None = None,
    *,
    config: Config | None = None,
    columns: Mapping[str, str] | None = None,
    rules: RuleSource | None = None,
    model: str | None = None,
    formula: str | None = None,
    family: str | None = None,
    index: str | Sequence[str] | None = None,
    areas: AreaMap | pd.DataFrame | str | Path | None = None,
    grid: pd.DataFrame | str | Path | None = None,
    engine: str | None = None,
    reference_year: int | None = None,
    out: str | Path | None = None,
    report: bool = True,
    progress: Callable[..., None] | None = None,
    **options: Any,
) -> Standardisation:
    """Fit a model to a logbook, and compute its index of abundance.

    `logbook` is a DataFrame, a file, a list of them, or a `Logbook`. `config` is a TOML file or a
    dict of the same shape; the other arguments override it. `options` are further settings under
    their own names, such as `knots=100` or `date_order="day-first"`. Nothing is written without
    `out`.
    """
    options |= {"columns": columns, "rules": rules, "areas": areas, "grid": grid}
    options |= {"model": model, "formula": formula, "family": family, "engine": engine}
    options |= {"index": index, "reference_year": reference_year}
    inputs = load_inputs(logbook, config, options)
    settings = inputs.settings
    fit = fit_model(
        inputs.logbook, settings.model, inputs.areas, grid=inputs.grid, progress=progress
    )
    indices = compute_indices(
        fit,
        settings.index.types,
        reference_year=settings.index.reference_year,
        draws=settings.index.draws,
        progress=progress,
    )
    notices = [*fit.logbook.notices, *fit.notices, *(n for i in indices for n in i.notices)]
    result = Standardisation(fit, tuple(indices), result_tables(fit, indices), tuple(notices))
    if out is not None:
        folder = ResultFolder(out, inputs.files)
        names = [*GROOMING_FILES, *(f"{name}.csv" for name in result.tables)]
        folder.require_free(names)
        folder.clear()
        folder.claim(names)
        write_grooming(fit.logbook, out)
        for name, table in result.tables.items():
            write_table(table, folder.path / f"{name}.csv")
        write_run(
            out,
            "standardise",
            recorded_settings(settings),
            inputs.files,
            reference_year=settings.index.reference_year,
            year_start_month=fit.logbook.calendar.start_month,
            files=folder.files,
        )
        folder.finish()
    return result
