"""The page of an evaluation. It is drawn from the tables alone."""

from collections.abc import Iterable, Iterator, Mapping
from typing import TypeAlias

import numpy as np
import pandas as pd

from cpue.errors import Notice
from cpue.evaluation.procedure import Procedure
from cpue.evaluation.settings import EvaluationSettings
from cpue.evaluation.tuning import check_tuning
from cpue.experiment.settings import dotted
from cpue.report import Page, Section
from cpue.report.evaluation import figures
from cpue.report.evaluation.figures import MEASURES, RISKS, performance, with_errors

Tables: TypeAlias = Mapping[str, pd.DataFrame]

_MOST_CASES = 6  # that are drawn
_MOST_PROCEDURES = 10  # in a figure of trajectories
_MOST_ROWS = 200


def evaluation_page(
    settings: EvaluationSettings, tables: Tables, notices: Iterable[Notice]
) -> Page:
    fitted = ", fitted to a real one" if settings.conditioning else ""
    subtitle = (
        f"{len(tables['runs']):,} synthetic fisheries{fitted}; {settings.years} years managed"
    )
    page = Page(settings.title, subtitle=subtitle)
    every_case = list(tables["runs"]["case"].unique())
    cases = every_case[:_MOST_CASES]
    section = page.section("Result")
    section.answer(_answer(settings, tables))
    section.notices(notices)
    _add_trade_offs(section, tables, cases)
    if len(every_case) > len(cases):
        section.paragraph(f"The figures show the first {len(cases)} cases, and the tables all.")
    _add_decisions(page.section("Decision table"), settings, tables)
    _add_performance(page.section("Performance"), settings, tables, cases)
    _add_trajectories(page.section("Trajectories"), settings, tables, cases)
    if "tuning" in tables:
        _add_tuning(page.section("Tuning"), settings, tables)
    if "conditioning" in tables:
        _add_conditioning(page.section("Fit to the real fishery"), tables, cases)
    described = {name: _describe(each) for name, each in settings.procedures.items()}
    page.section("Procedures").facts(described)
    return page


def _answer(settings: EvaluationSettings, tables: Tables) -> str:
    means = tables["decisions"].groupby("procedure", sort=False).mean(numeric_only=True)

    def outcome(name: str) -> str:
        catch, risk = means.loc[name, ["mean_catch", "soft_limit_risk"]]
        return f"{catch:,.1f} t a year, with {risk:.1%} of years below the soft limit"

    most = means["mean_catch"].idxmax()
    safest = means.sort_values(["soft_limit_risk", "mean_catch"], ascending=[True, False]).index[0]
    start = "Averaged over the cases, " if tables["runs"]["case"].nunique() > 1 else "On average, "
    if len(means) == 1:
        return f"{start}{most} catches {outcome(most)}."
    if most == safest:
        return f"{start}{most} catches the most, and no other has less risk: {outcome(most)}."
    return (
        f"{start}{most} catches the most: {outcome(most)}. The least risk is with {safest}: "
        f"{outcome(safest)}."
    )


def _add_trade_offs(section: Section, tables: Tables, cases: list[str]) -> None:
    names = ("final_depletion", "years_below_soft_limit", "catch_variability")
    caption = (
        "The trade-offs between each procedure's catch and its other outcomes. Bars are ±2 Monte "
        "Carlo standard errors. All procedures face the same random events, so the differences "
        "between them are more precise than the bars suggest."
    )
    with section.figure("trade-offs", caption) as figure:
        measures = {name: MEASURES[name] for name in names}
        figures.draw_trade_offs(figure, tables["summary"], measures, cases)


def _add_decisions(section: Section, settings: EvaluationSettings, tables: Tables) -> None:
    caption = "The outcome of each procedure in each case, as the mean ± its standard error."
    shown = with_errors(tables["decisions"], RISKS)
    section.table(shown, caption, file="decisions.csv", most=_MOST_ROWS)
    section.bullets(
        [
            f"Ends on target: the share of runs whose last year is at or above "
            f"{settings.target:.0%} of unfished biomass (B0).",
            f"Below soft, and below hard: the share of managed years under "
            f"{settings.soft_limit:.0%}, and under {settings.hard_limit:.0%}, of B0.",
            "Ever below soft: the share of runs with any such year.",
            "An error is the standard error of the mean over runs. It is 0 when every run had "
            "the same outcome. An event that is never seen in n runs may still have a "
            "probability of up to 3/n.",
        ]
    )


