"""Prediction cells: a user's grid, or the fished footprint."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
import scipy

from cpue.errors import InputError, Notice, listing
from cpue.expressions import columns_of, evaluate
from cpue.fitted import YEAR
from cpue.logbook import Logbook, Projection, Table, TableSource, load_table
from cpue.models.formula import FACTOR_ROLES, TIME_COLUMNS, Formula
from cpue.models.space.cell_areas import Spacing, cell_areas, spacing_in_degrees, spacing_in_km
from cpue.models.space.coordinates import longitude_axis
from cpue.models.terms.variables import Factor, argument_of, is_factor
from cpue.options import spell

_FOOTPRINT_CELLS = 4000  # in the bounding box
_SPELLINGS = {"lat": ["latitude"], "lon": ["long", "longitude"], YEAR: ["year"]}


def read_grid(
    source: TableSource,
    logbook: Logbook,
    frame: pd.DataFrame,
    formulas: Sequence[Formula],
    axes: Sequence[str],
    projection: Projection | None,
) -> tuple[pd.DataFrame, list[Notice]]:
    """Read a grid, and give its columns the logbook's names. It must have the positions `axes`."""
    table = load_table(source)
    covariates = _covariates(formulas)
    cells = pd.DataFrame(index=range(len(table)))
    headers = {}
    for column in dict.fromkeys([*axes, *covariates, "x", "y", "region", YEAR]):
        spellings = [logbook.roles.get(column, column), column, *_SPELLINGS.get(column, [])]
        header = table.require(*spellings) if column in axes else table.find(*spellings)
        if header is None:
            continue
        headers[column] = header
        is_text = column in FACTOR_ROLES and column != YEAR
        if is_text or (column in frame and frame[column].dtype.kind not in "fiu"):
            cells[column] = table.text(header)
            is_gap = cells[column].isna() & (column in covariates)
            table.check(is_gap, header, "is missing. Fill it in, or remove the cell.")
        else:
            cells[column] = table.numbers(header, gaps=False)
    if projection is not None:
        _require_degrees(table, cells, headers)
        cells["x"], cells["y"] = projection.to_km(cells["lat"].to_numpy(), cells["lon"].to_numpy())
    spacing, doubts = _spacing(table, cells, axes)
    cells["cell_weight"], sizing = cell_areas(table, spacing, logbook, headers.values())
    notices = [*table.notices, *doubts, *sizing, *_held_fixed(covariates, cells)]
    notices += _check_covariates(table, cells, frame, formulas)
    if YEAR in cells:
        return _by_year(table, cells, np.sort(frame[YEAR].unique())), notices
    if {"x", "y"} <= {*cells}:
        _require_distinct(table, cells.duplicated(["x", "y"]))
    return cells, notices


def footprint(
    positions: np.ndarray, formulas: Sequence[Formula], land: Any = None
) -> tuple[pd.DataFrame, list[Notice]]:
    """Cover the fished ground with square cells, leaving out any that are on land.

    A cell is kept if it is about as near to a record as the records are to each other.
    """
    places = np.unique(positions, axis=0)
    tree, extent = scipy.spatial.KDTree(places), np.ptp(places, axis=0)
    size = max(np.sqrt(extent.prod() / _FOOTPRINT_CELLS), extent.max() / 400)
    reach = max(0.75 * size, np.quantile(tree.query(places, 2)[0][:, 1], 0.95))
    ends = zip(places.min(axis=0) - reach, places.max(axis=0) + reach + size, strict=True)
    centres = np.stack(np.meshgrid(*(np.arange(*end, size) for end in ends)), axis=-1).reshape(
        -1, 2
    )
    if land is not None:
        import shapely

        centres = centres[~shapely.intersects_xy(land, centres)]
    cells = pd.DataFrame(centres[tree.query(centres)[0] <= reach], columns=["x", "y"])
    cells["cell_weight"] = size**2
    notice = Notice(
        "footprint",
        f"With no grid, the index covers the fished footprint: {len(cells):,} cells, "
        f"{len(cells) * size**2:,.0f} km², within {reach:.3g} km of a record.",
        f"Give {spell('grid')} to cover the whole stock, or to use covariates such as depth.",
        warning=False,
        topic="space",
    )
    return cells, [notice, *_held_fixed(_covariates(formulas), cells)]


def _covariates(formulas: Sequence[Formula]) -> list[str]:
    terms = [term for formula in formulas for term in (*formula.terms, *formula.zero)]
    columns = (c for t in terms if t.kind != "offset" and not t.is_field for c in t.columns)
    slopes = columns_of(*(t.options for t in terms if t.kind == "varying"))
    return [column for column in dict.fromkeys([*columns, *slopes]) if column not in TIME_COLUMNS]


