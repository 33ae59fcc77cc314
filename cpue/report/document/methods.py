"""The document's account of the grooming and the methods, from the record of what was run."""

from collections.abc import Callable, Iterable
from itertools import takewhile
from operator import eq
from typing import Any

import pandas as pd

from cpue.indices.index import degrees_of_freedom
from cpue.logbook.grooming.rules import Rule
from cpue.models.selection import SelectionSettings
from cpue.report.document.draft import Draft
from cpue.report.document.sources import Source, Sources
from cpue.report.page import Section
from cpue.report.standardisation.index import MEANINGS

_GROOMING = {
    "rule": "Rule",
    "action": "What it did",
    "removed": "Records removed",
    "remaining": "Records left",
}
_CRITERIA = {
    "r2": "explain more than {:.3g}% of the null deviance",
    "deviance": "reduce the residual deviance by more than {:.3g}%",
}
_DIRECTIONS = {
    "forward": "Terms were added one at a time, the best first.",
    "backward": "Terms were removed from the full model one at a time, the weakest first.",
    "both": "Terms were added one at a time, and any that no longer qualified was removed.",
}
_NOTATION = {
    "(1|": "(1|x) is a random effect for each level of x",
    " s(": "s(x) is a smooth function of x",
    "poly(": "poly(x, n) is a polynomial of degree n",
    "offset(": "offset(x) enters with a coefficient of 1",
}
_DIAGNOSTICS = {
    "steps": "a step plot of the index as each term was added",
    "influence": "the influence of each term in each year",
    "residual_spread": "quantile residuals",
    "implied_residuals": "implied residuals",
    "retrospective": "refits without the most recent years",
    "cross_validation": "cross-validation",
}


def in_words(items: Iterable[str]) -> str:
    *first, last = items
    return f"{', '.join(first)} and {last}" if first else last


def grouped(sources: Sources, describe: Callable[[Source], Any]) -> dict[Any, str]:
    """Each distinct description, and the series that it applies to, as words in a sentence."""
    groups: dict[Any, list[str]] = {}
    for series in sources.series.values():
        groups.setdefault(describe(series), []).append(f"“{series.title}”")
    is_shared = len(groups) == 1 and len(sources.series) > 1
    return {
        description: "every series" if is_shared else f"the series {in_words(titles)}"
        for description, titles in groups.items()
        if description
    }


def describe_rule(rule: Rule) -> str:
    """What a grooming rule did, in a sentence."""
    if rule.drop is not None:
        text = f"Removed records with {rule.drop}"
    elif rule.keep is not None:
        text = f"Kept records with {rule.keep}"
    elif rule.require is not None:
        text = f"Removed records that lacked {' or '.join(rule.require) or 'a value'}"
    elif rule.duplicates is not None:
        text = f"Kept the first of records that agreed in {in_words(rule.duplicates or ['full'])}"
    elif core := rule.core_fleet:
        catch = f" with a catch of at least {core.min_catch:g}" if core.min_catch else ""
        text = (
            f"Kept each {core.unit} that made {core.min_trips} or more trips{catch} in each of "
            f"{core.min_years} or more years"
        )
    elif rule.collapse:
        text = f"Combined records that agreed in {in_words(rule.collapse.by)}"
    elif rule.set:
        text = "Set " + in_words(f"{name} to {value}" for name, value in rule.set.items())
    elif rule.recode:
        text = f"Replaced some codes of {in_words(rule.recode)}"
    elif rule.fill:
        text = f"Filled gaps in {rule.fill.column} from related records"
    elif rule.outliers:
        text = f"Replaced outlying values of {in_words(rule.outliers.columns)}"
    else:
        return ""
    return f"{text}, where {rule.where}." if rule.where else f"{text}."


