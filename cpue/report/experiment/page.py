"""The page of an experiment."""

from collections.abc import Mapping, Sequence

import pandas as pd

from cpue.experiment import Experiment
from cpue.experiment.demo import RULES, Demo
from cpue.experiment.figure_tables import FigureTables
from cpue.experiment.scores import BIASES, OK
from cpue.report import Page, Section
from cpue.report.audit import add_findings
from cpue.report.experiment import figures
from cpue.report.experiment.figures import add_case, add_status, draw_against_truth, model_colours

_SUMMARY = {"case": "Case"} | figures.SERIES | figures.COUNTS | figures.SCORES


def experiment_page(result: Experiment, tables: FigureTables) -> Page:
    page = Page(result.settings.title, subtitle=f"{len(result.runs):,} synthetic fisheries")
    colours = figures.model_colours(list(result.bias["model"].unique()))
    reference = result.bias["model"].iloc[0]
    _add_result(page.section("Result"), result, tables, colours)
    _add_failures(page.section("Failed fits"), result.bias, "bias.csv")
    if result.depletion is not None:
        add_status(page.section("Stock status"), result, tables, colours)
        _add_failures(page.section("Failed assessments"), result.depletion, "depletion.csv")
    if result.hypotheses is not None:
        _add_hypotheses(page.section("Hypotheses"), result.hypotheses, reference)
    for case_tables in tables.cases:
        section = page.section(f"Case: {case_tables.case}")
        add_case(section, case_tables, reference)
        for subset in figures.SUBSETS:
            _add_subset(section, result, tables, case_tables.case, subset, colours)
    if len(result.summary) > len(tables.leading):
        page.section("Every index").table(
            result.summary, "Means over runs.", columns=_SUMMARY, file="summary.csv"
        )
    return page


def _add_result(
    section: Section, result: Experiment, tables: FigureTables, colours: Mapping[str, str]
) -> None:
    section.answer(_answer(tables.leading))
    section.notices(result.notices)
    if tables.typical:
        run, yearly = tables.typical
        ends = yearly[yearly["model"].isin(yearly["model"].iloc[[0, -1]])]
        caption = (
            f"Run {run.number}, of the first case ({run.case}): the median run among those in "
            f"which {yearly['model'].iloc[0]} is most biased."
        )
        with section.figure("headline", caption, height=3.1) as figure:
            figures.draw_against_truth(figure, ends, colours, run.scenario.shelving_year)
    caption = "Each model's leading index: means over runs."
    section.table(tables.leading, caption, columns=_SUMMARY, file="summary.csv")
    section.bullets(figures.DEFINITIONS)
    if tables.yearly.empty:
        return
    is_cut_short = tables.leading["case"].nunique() > figures.MOST_GROUPS
    note = f" Only the first {figures.MOST_GROUPS} cases are drawn." if is_cut_short else ""
    with section.figure(
        "bias-by-case", f"The bias of each model's leading index. {figures.SPREAD}{note}"
    ) as figure:
        figures.draw_spread(figure, tables.spread, "case", colours)
    caption = (
        "The bias of each leading index in each year: the median over runs, and the "
        f"quartiles.{note}"
    )
    with section.figure("bias-by-year", caption) as figure:
        figures.draw_yearly_bias(figure, tables.yearly, colours)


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
    tables: FigureTables,
    case: str,
    subset: str,
    colours: Mapping[str, str],
) -> None:
    summary, spread = (
        table[(table["case"] == case) & (table["subset"] == subset)]
        for table in (result.subsets, tables.subset_spread)
    )
    runs = f"the {summary['runs'].iloc[0]} {figures.SUBSETS[subset]} runs"
    if summary["runs"].iloc[0] < 2:
        return
    published = None
    if "published_mean_bias" in summary:
        published = summary.dropna(subset="published_mean_bias")
    section.heading(runs.capitalize())
    caption = f"Bias in {runs}, by index type and model. {figures.SPREAD}"
    with section.figure(f"{case}-{subset.replace('_', '-')}", caption) as figure:
        figures.draw_spread(figure, spread, "index_type", colours, published)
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
        columns[figures.SCORES[bias]] = with_sd(bias)
        if has_published:
            columns[f"Published {bias.removesuffix('_bias')}"] = with_sd(f"published_{bias}")
    return pd.DataFrame(columns | {"Coverage": summary["coverage"], "Failed": summary["failed"]})


def demo_page(demo: Demo, findings: Sequence[str], audited: pd.DataFrame | None) -> Page:
    """`findings` and `audited` come from the audit of the GLM, if the result has one."""
    scenario, bias = demo.fishery.scenario, demo.bias.set_index("model")["mean_bias"]
    page = Page("Does the index follow the stock?", subtitle="One synthetic pāua fishery")
    section = page.section("Result")
    section.answer(
        f"Over {scenario.years} years, the usual GLM index averages {bias['glm']:.0%} of the true "
        f"relative biomass. The space-time index averages {bias['space-time']:.0%}."
    )
    with section.figure("index", "Each index against the true biomass.", height=3.1) as figure:
        draw_against_truth(
            figure, demo.indices, model_colours(list(bias.index)), scenario.shelving_year
        )
    section.table(demo.bias, "Scores.", columns=figures.SERIES | figures.SCORES, file="bias.csv")
    section.bullets(figures.DEFINITIONS)
    section.notices(demo.notices)

    section = page.section("Why they differ")
    section.paragraph(
        f"{scenario.fleet.divers} divers work {scenario.stock.areas} areas of very unequal "
        "productivity. They go most often to the richest, which therefore fall fastest and supply "
        "most of the records. A year effect follows the records, and so the rich areas. The "
        "space-time model follows each area through time, and adds them all up."
    )

    if audited is not None:
        section = page.section("Without knowing the truth")
        section.paragraph(
            "In a real fishery the biomass is unknown. An audit uses the logbook alone to find how "
            "wrong an index could be. This is a short audit of the GLM, with the truth added "
            "afterwards."
        )
        add_findings(section, findings, audited)
        section.paragraph("To run the full audit, which also ranks the models:")
        section.code(f"cpue audit pcelr.csv --rules {RULES} --out audited")

    section = page.section("The logbook")
    section.paragraph(
        "The divers' catches were written to pcelr.csv, with a few deliberate errors, then read "
        f"back and groomed with the {RULES} rules."
    )
    names = {"rule": "Rule", "removed": "Removed", "remaining": "Remaining"}
    section.table(demo.logbook.grooming, "Records.", columns=names, file="grooming.csv")
    section.paragraph("To treat that file as you would your own, with full diagnostics:")
    section.code(
        f"cpue standardise pcelr.csv --rules {RULES} --model space-time --out standardised"
    )
    return page
