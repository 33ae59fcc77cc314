"""Figures that set models beside each other."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cpue.report import style
from cpue.report.experiment import labels

MOST_GROUPS = 24
# A model keeps its colour from one figure, and one study, to the next.
_COLOURS = {
    "glm": style.VERMILION,
    "glmm": style.ORANGE,
    "glmm-sp": style.OLIVE,
    "glmm-ar": style.PURPLE,
    "glmm-sp-ar": style.GREEN,
    "space-time": style.BLUE,
    "depletion": style.BLACK,
}


def model_colours(models: Sequence[str]) -> dict[str, str]:
    taken = [_COLOURS[model] for model in models if model in _COLOURS]
    spare = [colour for colour in style.COLOURS[::-1] if colour not in taken] * len(models)
    return {model: _COLOURS.get(model) or spare.pop(0) for model in models}


def mark_cut(axes: Axes, at: float | None) -> None:
    if at is not None:
        axes.axvline(at, color=style.GREY, linestyle=":", linewidth=1)


def before(year: int | None) -> float | None:
    """Where the start of a fishing year lies on an axis of yearly values."""
    return None if year is None else year - 0.5


def draw_against_truth(
    figure: Figure, yearly: pd.DataFrame, colours: Mapping[str, str], shelving_year: int | None
) -> None:
    """One fishery's indices and its biomass, and their ratios; large type, to read when small."""
    left, right = figure.subplots(1, 2)
    first = yearly[yearly["model"] == yearly["model"].iloc[0]]
    truth = {"color": style.BLACK, "alpha": 0.3, "linewidth": 6}
    left.plot(first["fishing_year"], first["relative_biomass"], label="True biomass", **truth)
    right.axhline(1, **truth)
    for position, (model, rows) in enumerate(yearly.groupby("model", sort=False)):
        line = style.series_style(position) | {"color": colours[str(model)], "linewidth": 2}
        left.plot(rows["fishing_year"], rows["relative_index"], label=style.shorten(model), **line)
        right.plot(rows["fishing_year"], rows["bias"], **line)
    left.set_yscale("log")
    for axes, title in ((left, "Relative to year 1 (log scale)"), (right, "Index ÷ true biomass")):
        axes.set_title(title, fontsize=12)
        axes.tick_params(labelsize=11)
        mark_cut(axes, before(shelving_year))
        style.year_axis(axes, ticks=4)
    if shelving_year is not None:
        where = left.get_xaxis_transform()
        left.text(shelving_year, 0.92, "Quota cut", transform=where, color=style.GREY)
    handles, names = left.get_legend_handles_labels()
    figure.legend(handles, names, loc="outside upper center", ncols=4, fontsize=12)


def draw_spread(
    figure: Figure,
    spread: pd.DataFrame,
    by: str,
    colours: Mapping[str, str],
    published: pd.DataFrame | None = None,
    titles: Mapping[str, str] = labels.SCORES,
    share_x: bool = True,
) -> None:
    """A panel for each score: median, quartiles and range, by model within each value of `by`."""
    groups = list(spread[by].unique()[:MOST_GROUPS])
    models, scores = list(spread["model"].unique()), list(spread["score"].unique())
    figure.set_figheight(1.3 + len(groups) * (0.14 + 0.13 * len(models)))
    panels = figure.subplots(1, len(scores), sharex=share_x, sharey=True, squeeze=False)[0]

    def place(rows: pd.DataFrame) -> pd.Series:
        offset = (rows["model"].map(models.index) - (len(models) - 1) / 2) / (len(models) + 1)
        return rows[by].map(groups.index) + offset

    for axes, score in zip(panels, scores, strict=True):
        shown = spread[(spread["score"] == score) & spread[by].isin(groups)]
        for model, rows in shown.groupby("model", sort=False):
            y, colour = place(rows), colours[str(model)]
            axes.hlines(y, rows[0], rows[1], color=colour, linewidth=0.8)
            axes.hlines(y, rows[0.25], rows[0.75], color=colour, linewidth=3)
            axes.plot(rows[0.5], y, "o", color=colour, markersize=5, label=style.shorten(model))
        if published is not None and len(published):
            means = published[f"published_{score}"]
            axes.plot(means, place(published), "kx", markersize=5, label="Published mean")
        for edge in np.arange(len(groups) - 1) + 0.5:
            axes.axhline(edge, color="#e6e6e6", linewidth=0.8)
        axes.axvline(1, color=style.BLACK, linewidth=0.8)
        axes.set_xlabel(titles[score])
    names = [style.shorten(group, 40).replace(", ", "\n") for group in groups]
    panels[0].set_yticks(range(len(groups)), names)
    panels[0].set_ylim(len(groups) - 0.5, -0.5)
    style.legend_above(figure, panels[0], columns=4)


def draw_yearly_bias(figure: Figure, yearly: pd.DataFrame, colours: Mapping[str, str]) -> None:
    """A panel for each case: every model's median bias, and its quartiles."""
    cases = yearly["case"].unique()[:MOST_GROUPS]
    panels = style.panels(figure, len(cases), height=2.4 if len(cases) <= 3 else 1.8)
    for axes, case in zip(panels, cases, strict=True):
        for model, rows in yearly[yearly["case"] == case].groupby("model", sort=False):
            rows, colour = rows.sort_values("fishing_year"), colours[str(model)]
            years, line = rows["fishing_year"], style.series_style(list(colours).index(str(model)))
            axes.fill_between(years, rows[0.25], rows[0.75], color=colour, alpha=0.12, linewidth=0)
            line["color"] = colour
            axes.plot(years, rows[0.5], label=style.shorten(model), **line)
        axes.axhline(1, color=style.BLACK, linewidth=0.8)
        axes.set_title(style.shorten(case, 60).replace(", ", "\n"))
        style.year_axis(axes, "", ticks=4)
    figure.supxlabel("Fishing year")
    figure.supylabel("Index ÷ true biomass")
    style.legend_above(figure, max(panels, key=lambda axes: len(axes.lines)), columns=6)