def add_grooming(draft: Draft, sources: Sources) -> None:
    """A table for each distinct way in which the series' records were groomed."""
    tables: dict[tuple[str, ...], pd.DataFrame] = {}

    def steps_of(series: Source) -> tuple[str, ...]:
        table = series.tables["grooming"].filter(["rule", "removed", "remaining"])
        actions = _actions(table["rule"], sources.rules(series))
        if any(actions):
            table.insert(1, "action", actions)
        steps = tuple(" ".join(map(str, row)) for row in table.itertuples(index=False))
        tables[steps] = table.replace({"rule": {"read": "Records read"}})
        return steps

    groups, shown = grouped(sources, steps_of), Section("")
    main = next(iter(groups))
    for steps, which in groups.items():
        table = tables[steps]
        caption = f"The grooming of the records for {which}, in the order applied."
        shared = len(list(takewhile(bool, map(eq, steps, main))))
        if steps != main and 2 < shared < len(steps):
            caption += " Its earlier steps were the same as for the main series."
            table = table.iloc[shared:]
        shown.table(table, caption, columns=_GROOMING, most=200)
        read, used = tables[steps]["remaining"].iloc[[0, -1]]
        counts = f"{used:,.0f} records remained"
        if pd.notna(read) and read == used:
            counts = f"all {counts}"
        elif pd.notna(read):
            counts = f"{used:,.0f} of the {read:,.0f} records remained"
        draft.cite(f"For {which}, {counts} after grooming.", shown.blocks[-1:])
    for changes, which in grouped(sources, lambda each: _changes(each, sources)).items():
        draft.paragraph(f"For {which}, these rules changed values and removed no records:")
        draft.bullets(changes)
    draft.include(shown.blocks)


def _changes(series: Source, sources: Sources) -> tuple[str, ...]:
    """The rules that repair values, which have no row in the grooming table."""
    skipped = " ".join(each.message for each in series.notices if each.code == "rule-skipped")
    return tuple(
        f"“{rule.name}”: {describe_rule(rule)}"
        for rule in sources.rules(series)
        if any((rule.set, rule.recode, rule.fill, rule.outliers)) and repr(rule.name) not in skipped
    )


def _actions(steps: Iterable[str], rules: list[Rule]) -> list[str]:
    """Match the rules to the table's rows in order, because two rules may share a name."""
    actions = []
    for step in steps:
        position = next((at for at, rule in enumerate(rules) if rule.name == step), None)
        actions.append("" if position is None else describe_rule(rules.pop(position)))
    return actions


def add_methods(draft: Draft, sources: Sources) -> None:
    draft.heading("Methods", 1)
    draft.heading("Standardisation models")
    _add_models(draft, sources)
    if selections := grouped(sources, _selection):
        draft.heading("Selection of terms")
        for text, which in selections.items():
            draft.paragraph(f"For {which}, {text}")
    draft.heading("The index and its uncertainty")
    for describe in (_index, _errors):
        for text, which in grouped(sources, describe).items():
            draft.paragraph(f"For {which}, {text}")
    if sources.project.tables["series"]["series"].nunique() > 1:
        draft.paragraph(
            f"For comparison, each series was scaled to have the same geometric mean as the main "
            f"series, “{sources.main.title}”, over the years that they share."
        )
    if checks := [text for name, text in _DIAGNOSTICS.items() if name in sources.main.tables]:
        draft.heading("Diagnostics")
        draft.paragraph(f"The main series was checked with {in_words(checks)}.")
    if status := sources.project.blocks("Status", "paragraph"):
        draft.heading("Status from the index")
        draft.paragraph(sources.titled(status[0]["text"]))
        draft.prompt("Say why this reference period was chosen, and who agreed to it.")
    if audit := sources.steps.get("audit"):
        draft.heading("Audit of the index")
        _add_audit(draft, audit)
    if assessment := sources.steps.get("assessment"):
        draft.heading("Stock assessment")
        about = f" ({assessment.page.subtitle})" if assessment.page.subtitle else ""
        draft.paragraph(f"The assessment “{assessment.title}”{about} was fitted to the index.")
        draft.prompt("Describe the assessment's catch history, biology, priors and data weights.")
    draft.heading("Software")
    draft.paragraph(f"The analysis was run with version {sources.version} of cpue.")


