import os
from pathlib import Path
from typing import Annotated

from cpue.cli import console, options
from cpue.cli.options import option, switch

_EXTRA_TABLES = {
    "smooths": "Smooths and their effective degrees of freedom",
    "selection": "Stepwise selection",
    "cross_validation": "Cross-validation",
}
_TOTALS = ["fishing_year", "period", "total", "total_lower", "total_upper"]
_TOTALS += ["design_total", "design_total_se"]
_SHOWN = ["fishing_year", "period", "index", "cv", "lower", "upper", "n_records"]
_BOTH_ERRORS = ["se_log_model", "se_log_robust"]


def command(
    out: options.Out,
    files: options.Files = None,
    config: options.Config = None,
    column: options.Columns = None,
    rules: options.Rules = None,
    model: Annotated[str | None, option("NAME", "{models}. Default: glmm.")] = None,
    formula: options.Formula = None,
    family: options.Family = None,
    index: options.Index = None,
    areas: options.Areas = None,
    grid: options.Grid = None,
    engine: options.Engine = None,
    reference_year: options.ReferenceYear = None,
    errors: options.Errors = None,
    cluster: options.Cluster = None,
    no_report: options.NoReport = False,
    select: Annotated[
        str | None,
        option(
            "CRITERION", "Choose among the terms stepwise: r2, deviance or aic.", "r2 deviance aic"
        ),
    ] = None,
    cross_validate: Annotated[
        str | None,
        option("SCHEME", "Predict held-out records: folds, space or future.", "folds space future"),
    ] = None,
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
    yearly_fields: Annotated[
        str | None,
        option(
            "NAME",
            "independent (the default), ar1, random-walk, or none for a lasting field alone.",
            "independent ar1 random-walk none",
        ),
    ] = None,
    knot_check: Annotated[
        bool, switch("--knot-check", "Refit with half and with twice the knots.")
    ] = False,
    all_refits: Annotated[
        bool, switch("--all-refits", "Add the slow refits, such as a field's retrospective.")
    ] = False,
    export: Annotated[str | None, option("FORMAT[,FORMAT]", "{formats}.")] = None,
    year_start_month: options.YearStartMonth = None,
    date_order: options.DateOrder = None,
    sheet: options.Sheet = None,
    species: options.Species = None,
    draws: options.Draws = None,
    seed: options.Seed = None,
    previous: Annotated[
        Path | None, option("DIR", "Last year's result folder, to explain the change since.")
    ] = None,
    public: options.Public = False,
    min_fishers: options.MinFishers = None,
    fishers: options.Fishers = None,
) -> None:
    """Turn logbooks into an index of abundance, with diagnostics and a report."""
    # The run keeps BLAS to one thread, and starting the others would only take time.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    from cpue.settings import given
    from cpue.workflows.standardise.run import standardise

    choices = given(
        engine=engine,
        errors=errors,
        select=select,
        cross_validate=cross_validate,
        smooths=smooths,
        period=period,
        yearly_fields=yearly_fields,
        date_order=date_order,
    )
    with console.progress("Standardising") as update:
        result = standardise(
            files or None,
            config=config,
            columns=options.pairs(column) or None,
            rules=rules,
            model=model,
            formula=formula,
            family=family,
            index=options.comma_list(index),
            areas=areas,
            grid=grid,
            reference_year=reference_year,
            out=out,
            report=not no_report,
            progress=update,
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
            knot_check=knot_check or None,
            all_refits=all_refits or None,
            export=options.comma_list(export),
            year_start_month=year_start_month,
            sheet=sheet,
            species=species,
            draws=draws,
            cluster=options.comma_list(cluster),
            seed=seed,
            previous=previous,
            public=public or None,
            min_fishers=min_fishers,
            fishers=fishers,
            **choices,
        )
    console.print_account(account := result.account)
    for name, title in _EXTRA_TABLES.items():
        if name in result.tables:
            console.print_table(result.tables[name], title, digits=4)
    first = result.indices[0]
    how = f"{first.model}, " * (first.model != "formula") + result.settings.model.distribution.name
    *_, formula = result.run.details["formulas"].values()
    title = f"The {first.index_type} index of {formula} ({how})"
    has_both = first.table["se_log_robust"].notna().any()
    console.print_table(
        first.table.filter(_SHOWN + (_BOTH_ERRORS if has_both else [])), title, most=1200
    )
    for each in result.indices:
        if each.region == first.region and "total" in each.table:
            title = f"The {each.index_type} total over all cells"
            if "design_total" in each.table:
                title += ", and the design-based estimate (for a random or even survey)"
            console.print_table(each.table.filter(_TOTALS), title, most=1200)
    if "update" in result.tables:
        from cpue.report.standardisation.update import finding

        console.print_line(finding(result.tables["update"]))
    console.print_notices(result.private_notices or account.to_announce(result.notices))
    console.print_written(out / "index.csv", *([] if no_report else [out / "report.html"]))
