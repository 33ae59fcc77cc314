"""The figures that show where an audit's doubt lies."""

import numpy as np
import pandas as pd
from matplotlib.collections import PolyCollection
from matplotlib.colors import Normalize

from cpue.fitted import YEAR
from cpue.logbook import AreaMap
from cpue.report import Section, style
from cpue.report.standardisation.maps import kilometres, map_shape, polygon_map

_LABEL = "Doubt (% of the stock)"
_COLOURS = "YlOrRd"
_FISHED = "#e8eef2"


def add(section: Section, doubt: pd.DataFrame, areas: AreaMap | None) -> None:
    doubt = doubt.assign(doubt=100 * doubt["doubt"])
    if "area" not in doubt:
        _squares(section, doubt)
        return
    _area_years(section, doubt)
    means = doubt.groupby("area", sort=False).mean(numeric_only=True)
    caption = "The doubt about each area, averaged over the years."
    if areas is not None and areas.polygons is not None:
        with section.figure("doubt-map", caption) as figure:
            marks = polygon_map(figure, areas, means.index)
            marks.set(array=means["doubt"].to_numpy(), cmap=_COLOURS, norm=Normalize(0))
            figure.colorbar(marks, label=_LABEL, shrink=0.8)
    elif len(placed := means.filter(["lon", "lat", "x", "y"]).dropna().T) == 2 and placed.size:
        caption += " Each is drawn at the median position of its records."
        with section.figure("doubt-map", caption, height=4.2) as figure:
            axes, (x, y), values = (
                figure.subplots(),
                placed.to_numpy(),
                means["doubt"][placed.columns],
            )
            marks = axes.scatter(x, y, 50, values, cmap=_COLOURS, vmin=0, edgecolors=style.GREY)
            is_degrees = "lat" in doubt
            axes.set_aspect(1 / np.cos(np.radians(y.mean())) if is_degrees else 1, "datalim")
            axes.set_xlabel("Longitude (°)" if is_degrees else "East (km)")
            axes.set_ylabel("Latitude (°)" if is_degrees else "North (km)")
            figure.colorbar(marks, label=_LABEL, shrink=0.8)


def _area_years(section: Section, doubt: pd.DataFrame) -> None:
    names, years = doubt["area"].unique(), np.arange(doubt[YEAR].min(), doubt[YEAR].max() + 1)
    unfished = doubt[doubt["n_records"] == 0]
    grid = unfished.pivot(index=YEAR, columns="area", values="doubt").reindex(years, columns=names)
    caption = (
        "The doubt about each area in each year. Grey ground was fished, or its year has no index."
    )
    with section.figure("doubt", caption, height=3.8) as figure:
        axes = figure.subplots()
        mesh = axes.pcolormesh(range(len(names)), years, grid, cmap=_COLOURS, vmin=0)
        axes.set(xlabel="Area", facecolor=_FISHED)
        style.name_ticks(axes, "x", names)
        style.year_axis(axes, which="y")
        figure.colorbar(mesh, label=_LABEL)


def _squares(section: Section, doubt: pd.DataFrame) -> None:
    years, side = doubt[YEAR].unique(), doubt["side"].iloc[0]
    worst = doubt.groupby(YEAR)["doubt"].sum().idxmax()
    shown = np.unique([years[0], years[len(years) // 2], worst, years[-1]])
    corners = side / 2 * np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]])
    caption = (
        f"The doubt about each {side:.3g} km square in the first, middle and last years, and in "
        "the year of most doubt. Grey squares were fished."
    )
    with section.figure("doubt", caption) as figure:
        columns = 4 if map_shape(doubt) > 1.2 else 2
        height = 5.2 / columns * map_shape(doubt) + 0.6
        panels = style.panels(figure, len(shown), columns=columns, height=height)
        norm = Normalize(0, doubt["doubt"][doubt[YEAR].isin(shown)].max())
        for axes, year in zip(panels, shown, strict=True):
            rows = doubt[doubt[YEAR] == year]
            squares = rows[["x", "y"]].to_numpy()[:, None] + corners
            axes.add_collection(PolyCollection(squares, facecolors=_FISHED, edgecolors="white"))
            values = np.ma.masked_where(rows["n_records"] > 0, rows["doubt"])
            marks = PolyCollection(squares, array=values, cmap=_COLOURS, norm=norm)
            axes.add_collection(marks)
            axes.set(aspect="equal", title=str(year))
            axes.autoscale_view()
            axes.locator_params(nbins=4)
        figure.colorbar(marks, ax=panels, label=_LABEL, shrink=0.6)
        kilometres(figure)
