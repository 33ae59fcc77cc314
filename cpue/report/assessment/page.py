"""The page of an assessment: the answer first, then the evidence for it."""

from importlib import import_module
from importlib.util import find_spec

import pandas as pd

from cpue.assessment.advice.projections import ANY_SIZE
from cpue.assessment.fitting.tables import STATUS
from cpue.assessment.result import Assessment
from cpue.assessment.settings import WHOLE_STOCK
from cpue.report import Page, Section, style
from cpue.report.assessment import figures
from cpue.report.formatting import format_number

_QUANTITY_COLUMNS = {
    "name": "Name",
    "description": "Meaning",
    "estimate": "Estimate",
    "lower": "Lower",
    "upper": "Upper",
}


def assessment_page(result: Assessment) -> Page:
    method = "at the posterior mode" if result.method == "mpd" else "sampled by NUTS"
    page = Page(result.settings.title, f"{result.description}, {method}")
    _status(page.section("Stock status"), result)
    _projections(page.section("Projections"), result)
    _fit(page.section("Fit to the data"), result)
    if find_spec(own := f"{__package__}.{result.kind}"):
        import_module(own).add_sections(page, result)
    _parameters(page.section("Parameters"), result)
    _trials(page.section("Sensitivities and retrospectives"), result)
    _prior(page.section("Prior predictive check"), result)
    _convergence(page.section("Convergence"), result)
    return page


def _whole(table: pd.DataFrame) -> pd.DataFrame:
    return table[table["region"] == WHOLE_STOCK]


def _limits(result: Assessment) -> str:
    return f"{100 * result.settings.interval:g}% limits"


def _status(section: Section, result: Assessment) -> None:
    quantities = result.quantities.set_index("name")
    status, trajectory = quantities.loc[STATUS], result.trajectory
    limits = f" ({_limits(result)} {status.lower:.0%} to {status.upper:.0%})"
    section.answer(
        f"Spawning biomass in {result.current_year} is {status.estimate:.0%} of unfished"
        f"{limits if status.se > 1e-6 else ''}: {format_number(result.estimate('B_current'))} t, "
        f"against {format_number(result.estimate('B0'))} t."
    )
    if result.settings.notes:
        section.bullets(result.settings.notes)
    section.notices(result.notices)
    with section.figure("status", f"Stock status, with {_limits(result)}.", height=3) as figure:
        axes = figure.subplots()
        figures.band(axes, _whole(trajectory), "stock_status")
        figures.finish(axes, "stock_status")
    with section.figure("history", "Catch, exploitation rate and biomass.") as figure:
        figures.draw_history(figure, _whole(trajectory))
    if trajectory["region"].nunique() > 1:
        with section.figure("regions", "Stock status by region.") as figure:
            regions = trajectory[trajectory["region"] != WHOLE_STOCK]
            figures.draw_regions(figure, regions, "stock_status")
    derived = result.quantities[result.quantities["role"] == "derived"]
    caption = f"Derived quantities, with {_limits(result)}."
    section.table(derived, caption, columns=_QUANTITY_COLUMNS, file="quantities.csv")


def _projections(section: Section, result: Assessment) -> None:
    if "risk" not in result.tables:
        return
    risk, future = result.tables["risk"], _whole(result.tables["projections"])
    year = risk["fishing_year"].iloc[0]
    caption = f"Stock status under constant catches, with {_limits(result)} for the extremes."
    with section.figure("projections", caption) as figure:
        figures.draw_projections(figure, _whole(result.trajectory), future)
    overall = risk[risk["current_biomass"] == ANY_SIZE]
    is_risk = overall["indicator"].str.startswith("P(")
    symbols = "B is spawning biomass, V vulnerable biomass and U the exploitation rate."
    medians = _by_catch(overall[~is_risk], "indicator", "median")
    section.table(medians, f"Medians in {year}. {symbols}", file="risk.csv")
    section.table(_by_catch(overall[is_risk], "indicator", "mean"), f"Risks in {year}.")
    if risk["current_biomass"].nunique() == 1:
        return
    section.heading("Decision tables")
    shares = risk.drop_duplicates("current_biomass").iloc[1:]
    section.paragraph(
        f"Columns divide the draws by spawning biomass in {result.current_year}: "
        + "; ".join(f"{row.current_biomass}, {row.probability:.0%}" for row in shares.itertuples())
        + "."
    )
    for indicator, rows in risk.groupby("indicator", sort=False):
        if indicator == "B/B0" or str(indicator).startswith("P(B <"):
            caption = f"{'Mean ' if indicator == 'B/B0' else ''}{indicator} in {year}."
            section.table(_by_catch(rows, "current_biomass", "mean"), caption)


