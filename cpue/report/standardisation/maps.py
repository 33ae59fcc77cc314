"""The report's section on places: maps of catch rates, effort, trends and distribution."""

from typing import Any

import numpy as np
import pandas as pd
import scipy
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection, PolyCollection
from matplotlib.colors import CenteredNorm, LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.path import Path

from cpue.fitted import YEAR, Periods
from cpue.inference import Z95
from cpue.logbook import AreaMap
from cpue.logbook.calendar import SEASON_MONTHS
from cpue.report import style
from cpue.report.page import Section
from cpue.report.standardisation.results import Results, from_zero, times_of, with_limits

_LABELS = {
    "effect": "Catch rate ÷ the mean",
    "effort": "Total effort",
    "trend": "Trend (% a year)",
}
_MOST_YEAR_MAPS = 12
_ONE_TREND = " This model gives all places the same trend, so it cannot show the stock moving."


def add(section: Section, results: Results) -> None:
    if (areas := results.get("areas", section)) is not None:
        _areas(section, results, areas.assign(trend=100 * areas["trend"]))
        _area_years(section, results.tables["area_years"], results.fit.periods)
    if (unfished := results.tables.get("unfished")) is not None:
        _unfished(section, results, unfished)
    if (cells := results.tables.get("cells")) is not None:
        _cells(section, results, cells.assign(trend=100 * cells["trend"]))
    _distribution(section, results)


def _areas(section: Section, results: Results, areas: pd.DataFrame) -> None:
    assert results.fit.areas is not None
    labels = _LABELS | ({} if results.fit.logbook.has("effort") else {"effort": "Records"})
    columns = (
        ["effect", "effort", "trend"]
        if results.diagnostics.has_local_trends
        else ["effect", "effort"]
    )
    caption = "Each area's predicted catch rate over all years, its effort" + (
        " and its trend." if "trend" in columns else ". This model gives all areas the same trend."
    )
    if results.fit.areas.polygons is None:
        caption += (
            " Open circles are areas never fished." if (areas["n_records"] == 0).any() else ""
        )
        with section.figure("areas", caption, height=1 + 1.6 * len(columns)) as figure:
            _along_coast(figure, areas, {column: labels[column] for column in columns})
        return
    captions = {
        "effect": "Area effects: each area's predicted catch rate over all years.",
        "effort": f"{labels['effort']} in each area. Areas never fished are blank.",
        "trend": "Local trends: the slope of each area's log catch rate over the years, from "
        f"{areas['trend'].min():+.1f}% to {areas['trend'].max():+.1f}% a year.",
    }
    if "trend" not in columns:
        captions["effect"] += " This model gives all areas the same trend."
    for column in columns:
        with section.figure(f"map-{column}", captions[column]) as figure:
            marks = polygon_map(figure, results.fit.areas, areas["area"])
            _colour(marks, areas[column], column)
            figure.colorbar(marks, label=labels[column], shrink=0.8)


def polygon_map(figure: Figure, areas: AreaMap, names: Any) -> PathCollection:
    """Size the figure to suit the named areas, and draw their polygons, ready to be coloured."""
    marks = add_polygons(axes := figure.subplots(), areas, names)
    shape = float(axes.get_aspect()) * np.ptp(axes.get_ylim()) / np.ptp(axes.get_xlim())
    figure.set_figheight(np.clip(5 * shape + 0.6, 2.4, 5.2))
    return marks


def add_polygons(axes: Axes, areas: AreaMap, names: Any) -> PathCollection:
    shapes = areas.polygons.iloc[pd.Index(areas.names).get_indexer(names)]
    west, south, east, north = shapes.total_bounds
    is_degrees = shapes.crs is not None and shapes.crs.is_geographic
    aspect = 1 / np.cos(np.radians((south + north) / 2)) if is_degrees else 1
    marks = PathCollection(list(map(_outline, shapes)), edgecolors="#555555", linewidths=0.3)
    axes.add_collection(marks)
    axes.set(xlim=(west, east), ylim=(south, north), aspect=aspect)
    if is_degrees:
        axes.set(xlabel="Longitude (°)", ylabel="Latitude (°)")
    return marks


