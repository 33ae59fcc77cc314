"""Figures that any assessment can show."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter, StrMethodFormatter

from cpue.assessment.result import Assessment
from cpue.assessment.settings import WHOLE_STOCK
from cpue.report import style

REFERENCE_STYLES: dict[str, dict[str, Any]] = {
    "target": {"color": style.GREEN, "linestyle": "--"},
    "soft limit": {"color": style.ORANGE, "linestyle": "-."},
    "hard limit": {"color": style.VERMILION, "linestyle": ":"},
}
LABELS = {
    "spawning_biomass": "Spawning biomass (t)",
    "vulnerable_biomass": "Vulnerable biomass (t)",
    "stock_status": "Spawning biomass (% B₀)",
    "exploitation_rate": "Exploitation rate",
}
QUANTITY_COLUMNS = {
    "name": "Name",
    "description": "Meaning",
    "estimate": "Estimate",
    "lower": "Lower",
    "upper": "Upper",
}


def whole_stock(table: pd.DataFrame) -> pd.DataFrame:
    return table[table["region"] == WHOLE_STOCK]


def limits_of(result: Assessment) -> str:
    return f"{100 * result.settings.interval:g}% limits"


def reference_lines(axes: Axes, levels: Mapping[str, float], *, labelled: bool = True) -> None:
    """The target and limits, across a plot of stock status."""
    for name, level in levels.items():
        label = f"{name.capitalize()}, {100 * level:g}%" if labelled else None
        axes.axhline(level, linewidth=1, zorder=1.5, label=label, **REFERENCE_STYLES[name])


def band(
    axes: Axes,
    table: pd.DataFrame,
    column: str,
    *,
    x: str = "fishing_year",
    colour: str = style.BLUE,
    label: str | None = None,
) -> None:
    """A column's line over the band between its `_lower` and `_upper` limits."""
    if f"{column}_lower" in table:
        limits = table[f"{column}_lower"], table[f"{column}_upper"]
        axes.fill_between(table[x], *limits, color=colour, alpha=0.18, linewidth=0)
    axes.plot(table[x], table[column], color=colour, label=label)


def finish(axes: Axes, column: str, *, titled: bool = False) -> None:
    """Years along, and the column up from zero in its own units."""
    style.year_axis(axes, "" if titled else "Fishing year", ticks=5 if titled else 8)
    axes.set_ylim(bottom=0)
    axes.grid(axis="y")
    if column == "stock_status":
        axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    elif column.endswith(("biomass", "catch")):
        axes.yaxis.set_major_formatter(StrMethodFormatter("{x:,.10g}"))
    if not titled:
        axes.set_ylabel(LABELS[column])


def draw_history(figure: Figure, table: pd.DataFrame) -> None:
    columns = ["catch", "exploitation_rate", "spawning_biomass", "vulnerable_biomass"]
    if table["vulnerable_biomass"].equals(table["spawning_biomass"]):
        columns[-1] = "stock_status"
    panels = style.panels(figure, 4, columns=2, height=2.0, share_y=False)
    panels[0].bar(table["fishing_year"], table["catch"], color=style.GREY)
    for axes, column in zip(panels, columns, strict=True):
        if column != "catch":
            band(axes, table, column)
        axes.set_title(LABELS.get(column, "Catch (t)"))
        finish(axes, column, titled=True)
    figure.supxlabel("Fishing year")


def draw_regions(figure: Figure, table: pd.DataFrame, levels: Mapping[str, float]) -> None:
    column = "stock_status"
    groups = table.groupby("region", sort=False)
    panels = style.panels(figure, groups.ngroups, columns=2)
    for axes, (region, rows) in zip(panels, groups, strict=True):
        band(axes, rows, column)
        reference_lines(axes, levels)
        axes.set_title(style.shorten(region))
    for axes in panels:
        finish(axes, column, titled=True)
    figure.supxlabel("Fishing year")
    figure.supylabel(LABELS[column])
    style.legend_above(figure, panels[0])


def draw_index_fits(figure: Figure, fits: pd.DataFrame) -> None:
    groups = fits.groupby(["data_set", "region"], sort=False)
    height = 2.6 if groups.ngroups == 1 else 1.9
    panels = style.panels(figure, groups.ngroups, columns=2, height=height, share_y=False)
    for axes, ((name, region), rows) in zip(panels, groups, strict=True):
        band(axes, rows, "predicted")
        axes.vlines(
            rows["fishing_year"],
            rows["observed_lower"],
            rows["observed_upper"],
            color=style.GREY,
            linewidth=1,
        )
        axes.plot(rows["fishing_year"], rows["observed"], "o", color=style.BLACK)
        axes.set_title(style.shorten(name if region == "all" else f"{name}, {region}"))
        finish(axes, "index", titled=True)
    figure.supxlabel("Fishing year")
    figure.supylabel("Index")


def draw_deviations(figure: Figure, table: pd.DataFrame) -> None:
    """`table` has `panel` and `fishing_year` beside the estimates."""
    groups = table.groupby("panel", sort=False)
    panels = style.panels(figure, groups.ngroups, columns=2, height=2.0)
    for axes, (name, rows) in zip(panels, groups, strict=True):
        axes.axhline(0, color=style.GREY, linewidth=0.8)
        axes.vlines(rows["fishing_year"], rows["lower"], rows["upper"], color=style.SKY)
        axes.plot(rows["fishing_year"], rows["estimate"], "o", color=style.BLUE)
        axes.set_title(style.shorten(name))
        style.year_axis(axes, "", ticks=5)
    figure.supxlabel("Fishing year")
    figure.supylabel("Log deviation")


def shown_levels(future: pd.DataFrame) -> list[float]:
    levels = sorted(future["catch_level"].unique())
    return list(dict.fromkeys(levels[round(i * (len(levels) - 1) / 4)] for i in range(5)))


def draw_projections(
    figure: Figure, history: pd.DataFrame, future: pd.DataFrame, references: Mapping[str, float]
) -> None:
    """Up to five catch levels, with limits for the lowest and the highest."""
    axes, levels = figure.subplots(), shown_levels(future)
    band(axes, history.tail(25), "stock_status", colour=style.BLACK)
    for position, level in enumerate(levels):
        rows = pd.concat([history.tail(1), future[future["catch_level"] == level]])
        if level not in (levels[0], levels[-1]):
            rows = rows[["fishing_year", "stock_status"]]
        band(axes, rows, "stock_status", colour=style.COLOURS[position], label=f"{level:,.10g} t")
        axes.lines[-1].set_linestyle(style.series_style(position)["linestyle"])
    reference_lines(axes, references)
    finish(axes, "stock_status")
    style.legend_above(figure, axes, columns=4)


def draw_trials(figure: Figure, table: pd.DataFrame, by: str) -> None:
    """Spawning biomass and stock status, with a line for each value of `by`."""
    panels = style.panels(figure, 2, columns=2, height=2.6, share_y=False)
    for axes, column in zip(panels, ["spawning_biomass", "stock_status"], strict=True):
        for position, (name, rows) in enumerate(table.groupby(by, sort=False)):
            line = style.series_style(position)
            axes.plot(rows["fishing_year"], rows[column], label=style.shorten(name, 24), **line)
        axes.set_title(LABELS[column])
        finish(axes, column, titled=True)
    figure.supxlabel("Fishing year")
    style.legend_above(figure, panels[0])
