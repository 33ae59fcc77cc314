"""The page of an experiment."""

from collections.abc import Mapping

import pandas as pd

from cpue.experiment import Experiment
from cpue.experiment.outcomes import OK
from cpue.experiment.portraits import Portraits
from cpue.experiment.scores import BIASES
from cpue.report import Page, Section
from cpue.report.experiment import comparisons, labels
from cpue.report.experiment.cases import add_case
from cpue.report.experiment.status import add_status

_SUMMARY = {"case": "Case"} | labels.SERIES | labels.COUNTS | labels.SCORES


def experiment_page(result: Experiment, portraits: Portraits) -> Page:
    page = Page(result.settings.title, subtitle=f"{len(result.runs):,} synthetic fisheries")
    colours = comparisons.model_colours(list(result.bias["model"].unique()))
    reference = result.bias["model"].iloc[0]
    _add_result(page.section("Result"), result, portraits, colours)
    _add_failures(page.section("Failed fits"), result.bias, "bias.csv")
    if result.depletion is not None:
        add_status(page.section("Stock status"), result, portraits, colours)
        _add_failures(page.section("Failed assessments"), result.depletion, "depletion.csv")
    if result.hypotheses is not None:
        _add_hypotheses(page.section("Hypotheses"), result.hypotheses, reference)
    for portrait in portraits.cases:
        section = page.section(f"Case: {portrait.case}")
        add_case(section, portrait, reference)
        for subset in labels.SUBSETS:
            _add_subset(section, result, portraits, portrait.case, subset, colours)
    if len(result.summary) > len(portraits.leading):
        page.section("Every index").table(
            result.summary, "Means over runs.", columns=_SUMMARY, file="summary.csv"
        )
    return page


def _add_result(
    section: Section, result: Experiment, portraits: Portraits, colours: Mapping[str, str]
) -> None:
    section.answer(_answer(portraits.leading))
    section.notices(result.notices)
    if portraits.typical:
        run, yearly = portraits.typical
        ends = yearly[yearly["model"].isin(yearly["model"].iloc[[0, -1]])]
        caption = (
            f"Run {run.number}, of the first case ({run.case}): the middle one of those in which "
            f"{yearly['model'].iloc[0]} is most biased."
        )
        with section.figure("headline", caption, height=3.1) as figure:
            comparisons.draw_against_truth(figure, ends, colours, run.scenario.shelving_year)
    caption = "Each model's leading index: means over runs."
    section.table(portraits.leading, caption, columns=_SUMMARY, file="summary.csv")
    section.bullets(labels.DEFINITIONS)
    if portraits.yearly.empty:
        return
    is_cut_short = portraits.leading["case"].nunique() > comparisons.MOST_GROUPS
    note = f" Only the first {comparisons.MOST_GROUPS} cases are drawn." if is_cut_short else ""
    with section.figure("bias-by-case", f"Those indices' biases. {labels.SPREAD}{note}") as figure:
        comparisons.draw_spread(figure, portraits.spread, "case", colours)
    caption = f"Their bias in each year: the median over runs, and the quartiles.{note}"
    with section.figure("bias-by-year", caption) as figure:
        comparisons.draw_yearly_bias(figure, portraits.yearly, colours)


def _answer(leading: pd.DataFrame) -> str:
    scored = leading.dropna(subset="mean_bias")
    if scored.empty:
        return "No fit succeeded, so there is nothing to score."
    parts = []
    for model, rows in scored.groupby("model", sort=False):
        extremes = (f"{bias:.2f}" for bias in (rows["mean_bias"].min(), rows["mean_bias"].max()))
        parts.append(f"{model} {' to '.join(dict.fromkeys(extremes))}")
    across = " across the cases" if scored["case"].nunique() > 1 else ""
    return f"Mean bias{across}, where 1 is unbiased: {'; '.join(parts)}."


def _add_failures(section: Section, table: pd.DataFrame, file: str) -> None:
    failed = table[table["status"] != OK].drop_duplicates(["run", "model"])
    if len(failed):
        columns = {"run": "Run", "case": "Case", "model": "Model", "message": "Cause"}
        section.table(failed, "Fits that failed.", columns=columns, file=file)


def _add_hypotheses(section: Section, hypotheses: pd.DataFrame, reference: str) -> None:
    if hypotheses.empty:
        section.paragraph("There are too few runs to test the published findings.")
        return
    names = ["case", "hypothesis", "measure", "estimate", "lower", "upper", "needed", "verdict"]
    section.table(
        hypotheses,
        f"The findings of FAR 2017/57, tested on {reference} unless they name a model. Limits are "
        "95% bootstrap intervals.",
        columns={name: name.capitalize() for name in names},
        file="hypotheses.csv",
        digits=2,
    )


def _add_subset(
    section: Section,
    result: Experiment,
    portraits: Portraits,
    case: str,
    subset: str,
    colours: Mapping[str, str],
) -> None:
    summary, spread = (
        table[(table["case"] == case) & (table["subset"] == subset)]
        for table in (result.subsets, portraits.subset_spread)
    )
    runs = f"the {summary['runs'].iloc[0]} {labels.SUBSETS[subset]} runs"
    if summary["runs"].iloc[0] < 2:
        return
    published = None
    if "published_mean_bias" in summary:
        published = summary.dropna(subset="published_mean_bias")
    section.heading(runs.capitalize())
    caption = f"Bias in {runs}, by index type and model. {labels.SPREAD}"
    with section.figure(f"{case}-{subset.replace('_', '-')}", caption) as figure:
        comparisons.draw_spread(figure, spread, "index_type", colours, published)
    has_published = published is not None and len(published) > 0
    beside = " Each is followed by the published value." if has_published else ""
    section.table(
        subset_table(summary, has_published),
        f"Mean (SD) of the biases in {runs}.{beside}",
        file="subsets.csv",
        digits=2,
    )


def subset_table(summary: pd.DataFrame, has_published: bool) -> pd.DataFrame:
    def with_sd(name: str) -> list[str | None]:
        pairs = zip(summary[name], summary[f"{name}_sd"], strict=True)
        return [None if pd.isna(mean) else f"{mean:.2f}\u00a0({sd:.2f})" for mean, sd in pairs]

    summary = pd.concat(rows for _, rows in summary.groupby("index_type", sort=False))
    columns = {"Index": summary["index_type"], "Model": summary["model"]}
    for bias in BIASES:
        columns[labels.SCORES[bias]] = with_sd(bias)
        if has_published:
            columns[f"Published {bias.removesuffix('_bias')}"] = with_sd(f"published_{bias}")
    return pd.DataFrame(columns | {"Coverage": summary["coverage"], "Failed": summary["failed"]})