def square_panels(figure: Figure, table: pd.DataFrame, count: int) -> list[Axes]:
    """Maps that hold a table's squares, each of which has a centre and a `side`."""
    centres, side = square_positions(table), table["side"].iloc[0]
    low, high = centres.min(axis=0) - side, centres.max(axis=0) + side
    aspect = 1 / np.cos(np.radians(np.median(centres[:, 1]))) if "lon" in table else 1
    shape = aspect * (high - low)[1] / (high - low)[0]
    columns = count if shape > 1.3 else min(count, 2)
    height = min(5.2 / columns * shape, 4) + 0.6
    panels = style.panels(figure, count, columns=columns, height=height)
    figure.set_layout_engine("compressed")  # or the labels of fixed-shape maps are cut off
    east, north = ("Longitude (°)", "Latitude (°)") if "lon" in table else ("East", "North")
    for position, axes in enumerate(panels):
        axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect=aspect)
        axes.set_xlabel(east if position >= count - columns else "")
        axes.set_ylabel(north if position % columns == 0 else "")
        axes.locator_params("x", nbins=2 if columns > 2 else 3)
    return panels


def square_positions(table: pd.DataFrame) -> np.ndarray:
    return table[["lon", "lat"] if "lon" in table else ["x", "y"]].to_numpy(float)


def add_squares(axes: Axes, table: pd.DataFrame) -> PolyCollection:
    """Draw a table's squares, ready to be coloured."""
    corners = table["side"].iloc[0] / 2 * np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]])
    squares = square_positions(table)[:, None] + corners
    axes.add_collection(marks := PolyCollection(list(squares), antialiaseds=False, linewidths=0))
    return marks


def _along_coast(figure: Figure, areas: pd.DataFrame, labels: dict[str, str]) -> None:
    position, fished = np.arange(len(areas)), areas["n_records"].to_numpy() > 0
    for axes, column in zip(figure.subplots(len(labels), sharex=True), labels, strict=True):
        values = areas[column].to_numpy()
        if column == "effort":
            axes.bar(position, values, color=style.BLUE)
        else:
            axes.axhline(1 if column == "effect" else 0, color=style.GREY, linewidth=0.8)
            axes.plot(position[fished], values[fished], "o", color=style.BLUE)
            axes.plot(position[~fished], values[~fished], "o", color=style.BLUE, fillstyle="none")
        axes.set_ylabel(labels[column], fontsize=9)
    style.name_ticks(axes, "x", areas["area"].to_numpy())
    axes.set_xlabel("Area")


def _area_years(section: Section, by_year: pd.DataFrame, periods: Periods) -> None:
    names = by_year["area"].unique()
    # A season fills a row for each of its months.
    lengths = periods.seasons().get(SEASON_MONTHS, np.ones(len(periods), int))
    rows = np.concatenate(
        [first + np.arange(n) for first, n in zip(periods.numbers, lengths, strict=True)]
    )
    numbers = np.arange(rows[0], rows[-1] + 1)
    grid = by_year.assign(number=periods.numbers[periods.positions(by_year)])
    grid = grid.pivot(index="number", columns="area", values="relative_cpue")
    grid = grid.reindex(np.repeat(periods.numbers, lengths)).set_axis(rows)
    years = numbers / periods.per_year
    unfished = by_year[by_year["n_records"] == 0]
    caption = f"The predicted catch rate by area and {periods.kind}." + (
        " A dot marks one with no records." if len(unfished) > 0 else ""
    )
    with section.figure("area-years", caption, height=4) as figure:
        axes = figure.subplots()
        values = grid.reindex(index=numbers, columns=names)
        mesh = axes.pcolormesh(range(len(names)), years, values, norm=_norm(values, "effect"))
        where = pd.Index(names).get_indexer(unfished["area"])
        size = float(np.clip(250 / max(len(names), len(years)), 0.8, 3))
        axes.plot(where, times_of(unfished), "o", color="w", markersize=size, markeredgewidth=0)
        style.name_ticks(axes, "x", names)
        style.year_axis(axes, which="y")
        axes.set_xlabel("Area")
        figure.colorbar(mesh, label=_LABELS["effect"])


