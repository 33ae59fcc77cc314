"""The report's diagnostics: the health check, residuals, implied residuals and refits."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from cpue.diagnostics.health import WARNING
from cpue.diagnostics.refits import OK
from cpue.fitted import YEAR
from cpue.report import style
from cpue.report.page import Section
from cpue.report.standardisation.residuals import add_residual_patterns
from cpue.report.standardisation.results import (
    Results,
    from_zero,
    shades,
    times_of,
    with_limits,
    yearly_line,
)
from cpue.report.standardisation.terms import failed_refits

_FOLDS = {
    "fold": "Held out",
    "n_records": "Records",
    "mean_log_score": "Mean log score",
    "se": "SE",
    "rmse": "RMSE",
    "predicted_over_observed": "Predicted ÷ observed",
    "status": "Status",
}
_MOST_PANELS = 12
_MOST_POINTS = 4000
_WIDEST_RATIO = 3


def add(section: Section, results: Results) -> None:
    _health(section, results.tables["health"])
    if "qq" in results.tables:
        section.heading("Residuals")
        for ending, where, rows in results.by_part(results.tables["residuals"]):
            _residuals(section, results, rows, ending, where)
        add_residual_patterns(section, results)
    section.heading("Implied residuals")
    if (implied := results.get("implied_residuals", section)) is not None:
        for group, rows in implied.groupby("group", sort=False):
            _implied(section, results, group, rows)
    section.heading("Retrospective")
    if (retrospective := results.get("retrospective", section)) is not None:
        caption = (
            "The index refitted with its most recent years removed in turn. Each refit is scaled "
            "to match the full series over the years that they share."
        )
        _refitted(section, results, retrospective, "last_year", "To {}", "retrospective", caption)
        failed_refits(section, retrospective, "last_year", "Last year")
    if "knots" in results.tables or "knots" in results.diagnostics.omitted:
        section.heading("Knots")
    if (knots := results.get("knots", section)) is not None:
        caption = "The index refitted with half and with twice the knots."
        if results.fit.geography and results.fit.geography.is_exact:
            caption = (
                "The reported index was fitted exactly, without knots. These refits show the "
                "effect of approximating the field with knots."
            )
        _refitted(section, results, knots, "knots", "{} knots", "knots", caption)
        failed_refits(section, knots, "knots", "Knots")
    if (folds := results.tables.get("cross_validation")) is not None:
        section.heading("Cross-validation")
        caption = "How well a fit to the other records predicts each fold. Lower scores are better."
        section.table(folds, caption, columns=_FOLDS, file="diagnostics/cross_validation.csv")


def _health(section: Section, health: pd.DataFrame) -> None:
    section.heading("Health check")
    is_warning = health["status"] == WARNING
    table = health.assign(finding=health["finding"] + " " + health["remedy"].fillna(""))
    warned, passed, file = table[is_warning], table[~is_warning], "diagnostics/health.csv"
    section.paragraph(
        f"{len(warned) or 'None'} of the {len(health)} checks gave a warning. Their limits are "
        "rules of thumb."
    )
    if len(warned):
        columns = {"check": "Check not met", "finding": "Finding, and what to try"}
        section.table(warned, "The checks that gave a warning.", columns=columns, file=file)
    with section.folded(f"The checks that passed ({len(passed)}), and a chart of all checks"):
        columns = {"check": "Check", "finding": "Finding"}
        section.table(passed, "The checks that passed.", columns=columns, file=file)
        _health_chart(section, health)


def _health_chart(section: Section, health: pd.DataFrame) -> None:
    measured = health[health["limit"] > 0]
    caption = (
        "The value of each check divided by its limit. A bar that passes 1 gives a warning, and "
        f"bars are cut off at {_WIDEST_RATIO}."
    )
    with section.figure("health", caption, height=0.8 + 0.22 * len(measured)) as figure:
        axes = figure.subplots()
        ratios = (measured["value"] / measured["limit"]).clip(upper=_WIDEST_RATIO)
        colours = np.where(measured["status"] == WARNING, style.VERMILION, style.BLUE)
        axes.barh(range(len(measured)), ratios, color=colours, height=0.6)
        axes.set_yticks(range(len(measured)), [style.shorten(c, 58) for c in measured["check"]])
        axes.axvline(1, color="k", linewidth=1)
        axes.set(xlabel="Value ÷ limit", ylim=(len(measured) - 0.5, -0.5))


def _residuals(
    section: Section, results: Results, residuals: pd.DataFrame, ending: str, where: str
) -> None:
    part = residuals["part"].iloc[0]
    qq, spread = (
        t[t["part"] == part] for t in (results.tables["qq"], results.tables["residual_spread"])
    )
    is_sampled = np.arange(len(residuals)) % -(-len(residuals) // _MOST_POINTS) == 0
    shown = residuals[is_sampled | (residuals["residual"].abs() > 3)]
    caption = (
        f"Quantile residuals{where}, which are standard normal if the model is right. Lines and "
        "bands are medians, quartiles and the 5% and 95% points; the dashed lines are where those "
        "should be. The QQ plot's band is 95% limits. "
        + (
            "Points are a sample of the records, and all those beyond ±3."
            if len(shown) < len(residuals)
            else ""
        )
    )
    with section.figure(f"residuals{ending}", caption, height=5.4) as figure:
        axes = figure.subplot_mosaic([["qq", "fitted"], [YEAR, YEAR]], height_ratios=[1.4, 1])
        axes["qq"].fill_between(qq["expected"], qq["lower"], qq["upper"], color="#dddddd")
        axes["qq"].axline((0, 0), slope=1, color="k", linewidth=0.8)
        axes["qq"].plot(qq["expected"], qq["observed"], ".", color=style.BLUE, markersize=3)
        axes["qq"].set(xlabel="Normal quantile", ylabel="Residual")
        axes["fitted"].plot(
            shown["fitted"], shown["residual"], ".", color="#aaaaaa", markersize=1.5
        )
        is_chance = next(p.link for p in results.fit.parts if p.name == part) != "log"
        fitted = "chance of a catch" if is_chance else results.fit.formula.response
        axes["fitted"].set(xscale="linear" if is_chance else "log")
        axes["fitted"].set_xlabel(style.shorten(f"Fitted {fitted}"))
        for by, rows in spread.groupby("by"):
            residual_bands(axes[by], rows)
        style.year_axis(axes[YEAR])


def residual_bands(axes: Axes, spread: pd.DataFrame) -> None:
    for low, high in (("q05", "q95"), ("q25", "q75")):
        look: dict[str, Any] = {"color": style.BLUE, "alpha": 0.2, "linewidth": 0, "zorder": 3}
        axes.fill_between(spread["value"], spread[low], spread[high], **look)
    axes.plot(spread["value"], spread["median"], ".-", color=style.BLUE, zorder=4)
    for quantile in (-1.645, -0.674, 0, 0.674, 1.645):
        axes.axhline(quantile, color="k", linestyle="--", linewidth=0.5, zorder=4)
    axes.set_ylabel("Residual")


def _implied(section: Section, results: Results, group: str, cells: pd.DataFrame) -> None:
    records = cells.groupby("level", sort=False)["n_records"].sum()
    shown = records.index[records.index.isin(records.nlargest(_MOST_PANELS).index)]
    is_cut = len(shown) < len(records)
    which = f", for the {len(shown)} of {len(records):,} with most records" if is_cut else ""
    caption = (
        f"Implied residuals by {results.header(group)}{which}: each "
        "point is the index (grey) adjusted by the group's mean residual in that year, ±1 SE. A "
        "pattern over the years suggests a local trend that the model misses."
    )
    cells = cells[cells["level"].isin(shown)]
    cells = cells.assign(
        lower=cells["implied"] * np.exp(-cells["se"]), upper=cells["implied"] * np.exp(cells["se"])
    )
    with section.figure(f"implied-{group}", caption) as figure:
        panels = style.panels(figure, len(shown), height=1.6 if len(shown) < 7 else 1.3)
        for axes, (level, rows) in zip(panels, cells.groupby("level", sort=False), strict=True):
            yearly_line(axes, results.index.uncorrected.table, color=style.GREY, linewidth=1)
            with_limits(axes, rows, "implied", markersize=2.5, linewidth=0.9)
            axes.set_title(f"{style.shorten(level, 14)} (n = {records[level]:,})")
            style.year_axis(axes, "", ticks=4)
        from_zero(axes, results.index.uncorrected.table["index"])
        axes.grid(False)
        figure.supxlabel("Fishing year")
        figure.supylabel("Relative CPUE")


def _refitted(
    section: Section,
    results: Results,
    refits: pd.DataFrame,
    column: str,
    label: str,
    name: str,
    caption: str,
) -> None:
    groups = refits[refits["status"] == OK].groupby(column)
    if not len(groups):
        return
    with section.figure(name, caption, height=4.6) as figure:
        upper, lower = figure.subplots(2, sharex=True, height_ratios=[2, 1])
        with_limits(upper, results.index.uncorrected.table, color="#aaaaaa", label="As reported")
        lower.axhline(0, color=style.GREY, linewidth=0.8)
        for colour, (value, rows) in zip(shades(len(groups)), groups, strict=True):
            rows = rows.assign(difference=100 * rows["difference"])
            look = {"color": colour, "linewidth": 1.2}
            yearly_line(upper, rows, label=label.format(value), **look)
            yearly_line(lower, rows, "difference", **look)
            lower.plot(times_of(rows).iloc[-1], rows["difference"].iloc[-1], "o", color=colour)
        from_zero(upper, results.index.uncorrected.table["index"])
        upper.set_ylabel("Relative CPUE")
        lower.set_ylabel("Difference (%)")
        style.year_axis(lower)
        style.legend_above(figure, upper, columns=6)
