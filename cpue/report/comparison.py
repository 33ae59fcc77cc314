"""The page of `cpue compare`."""

import pandas as pd

from cpue.diagnostics.comparison import CROSS_VALIDATION, LEAVE_ONE_OUT, Comparison
from cpue.fitted import time_column
from cpue.indices.index import MODEL_SE, ROBUST_SE
from cpue.report import Page, Section, style
from cpue.report.summary import format_number

SCORE_HEADINGS = {
    "model": "Model",
    "dic": "DIC",
    "effective_parameters": "Effective parameters",
    "mean_log_score": "Mean log score",
    "log_marginal_likelihood": "Log marginal likelihood",
    "cross_validated_log_score": "Cross-validated log score",
    "status": "Status",
}
_TEST_HEADINGS = {
    "model": "Model",
    "best": "Against",
    "difference": "Worse by",
    "se": "SE",
    "p_value": "p",
}
_FOLD_HEADINGS = {
    "model": "Model",
    "n_records": "Records",
    "mean_log_score": "Mean log score",
    "rmse": "RMSE",
    "predicted_over_observed": "Predicted ÷ observed catch",
    "status": "Status",
}
_DECIMALS = {"dic": 1, "effective_parameters": 1, "log_marginal_likelihood": 1}


def score_table(comparison: Comparison) -> pd.DataFrame:
    """Format the scores with fixed decimal places, so that their differences are easy to see."""
    table = comparison.scores[[name for name in SCORE_HEADINGS if name in comparison.scores]].copy()
    for name in table.columns.drop(["model", "status"]):
        table[name] = [
            "" if pd.isna(value) else f"{value:,.{_DECIMALS.get(name, 4)}f}"
            for value in table[name]
        ]
        table[name] = table[name].str.rjust(table[name].str.len().max())
    table["status"] = table["status"].str.partition(":")[0]
    return table


def verdict(comparison: Comparison) -> str:
    tests = _tests(comparison, LEAVE_ONE_OUT)
    if tests.empty:
        return f"Only {comparison.best} could be fitted, so there is nothing to compare it with."
    second = tests.iloc[0]
    p = f"p = {second['p_value']:.2g}" if second["p_value"] > 1e-4 else "p < 0.0001"
    size = "clearly" if second["p_value"] < 0.05 else "but not clearly"
    lead = f"{size} ahead of {second['model']} ({p})"
    text = f"{comparison.best} predicts left-out records best, {lead}."
    held_out = _tests(comparison, CROSS_VALIDATION)
    if len(held_out) and held_out["best"].iloc[0] != comparison.best:
        text += f" Cross-validation favours {held_out['best'].iloc[0]}."
    return text


def comparison_page(
    comparison: Comparison, grooming: pd.DataFrame, reference_year: int | None
) -> Page:
    counts = (
        f"{len(comparison.scores)} models of the same {grooming['remaining'].iloc[-1]:,} records"
    )
    page = Page("Model comparison", subtitle=counts)
    result = page.section("Result")
    result.answer(verdict(comparison))
    result.table(
        score_table(comparison),
        "Model scores. Lower is better for DIC and log scores, and higher for the log marginal "
        "likelihood.",
        columns=SCORE_HEADINGS,
        file="scores.csv",
    )
    result.paragraph(
        "Scores measure how well catches are predicted where fishing took place. They do not show "
        "whether an index follows abundance."
    )
    result.notices(comparison.notices)
    if len(comparison.index):
        _add_indices(page.section("Indices"), comparison.index, reference_year)
    _add_permutations(page.section("Permutation test"), comparison)
    _add_cross_validation(page.section("Cross-validation"), comparison)
    models = page.section("Models and data")
    for row in comparison.scores[comparison.scores["formula"] != ""].itertuples():
        models.paragraph(f"{row.model} ({row.family}):")
        presence = f"\npresence: {row.presence_formula}" if row.presence_formula else ""
        models.code(f"{row.formula}{presence}")
    headings = {"rule": "Rule", "removed": "Removed", "remaining": "Remaining"}
    models.table(grooming, "Records, by rule.", columns=headings, file="grooming.csv")
    return page


