"""The report's sections on the data: how they were read and groomed, and who fished when."""

import pandas as pd

from cpue.errors import listing
from cpue.fitted import YEAR
from cpue.logbook.checks.steps import form_column, forms_by_year
from cpue.report import style
from cpue.report.page import Section
from cpue.report.standardisation.results import Results, bubbles, yearly_line

_GROOMING = {
    "rule": "Rule",
    "removed": "Records removed",
    "remaining": "Records left",
    "catch_removed": "Catch removed",
}
_MOST_MEMBERS = 50
_EVIDENCE = {"kind": "Kind", "statement": "What was found", "evidence": "Evidence"}


def add(section: Section, results: Results) -> None:
    fit, logbook = results.fit, results.fit.logbook
    missing = sorted(set(range(fit.years[0], fit.years[-1])) - set(fit.years))
    facts = {
        "Fishing years": f"{fit.years[0]}–{fit.years[-1]}"
        + (f", with no records in {listing(missing)}" if missing else ""),
    }
    if logbook.has("date"):
        start = logbook.calendar.first_day(fit.years[-1])
        facts[f"{fit.years[-1]} starts on"] = f"1 {start.month_name()} {start.year}"
    section.facts(facts)
    add_evidence(section, results)
    section.notices(notice for notice in logbook.notices if not (notice.warning or notice.topic))
    grooming = logbook.grooming if logbook.has("catch") else logbook.grooming.iloc[:, :3]
    caption = (
        "The grooming rules, in the order applied. The file rejected.csv gives the file and line "
        "of each record removed."
    )
    section.table(grooming, caption, columns=_GROOMING, file="grooming.csv")
    add_forms(section, results)
    unit = "fisher"
    if (activity := results.get("fleet", section)) is not None:
        section.heading("The fleet")
        unit = style.shorten(activity["group"].iloc[0])
        _overlap(section, activity, results.tables["fleet_overlap"], unit)
    if (tradeoffs := results.tables.get("core_fleet")) is not None:
        _core_fleets(section, tradeoffs, unit)


def _overlap(section: Section, activity: pd.DataFrame, overlap: pd.DataFrame, unit: str) -> None:
    members = activity.groupby("level").agg(
        first=(YEAR, "min"), last=(YEAR, "max"), records=("n_records", "sum")
    )
    shown = members.nlargest(_MOST_MEMBERS, "records").sort_values(["first", "last"]).index
    rows = activity[activity["level"].isin(shown)]
    which = f" (the busiest {len(shown)} of {len(members):,})" if len(shown) < len(members) else ""
    caption = (
        f"Fleet overlap. The upper panel shows records by {unit} and year{which}, and the lower "
        "panel shows how many fished. Years can be compared only through those who fished in "
        "more than one."
    )
    tall = 1.2 + 0.06 * len(shown)
    with section.figure("fleet-overlap", caption, height=tall + 1.9) as figure:
        upper, lower = figure.subplots(2, sharex=True, height_ratios=[tall, 1.3])
        bubbles(upper, rows[YEAR], shown.get_indexer(rows["level"]), rows["n_records"], 9)
        style.name_ticks(upper, "y", shown, most=25)
        upper.set_ylabel(unit)
        lower.bar(overlap[YEAR], overlap["active"], color=style.BLUE, label="Fished before")
        lower.bar(overlap[YEAR], overlap["new"], color=style.ORANGE, label="New")
        lower.set_ylabel("Number fishing")
        style.year_axis(lower)
        figure.legend(*lower.get_legend_handles_labels(), loc="outside lower center", ncols=2)


def _core_fleets(section: Section, tradeoffs: pd.DataFrame, unit: str) -> None:
    """One figure for each core-fleet rule, or one for the fitted records if there was no rule."""
    defaults = {"rule": "", "chosen": False, "counted": "trip", "group": unit}
    tradeoffs = tradeoffs.assign(**{k: v for k, v in defaults.items() if k not in tradeoffs})
    starts = (tradeoffs["min_trips"] == 1) & (tradeoffs["min_years"] == 1)
    for number, rows in tradeoffs.groupby(starts.cumsum()):
        _core_fleet(section, rows, "core-fleet" if number == 1 else f"core-fleet-{number}")


def _core_fleet(section: Section, tradeoffs: pd.DataFrame, name: str) -> None:
    unit, counted = style.shorten(tradeoffs["group"].iloc[0]), tradeoffs["counted"].iloc[0]
    chosen = tradeoffs[tradeoffs["chosen"].astype(bool)]
    among = "in the whole fleet, just before the rule" if len(chosen) else "among the records used"
    caption = (
        f"Core-fleet trade-offs {among}: the catch and the fleet that remain if each {unit} must "
        "have a minimum number of trips with a catch (lines) in a minimum number of years."
    )
    for row in chosen.itertuples():
        catch = "" if pd.isna(row.catch_share) else f" and {row.catch_share:.0%} of the catch"
        caption += (
            f" The ring marks the rule {row.rule!r}, which keeps {row.members:,} of the "
            f"{row.fleet:,} in the fleet, with {row.record_share:.0%} of the records{catch}."
        )
    if counted != "trip":
        caption += f" Trips are not identified, so each {counted} is counted as a trip."
    labels = {"catch_share": "Catch kept (%)", "members": "Number kept"}
    with section.figure(name, caption, height=3) as figure:
        for axes, column in zip(figure.subplots(1, 2), labels, strict=True):
            scale = 100 if column == "catch_share" else 1
            for position, (trips, rows) in enumerate(tradeoffs.groupby("min_trips")):
                label = f"{trips} {counted}{'s' if trips > 1 else ''}"
                look = style.series_style(position)
                axes.plot(rows["min_years"], scale * rows[column], label=label, **look)
            if len(chosen):
                ring = {"markersize": 11, "fillstyle": "none", "label": "Chosen rule"}
                axes.plot(chosen["min_years"], scale * chosen[column], "ko", **ring)
            axes.set(ylabel=labels[column], ylim=(0, 1.06 * axes.get_ylim()[1]))
            axes.locator_params("y", integer=True)
            axes.grid(axis="y")
            style.year_axis(axes, "Years required")
        style.legend_above(figure, axes, columns=6)


def add_account(section: Section, results: Results) -> None:
    """Summarise how the data were read, briefly enough that the index stays near the top."""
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
        section.table(table, caption, columns=_EVIDENCE, file="account.csv", most=20)


def add_forms(section: Section, results: Results) -> None:
    logbook = results.fit.logbook
    if not (column := form_column(logbook)):
        return
    table = forms_by_year(logbook, column)
    labels = {"records": "Records"}
    if logbook.has("effort"):
        unit = logbook.units.get(logbook.header("effort"))
        labels["effort"] = "Median effort" + (f" ({unit})" if unit else "")
    if logbook.has("catch"):
        labels["rate"] = "Median raw CPUE"
    caption = (
        "Form types by year. A step in effort or raw CPUE when one form replaces another may be "
        "caused by the forms rather than by the stock."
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
