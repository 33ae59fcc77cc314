"""The report's figures of residuals against each covariate, and in space."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import Collection
from matplotlib.colors import CenteredNorm

from cpue.report import style
from cpue.report.page import Section
from cpue.report.standardisation import maps
from cpue.report.standardisation.results import Results

_MOST_COVARIATES = 15
_MOST_NAMED = 12
_MEAN = "Mean residual"


def add_residual_patterns(section: Section, results: Results) -> None:
    if (table := results.tables.get("residual_covariates")) is not None:
        for ending, where, rows in results.by_part(table):
            _covariates(section, results, rows, ending, where)
    if (table := results.tables.get("residual_map")) is not None:
        for ending, where, rows in results.by_part(table):
            _map(section, results, rows, f"residual-map{ending}", where)


def _covariates(
    section: Section, results: Results, table: pd.DataFrame, ending: str, where: str
) -> None:
    covariates = list(table.groupby("covariate", sort=False))
    caption = (
        f"Quantile residuals against each covariate{where}: the median, quartiles and 5% and 95% "
        "points in each class or level. The dashed lines are where those should be. A curve or "
        "slope suggests a term that is missing or too stiff, and uneven spread suggests that the "
        "dispersion varies. A factor with many levels shows those with the most records."
    )
    if len(covariates) > _MOST_COVARIATES:
        caption += " The table residual_covariates.csv has more covariates."
        covariates = covariates[:_MOST_COVARIATES]
    columns = min(len(covariates), 2 if len(covariates) < 5 else 3)
    rows = -(-len(covariates) // columns)
    with section.figure(f"residual-covariates{ending}", caption, height=0.4 + 1.9 * rows) as figure:
        first = None
        for position, (name, classes) in enumerate(covariates, 1):
            axes = figure.add_subplot(rows, columns, position, sharey=first)
            first = first or axes
            _spread(axes, classes)
            axes.set_xlabel(style.shorten(results.header(str(name)), 28), fontsize=9)
        figure.supylabel("Residual")


def _spread(axes: Axes, classes: pd.DataFrame) -> None:
    is_factor = classes["value"].isna().all()
    place = np.arange(len(classes)) if is_factor else classes["value"]
    axes.vlines(place, classes["q05"], classes["q95"], color=style.SKY, linewidth=0.9)
    axes.vlines(place, classes["q25"], classes["q75"], color=style.BLUE, linewidth=2.5)
    axes.plot(place, classes["median"], "o", color=style.BLACK, markersize=2.5)
    for quantile in (-1.645, -0.674, 0, 0.674, 1.645):
        axes.axhline(quantile, color="k", linestyle="--", linewidth=0.5)
    if is_factor:
        style.name_ticks(axes, "x", classes["level"].to_numpy(), most=_MOST_NAMED)
        is_long = classes["level"].astype(str).str.len().head(_MOST_NAMED).sum() > 16
        axes.tick_params("x", labelsize=7, labelrotation=90 if is_long else 0)
        axes.set_xlim(-0.7, len(classes) - 0.3)
    elif place.min() > 0 and place.max() > 4 * np.median(place):
        axes.set_xscale("log")
    else:
        axes.locator_params("x", nbins=4)


def _map(section: Section, results: Results, table: pd.DataFrame, name: str, where: str) -> None:
    periods = {
        str(first) if first == last else f"{first}–{last}": rows
        for (first, last), rows in table.groupby(["first_year", "last_year"])
    }
    colours = {"cmap": style.DIVERGING}
    norm = CenteredNorm(0, max(0.5, float(table["mean"].abs().quantile(0.98))))
    place = "area" if "area" in table else "square"
    caption = (
        f"The mean quantile residual in each {place} and period{where}. Blue means that catches "
        f"were higher than the model expects. Grey {place}s have too few records in that period. "
        "Patches of one colour show a spatial pattern that the model misses, and patches that "
        "change between periods can bias the index."
    )
    areas = results.fit.areas
    marks: Collection
    with section.figure(name, caption, height=1.5 + 0.3 * len(periods)) as figure:
        if place == "square":
            panels = maps.square_panels(figure, table, len(periods))
            for axes, rows in zip(panels, periods.values(), strict=True):
                maps.add_squares(axes, table).set_color("#cccccc")
                marks = maps.add_squares(axes, rows)
                marks.set(array=rows["mean"], norm=norm, **colours)
        elif areas is not None and areas.polygons is not None:
            panels = style.panels(figure, len(periods), columns=2, height=2.4)
            for axes, rows in zip(panels, periods.values(), strict=True):
                maps.add_polygons(axes, areas, areas.names).set_color("#cccccc")
                marks = maps.add_polygons(axes, areas, areas.names)
                means = rows.set_index("area")["mean"].reindex(areas.names)
                marks.set(array=means.to_numpy(), norm=norm, **colours)
                axes.locator_params(nbins=3)
        else:
            panels, names = [figure.subplots()], table["area"].unique()
            grid = [rows.set_index("area")["mean"].reindex(names) for rows in periods.values()]
            marks = panels[0].pcolormesh(range(len(names)), range(len(grid)), np.array(grid))
            marks.set(norm=norm, **colours)
            style.name_ticks(panels[0], "x", names)
            style.name_ticks(panels[0], "y", list(periods))
            panels[0].set(xlabel="Area", facecolor="#cccccc")
        if len(panels) == len(periods):
            for axes, label in zip(panels, periods, strict=True):
                axes.set_title(label)
        figure.colorbar(marks, ax=panels, label=_MEAN, extend="both", shrink=0.9, aspect=15)
