"""The page of `cpue audit`, and the sentences that state its findings."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from cpue.auditing.conclusions import GREATEST_POWER, HALF_LEVEL, LEAST_POWER, LEVEL, TREND
from cpue.auditing.ground import HISTORIES
from cpue.auditing.run import Audit
from cpue.fitted import YEAR
from cpue.logbook import AreaMap
from cpue.report import Page, Section

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_RANKING = {
    "rank": "Rank",
    "model": "Model",
    "index_type": "Index",
    "worst_error": "Worst error",
    "mean_error": "Mean error",
    "worst_scenario": "Worst scenario",
    "coverage": "Coverage",
    "worst_error_with_assumptions": "Worst with assumptions",
    "mean_error_with_assumptions": "Mean with assumptions",
    "cross_validated_log_score": "Cross-validated log score",
}
_SCORES = {
    "scenario": "Scenario",
    "model": "Model",
    "index_type": "Index",
    "failed": "Failed",
    "mean_bias": "Mean bias",
    "end_bias": "End bias",
    "rmse": "Error",
    "coverage": "Coverage",
}
_ASSUMPTIONS = (
    "A logbook cannot reveal creep (a steady gain in catchability) or hyperstability (catch rates "
    "that change less than the stock does). Here they are assumptions, and not estimates."
)
_LITTLE_GAIN = 0.02  # in the worst error, below which no model is said to be safer


def findings(audit: Audit) -> dict[str, str]:
    """The main findings in plain sentences, each under a short label."""
    return {
        "Stock": _stock_sentence(audit),
        "Recent trend": _conclusion_sentence(audit.thresholds, TREND),
        "Level": _conclusion_sentence(audit.thresholds, LEVEL),
        "Model": _model_sentence(audit),
        "Survey": _survey_sentence(audit),
    }


def _lead_index(audit: Audit) -> pd.DataFrame:
    """The first index of the first model, which is taken to be the user's own."""
    return next(iter(audit.model_indices.groupby(["model", "index_type"], sort=False)))[1]


def _stock_sentence(audit: Audit) -> str:
    own, allowed = _lead_index(audit).iloc[-1], audit.range.iloc[-1]
    creep = audit.scenarios["creep"].iloc[0]
    assumed = f"gained {100 * creep:g}% a year" if creep else "has not changed"
    form = ".1%" if own["upper"] - own["lower"] < 0.03 else ".0%"
    return (
        f"The {own['model']} index puts the stock in {own[YEAR]} at {own['index']:{form}} of its "
        f"level in {audit.range[YEAR].iloc[0]}, with sampling limits of {own['lower']:{form}} to "
        f"{own['upper']:{form}}. The records allow anything from {allowed['lower']:{form}} to "
        f"{allowed['upper']:{form}}, if catchability {assumed}."
    )


def _model_sentence(audit: Audit) -> str:
    ranking = audit.ranking.dropna(subset="worst_error")
    if ranking.empty:
        return "No model could be fitted to the simulated catches, so none is ranked."
    best, last = ranking.iloc[0], ranking.iloc[-1]
    named = f"{best['model']} ({best['index_type']} index)"
    least, most = (f"{np.exp(row['worst_error']):.2f}" for row in (best, last))
    if len(ranking) == 1:
        text = f"In its worst scenario, {named} is typically out by a factor of {least}."
    elif last["worst_error"] - best["worst_error"] < _LITTLE_GAIN:
        return (
            "The models differ little in their worst scenarios, where each is typically out by a "
            f"factor of about {least}."
        )
    else:
        text = (
            f"The safest model is {named}. In its worst scenario it is typically out by a factor "
            f"of {least}, against {most} for {last['model']} ({last['index_type']} index)."
        )
    if best["has_advantage"]:
        text += " It has an advantage, because the scenarios were made from a model of its kind."
    return text


def _survey_sentence(audit: Audit) -> str:
    """Quote the smallest survey for each margin, the wider margin first."""
    able, unable = [], []
    for margin, rows in reversed(list(audit.survey_design.groupby("within"))):
        if rows["sites"].isna().all():
            unable.append(f"±{margin:.0%}")
            continue
        best = rows.loc[rows["total_sites"].idxmin()]
        sites = f"{best['sites']:,.0f} sites in each of {best['years']:.0f} years"
        able.append(f"±{margin:.0%} with at least {sites}")
    aim = "correct for creep and hyperstability, and bring the whole trend within"
    if not able:
        return f"No survey of a practical size could {aim} {unable[0]}."
    text = f"A survey could {aim} {', or within '.join(able)}."
    if unable:
        text += f" No survey of a practical size would reach {unable[0]}."
    if any(notice.code == "audit-unfished-ground" for notice in audit.notices):
        text += " That margin leaves out the doubt about unfished ground."
    return text