def _by_catch(risk: pd.DataFrame, across: str, value: str) -> pd.DataFrame:
    table = risk.pivot(index="catch_level", columns=across, values=value)
    table = table[list(risk[across].unique())].map("{:.2f}".format)
    return table.rename_axis("Catch (t)").reset_index()


def _fit(section: Section, result: Assessment) -> None:
    if "fits" not in result.tables:
        return
    fits = result.tables["fits"]
    if len(indices := fits[fits["data_set"].isin(list(result.settings.indices))]):
        caption = f"Indices (points) and their predictions (lines), each with {_limits(result)}."
        with section.figure("indices", caption) as figure:
            figures.draw_index_fits(figure, indices)
    columns = {
        "data_set": "Data set",
        "n": "Residuals",
        "weight": "Weight",
        "sdnr": "SD of normalised residuals",
        "neg_log_likelihood": "−ln L",
    }
    caption = "Each data set at the mode. An SD near 1 means that its errors match its scatter."
    section.table(result.tables["data_sets"], caption, columns=columns, file="data_sets.csv")


def _parameters(section: Section, result: Assessment) -> None:
    quantities = result.quantities
    if len(estimated := quantities[quantities["role"] == "estimated"]):
        caption = f"Estimated parameters, with {_limits(result)}."
        section.table(estimated, caption, columns=_QUANTITY_COLUMNS, file="quantities.csv")
    if len(fixed := quantities[quantities["role"] == "fixed"]):
        columns = {"name": "Name", "description": "Meaning", "estimate": "Value"}
        section.table(fixed, "Fixed parameters.", columns=columns)
    if "deviations" not in result.tables:
        return
    deviations = result.tables["deviations"]
    parts = deviations["name"].str.extract(r"^recruitment\[(.*?)\W*(\d+)\]$").dropna()
    if len(parts):
        table = deviations.loc[parts.index].assign(
            panel=parts[0], fishing_year=parts[1].astype(int)
        )
        with section.figure("recruitment", f"Recruitment, with {_limits(result)}.") as figure:
            figures.draw_deviations(figure, table)


def _trials(section: Section, result: Assessment) -> None:
    tables = result.tables
    if "sensitivity_trajectories" in tables:
        with section.figure("sensitivities", "Sensitivities, each at its mode.") as figure:
            figures.draw_trials(figure, _whole(tables["sensitivity_trajectories"]), "sensitivity")
    if "sensitivities" in tables:
        shown = ["B0", "B_current", STATUS, "V_current", "U_current"]
        columns = {"sensitivity": "Sensitivity", "status": "Fit"} | {name: name for name in shown}
        section.table(
            tables["sensitivities"], "Sensitivities.", columns=columns, file="sensitivities.csv"
        )
    if "retrospectives" in tables:
        with section.figure("retrospectives", "Modes, by the last year of data.") as figure:
            figures.draw_trials(figure, _whole(tables["retrospectives"]), "last_year")
        section.table(
            tables["retrospective_bias"].replace(figures.LABELS),
            "Mohn's ρ: the mean relative error of each retrospective's last year.",
            columns={"name": "Quantity", "mohns_rho": "ρ"},
            file="retrospective_bias.csv",
        )


def _prior(section: Section, result: Assessment) -> None:
    if "prior_trajectory" not in result.tables:
        return
    caption = "Stock status from the priors and catches alone, and after fitting the data."
    with section.figure("prior", caption, height=3) as figure:
        axes, prior = figure.subplots(), _whole(result.tables["prior_trajectory"])
        figures.band(axes, prior, "stock_status", colour=style.ORANGE, label="Prior")
        figures.band(axes, _whole(result.trajectory), "stock_status", label="Posterior")
        figures.finish(axes, "stock_status")
        style.legend_above(figure, axes)


def _convergence(section: Section, result: Assessment) -> None:
    names = {
        "parameters": "Estimated parameters",
        "neg_log_likelihood": "−ln L at the mode",
        "draws": "Draws",
        "divergences": "Divergences",
        "max_r_hat": "Largest R-hat",
        "min_ess_bulk": "Smallest bulk effective sample size",
        "min_ess_tail": "Smallest tail effective sample size",
    }
    found = {
        text: result.diagnostics[key] for key, text in names.items() if key in result.diagnostics
    }
    if result.method == "mpd":
        section.paragraph(
            "The search reached a mode with a positive-definite Hessian, which gives the limits by "
            "the delta method."
        )
    else:
        found["Largest R-hat"] = f"{found['Largest R-hat']:.3f}"
    section.facts(found)
