from typing import Annotated

from cpue.cli import console, options
from cpue.cli.options import option


def command(
    out: options.Out,
    files: options.Files = None,
    models: Annotated[
        str | None, option("A,B,...", "Named models, such as glm,glmm,space-time.")
    ] = None,
    formula: Annotated[
        list[str] | None, option("TEXT", "A formula for every model. Repeat to compare formulas.")
    ] = None,
    family: Annotated[
        str | None, option("NAME[,NAME]", "One family (lognormal by default), or several.")
    ] = None,
    config: options.Config = None,
    column: options.Columns = None,
    rules: options.Rules = None,
    index: options.Index = None,
    areas: options.Areas = None,
    grid: options.Grid = None,
    engine: options.Engine = None,
    reference_year: options.ReferenceYear = None,
    errors: options.Errors = None,
    cluster: options.Cluster = None,
    cross_validate: Annotated[
        str | None,
        option("SCHEME", "Also cross-validate: by folds, space or future.", "folds space future"),
    ] = None,
    no_report: options.NoReport = False,
    presence_formula: options.PresenceFormula = None,
    smooths: options.Smooths = None,
    gamma: options.Gamma = None,
    period: options.Period = None,
    weights: options.Weights = None,
    dispersion_formula: options.DispersionFormula = None,
    zero_formula: options.ZeroFormula = None,
    starts_unfished: options.StartsUnfished = False,
    catch_history: options.CatchHistory = None,
    creep: options.Creep = None,
    time_zone: options.TimeZone = None,
    knots: options.Knots = None,
    anisotropy: options.Anisotropy = False,
    barrier: options.Barrier = None,
    spatial_varying: options.SpatialVarying = None,
    year_start_month: options.YearStartMonth = None,
    date_order: options.DateOrder = None,
    sheet: options.Sheet = None,
    species: options.Species = None,
    draws: options.Draws = None,
    seed: options.Seed = None,
    public: options.Public = False,
    min_fishers: options.MinFishers = None,
    fishers: options.Fishers = None,
) -> None:
    """Fit several models to the same records, and compare their scores and indices."""
    from cpue.report.comparison import score_table, verdict
    from cpue.settings import given
    from cpue.workflows.compare import compare

    choices = given(
        engine=engine,
        errors=errors,
        cross_validate=cross_validate,
        smooths=smooths,
        period=period,
        date_order=date_order,
    )
    with console.progress("Comparing") as update:
        result = compare(
            files or None,
            models=models,
            formula=formula,
            family=family,
            config=config,
            columns=options.pairs(column) or None,
            rules=rules,
            index=options.comma_list(index),
            areas=areas,
            grid=grid,
            reference_year=reference_year,
            out=out,
            report=not no_report,
            progress=update,
            public=public or None,
            min_fishers=min_fishers,
            fishers=fishers,
            presence_formula=presence_formula,
            weights=weights,
            dispersion_formula=dispersion_formula,
            zero_formula=zero_formula,
            starts_unfished=starts_unfished or None,
            catch_history=catch_history,
            creep=creep,
            gamma=gamma,
            time_zone=time_zone,
            knots=knots,
            anisotropy=anisotropy or None,
            barrier=barrier,
            spatial_varying=spatial_varying or None,
            year_start_month=year_start_month,
            sheet=sheet,
            species=species,
            draws=draws,
            cluster=options.comma_list(cluster),
            seed=seed,
            **choices,
        )
    assert result.account
    console.print_account(result.account)
    console.print_table(score_table(result), verdict(result))
    console.print_notices(result.private_notices or result.account.to_announce(result.notices))
    console.print_written(out / "scores.csv", *([] if no_report else [out / "report.html"]))
