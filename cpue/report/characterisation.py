"""The report of `cpue characterise`, drawn from its tables alone."""

import calendar
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm

from cpue.characterisation.columns import FISHERS, NOT_RECORDED
from cpue.errors import Notice, listing
from cpue.fitted import YEAR
from cpue.logbook import AreaMap
from cpue.report import style
from cpue.report.page import Page, Section
from cpue.report.standardisation import maps
from cpue.report.standardisation.results import bubbles, yearly_line

Tables = Mapping[str, pd.DataFrame]

_GROUPINGS = {
    "area": "area",
    "month": "month",
    "method": "fishing method",
    "target": "target species",
    "form": "form type",
    "depth": "depth",
}
_MOST_LEVELS = 40
_GROOMING = {"rule": "Rule", "removed": "Records removed", "remaining": "Records left"}


def characterisation_page(
    tables: Tables,
    details: Mapping[str, Any],
    notices: Sequence[Notice],
    areas: AreaMap | None = None,
) -> Page:
    """`details` has the `title`, the axis `labels` and the order of `levels`, as in run.json."""
    yearly, labels = tables["by_year"], details["labels"]
    page = Page(details["title"], f"Fishing years {yearly[YEAR].min()} to {yearly[YEAR].max()}")
    section = page.section("The fishery")
    section.answer(finding(yearly, details))
    section.notices(notices)
    add_years(section, yearly, labels)
    _zeros(section, yearly)

    section = page.section("Where, when and how")
    if "squares" in tables:
        _squares(section, tables["squares"], labels)
    if "areas" in tables and areas is not None and areas.polygons is not None:
        _polygons(section, tables["areas"], areas, labels)
    for name in _GROUPINGS:
        if f"by_{name}" in tables:
            _grouping(section, name, tables[f"by_{name}"], details)
    if "effort_measures" in tables:
        _effort_measures(page.section("Effort"), tables["effort_measures"])
    if "landings" in tables:
        _landings(page.section("Estimated and landed catch"), tables["landings"], labels)
    _grooming(page.section("Data and grooming"), tables)
    return page


def finding(yearly: pd.DataFrame, details: Mapping[str, Any]) -> str:
    """The size of the fishery, in a sentence or two."""
    shown = " in the years shown" if details.get("public") else ""
    text = f"There are {yearly['records'].sum():,} records{shown}"
    if not (caught := yearly.dropna(subset="catch")).size:
        return f"{text}."
    unit = f" {details['catch_unit']}" if details["catch_unit"] else ""
    peak, last = caught.loc[caught["catch"].idxmax()], caught.iloc[-1]

    def weight(catch: float) -> str:
        return f"{catch:,.0f}{unit}" if catch >= 100 else f"{catch:.3g}{unit}"

    text += f", with a catch of {weight(caught['catch'].sum())}."
    if len(caught) > 1:
        text += f" The catch was highest in {peak[YEAR]:.0f}, at {weight(peak['catch'])}"
        is_last = peak[YEAR] == last[YEAR]
        text += "." if is_last else f", and was {weight(last['catch'])} in {last[YEAR]:.0f}."
    return text


def add_years(section: Section, yearly: pd.DataFrame, labels: Mapping[str, str]) -> None:
    titles = {**labels, "records": "Records", "raw_cpue": "Raw CPUE (catch ÷ effort)"}
    shown = [name for name in ("catch", "effort", "records", "raw_cpue") if name in yearly]
    has_gaps = yearly.filter(["records_without_effort"]).any(axis=None)
    if has_gaps:
        yearly = yearly.assign(gaps=100 * yearly["records_without_effort"] / yearly["records"])
        titles["gaps"] = "Records with no effort (%)"
    drawn = [*shown, "gaps"] if has_gaps else shown
    fishers = [name for name in FISHERS.values() if name in yearly]
    caption = "The fishery in each fishing year."
    if "raw_cpue" in yearly:
        caption += (
            " Effort is summed over the records that give it. Raw CPUE is their total catch "
            "divided by their total effort, and is not standardised."
        )
    with section.figure("by-year", caption) as figure:
        count = len(drawn) + bool(fishers)
        panels = style.panels(figure, count, columns=2, height=1.6, share_y=False)
        for axes, name in zip(panels, drawn, strict=False):
            if name == "raw_cpue":
                yearly_line(axes, yearly, name, marker="o", color=style.BLUE)
            else:
                axes.bar(yearly[YEAR], yearly[name], color=style.BLUE)
            axes.set_title(titles[name])
        for position, name in enumerate(fishers):
            look = style.series_style(position)
            yearly_line(panels[-1], yearly, name, label=name.capitalize(), marker=".", **look)
        if fishers:
            panels[-1].locator_params("y", integer=True, nbins=4)
            panels[-1].set_title(f"Number of {fishers[0] if len(fishers) == 1 else 'fishers'}")
        if len(fishers) > 1:
            panels[-1].set_ylim(0, 1.3 * panels[-1].get_ylim()[1])
            panels[-1].legend(loc="upper left", ncols=3, fontsize=7, borderpad=0, columnspacing=1)
        for axes in panels:
            _yearly_axes(axes)
        figure.supxlabel("Fishing year")
    columns = {YEAR: "Fishing year", **{name: titles[name] for name in shown}}
    columns |= {name: name.capitalize() for name in fishers}
    columns |= {f"records_without_{name}": f"No {name} given" for name in ("catch", "effort")}
    caption = "Totals for each fishing year. An effort of zero or less is counted as not given."
    section.table(yearly, caption, columns=columns, file="by_year.csv")


