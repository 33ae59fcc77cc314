"""`cpue standardise` as a Python call."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Literal

from cpue.calling import workflow
from cpue.diagnostics.suite import Diagnostics, diagnose
from cpue.errors import InputError
from cpue.logbook import AreaMap, Logbook, LogbookSource, RuleSource, account_of
from cpue.logbook.account import GROOMING_FILES, grooming_tables
from cpue.options import spell_command
from cpue.parallel import limited_threads
from cpue.results.reading import Run
from cpue.results.result import Result, records_of
from cpue.results.writing import ResultFolder
from cpue.tables import TableSource
from cpue.workflows.keywords import (
    DateOrder,
    FilePath,
    Names,
    Progress,
    Scheme,
    Section,
    given_keywords,
)
from cpue.workflows.standardise.fitting import (
    Standardised,
    corrected_by,
    fit_and_index,
    open_survey,
    start_publishing,
)
from cpue.workflows.standardise.previous import Previous, open_previous
from cpue.workflows.standardise.result import (
    Output,
    Standardisation,
    add_exports,
    report_results,
    run_record,
)
from cpue.workflows.standardise.settings import Config, Inputs, load_inputs


@workflow
@limited_threads()
def standardise(
    logbook: Logbook | Result | LogbookSource | None = None,
    *,
    model: str | None = None,
    formula: str | None = None,
    family: str | None = None,
    config: Config | None = None,
    rules: RuleSource | None = None,
    areas: AreaMap | TableSource | None = None,
    grid: TableSource | None = None,
    index: Names | None = None,
    reference_year: int | None = None,
    draws: int | None = None,
    errors: Literal["model", "robust"] | None = None,
    cluster: Names | None = None,
    out: FilePath | None = None,
    report: bool = True,
    progress: Progress | None = None,
    presence_formula: str | None = None,
    dispersion_formula: str | None = None,
    zero_formula: str | None = None,
    weights: str | None = None,
    smooths: Literal["penalised", "fixed"] | None = None,
    gamma: float | None = None,
    period: Literal["year", "quarter", "month", "season"] | None = None,
    seasons: Section | None = None,
    creep: float | None = None,
    survey: TableSource | None = None,
    survey_read: Section | None = None,
    starts_unfished: bool | None = None,
    catch_history: TableSource | None = None,
    knots: int | None = None,
    yearly_fields: Literal["independent", "ar1", "random-walk", "none"] | None = None,
    anisotropy: bool | None = None,
    barrier: TableSource | None = None,
    spatial_varying: Names | None = None,
    engine: Literal["laplace", "nuts"] | None = None,
    chains: int | None = None,
    warmup: int | None = None,
    samples: int | None = None,
    seed: int | None = None,
    cross_validate: Scheme | None = None,
    cross_validation: Section | None = None,
    select: Literal["r2", "deviance", "aic"] | None = None,
    selection: Section | None = None,
    fleet: str | None = None,
    implied_by: Sequence[str] | None = None,
    retrospective_years: int | None = None,
    all_refits: bool | None = None,
    knot_check: bool | None = None,
    export: Names | None = None,
    previous: FilePath | None = None,
    public: bool | None = None,
    min_fishers: int | None = None,
    fishers: Names | None = None,
    max_share: float | None = None,
    publish_levels: Names | None = None,
    square_km: float | None = None,
    title: str | None = None,
    description: str | None = None,
    files: Sequence[FilePath] | None = None,
    columns: Mapping[str, str] | None = None,
    species: Names | None = None,
    year_start_month: int | None = None,
    date_order: DateOrder | None = None,
    time_zone: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: Literal[".", ","] | None = None,
    header_line: int | None = None,
    missing: Sequence[str | float] | None = None,
    units: Mapping[str, str] | None = None,
    catch_from: Literal["estimates", "landings"] | None = None,
    repeated_catches: Literal["once", "sum"] | None = None,
    dive_logger: Section | None = None,
    timed_swims: Section | None = None,
) -> Standardisation:
    """Fit a model to a logbook, and compute its index of abundance.

    Returns:
        The model with its indices and diagnostics. Its doubts also go through `warnings`.

    Raises:
        InputError: For a mistake in the data or the settings.
        FitError: If the fit does not converge.
    """
    options = given_keywords(locals(), "logbook", "config", "out", "report", "progress")
    inputs, last_year = open_previous(load_inputs(records_of(logbook), config, options))
    surveyed = open_survey(inputs, last_year.indices if last_year else ())
    if inputs.settings.public:
        return _standardise_in_public(inputs, last_year, out, report, progress)
    run, folder, output = Run.of({}, inputs.files), None, None
    if out is not None:
        expected = (*GROOMING_FILES, "index.csv")
        folder = ResultFolder(out, inputs.files, command="standardise", expected=expected)
        output = Output(folder, inputs.settings, run.inputs)
    result = fit_and_index(inputs, progress)
    if surveyed:
        result = corrected_by(surveyed, result, inputs.settings)
    if output:  # the index is safe on disk before the slower diagnostics start
        output.write_fit(result)
    if last_year:
        from cpue.workflows.standardise.update import explain_update

        update = explain_update(last_year, inputs, result, progress)
        notices = (*result.notices, *update.notices)
        result = replace(result, tables=result.tables | update.tables, notices=notices)
        if folder:
            folder.write(update.tables)
    wants_report = report and output is not None
    diagnostics = _diagnose(result, inputs, wants_report, progress)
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


def _standardise_in_public(
    inputs: Inputs,
    last_year: Previous | None,
    out: FilePath | None,
    report: bool,
    progress: Progress | None,
) -> Standardisation:
    """The same steps, but nothing is written until `cpue.public` has vetted all of it."""
    from cpue.public.standardisation import publish_standardisation
    from cpue.workflows.standardise.update import Update, explain_update

    settings = inputs.settings
    if settings.export.merge_into:
        raise InputError(
            "A public folder cannot hold a copy of your data file, which cpue has not vetted. "
            f"Remove merge_into from [export], and run {spell_command('export')} afterwards."
        )
    publisher = start_publishing("standardise", inputs, out)
    result = fit_and_index(inputs, progress)
    indices = publisher.indices(result.fit, result.indices, settings.index.reference_year)
    found = _diagnose(result, inputs, report and out is not None, progress)
    update = Update()
    if last_year:
        update = explain_update(last_year, inputs, result, progress, publisher.indices)
    result = replace(
        result,
        tables=result.tables | update.tables,
        notices=(*result.notices, *found.notices, *update.notices),
    )
    private, record = report_results(result, settings, found), run_record(result.fit, settings)
    notices = publish_standardisation(publisher, private, indices, record, report)
    notices += add_exports(publisher.folder, publisher.export_options(settings.export))
    return publisher.result(result.fit.logbook, notices)


def _diagnose(
    result: Standardised, inputs: Inputs, full: bool, progress: Progress | None
) -> Diagnostics:
    return diagnose(
        result.fit,
        result.indices,
        inputs.settings.diagnostics,
        cross_validation=inputs.settings.cross_validation,
        full=full,
        grid=inputs.grid,
        progress=progress,
    )