def _span(rows: pd.DataFrame) -> str:
    first, last = rows[["first_year", "last_year"]].iloc[0]
    return str(first) if first == last else f"{first}–{last}"


def _conclusion_sentence(thresholds: pd.DataFrame, name: str) -> str:
    rows = thresholds[thresholds["conclusion"] == name]
    level = f"{'half of ' if name == HALF_LEVEL else ''}its level in {_span(rows)}"
    if rows["finding"].nunique() > 1 or not rows["is_clear"].all():
        question = f"is now above or below {level}"
        if name == TREND:
            question = f"rose or fell over {_span(rows)}"
        clear = rows["finding"][rows["is_clear"]]
        reason = "the change is within sampling error"
        if len(clear):
            reason = "that depends on the unfished ground"
        elif name != TREND:
            reason = "the difference is within sampling error"
        return f"The records cannot say whether the stock {question}, because {reason}."
    finding = rows["finding"].iloc[0]
    claim = f"was {finding} over {_span(rows)}" if name == TREND else f"is now {finding} {level}"
    creep = rows["creep"].iloc[rows["creep"].abs().argmin()]
    change = f"{'creep' if creep > 0 else 'a loss in catchability'} of {abs(creep):.1%} a year"
    powers = rows["hyperstability"].dropna()
    other = ", but not by hyperstability alone"
    if len(powers):
        power = powers.iloc[np.log(powers).abs().argmin()]
        kind = "hyperstability" if power < 1 else "hyperdepletion"
        other = f", or by {kind} with an exponent of {power:.2f}"
    return (
        f"The stock {claim}, in all four histories of the unfished ground. That could be reversed "
        f"by {change}{other}."
    )


def ranking_table(audit: Audit) -> pd.DataFrame:
    return audit.ranking.filter(list(_RANKING)[:7])


def index_and_range(audit: Audit) -> pd.DataFrame:
    """The user's index, beside the `range_lower` and `range_upper` that the records allow."""
    allowed = audit.range.set_index(YEAR).add_prefix("range_")
    return _lead_index(audit).join(allowed, on=YEAR)


def add_findings(section: Section, sentences: Iterable[str], table: pd.DataFrame) -> None:
    """The `findings`, and a figure of `index_and_range`, with any true `relative_biomass`."""
    first, *others = sentences
    section.answer(first)
    section.bullets(others)
    caption = (
        "The index with its 95% sampling limits, and the range that the records allow. The range "
        "covers four histories of the unfished ground, each with its own 95% limits."
    )
    with section.figure("range", caption) as figure:
        _draw_range(figure, table)
    section.paragraph(f"{_ASSUMPTIONS} The range does not allow for either.")


def audit_page(
    audit: Audit, grooming: pd.DataFrame, details: Mapping[str, Any], areas: AreaMap | None
) -> Page:
    records, runs = grooming["remaining"].iloc[-1], audit.bias["run"].nunique()
    runs = "one run" if runs == 1 else f"{runs:,} runs"
    counts = f"{records:,} records, {audit.scenarios['scenario'].nunique()} scenarios"
    page = Page("How wrong could this index be?", f"An audit of {counts} and {runs}")
    section = page.section("Result")
    add_findings(section, findings(audit).values(), index_and_range(audit))
    section.notices(notice for notice in audit.notices if notice.warning)
    _add_ranking(page.section("Which model is safest"), audit, details["flexible_model"]["name"])
    _add_doubt(page.section("Where the doubt lies"), audit.doubt, areas)
    _add_conclusions(page.section("Which conclusions survive"), audit.thresholds)
    _add_survey(page.section("What a survey would add"), audit.survey_design)
    _add_scenarios(page.section("The scenarios"), audit, details)
    section = page.section("Models and data")
    for model, formula in audit.ranking[["model", "formula"]].drop_duplicates().to_numpy():
        section.paragraph(f"{model}:")
        section.code(formula)
    headings = {"rule": "Rule", "removed": "Removed", "remaining": "Remaining"}
    section.table(grooming, "Records, by rule.", columns=headings, file="grooming.csv")
    section.notices(notice for notice in audit.notices if not (notice.warning or notice.topic))
    return page