def _yearly_axes(axes: Axes, label: str = "") -> None:
    axes.set_ylim(0, 1.05 * axes.get_ylim()[1])
    axes.yaxis.set_major_formatter("{x:,.10g}")
    axes.grid(axis="y")
    style.year_axis(axes, label, ticks=6)


def _zeros(section: Section, yearly: pd.DataFrame) -> None:
    if not (yearly["zero_share"] > 0).any():
        section.paragraph("No year in the table has a record with a catch of zero.")
        return
    caption = "The share of each year's records that have a catch of zero."
    with section.figure("zeros", caption, height=2.4) as figure:
        axes, table = figure.subplots(), yearly.assign(percent=100 * yearly["zero_share"])
        yearly_line(axes, table, "percent", marker="o", color=style.BLUE)
        axes.set_ylabel("Zero catches (%)")
        _yearly_axes(axes, "Fishing year")


def _measures(table: pd.DataFrame, labels: Mapping[str, str]) -> dict[str, str]:
    """The catch and the effort, with their labels. Records stand in where there is no effort."""
    known = {name: label for name, label in labels.items() if (table[name] > 0).any()}
    return known if "effort" in known else known | {"records": "Records"}


def _grouping(section: Section, name: str, table: pd.DataFrame, details: Mapping[str, Any]) -> None:
    subject, levels = _GROUPINGS[name], pd.Index(details["levels"][name])
    if len(levels) == 1:
        which = "that is shown " if details.get("public") else ""
        section.paragraph(f"Every record {which}has the same {subject}: {levels[0]}.")
        return
    caption = f"The fishery by {subject} and fishing year."
    if len(levels) > _MOST_LEVELS:
        catches = table.groupby(name)["catch"].sum()
        largest = catches.nlargest(_MOST_LEVELS)
        caption += (
            f" Of the {len(levels):,} in by_{name}.csv, these {len(largest)} have the most catch "
            f"({largest.sum() / max(catches.sum(), 1e-9):.0%} of it)."
        )
        levels = levels[levels.isin(largest.index)]
    caption += " A circle's area is in proportion to its value."
    if details.get("public"):
        caption += " A missing circle may have been withheld."
    rows, measures = table[table[name].isin(levels)], _measures(table, details["labels"])
    if fishers := [each for each in FISHERS.values() if each in table and table[each].any()]:
        measures[fishers[0]] = fishers[0].capitalize()
    names = [_month(level) for level in levels] if name == "month" else list(levels)
    spacing = float(np.clip(4.8 / len(levels), 0.12, 0.22))  # inches
    widest = np.clip(72 * 2.2 * 3 / len(measures) / (np.ptp(rows[YEAR]) + 2), 5, 72 * spacing)
    with section.figure(f"by-{name}", caption) as figure:
        panels = style.panels(figure, len(measures), height=0.3 + spacing * len(levels))
        for axes, (column, label) in zip(panels, measures.items(), strict=True):
            some = rows[rows[column].astype(float) > 0]
            if len(some):
                values = some[column].astype(float)
                bubbles(axes, some[YEAR], levels.get_indexer(some[name]), values, widest)
                label += f"\nLargest: {values.max():,.{0 if values.max() >= 10 else 1}f}"
            axes.set_title(label.removesuffix(".0"), fontsize=9)
            axes.margins(x=0.07)
            style.year_axis(axes, "", ticks=4)
        style.name_ticks(panels[0], "y", names, most=_MOST_LEVELS)
        panels[0].tick_params("y", labelsize=9 if len(levels) < 25 else 7)
        panels[0].set(ylim=(len(levels) - 0.3, -0.7), ylabel=subject.capitalize())
        figure.supxlabel("Fishing year")


def _month(level: str) -> str:
    is_month = level.isdigit() and 1 <= int(level) <= 12
    return calendar.month_abbr[int(level)] if is_month else level