def _add_performance(
    section: Section, settings: EvaluationSettings, tables: Tables, cases: list[str]
) -> None:
    caption = "Means over runs ± Monte Carlo error."
    section.table(performance(tables["summary"]), caption, file="summary.csv", most=_MOST_ROWS)
    section.bullets(
        [
            "Variability: the sum of the absolute yearly changes in catch, divided by the total "
            "catch.",
            "Catch rate: the total catch ÷ the total diver days.",
            "Final depletion: biomass in the last year, as a share of B0.",
            "Years < soft, and < hard: the number of years below the soft and the hard limit, "
            f"out of {settings.years}.",
            "Areas < 20%: the share of areas that end under 20% of their own unfished biomass.",
            "Failed fits: the number of reviews, over all runs, at which the fit failed and the "
            "old quota was kept.",
        ]
    )
    if "differences" in tables:
        caption = (
            f"The difference between each procedure and {settings.benchmark_name} in the same "
            "simulated fishery, ± its standard error."
        )
        shown = with_errors(tables["differences"], MEASURES, signed=True)
        section.table(shown, caption, file="differences.csv", most=_MOST_ROWS)
    if "reviews" in tables and tables["reviews"]["true_index"].notna().any():
        caption = (
            "The index given to the harvest control rule, divided by the same index of the true "
            "biomass. Lines are medians over runs. Below 1, the index is too pessimistic."
        )
        with section.figure("index-bias", caption) as figure:
            figures.draw_index_bias(figure, tables["reviews"], cases)


def _add_trajectories(
    section: Section, settings: EvaluationSettings, tables: Tables, cases: list[str]
) -> None:
    names = list(settings.procedures)[:_MOST_PROCEDURES]
    for number, case in enumerate(cases, 1):
        managed, history = (tables[name] for name in ("trajectories", "history"))
        managed = managed[(managed["case"] == case) & managed["procedure"].isin(names)]
        caption = (
            f"Case: {case}. The procedures take over at the vertical line. Dotted lines are the "
            "target and the two limits. The example runs are the first few, and are the same in "
            "each row."
        )
        with section.figure(
            "trajectories" + (f"-{number}" if number > 1 else ""), caption
        ) as figure:
            figures.draw_trajectories(figure, managed, history[history["case"] == case], settings)


def _add_tuning(section: Section, settings: EvaluationSettings, tables: Tables) -> None:
    for number, (name, tried) in enumerate(tables["tuning"].groupby("procedure", sort=False), 1):
        tuning = settings.procedures[str(name)].tune
        assert tuning is not None
        section.paragraph(check_tuning(str(name), tables, settings).message)
        caption = f"{name} at each value tried, over all cases. Bars are ±2 standard errors."
        with section.figure(
            "tuning" + (f"-{number}" if number > 1 else ""), caption, height=2.8
        ) as figure:
            figures.draw_tuning(figure, tried, tuning.risk, tuning.limit)


def _add_conditioning(section: Section, tables: Tables, cases: list[str]) -> None:
    section.paragraph(
        "Each run has its own unfished biomass, productivity, past recruitment and areas' sizes, "
        "fitted to a draw of the real index and of the areas' relative depletion. The operating "
        "model was calibrated to give this agreement, so it is not evidence that the model is "
        "right. It shows only that the model can behave like the fishery. Its productivity and "
        "scale are far less certain than its trend."
    )
    for number, case in enumerate(cases, 1):
        yearly, areas, runs = (
            tables[name][tables[name]["case"] == case]
            for name in ("conditioning", "conditioning_areas", "runs")
        )
        caption = (
            f"Case: {case}. The real fishery's bars are the 95% limits of the depletion model."
        )
        with section.figure(
            "conditioning" + (f"-{number}" if number > 1 else ""), caption, height=5
        ) as fig:
            figures.draw_conditioning(fig, yearly, areas, runs)
    names = {
        "unfished_tonnes": "Unfished biomass (t)",
        "msy_tonnes": "Maximum sustainable yield (t)",
        "starting_depletion": "Biomass now ÷ unfished",
        "productivity": "Mean κ or r, per year",
        "index_error": "Root mean square of log(model ÷ real index)",
        "catch_not_taken": "Share of the catch history not taken",
    }
    levels = tables["runs"][list(names)].quantile(np.array([0.5, 0.05, 0.95])).T.round(4)
    levels = levels.set_axis(["Median", "5%", "95%"], axis=1).rename(index=names)
    section.table(
        levels.reset_index(names="Quantity"),
        "The fitted operating models, summarised over all runs.",
        file="runs.csv",
    )


def _describe(procedure: Procedure) -> str:
    def parts() -> Iterator[str]:
        rule = procedure.rule.model_dump(exclude_none=True)
        if procedure.tune:
            rule.get("parameters", rule)[procedure.tune.parameter] = "tuned"
        yield f"Index: {procedure.index}" if procedure.needs_index else "No index"
        yield f"Rule: {rule.pop('kind')} ({_pairs(rule)})"
        yield f"Lag: {procedure.lag}. Review interval: {procedure.interval}"
        for name in ("model", "reference_years", "limits", "spatial"):
            if values := procedure.model_dump(exclude_defaults=True).get(name):
                text = _pairs(values) if isinstance(values, dict) else "–".join(map(str, values))
                yield f"{name.capitalize().replace('_', ' ')}: {text}"

    return ". ".join(parts()) + "."


def _pairs(values: Mapping[str, object]) -> str:
    return ", ".join(
        f"{name} = {value:g}" if isinstance(value, float) else f"{name} = {value}"
        for name, value in dotted(values)
    )
