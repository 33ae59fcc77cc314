"""How the data were read, and the forms on which they were reported."""

import pandas as pd

from cpue.fitted import YEAR
from cpue.logbook.checks.steps import form_column, forms_by_year
from cpue.report import style
from cpue.report.page import Section
from cpue.report.standardisation.results import Results, yearly_line

_COLUMNS = {"kind": "Kind", "statement": "What was found", "evidence": "Evidence"}


def add(section: Section, results: Results) -> None:
    """In a few lines, so that the index stays near the top."""
    account = results.account
    doubts = sum(notice.warning for notice in account.notices)
    found = f"{len(account.notices)}, of which {doubts or 'none'} could change the result."
    entries = {"Guesses and doubts": f"{found} The evidence is under Data."}
    section.brief(account.headlines() | (entries if account.notices else {}))


def add_evidence(section: Section, results: Results) -> None:
    if (account := results.account).notices:
        table = account.table().iloc[len(account.summary) :]
        table = table.sort_values("kind", ascending=False, kind="stable")
        caption = "Each guess and doubt in reading the data, with its evidence."
        section.table(table, caption, columns=_COLUMNS, file="account.csv", most=20)


def add_forms(section: Section, results: Results) -> None:
    logbook = results.fit.logbook
    if not (column := form_column(logbook)):
        return
    table = forms_by_year(logbook, column)
    labels = {"records": "Records"}
    if logbook.has("effort"):
        unit = logbook.units.get(logbook.header("effort"))
        labels["effort"] = "Median effort" + f" ({unit})" * bool(unit)
    if logbook.has("catch"):
        labels["rate"] = "Median raw CPUE"
    caption = (
        "Form types by year. A step in effort or raw CPUE where one form gives way to another may "
        "come from the forms, not from the stock."
    )
    section.heading("Forms")
    with section.figure("form-types", caption, height=0.8 + 1.4 * len(labels)) as figure:
        panels = figure.subplots(len(labels), sharex=True, squeeze=False)[:, 0]
        below = pd.Series(0, index=table[YEAR].unique())
        for position, (form, rows) in enumerate(table.groupby("form")):
            look, years = style.series_style(position), rows[YEAR].to_numpy()
            name, colour = style.shorten(form), look["color"]
            panels[0].bar(years, rows["records"], bottom=below[years], color=colour, label=name)
            below[years] += rows["records"].to_numpy()
            for axes, measure in zip(panels[1:], list(labels)[1:], strict=True):
                yearly_line(axes, rows, measure, marker="o", markersize=3, **look)
        for axes, label in zip(panels, labels.values(), strict=True):
            axes.set(ylabel=label, ylim=(0, 1.1 * axes.get_ylim()[1]))
            axes.grid(axis="y")
        style.year_axis(panels[-1])
        style.legend_above(figure, panels[0], columns=6)
