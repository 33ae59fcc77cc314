"""`cpue standardise` as a Python call."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from cpue.diagnostics.suite import diagnose
from cpue.logbook import AreaMap, Logbook, LogbookSource, RuleSource, account_of
from cpue.logbook.files import GROOMING_FILES, grooming_tables
from cpue.workflows.output import ResultFolder
from cpue.workflows.publishing.standardisation import publish_standardisation
from cpue.workflows.results.run import Run
from cpue.workflows.results.standardisation import Standardisation
from cpue.workflows.standardisation.fitting import fit_and_index
from cpue.workflows.standardisation.inputs import load_inputs
from cpue.workflows.standardisation.output import Output, run_record
from cpue.workflows.standardisation.settings import Config
from cpue.workflows.update.explain import explain_update
from cpue.workflows.update.previous import open_previous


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
    their own names, such as `knots=100` or `select="aic"`. Nothing is written without
    `out`. Diagnostics that refit the model come only with a report, or with `all_refits=True`.
    """
    options |= {"columns": columns, "rules": rules, "areas": areas, "grid": grid}
    options |= {"model": model, "formula": formula, "family": family, "engine": engine}
    options |= {"index": index, "reference_year": reference_year}
    inputs, last_year = open_previous(load_inputs(logbook, config, options))
    if inputs.settings.public:
        return publish_standardisation(inputs, last_year, out, report, progress)
    run, folder, output = Run.of({}, inputs.files), None, None
    if out is not None:
        expected = (*GROOMING_FILES, "index.csv")
        folder = ResultFolder(out, inputs.files, command="standardise", expected=expected)
        output = Output(folder, inputs.settings, run.inputs)
    result = fit_and_index(inputs, progress)
    if output:  # the index is safe on disk before the slower diagnostics start
        output.write_fit(result)
    if last_year:
        update = explain_update(last_year, inputs, result, progress)
        notices = (*result.notices, *update.notices)
        result = replace(result, tables=result.tables | update.tables, notices=notices)
        if folder:
            folder.write(update.tables)
    wants_report = report and output is not None
    diagnostics = diagnose(
        result.fit,
        result.indices,
        inputs.settings.diagnostics,
        cross_validation=inputs.settings.cross_validation,
        full=wants_report,
        grid=inputs.grid,
        progress=progress,
    )
    result = replace(
        result,
        tables=result.tables | diagnostics.tables,
        notices=(*result.notices, *diagnostics.notices),
    )
    if output:
        output.write_diagnostics(result, diagnostics.tables)
        if wants_report:
            if progress:
                progress("Drawing the report")
            output.write_report(result, diagnostics)
        result = replace(result, notices=output.finish(result))
    settings, details = run_record(result.fit, inputs.settings)
    whole = Standardisation._from(
        result,
        tables=result.tables | grooming_tables(result.fit.logbook, result.notices),
        settings=inputs.settings,
        account=account_of(result.fit.logbook, result.notices),
        run=replace(run, settings=settings, details=details),
        _diagnostics=diagnostics,
    )
    return whole._saved_in(folder) if folder else whole