def _unfished(section: Section, results: Results, shares: pd.DataFrame) -> None:
    assert results.diagnostics.summed is not None
    kind = results.diagnostics.summed.index_type
    times, width = times_of(shares), 0.8 / results.fit.periods.per_year
    shares = 100 * shares[["unfished_share", "never_fished_share"]]
    section.heading("The share of the index from unfished areas")
    if not shares["unfished_share"].any():
        section.paragraph("Every area was fished in every year.")
        return
    caption = (
        f"The share of each year's {kind} index, the sum over areas, that is predicted in areas "
        f"with no records that year: from {shares['unfished_share'].min():.0f}% to "
        f"{shares['unfished_share'].max():.0f}%."
    )
    with section.figure("unfished-share", caption, height=2.6) as figure:
        axes = figure.subplots()
        axes.bar(
            times, shares["unfished_share"], width, color=style.SKY, label="Fished in other years"
        )
        axes.bar(
            times, shares["never_fished_share"], width, color=style.VERMILION, label="Never fished"
        )
        axes.set_ylabel("Share of the index (%)")
        axes.grid(axis="y")
        style.year_axis(axes)
        style.legend_above(figure, axes)


def _cells(section: Section, results: Results, cells: pd.DataFrame) -> None:
    assert results.diagnostics.summed is not None and results.diagnostics.summed.cells is not None
    squares, frame = cell_squares(cells), results.fit.frame
    shape = map_shape(cells)
    columns = ["effect", "trend"] if results.diagnostics.has_local_trends else ["effect"]
    caption = "Each cell's predicted catch rate over all years" + (
        ", and its trend" if len(columns) > 1 else ""
    )
    with section.figure("map-cells", f"{caption}.") as figure:
        panels = style.panels(figure, len(columns), height=2.9 * shape + 0.6)
        for axes, column in zip(panels, columns, strict=True):
            marks = cell_map(axes, squares, cells[column], column)
            figure.colorbar(marks, label=_LABELS[column], location="top", shrink=0.8)
        kilometres(figure)
    if {"x", "y"} <= {*frame}:
        caption = "Effort: the number of records in each place, over the cells of the index (grey)."
        with section.figure("map-effort", caption, height=min(5, 4 * shape + 0.6)) as figure:
            axes = figure.subplots()
            axes.add_collection(PolyCollection(squares, color="#e2e2e2", linewidths=0.2))
            across = int(np.clip(np.sqrt(len(frame)) / 2, 10, 50))
            bins = (across, max(2, round(across * shape / np.sqrt(3))))
            marks = axes.hexbin(frame["x"], frame["y"], gridsize=bins, mincnt=1, linewidths=0.1)
            axes.set_aspect("equal")
            figure.colorbar(marks, label="Records", shrink=0.8)
            kilometres(figure)
    if results.diagnostics.has_local_trends:
        _year_maps(section, results, squares, shape)


def _year_maps(section: Section, results: Results, squares: Any, shape: float) -> None:
    assert results.diagnostics.summed is not None and results.diagnostics.summed.cells is not None
    cells = results.diagnostics.summed.cells
    place = np.arange(len(cells)) % len(squares)
    predicted = cells["predicted"].groupby([cells[YEAR], place]).mean()
    years = results.fit.years
    years = np.unique(years[np.linspace(0, len(years) - 1, _MOST_YEAR_MAPS).round().astype(int)])
    which = "each year" if len(years) == len(results.fit.years) else f"{len(years)} of the years"
    label = style.shorten(f"Predicted {results.fit.formula.response}")
    with section.figure(
        "map-years", f"The prediction under standard conditions in {which}."
    ) as figure:
        panels = style.panels(figure, len(years), height=1.6 * shape + 0.25)
        for axes, year in zip(panels, years, strict=True):
            marks = cell_map(axes, squares, predicted.loc[year], "effect")
            marks.set_norm(_norm(predicted, "effect"))
            axes.set_title(str(year))
        figure.colorbar(marks, ax=panels, label=label, shrink=0.6)
        kilometres(figure)