def _held_fixed(covariates: Sequence[str], cells: pd.DataFrame) -> Iterator[Notice]:
    absent = [column for column in covariates if column not in cells]
    if absent:
        yield Notice(
            "held-fixed",
            f"The cells have no {listing(absent)}, which predictions hold at standard conditions.",
            "That is right for catchability. Put habitat, such as depth, in a grid.",
            warning=False,
        )


def _require_degrees(table: Table, cells: pd.DataFrame, headers: dict[str, str]) -> None:
    problem = "is not on the globe. Give decimal degrees, and check that the axes are not swapped."
    table.check(cells["lat"].abs() > 90, headers["lat"], problem)
    table.check(~cells["lon"].between(-180, 360), headers["lon"], problem)


def _spacing(
    table: Table, cells: pd.DataFrame, axes: Sequence[str]
) -> tuple[Spacing | None, list[Notice]]:
    if "lat" in axes:
        return spacing_in_degrees(cells["lat"].to_numpy(), cells["lon"].to_numpy()), []
    if {"x", "y"} <= {*cells}:
        positions = cells[["x", "y"]].to_numpy(float)
        # With a field, the records' positions are checked, and the grid's against them.
        is_doubtful = not axes and longitude_axis(positions) is not None
        message = f"{table.name}: x and y look like degrees, but were read as km."
        notice = Notice(
            "position-units", message, "If they are degrees, name them lon and lat.", topic="space"
        )
        return spacing_in_km(positions), [notice] * is_doubtful
    headers = [table.find(axis, *_SPELLINGS[axis]) for axis in ("lat", "lon")]
    degrees = [table.values(header).to_numpy() for header in headers if header]
    if len(degrees) == 2 and all(d.dtype.kind in "iuf" and np.isfinite(d).all() for d in degrees):
        return (spacing_in_degrees(*degrees) if np.abs(degrees[0]).max() <= 90 else None), []
    return None, []


def _check_covariates(
    table: Table, cells: pd.DataFrame, frame: pd.DataFrame, formulas: Sequence[Formula]
) -> Iterator[Notice]:
    terms = [term for formula in formulas for term in formula.of_kind("fixed", "smooth")]
    for variable in dict.fromkeys(v for term in terms for v in term.variables):
        is_number = any(variable in term.numbers for term in terms)
        factor = Factor(variable, frame) if is_factor(variable, frame) and not is_number else None
        inner = argument_of(variable)
        if not {*columns_of(inner)} <= {*cells} - {YEAR}:
            continue
        if factor:
            unusable = factor.codes(cells) < 0
            remedy = "has no records. Merge that level with another, or make the term random."
        else:
            values, fitted = evaluate(inner, cells), evaluate(inner, frame)
            unusable, remedy = ~np.isfinite(values), "is undefined. Correct or remove the cell."
            margin = np.ptp(fitted) / 10
            outside = (values < fitted.min() - margin) | (values > fitted.max() + margin)
            if outside.any():
                message = (
                    f"{outside.sum():,} grid cells have {inner} well outside the records' range."
                )
                yield Notice("extrapolation", message, "Check its units, or trim the grid.")
        if unusable.any():
            line = table.lines[np.flatnonzero(unusable)[0]]
            raise InputError(f"{table.name}, line {line}: this cell's {inner} {remedy}")


def _by_year(table: Table, cells: pd.DataFrame, years: np.ndarray) -> pd.DataFrame:
    """A grid repeated for each year, whose covariates may change."""
    if cells[YEAR].nunique() == 1:
        return cells.drop(columns=YEAR)
    place = [axis for axis in ("x", "y") if axis in cells]
    if place:
        _require_distinct(table, cells.duplicated([YEAR, *place]))
    cells = cells[cells[YEAR].isin(years)].sort_values([YEAR, *place], kind="stable")
    layouts = [cells.loc[cells[YEAR] == year, [*place, "cell_weight"]].to_numpy() for year in years]
    for year, layout in zip(years, layouts, strict=True):
        if not len(layout) or not np.array_equal(layout, layouts[0]):
            raise InputError(
                f"{table.name} has a year column, but its cells for {year:.0f} are missing or "
                "differ from the other years'. List the same cells in every fished year, or remove "
                "that column."
            )
    return cells.astype({YEAR: int}).reset_index(drop=True)


def _require_distinct(table: Table, repeated: pd.Series) -> None:
    if repeated.any():
        raise InputError(
            f"{table.name}, line {table.lines[int(repeated.argmax())]}: this cell is listed twice, "
            "which would count it twice. Remove the repeats."
        )
