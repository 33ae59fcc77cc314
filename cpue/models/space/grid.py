"""Prediction cells: a user's grid, or the fished footprint."""

from collections.abc import Iterable, Iterator, Sequence
from difflib import SequenceMatcher
from typing import Any

import numpy as np
import pandas as pd
import scipy

from cpue.errors import InputError, Notice, listing
from cpue.expressions import Expression, columns_of, evaluate
from cpue.fitted import YEAR
from cpue.logbook import Logbook, Projection, Table, TableSource, load_table
from cpue.models.formula import FACTOR_ROLES, TIME_COLUMNS, Formula
from cpue.models.space.cell_areas import Spacing, cell_areas, spacing_in_degrees, spacing_in_km
from cpue.models.space.coordinates import longitude_axis
from cpue.models.terms.variables import Factor, argument_of, is_factor
from cpue.options import spell
from cpue.tables.headers import header_key, header_words
from cpue.tables.units import named_unit

_FOOTPRINT_CELLS = 4000  # in the bounding box
_OTHER_SCALE = 1.5  # metres and fathoms differ by 1.83
_MUCH_OUTSIDE = 0.1  # of the grid's area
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
        header = header or _with_other_unit(table, logbook.header(column))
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
    for column in covariates:
        if (
            column in cells
            and column not in ("x", "y", *axes)
            and frame[column].dtype.kind in "fiu"
        ):
            notices += _match_units(table, headers[column], cells, column, logbook, frame)
    notices += _passed_over(table, headers.values(), covariates, cells, logbook)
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


def _stem(header: str) -> set[str]:
    """A header's words, without its unit."""
    words = header_words(header)
    return {word for word in words if not (named_unit(word) or word == "in")} or set(words)


def _with_other_unit(table: Table, name: str) -> str | None:
    """The one header that differs from `name` only in its unit, as depth_m does from depth."""
    alike = [header for header in table.headers if _stem(header) == _stem(name)]
    return alike[0] if len(alike) == 1 and name not in ("x", "y", "region", YEAR) else None


def _passed_over(
    table: Table, used: Iterable[str], covariates: list[str], cells: pd.DataFrame, logbook: Logbook
) -> Iterator[Notice]:
    """Warn of a column of the grid that resembles a covariate which the grid seems to lack."""
    spare = [header for header in table.headers if header not in {*used}]
    for column in covariates:
        name = logbook.header(column)
        alike = [header for header in spare if _resembles(header, name)]
        if alike and column not in cells and column not in FACTOR_ROLES:
            yield Notice(
                "grid-column-unused",
                f"{table.name} has {listing(alike)}, but the formula uses {name}. So that column "
                f"is not used, and every cell is given the same {name}.",
                f"If they are the same measure, rename the grid's column to {name}.",
                topic="columns",
            )


def _resembles(header: str, name: str) -> bool:
    """Whether one includes or abbreviates the other, as mean_depth and dep do for depth."""
    one, other = (_stem(each) - {"cell", "area", "weight"} for each in (header, name))
    is_shared = any(
        min(len(a), len(b)) > 2 and (a.startswith(b) or b.startswith(a)) for a in one for b in other
    )
    return is_shared or SequenceMatcher(None, header_key(header), header_key(name)).ratio() >= 0.8


def _match_units(
    table: Table,
    header: str,
    cells: pd.DataFrame,
    column: str,
    logbook: Logbook,
    frame: pd.DataFrame,
) -> list[Notice]:
    """Convert a column of `cells` to the records' unit, or warn if their values differ in scale."""
    name = logbook.header(column)
    given, wanted = table.unit(header), named_unit(logbook.units.get(name, ""))
    if given and wanted and given != wanted and given.dimension == wanted.dimension:
        cells[column] *= given.factor / wanted.factor
        message = f"{table.name}: {header} was converted from {given.name} to {wanted.name}."
        evidence = f"The records have {name} in {wanted.name}."
        return [Notice("units-converted", message, "", False, "units", evidence)]
    if cells[column].dtype.kind not in "fiu":
        return []
    ratio = _ratio_to_records(cells, frame, column)
    if ratio is not None and not 1 / _OTHER_SCALE < ratio < _OTHER_SCALE:
        stated = f" is in {given.name}, and" if given else ""
        message = (
            f"{table.name}: {header}{stated} is typically {ratio:.3g} times the records' {name}."
        )
    elif ratio is None and (only := given or wanted) and given != wanted and only.factor != 1:
        owner, other = (header, name) if given else (name, header)
        message = f"{table.name}: {owner} is in {only.name}, but {other} does not state that unit."
    else:
        return []
    remedy = (
        "They were read as the same measure. If their units differ, state each in its header, as "
        "in depth (m), and the grid's will be converted. If their signs differ, change one."
    )
    return [Notice("grid-units", message, remedy, topic="units", cause=f"grid:{column}")]


def _ratio_to_records(cells: pd.DataFrame, frame: pd.DataFrame, column: str) -> float | None:
    """The median ratio of the nearest cell's value to a record's, if that can be measured."""
    if not {"x", "y"} <= {*cells} & {*frame}:
        return None
    records = frame[["x", "y", column]].to_numpy(float)
    records = records[np.isfinite(records).all(axis=1) & (records[:, 2] != 0)]
    # Ratios mean nothing for a covariate that is centred on zero.
    if not len(records) or 0.05 < (records[:, 2] > 0).mean() < 0.95:
        return None
    nearest = scipy.spatial.KDTree(cells[["x", "y"]].to_numpy(float)).query(records[:, :2])[1]
    return float(np.median(cells[column].to_numpy(float)[nearest] / records[:, 2]))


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
            yield from _extrapolation(inner, values, fitted, cells["cell_weight"].to_numpy())
        if unusable.any():
            line = table.lines[np.flatnonzero(unusable)[0]]
            raise InputError(f"{table.name}, line {line}: this cell's {inner} {remedy}")


def _extrapolation(
    covariate: Expression, values: np.ndarray, fitted: np.ndarray, weights: np.ndarray
) -> Iterator[Notice]:
    """Warn if any cells lie far outside the records' range, or much of the grid lies outside it."""
    low, high = fitted.min(), fitted.max()
    beyond = np.maximum(low - values, values - high)
    share = weights[beyond > 0].sum() / weights.sum()
    # A sample of n records is expected to leave 2 / (n + 1) of the ground outside its range.
    if (beyond > (high - low) / 10).any() or share > _MUCH_OUTSIDE + 6 / len(fitted):
        yield Notice(
            "extrapolation",
            f"{(beyond > 0).sum():,} grid cells ({share:.1%} of the area) have {covariate} outside "
            f"the records' range of {low:.4g} to {high:.4g}. The grid's values run from "
            f"{np.nanmin(values):.4g} to {np.nanmax(values):.4g}, so the model is extrapolating.",
            "Check its units, or trim the grid.",
            cause=f"grid:{listing(columns_of(covariate))}",
        )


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
