"""Each smooth as a curve or a map, beside its influence on the index."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import FigureBase

from cpue.report import style
from cpue.report.page import Section
from cpue.report.standardisation.results import Results, influence_panel

_COLUMNS = {"term": "Smooth", "level": "Level", "edf": "Effective df", "most": "Most possible"}
_MOST_PANELS = 9
_WIDEST = 6.0  # of a log effect; a limit beyond it would flatten the curve


def add(section: Section, results: Results) -> None:
    if (table := results.tables.get("smooths")) is None:
        return
    section.heading("Smooths")
    columns = {key: name for key, name in _COLUMNS.items() if key != "level" or table[key].any()}
    caption = (
        "Effective degrees of freedom (df). A smooth whose effective df is near the most "
        "possible may need a larger basis size, k."
    )
    section.table(
        table, caption, columns=results.part_column | columns, file="diagnostics/smooths.csv"
    )
    influence = results.tables.get("influence", pd.DataFrame(columns=["part", "term"]))
    links = {part.name: part.link for part in results.fit.parts}
    for ending, where, rows in results.by_part(results.tables["smooth_effects"]):
        part = rows["part"].iloc[0]
        label = "Odds ratio" if links[part] == "logit" else "Effect"
        for term, curves in rows.groupby("term", sort=False):
            own = influence[(influence["part"] == part) & (influence["term"] == term)]
            _figure(section, f"smooth{ending}-{term}", f"{term}{where}", curves, own, label)


def _figure(
    section: Section,
    name: str,
    title: str,
    curves: pd.DataFrame,
    influence: pd.DataFrame,
    label: str,
) -> None:
    levels = list(curves.groupby("level", sort=False))
    shown = levels[:_MOST_PANELS]
    is_map = "y" in curves and curves["y"].notna().all()
    caption = (
        f"{title}: its multiplicative effect"
        + (
            " near the records, with any third variable at its median"
            if is_map
            else " and 95% limits"
        )
        + (f", for {len(shown)} of its {len(levels)} levels" if len(shown) < len(levels) else "")
        + (", and its influence on the catch rate over time" if len(influence) > 0 else "")
        + "."
    )
    across = 1 if len(shown) == 1 else 2 if len(shown) in (2, 4) else 3
    down = -(-len(shown) // across)
    height = (3.9 if is_map else 2.9) if len(shown) == 1 else 1.2 + 1.7 * down
    with section.figure(name, caption, height=height) as figure:
        main: FigureBase = figure
        if len(influence):
            main, side = figure.subfigures(1, 2, width_ratios=[3, 1])  # type: ignore[misc]
            influence_panel(axes := side.subplots(), influence)
            style.year_axis(axes, which="y")
        grid = list(main.subplots(down, across, sharex=True, sharey=True, squeeze=False).flat)
        reach = float(np.clip(curves["effect"].abs().quantile(0.99), 1e-3, _WIDEST))
        for axes, (level, rows) in zip(grid, shown, strict=False):
            axes.set_title(style.shorten(level, 16))
            if is_map:
                marks = _map(axes, rows, reach)
            else:
                _curve(axes, rows)
        for axes in grid[len(shown) :]:
            axes.remove()
        names = [style.shorten(curves["x_name"].iloc[0]), label]
        if not is_map:  # limits that are vast where records are few would flatten the curves
            ends = np.exp(curves["effect"].clip(-_WIDEST, _WIDEST).agg(["min", "max"]))
            low, high = grid[0].get_ylim()
            grid[0].set_ylim(max(low, ends["min"] / 3), min(high, ends["max"] * 3))
        else:
            ticks = np.exp(reach * np.linspace(-0.9, 0.9, 5))
            ticks = np.unique([float(f"{tick:.{2 if reach > 0.4 else 3}g}") for tick in ticks])
            bar = main.colorbar(marks, ax=grid[: len(shown)], label=label, shrink=0.8)
            bar.set_ticks(ticks.tolist(), labels=[f"{tick:g}" for tick in ticks])
            bar.minorticks_off()
            names[1] = style.shorten(curves["y_name"].iloc[0])
        main.supxlabel(names[0])
        main.supylabel(names[1])


def _curve(axes: Axes, rows: pd.DataFrame) -> None:
    effect, lower, upper = (
        np.exp(rows[c].clip(-_WIDEST, _WIDEST)) for c in ("effect", "lower", "upper")
    )
    axes.axhline(1, color=style.GREY, linewidth=0.8)
    axes.fill_between(rows["x"], lower, upper, color=style.SKY, alpha=0.4, linewidth=0)
    axes.plot(rows["x"], effect, color=style.BLUE)
    axes.set_yscale("log")
    axes.locator_params("x", nbins=5)


def _map(axes: Axes, rows: pd.DataFrame, reach: float) -> Any:
    surface = np.exp(rows.pivot(index="y", columns="x", values="effect"))
    # Rows and columns with no record near them stay in the map as gaps.
    for axis in (0, 1):
        values = surface.axes[axis].to_numpy()
        step = np.diff(values).min(initial=np.ptp(values) or 1)
        whole = values[0] + step * np.arange(round(np.ptp(values) / step) + 1)
        surface = surface.reindex(whole, axis=axis, method="nearest", tolerance=step / 3)
    norm = LogNorm(np.exp(-reach), np.exp(reach))
    axes.locator_params(nbins=4)
    return axes.pcolormesh(surface.columns, surface.index, surface, norm=norm, cmap="RdBu_r")