def cell_map(axes: Axes, squares: Any, values: pd.Series, column: str) -> PolyCollection:
    marks = PolyCollection(squares, antialiaseds=False, linewidths=0)
    _colour(marks, values, column)
    axes.add_collection(marks)
    axes.set_aspect("equal")
    axes.autoscale_view()
    axes.locator_params(nbins=4)
    return marks


def map_shape(cells: pd.DataFrame) -> float:
    """Return the map's height divided by its width."""
    return float(np.clip((np.ptp(cells["y"]) + 1) / (np.ptp(cells["x"]) + 1), 0.4, 1.6))


def cell_squares(cells: pd.DataFrame) -> Any:
    """A square for each cell, wide enough to meet its neighbours."""
    centres = cells[["x", "y"]].to_numpy(float)
    gaps = scipy.spatial.KDTree(centres).query(centres, 5)[0][:, 1:]
    side = np.quantile(gaps[np.isfinite(gaps)], 0.6) if len(centres) > 1 else 1
    return centres[:, None] + 0.52 * side * np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]])


def _colour(marks: Any, values: pd.Series, column: str) -> None:
    marks.set_array(np.ma.masked_equal(values, 0) if column == "effort" else values.to_numpy())
    marks.set(norm=_norm(values, column), cmap=style.DIVERGING if column == "trend" else None)


def _norm(values: Any, column: str) -> Normalize:
    if column == "trend":
        return CenteredNorm(0, float(np.abs(values).max()))
    if column == "effort":
        return Normalize(0)
    low, high = np.nanmin(values), np.nanmax(values)
    return LogNorm(max(low, high / 1000) / 1.001, high * 1.001)


def _outline(shape: Any) -> Path:
    from shapely.geometry.polygon import orient

    # Holes must wind against their shell to stay empty.
    polygons = [orient(p) for p in getattr(shape, "geoms", [shape]) if p.geom_type == "Polygon"]
    rings = [ring for polygon in polygons for ring in (polygon.exterior, *polygon.interiors)]
    return Path.make_compound_path(*(Path(np.asarray(r.coords)[:, :2], closed=True) for r in rings))


def kilometres(figure: Figure) -> None:
    if len(figure.axes) > 2:
        figure.supxlabel("East (km)")
        figure.supylabel("North (km)")
    else:  # one map and its colour bar
        figure.axes[0].set(xlabel="East (km)", ylabel="North (km)")


def _distribution(section: Section, results: Results) -> None:
    caveat = "" if results.diagnostics.has_local_trends else _ONE_TREND
    if (centre := results.tables.get("centre")) is not None:
        _centre(section, centre, caveat)
    if (occupied := results.tables.get("area_occupied")) is not None:
        _occupied(section, occupied, caveat)


def _centre(section: Section, centre: pd.DataFrame, caveat: str) -> None:
    caption = f"The centre of gravity of the predicted stock, with 95% limits.{caveat}"
    with section.figure("centre-of-gravity", caption, height=2.8) as figure:
        for axes, axis, label in zip(figure.subplots(1, 2), "xy", ("East", "North"), strict=True):
            reach = Z95 * centre[f"{axis}_se"]  # a loaded table may lack the limits
            with_limits(
                axes, centre.assign(lower=centre[axis] - reach, upper=centre[axis] + reach), axis
            )
            axes.set_ylabel(f"{label} (km)")
            style.year_axis(axes, ticks=5)


def _occupied(section: Section, occupied: pd.DataFrame, caveat: str) -> None:
    caption = (
        "The effective area occupied, with 95% limits: the area that would hold the whole stock "
        f"at the density in which its average fish lives. It averages "
        f"{occupied['share'].mean():.0%} of the cells' area.{caveat}"
    )
    with section.figure("area-occupied", caption, height=2.8) as figure:
        axes = figure.subplots()
        with_limits(axes, occupied, "area_occupied")
        from_zero(axes, occupied["area_occupied"])
        axes.set_ylabel("Area occupied (km²)")
        style.year_axis(axes)