def _draw_range(figure: "Figure", table: pd.DataFrame) -> None:
    from cpue.report import style

    axes, years, name = figure.subplots(), table[YEAR], style.shorten(table["model"].iloc[0])
    label = "Range that the records allow"
    axes.fill_between(years, "range_lower", "range_upper", data=table, color="#f6dcae", label=label)
    axes.plot(years, table["index"], "o-", color=style.BLUE, label=f"{name} index and its limits")
    axes.vlines(years, table["lower"], table["upper"], color=style.BLUE)
    if "relative_biomass" in table:
        axes.plot(years, table["relative_biomass"], "k--", linewidth=1, label="True biomass")
    top = min(table[["upper", "range_upper"]].max(axis=None), 5 * table["index"].max())
    axes.set(ylim=(0, 1.05 * top), ylabel=f"Stock relative to {years.iloc[0]}")
    axes.grid(axis="y")
    style.year_axis(axes)
    style.legend_above(figure, axes)


def _add_ranking(section: Section, audit: Audit, flexible: str) -> None:
    from cpue.report import style

    section.paragraph(
        "New catches were simulated on your own records, with the same dates, places, fishers and "
        "effort. Each model was refitted to them, and its index was compared with each scenario's "
        "stock. The error is the root mean square of the log of index ÷ stock, once both have a "
        "geometric mean of 1, so 0.10 is a typical error of about 10%."
    )
    section.table(
        audit.ranking,
        "The models, ranked by their worst and then their mean error over the four histories of "
        "unfished ground. Coverage is the share of years in which the 95% limits hold the stock. "
        "The columns “with assumptions” add the scenarios of creep and hyperstability.",
        columns=_RANKING,
        file="ranking.csv",
        digits=2,
    )
    section.paragraph(
        f"The scenarios were made from a fit of the {flexible} model. That model, and any like it, "
        "therefore has an advantage here, above all in the scenario “follows”. A low error for it "
        "is not independent evidence that it is right."
    )
    scores = audit.mean_scores.dropna(subset="end_bias")
    names = list(audit.scenarios["scenario"].unique())
    caption = (
        "End bias in each scenario: the index ÷ the stock in the last year, both relative to the "
        "first year. It is the mean over the runs, and 1 is unbiased."
    )
    with section.figure("bias", caption, height=1.3 + 0.24 * len(names)) as figure:
        axes, series = figure.subplots(), scores.groupby(["model", "index_type"], sort=False)
        axes.axvline(1, color=style.GREY, linewidth=0.8)
        for at, ((model, kind), rows) in enumerate(series):
            where = pd.Index(names).get_indexer(rows["scenario"]) + 0.5 * (
                (at + 0.5) / len(series) - 0.5
            )
            label, colour = f"{style.shorten(model, 24)} ({kind})", style.series_style(at)["color"]
            axes.plot(rows["end_bias"], where, "osD^v"[at % 5], color=colour, label=label)
        axes.set_yticks(range(len(names)), names)
        axes.set(xscale="log", xlabel="End bias", ylim=(len(names) - 0.5, -0.5))
        axes.grid(axis="y")
        style.legend_above(figure, axes)
    with section.folded("Every scenario's scores"):
        caption = "Means over the runs."
        section.table(audit.mean_scores, caption, columns=_SCORES, file="mean_scores.csv", most=200)


def _add_doubt(section: Section, doubt: pd.DataFrame, areas: AreaMap | None) -> None:
    from cpue.report import audit_maps

    kind = "area" if "area" in doubt else "square"
    unfished = (doubt["n_records"] == 0).mean()
    if not unfished:
        section.paragraph(
            f"Every {kind} was fished in every year, so the four histories are the same, and the "
            f"range is sampling error alone. Any shift of the fleet within one {kind} is not seen."
        )
        return
    yearly = doubt.groupby(YEAR)["doubt"].sum()
    section.paragraph(
        f"There are no records for {unfished:.1%} of the combinations of {kind} and year. The "
        f"doubt about one {kind} is the gap between its highest and lowest history, as a share of "
        f"the largest stock that the histories allow in that year. It is greatest in "
        f"{yearly.idxmax()}, when it adds up to {yearly.max():.0%}. Doubt in the first year "
        "affects the range in every year."
    )
    audit_maps.add(section, doubt, areas)