def _add_indices(section: Section, index: pd.DataFrame, reference_year: int | None) -> None:
    whole = index[index["region"] == "all"]
    scale = f"relative to {reference_year}" if reference_year else "with a geometric mean of 1"
    # Left to their defaults, models can each have one index of a different type.
    is_one_each = (whole.groupby("model")["index_type"].nunique() == 1).all()
    groups = [("", whole)] if is_one_each else list(whole.groupby("index_type", sort=False))
    for kind, table in groups:
        table = table.assign(label=table["model"] + " (" + table["index_type"] + ")")
        series = {str(label): rows for label, rows in table.groupby("label", sort=False)}
        suffix = f"-{kind}" if kind else ""
        with section.figure(f"indices{suffix}", f"Each model's index, {scale}.") as figure:
            axes = figure.subplots()
            for position, (label, rows) in enumerate(series.items()):
                line = style.series_style(position)
                axes.plot(
                    rows[time_column(rows)], rows["index"], label=style.shorten(label, 44), **line
                )
            axes.set_ylim(bottom=0)
            axes.set_ylabel("Index")
            style.year_axis(axes)
            style.legend_above(figure, axes, columns=2 if max(map(len, series)) > 24 else 3)
        _add_panels(section, f"index-panels{suffix}", series)
        cells = table.assign(text=[_with_limits(row) for _, row in table.iterrows()])
        steps = {"fishing_year": "Fishing year"} | (
            {"period": "Period"} if "period" in table else {}
        )
        wide = cells.pivot(index=list(steps), columns="label", values="text")[list(series)]
        section.table(
            wide.reset_index(),
            f"Indices {scale}, and their 95% limits. The file has quartiles and regions too.",
            columns=steps | {label: label for label in series},
            file="index.csv",
        )
        _add_errors(section, table)


def _add_errors(section: Section, table: pd.DataFrame) -> None:
    if ROBUST_SE not in table or table[ROBUST_SE].isna().all():
        return
    errors = table[table[MODEL_SE] > 0].groupby("label", sort=False)[[MODEL_SE, ROBUST_SE]].median()
    section.table(
        errors.reset_index(),
        "The median standard error of each log index: the model's own, and the cluster-robust one. "
        "Models with a random field have no robust errors.",
        columns={"label": "Model", MODEL_SE: "Model SE", ROBUST_SE: "Robust SE"},
        file="index.csv",
    )


def _add_panels(section: Section, name: str, series: dict[str, pd.DataFrame]) -> None:
    caption = "Each index with its interquartile range (dark) and 95% limits (light)."
    with section.figure(name, caption) as figure:
        panels = style.panels(figure, len(series), columns=2)
        for position, (axes, (label, rows)) in enumerate(zip(panels, series.items(), strict=True)):
            years, colour = rows[time_column(rows)], style.series_style(position)["color"]
            for low, high, alpha in (("lower", "upper", 0.18), ("q25", "q75", 0.35)):
                axes.fill_between(years, rows[low], rows[high], color=colour, alpha=alpha, lw=0)
            axes.plot(years, rows["index"], color=colour, linewidth=1)
            axes.set_title(style.shorten(label, 40))
            style.year_axis(axes, "", ticks=5)
        panels[0].set_ylim(bottom=0)
        figure.supxlabel("Fishing year")
        figure.supylabel("Index")


def _add_permutations(section: Section, comparison: Comparison) -> None:
    tests, bars = _tests(comparison, LEAVE_ONE_OUT), comparison.permutations
    if tests.empty:
        return
    second = tests.iloc[0]
    caption = (
        f"The mean log score of {second['model']} minus that of {second['best']}, under "
        f"{bars['count'].sum():,} random swaps of each record's two scores."
    )
    with section.figure("permutation-test", caption, height=2.6) as figure:
        axes = figure.subplots()
        edges = [*bars["lower"], bars["upper"].iloc[-1]]
        axes.stairs(bars["count"], edges, fill=True, color=style.SKY, label="Permuted")
        axes.axvline(second["difference"], color=style.VERMILION, label="Observed")
        axes.set(xlabel="Difference in mean log score", ylabel="Permutations")
        style.legend_above(figure, axes)
    _add_tests(section, tests, "leave-one-out")


def _add_cross_validation(section: Section, comparison: Comparison) -> None:
    folds = comparison.cross_validation
    if folds.empty:
        return
    section.table(
        folds[folds["fold"] == "all"],
        "Predictions of held-out records, over all folds.",
        columns=_FOLD_HEADINGS,
        file="cross_validation.csv",
        digits=4,
    )
    if len(tests := _tests(comparison, CROSS_VALIDATION)):
        _add_tests(section, tests, "cross-validated")


def _add_tests(section: Section, tests: pd.DataFrame, score: str) -> None:
    caption = f"Each model's {score} log score against the best, with a two-sided p-value."
    section.table(tests, caption, columns=_TEST_HEADINGS, file="permutation_tests.csv", digits=2)


def _tests(comparison: Comparison, score: str) -> pd.DataFrame:
    return comparison.permutation_tests[comparison.permutation_tests["score"] == score]


def _with_limits(row: pd.Series) -> str:
    index, lower, upper = (format_number(row[name]) for name in ("index", "lower", "upper"))
    return f"{index} ({lower}\N{WORD JOINER}–\N{WORD JOINER}{upper})"
