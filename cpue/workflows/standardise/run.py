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
from cpue.workflows.standardise.fitting import Standardised, fit_and_index, start_publishing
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
    period: Literal["year", "quarter", "month"] | None = None,
    creep: float | None = None,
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
    catch_from: Literal["estimates", "landings"] | None = None,
    repeated_catches: Literal["once", "sum"] | None = None,
    dive_logger: Section | None = None,
    timed_swims: Section | None = None,
) -> Standardisation:
    """Fit a model to a logbook, and compute its index of abundance.

    Args:
        logbook: A file, a table (pandas, GeoPandas, Polars or Arrow), a list of those, or the
            result of `groom` or `simulate`.
        model: A named model, such as `"glmm"` (the default), `"space-time"` or `"depletion"`.
        formula: As in R: `"catch ~ fishing_year + s(depth) + (1|vessel)"`.
        family: Such as `"lognormal"` (the default), `"delta-gamma"` or `"tweedie"`.
        config: A TOML file, or the same settings as nested dicts. Keywords override it.
        rules: Grooming rules: a preset's name, a TOML file or a `RuleSet`.
        areas: The areas' polygons, neighbours or weights.
        grid: The cells that an index sums over.
        index: Any of `base`, `area`, `max`, `eoy` and `abundance`.
        reference_year: The year in which the index is 1. Default: a geometric mean of 1.
        draws: Posterior draws, for an index that is not exact.
        errors: Which standard errors the limits, the covariance and the exports use: the model's
            (the default), or cluster-robust ones. Both are reported.
        cluster: The columns whose combinations group the records for the robust errors. Default:
            the fisher and the fishing year.
        out: The result folder. Nothing is written without it.
        report: Whether to write `report.html` in `out`.
        progress: Called with a message, and perhaps the steps done and their total.
        presence_formula: A delta model's presence part, if it is to differ.
        dispersion_formula: Terms of the log dispersion, such as `"~ factor(zone)"`.
        zero_formula: Terms of the chance of an extra zero, such as `"~ 1"`.
        weights: The column of prior weights, or of a proportion's trials.
        smooths: Whether `s()` is penalised, as in mgcv.
        gamma: mgcv's `gamma`. Above 1, such as 1.4, it gives smoother smooths.
        period: The index's step.
        creep: An assumed yearly gain in catchability: 0.02 is 2%.
        starts_unfished: For `depletion`: the known catches began on unfished ground.
        catch_history: For `depletion`: yearly landings, perhaps by area or region.
        knots: The knots of a geostatistical model.
        yearly_fields: How its yearly fields follow each other; "none" leaves them out.
        anisotropy: Let its range depend on the direction.
        barrier: Polygons of land that its field goes round: a file or a GeoDataFrame.
        spatial_varying: Columns whose slopes vary over space.
        engine: The fast approximation (the default), or sampling.
        chains: The sampler's chains.
        warmup: Its tuning steps in each chain.
        samples: The draws kept from each chain.
        seed: Fixes the random numbers.
        cross_validate: Predict records that were held out.
        cross_validation: All the settings of `[cross_validation]`.
        select: Choose among the formula's terms stepwise.
        selection: All the settings of `[selection]`.
        fleet: The column that names who fished.
        implied_by: Columns whose groups get implied residuals.
        retrospective_years: How many of the last years the retrospective drops.
        all_refits: Make every diagnostic that refits the model, even with no report.
        knot_check: Refit with half and with twice the knots.
        export: Formats to write into `out`, such as `"ss3"`.
        previous: Last year's result or its folder, against which to explain the change.
        public: Keep no record and no fisher's code, and withhold whatever comes from few fishers.
        min_fishers: With `public`, the fewest fishers behind anything that is shown. Default: 3.
        fishers: With `public`, the columns whose codes are counted.
        square_km: With `public`, the side of a map's squares.
        title: The report's title.
        description: A paragraph on the data, for the report.
        files: Logbook files, in place of those of `config`.
        columns: The header that plays each role, such as `{"catch": "KG"}`.
        species: The species to keep. Several are summed.
        year_start_month: The fishing year's first month. Default: 10.
        date_order: How to read a date such as 01/02/2005.
        time_zone: The fishery's zone, for times that are in UTC.
        sheet: The sheet of a workbook, or the object in an R file.
        encoding: The text's encoding, such as `"cp1252"`.
        separator: The character between columns.
        decimal: The decimal mark.
        header_line: The line that names the columns.
        missing: More spellings of a missing value, such as `[-999]`.
        catch_from: Which of an extract's catches to use.
        repeated_catches: How to count catch rows that repeat.
        dive_logger: Read the files as dive logger data, with these settings.
        timed_swims: Read the files as timed swims, with these settings.

    Returns:
        The model with its indices and diagnostics. Its doubts also go through `warnings`.

    Raises:
        InputError: For a mistake in the data or the settings.
        FitError: If the fit does not converge.
    """
    options = given_keywords(locals(), "logbook", "config", "out", "report", "progress")
    inputs, last_year = open_previous(load_inputs(records_of(logbook), config, options))
    if inputs.settings.public:
        return _standardise_in_public(inputs, last_year, out, report, progress)
    run, folder, output = Run.of({}, inputs.files), None, None
    if out is not None:
        expected = (*GROOMING_FILES, "index.csv")
        folder = ResultFolder(out, inputs.files, command="standardise", expected=expected)
        output = Output(folder, inputs.settings, run.inputs)
    result = fit_and_index(inputs, progress)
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
    notices += add_exports(publisher.folder, settings.export)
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