def _add_models(draft: Draft, sources: Sources) -> None:
    count = len(sources.series)
    text = f"The analysis has {count} series." if count > 1 else "The analysis has one series."
    formulas = " ".join(f for s in sources.series.values() for f in s.details["formulas"].values())
    formulas = formulas.replace("(1 |", "(1|")
    if notation := [meaning for sign, meaning in _NOTATION.items() if sign in formulas]:
        text += f" In the formulas, {'; '.join(notation)}."
    draft.paragraph(text)
    for series in sources.series.values():
        is_main = series is sources.main and count > 1
        draft.heading(f"{series.title} (the main series)" if is_main else series.title, 3)
        # The report's section on the model opens with a sentence and a formula for each part.
        opening = series.blocks("Model")[: 2 * len(series.details["formulas"])]
        draft.include(opening)
        if not opening:
            draft.paragraph(f"The family is {series.settings['model']['family']}:")
            for formula in series.details["formulas"].values():
                draft.code(formula)
        if len(series.details["formulas"]) > 1:
            draft.paragraph("The index is the product of the two parts.")
        if creep := series.settings["model"].get("creep"):
            draft.paragraph(
                f"Catchability was assumed to change by {100 * creep:+g}% a year, and that change "
                "was removed from the index."
            )
        if "catchability" in series.tables:
            draft.paragraph(
                "The index was then corrected for the changes in catchability that a survey of the "
                "same ground revealed. Its standard errors include the correction's uncertainty."
            )
    draft.prompt(
        "Give the reasons for these series and models, and for the choice of the main one."
    )


def _selection(series: Source) -> str:
    if not (chosen := series.settings.get("selection")):
        return ""
    least = SelectionSettings.model_validate(chosen).least_change
    if chosen["criterion"] in _CRITERIA:
        test = _CRITERIA[chosen["criterion"]].format(100 * least)
    else:
        test = f"lower the AIC by more than {least:g}" if least else "lower the AIC"
    offered = in_words(chosen["candidates"] or ["the fixed terms of the starting formula"])
    pairs = ", and the interactions of pairs of accepted terms" if chosen["interactions"] else ""
    year = "was always included" if chosen["year"] == "forced" else "competed with the other terms"
    return (
        f"the formula above is the result of stepwise selection. The candidates were {offered}"
        f"{pairs}. {_DIRECTIONS[chosen['direction']]} To be in the model, a term had to {test}. "
        f"The fishing year {year}. The limits of the index do not allow for the selection."
    )


def _leading_index(series: Source) -> pd.DataFrame:
    table = series.tables["index"].dropna(subset="index")
    keys = table.filter(["index_type", "region"])
    return table[(keys == keys.iloc[0]).all(axis=1)]


def _index(series: Source) -> str:
    kind, year = _leading_index(series)["index_type"].iloc[0], series.details["reference_year"]
    scale = "to have a geometric mean of 1" if year is None else f"to be 1 in {year}"
    period = series.details["period"]
    return (
        f"the {kind} index was calculated for each {'fishing year' if period == 'year' else period}"
        f". It is {MEANINGS[kind]}. It was scaled {scale}."
    )


def _errors(series: Source) -> str:
    if degrees_of_freedom(_leading_index(series)) is None:
        return (
            "the standard errors and 95% limits are the model's own. They assume that the records "
            "are independent, given the model's terms, and include no process error."
        )
    notes = " ".join(each.message for each in series.notices if each.code.startswith("robust-err"))
    clusters = notes.partition("clustered by ")[2].partition(" clusters)")[0].rpartition(" (")[0]
    return (
        "the standard errors are cluster-robust, so they allow the records of a cluster to share "
        f"their errors. {f'The records were clustered by {clusters}. ' if clusters else ''}The 95% "
        "limits use Student's t, and include no process error."
    )


def _add_audit(draft: Draft, audit: Source) -> None:
    bias = audit.tables["bias"]
    times = "once" if (runs := bias["run"].nunique()) == 1 else f"{runs} times"
    draft.paragraph(
        "An audit measured how far the index could be from the stock because of ground that was "
        f"not fished. It used {audit.tables['scenarios']['scenario'].nunique()} scenarios for the "
        f"stock. For each, catches were simulated {times} on the real "
        f"records, and the candidate models ({in_words(map(str, bias['model'].unique()))}) were "
        "refitted to them and scored against that scenario."
    )
    # After the list of histories, the report goes on to say how to export them.
    for block in audit.blocks("The scenarios", "paragraph|code|bullets"):
        draft.include([block])
        if block["kind"] == "bullets":
            break