def _squares(section: Section, table: pd.DataFrame, labels: Mapping[str, str]) -> None:
    side, is_degrees = table["side"].iloc[0], "lon" in table
    centres = maps.square_positions(table)
    # A few mistaken positions would otherwise shrink the fishing grounds to a dot.
    low, high = np.quantile(centres.repeat(table["records"], 0), [0.01, 0.99], axis=0)
    margin = (high - low).max() / 2 + side
    is_near = ((centres >= low - margin) & (centres <= high + margin)).all(axis=1)
    size = f"{side:.3g}°" if is_degrees else f"side {side:g}"
    caption = f"Totals over all years, in squares of {size}. The colours are on a log scale."
    if not is_near.all():
        far = table["records"][~is_near].sum()
        caption += f" Records that lie far outside this map ({far:,}) are in squares.csv."
    table, measures = table[is_near], _measures(table, labels)
    with section.figure("map-squares", caption) as figure:
        panels = maps.square_panels(figure, table, len(measures))
        for axes, (column, label) in zip(panels, measures.items(), strict=True):
            values = table[column].where(table[column] > 0)
            marks = maps.add_squares(axes, table)
            marks.set(array=values, norm=LogNorm(max(values.min(), values.max() / 1000)))
            axes.set_title(label)
            figure.colorbar(marks, shrink=0.8)


def _polygons(
    section: Section, table: pd.DataFrame, areas: AreaMap, labels: Mapping[str, str]
) -> None:
    for column, label in _measures(table, labels).items():
        values = table.set_index("area")[column].reindex(areas.names).where(lambda total: total > 0)
        if values.isna().all():
            continue
        caption = f"Total {column} in each area over all years. A blank area has none to show."
        with section.figure(f"map-{column}", caption) as figure:
            marks = maps.polygon_map(figure, areas, areas.names)
            marks.set(array=values.to_numpy(float), norm=LogNorm())
            figure.colorbar(marks, label=label, shrink=0.8)


def _effort_measures(section: Section, table: pd.DataFrame) -> None:
    tails = ", and the thin lines reach the 5% and 95% points" if "q05" in table else ""
    caption = (
        f"The effort in one record. The dots are medians, the bars span the quartiles{tails}. "
        "A step from one year to the next may be a change in how effort was reported."
    )
    with section.figure("effort-measures", caption) as figure:
        measures = table.groupby("measure", sort=False)
        panels = style.panels(figure, measures.ngroups, columns=2, height=1.7, share_y=False)
        for axes, (label, rows) in zip(panels, measures, strict=True):
            if tails:
                axes.vlines(rows[YEAR], rows["q05"], rows["q95"], color=style.GREY, linewidth=0.8)
            axes.vlines(rows[YEAR], rows["q25"], rows["q75"], color=style.SKY, linewidth=4)
            axes.plot(rows[YEAR], rows["median"], "o", color=style.BLACK, markersize=3)
            axes.set_title(style.shorten(label))
            _yearly_axes(axes)
        figure.supxlabel("Fishing year")


def _landings(section: Section, table: pd.DataFrame, labels: Mapping[str, str]) -> None:
    caption = (
        "The catch that fishers estimated and the catch that was landed, among the records whose "
        "landed catch is known. A trend in their ratio would bias an index made from the estimates."
    )
    with section.figure("landings", caption) as figure:
        totals, ratio = style.panels(figure, 2, height=2, share_y=False)
        for position, name in enumerate(("landed", "estimated")):
            look = style.series_style(position)
            yearly_line(totals, table, name, label=name.capitalize(), marker=".", **look)
        totals.set_ylabel(labels["catch"])
        ratio.axhline(1, color=style.GREY, linewidth=0.8)
        yearly_line(ratio, table, "ratio", marker="o", color=style.BLACK)
        ratio.set_ylabel("Estimated ÷ landed")
        for axes in (totals, ratio):
            _yearly_axes(axes, "Fishing year")
        style.legend_above(figure, totals)


def _grooming(section: Section, tables: Tables) -> None:
    account = tables["account"].drop_duplicates("code").set_index("code")["statement"]
    facts = account.filter(["records", "columns-used", "columns-unused", "units", "calendar"])
    section.facts({code.replace("-", " ").capitalize(): text for code, text in facts.items()})
    gaps = [
        subject
        for name, subject in _GROUPINGS.items()
        if f"by_{name}" in tables and (tables[f"by_{name}"][name] == NOT_RECORDED).any()
    ]
    if gaps:
        section.paragraph(f"These are not recorded for some records: {listing(gaps)}.")
    if len(tables["grooming"]) > 1:
        caption = "The grooming rules, in the order applied. This report is of the records left."
        section.table(tables["grooming"], caption, columns=_GROOMING, file="grooming.csv")
    if (table := tables.get("grooming_by_year")) is None:
        return
    caption = (
        "The share of each year that grooming keeps. If it changes through time, the records "
        "that are kept may not represent every year equally well. A record that repeats or is "
        "merged into another counts as removed, but its catch does not. A mistaken catch counts "
        "as it was reported."
    )
    with section.figure("grooming", caption, height=2.8) as figure:
        axes = figure.subplots()
        for position, name in enumerate(table.filter(like="_share")):
            look, label = style.series_style(position), str(name).split("_")[0].capitalize()
            percent = table.assign(percent=100 * table[name])
            yearly_line(axes, percent, "percent", label=label, marker="o", **look)
        _yearly_axes(axes, "Fishing year")
        axes.set(ylabel="Kept (%)", ylim=(0, 104))
        style.legend_above(figure, axes)
