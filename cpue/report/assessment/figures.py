"""Figures that any assessment can show."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter, StrMethodFormatter
from scipy.stats import chi2, norm

from cpue.assessment.run import Assessment
from cpue.assessment.settings import WHOLE_STOCK
from cpue.assessment.trials.profiles import PRIORS, TOTAL
from cpue.report import Section, style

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

_HIGHEST_RISE = 12.0
_TONNES = ("B0", "B_current", "K")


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
    """Label the axes, with years on the x axis and `column` from zero on the y axis."""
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


def _title(name: str, region: str) -> str:
    return style.shorten(name if region == WHOLE_STOCK else f"{name}, {region}")


def draw_index_residuals(figure: Figure, fits: pd.DataFrame) -> None:
    groups = fits.groupby(["data_set", "region"], sort=False)
    panels = style.panels(figure, groups.ngroups, columns=2, height=1.7)
    for axes, (key, rows) in zip(panels, groups, strict=True):
        axes.axhspan(-2, 2, color=style.GREY, alpha=0.12, linewidth=0)
        axes.axhline(0, color=style.GREY, linewidth=0.8)
        axes.vlines(rows["fishing_year"], 0, rows["residual"], color=style.SKY)
        axes.plot(rows["fishing_year"], rows["residual"], "o", color=style.BLUE)
        axes.set_title(_title(*key))
        style.year_axis(axes, "", ticks=5)
    figure.supxlabel("Fishing year")
    figure.supylabel("Residual (SDs)")


def add_means(section: Section, result: Assessment) -> None:
    if "means" not in result.tables:
        return
    measure = "age" if result.kind == "age_structured" else "length"
    caption = (
        f"Mean {measure}: observed (points) and predicted at the mode (lines). Bars are "
        f"{limits_of(result)} at the weights that were used."
    )
    with section.figure(f"mean-{measure}", caption) as figure:
        _draw_means(figure, result.tables["means"], norm.ppf(0.5 + result.settings.interval / 2))
        figure.supylabel("Mean age (years)" if measure == "age" else "Mean length (model's unit)")
    if "francis" in result.tables:
        columns = {
            "data_set": "Data set",
            "samples": "Samples",
            "sample_size": "Effective size used",
            "francis_sample_size": "Size by TA1.8",
            "multiplier": "Multiplier",
            "lower": "Lower",
            "upper": "Upper",
        }
        caption = (
            "Mean sample sizes beside those of Francis's (2011) method TA1.8. A multiplier below 1 "
            "means that the means scatter more than the weight allows."
        )
        section.table(result.tables["francis"], caption, columns=columns, file="francis.csv")


def _draw_means(figure: Figure, means: pd.DataFrame, reach: float) -> None:
    groups = means.groupby(["data_set", "region"], sort=False)
    panels = style.panels(figure, groups.ngroups, columns=2, height=2.2, share_y=False)
    for axes, (key, rows) in zip(panels, groups, strict=True):
        years, observed, bar = rows["fishing_year"], rows["observed"], reach * rows["sd"]
        axes.vlines(years, observed - bar, observed + bar, color=style.GREY, linewidth=1)
        axes.plot(years, rows["predicted"], "-" if len(rows) > 1 else "_", color=style.BLUE)
        axes.plot(years, observed, "o", color=style.BLACK)
        axes.set_title(_title(*key))
        style.year_axis(axes, "", ticks=5)
    figure.supxlabel("Fishing year")


def add_profiles(section: Section, result: Assessment) -> None:
    if "profile" not in result.tables:
        return
    section.paragraph(
        "All other parameters are estimated again at each value, and each curve is shown "
        "relative to its own minimum, which is marked by a point. Data sets whose minima lie far "
        f"apart are in conflict. The total is below the grey line within its {limits_of(result)}."
    )
    for name, rows in result.tables["profile"].groupby("parameter", sort=False):
        with section.figure(f"profile-{name}", f"Likelihood profile of {name}.") as figure:
            _draw_profile(figure, rows, chi2.ppf(result.settings.interval, 1) / 2)


def _draw_profile(figure: Figure, table: pd.DataFrame, threshold: float) -> None:
    axes, name = figure.subplots(), table["parameter"].iloc[0]
    axes.axhline(threshold, color=style.GREY, linewidth=0.8)
    for position, (data_set, rows) in enumerate(table.groupby("data_set", sort=False)):
        rise = rows["negative_log_likelihood"] - rows["negative_log_likelihood"].min()
        line = style.series_style(position % 7 + position // 7 * 8)  # black is the total's
        if data_set in (TOTAL, PRIORS):
            line = {"color": style.BLACK, "linewidth": 2.4 if data_set == TOTAL else 1}
        axes.plot(rows["value"], rise, label=style.shorten(data_set, 24), **line)
        axes.plot(rows["value"][rise.idxmin()], 0, "o", color=line["color"], clip_on=False)
    if 0 < 8 * table["value"].min() < table["value"].max():
        axes.set_xscale("log")
    else:
        axes.xaxis.set_major_formatter("{x:,.9g}")
        axes.locator_params("x", nbins=6)
    axes.set_ylim(0, min(axes.get_ylim()[1], _HIGHEST_RISE))
    axes.set(
        xlabel=style.shorten(name) + (" (t)" if name in _TONNES else ""), ylabel="Rise in −ln L"
    )
    style.legend_above(figure, axes, columns=4)
