"""The records: what was kept, and who fished when."""

import pandas as pd

from cpue.errors import listing
from cpue.fitted import YEAR
from cpue.report import style
from cpue.report.page import Section
from cpue.report.standardisation.account import add_evidence, add_forms
from cpue.report.standardisation.results import Results, bubbles

_GROOMING = {
    "rule": "Rule",
    "removed": "Records removed",
    "remaining": "Records left",
    "catch_removed": "Catch removed",
}
_MOST_MEMBERS = 50


def add(section: Section, results: Results) -> None:
    fit, logbook = results.fit, results.fit.logbook
    missing = sorted(set(range(fit.years[0], fit.years[-1])) - set(fit.years))
    facts = {
        "Fishing years": f"{fit.years[0]}–{fit.years[-1]}"
        + f", with no records in {listing(missing)}" * bool(missing),
    }
    if logbook.has("date"):
        start = logbook.calendar.first_day(fit.years[-1])
        facts[f"{fit.years[-1]} starts on"] = f"1 {start.month_name()} {start.year}"
    section.facts(facts)
    add_evidence(section, results)
    section.notices(notice for notice in logbook.notices if not (notice.warning or notice.topic))
    grooming = logbook.grooming if logbook.has("catch") else logbook.grooming.iloc[:, :3]
    caption = "Grooming, in order. rejected.csv gives the file and line of each record removed."
    section.table(grooming, caption, columns=_GROOMING, file="grooming.csv")
    add_forms(section, results)
    if (activity := results.get("fleet", section)) is not None:
        section.heading("The fleet")
        unit = style.shorten(activity["group"].iloc[0])
        _overlap(section, activity, results.tables["fleet_overlap"], unit)
        _core_fleet(section, results.tables["core_fleet"], unit)


def _overlap(section: Section, activity: pd.DataFrame, overlap: pd.DataFrame, unit: str) -> None:
    members = activity.groupby("level").agg(
        first=(YEAR, "min"), last=(YEAR, "max"), records=("n_records", "sum")
    )
    shown = members.nlargest(_MOST_MEMBERS, "records").sort_values(["first", "last"]).index
    rows = activity[activity["level"].isin(shown)]
    which = f" (the busiest {len(shown)} of {len(members):,})" * (len(shown) < len(members))
    caption = (
        f"Fleet overlap. Above, records by {unit} and year{which}; below, how many fished. Years "
        "can be compared only through those who fished in more than one."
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


def _core_fleet(section: Section, tradeoffs: pd.DataFrame, unit: str) -> None:
    caption = (
        f"Core-fleet trade-offs among the records used: what is kept if each {unit} must have so "
        "many trips with a catch in each of so many years."
    )
    tradeoffs = tradeoffs.assign(catch_share=100 * tradeoffs["catch_share"])
    labels = {"catch_share": "Catch kept (%)", "members": "Number kept"}
    with section.figure("core-fleet", caption, height=3) as figure:
        for axes, column in zip(figure.subplots(1, 2), labels, strict=True):
            for position, (trips, rows) in enumerate(tradeoffs.groupby("min_trips")):
                label = f"{trips} trip{'s' * (trips > 1)}"
                axes.plot(
                    rows["min_years"], rows[column], label=label, **style.series_style(position)
                )
            axes.set(ylabel=labels[column], ylim=(0, None))
            axes.grid(axis="y")
            style.year_axis(axes, "Years required")
        style.legend_above(figure, axes, columns=4)