def _add_conclusions(section: Section, thresholds: pd.DataFrame) -> None:
    section.bullets(_conclusion_sentence(thresholds, name) for name in (TREND, LEVEL, HALF_LEVEL))
    section.paragraph(
        f"{_ASSUMPTIONS} The table gives the value of each that would, by itself, reverse the "
        "finding. A negative creep is a loss in catchability. An exponent below 1 is "
        "hyperstability, and one above 1 is hyperdepletion. A dash means that no exponent from "
        f"{LEAST_POWER:g} to {GREATEST_POWER:g} would do it, which is usual for the direction of a "
        "change, because an exponent mostly alters its size."
    )
    headings = {"conclusion": "Conclusion", "scenario": "History", "estimate": "Estimate"}
    headings |= {"lower": "Lower", "upper": "Upper", "finding": "Finding", "is_clear": "Clear"}
    headings |= {"creep": "Creep (% a year)", "hyperstability": "Exponent"}
    section.table(
        thresholds.assign(creep=100 * thresholds["creep"]),
        "For the trend, the estimate is the stock's yearly multiplier. For the level, it is the "
        "last year ÷ the geometric mean of the reference period. A finding is clear if it holds "
        "throughout the 95% limits.",
        columns=headings,
        file="thresholds.csv",
    )


def _add_survey(section: Section, design: pd.DataFrame) -> None:
    section.paragraph(
        "Given a survey of the same ground, a standardisation can estimate creep and "
        "hyperstability, and correct the index. The trend here is the last year's stock relative "
        "to the first year's. The surveys are spread evenly from the first year to the last, with "
        "unbiased sites that lie at random and have a CV of 0.5. These are therefore the least "
        "that could be enough, and they take the flexible model to be right on unfished ground."
    )
    headings = {"within": "Trend within", "years": "Survey years", "sites": "Sites a year"}
    counts = design.astype({"sites": "Int64", "total_sites": "Int64"})
    section.table(
        counts.assign(within=design["within"].map("±{:.0%}".format)),
        "The survey that would be needed. A dash means that 2,000 sites a year would be too few, "
        "usually because of the logbook's own sampling error.",
        columns=headings | {"total_sites": "Sites in all"},
        file="survey_design.csv",
    )


def _add_scenarios(section: Section, audit: Audit, details: Mapping[str, Any]) -> None:
    from cpue.report import style

    flexible = details["flexible_model"]
    section.paragraph(
        f"Wherever there are records, every scenario follows this flexible model "
        f"({flexible['name']}, {flexible['family']}):"
    )
    section.code("\n".join(f"{part}: {text}" for part, text in details["formulas"].items()))
    section.paragraph("Where there are none, the records cannot choose among four histories:")
    section.bullets(f"{name}: {meaning}" for name, meaning in HISTORIES.items())
    groups = audit.scenarios.groupby(["creep", "hyperstability"], sort=False)
    caption = "The stock under each history, and each assumed creep and hyperstability."
    with section.figure("scenarios", caption) as figure:
        panels = style.panels(figure, len(groups), columns=2, height=2)
        for axes, ((creep, power), rows) in zip(panels, groups, strict=True):
            for at, (name, own) in enumerate(rows.groupby("unfished_ground", sort=False)):
                axes.plot(own[YEAR], own["index"], label=name, **style.series_style(at))
            title = f"Creep {100 * creep:g}% a year" if creep else "No creep"
            axes.set_title(title if power == 1 else f"{title}, exponent {power:g}")
            axes.grid(axis="y")
            style.year_axis(axes, "", ticks=5)
        panels[0].set_ylim(bottom=0)
        figure.supxlabel("Fishing year")
        figure.supylabel(f"Stock relative to {audit.range[YEAR].iloc[0]}")
        style.legend_above(figure, panels[0], columns=4)
    section.paragraph(
        "To export a scenario, name it as the type of index. In an assessment's settings, give "
        "this folder as the index's file and the scenario as its index_type."
    )
    section.code("cpue export FOLDER --index recovers --format casal2 --out recovers.csl2")
