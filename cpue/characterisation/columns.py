"""Find what a logbook can be described by: its groupings, effort measures and positions."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from cpue.errors import InputError, Notice
from cpue.fitted import YEAR
from cpue.logbook import Logbook
from cpue.logbook.areas.codes import natural_order
from cpue.logbook.areas.polygons import nearest_turn
from cpue.logbook.checks.steps import form_column
from cpue.logbook.extracts.landings import ESTIMATE
from cpue.logbook.logbook import counted, places
from cpue.options import spell
from cpue.tables.headers import find_header
from cpue.tables.table import level_codes

NOT_RECORDED = "(not recorded)"
FISHERS = {"vessel": "vessels", "diver": "divers", "client": "clients"}

_GROUPINGS = {
    "area": "area",
    "month": "month",
    "method": "primary_method fishing_method gear gear_type",
    "target": "target_species target target_species_code",
    "form": "form_type",
    "depth": "depth effort_depth bottom_depth fishing_depth gear_depth dive_depth mean_depth",
}
_EFFORT_MEASURES = (
    "effort fishing_duration effort_num total_hook_num effort_total_num total_net_length "
    "effort_length effort_width effort_height effort_speed pots pot_lifts soak_time distance"
)
_LANDED = "landed_catch landed_weight green_weight"
_ESTIMATED = f"{ESTIMATE} est_catch estimated_weight"
_ROUND_SIZES = np.outer(10.0 ** np.arange(-3, 6), [1, 2, 5]).ravel()
_DEPTH_BANDS = 15


@dataclass(frozen=True, eq=False)
class Fishery:
    """A logbook's records, in the form in which they are summed.

    Attributes:
        amounts: For each record, its `fishing_year`, `catch` and `effort`, and who fished. If both
            are known, it has the `estimated` and `landed` catch too.
        groupings: For each of area, month and so on, every record's level, as an ordered category.
        measures: Each measure of effort, under its label.
        sources: The column of the logbook behind each grouping and measure.
        positions: Each record's `lon` and `lat`, or `x` and `y`. It has no columns if unknown.
    """

    logbook: Logbook
    amounts: pd.DataFrame
    groupings: dict[str, pd.Series]
    measures: dict[str, pd.Series]
    sources: dict[str, str]
    positions: pd.DataFrame


def find_fishery(logbook: Logbook) -> Fishery:
    """Only records with no fishing year are left out. Other gaps are counted in the tables."""
    for role, example in ((YEAR, "date"), ("catch", "catch")):
        if not logbook.has(role):
            raise InputError(
                f"No column gives the {role.replace('_', ' ')}. Name one with "
                f"{spell('columns', {example: 'NAME'})}."
            )
    if (is_undated := logbook.records[YEAR].isna()).any():
        logbook = _warn(logbook, is_undated, "undated", "no fishing year, and so are left out")
        logbook = logbook.drop(is_undated, "missing fishing_year")
    catch = logbook.numbers("catch")
    if (is_impossible := (catch < 0) | np.isinf(catch)).any():
        problem = "a negative or infinite catch, which is counted as missing"
        logbook = _warn(logbook, is_impossible, "impossible-catch", problem)

    amounts = logbook.records[list(filter(logbook.has, [YEAR, *FISHERS]))].astype({YEAR: int})
    amounts["catch"] = catch.mask(is_impossible)
    if logbook.has("effort"):
        amounts["effort"] = _positive(logbook.numbers("effort"))
    sources = {name: _first(logbook, headers) for name, headers in _GROUPINGS.items()}
    sources["form"] = sources["form"] or form_column(logbook) or ""
    sources = {name: column for name, column in sources.items() if column}
    groupings = {name: _levels(logbook, name, column) for name, column in sources.items()}
    measures = _effort_measures(logbook)
    sources |= {label_of(logbook, column): column for column in measures}
    both_catches = _both_catches(logbook)
    for name, column in both_catches.items():
        amounts[name] = logbook.numbers(column).where(lambda weight: weight >= 0)
    used = [*sources.values(), *both_catches.values()]
    labelled = {label_of(logbook, column): values for column, values in measures.items()}
    logbook = logbook.used_in_grooming(used)
    return Fishery(logbook, amounts, groupings, labelled, sources, positions_of(logbook))


def label_of(logbook: Logbook, column: str) -> str:
    """The file's own header for a column, with its unit if the header does not show that."""
    header = logbook.header(column)
    unit = logbook.units.get(header)
    return f"{header} ({unit})" if unit and unit.lower() not in header.lower() else header


def round_size(least: float) -> float:
    """The smallest of 1, 2 or 5 times a power of ten that is at least `least`."""
    return float(_ROUND_SIZES[np.searchsorted(_ROUND_SIZES[:-1], least)])


def usual_square(positions: pd.DataFrame, across: int = 40) -> float:
    """The side of a map's squares, which a few stray positions do not affect."""
    extent = (positions.quantile(0.99) - positions.quantile(0.01)).max()
    places = len(positions.dropna().drop_duplicates())
    return round_size(max(extent / np.clip(2 * np.sqrt(places), 8, across), 0.01))


def square_centres(positions: pd.DataFrame, side: float) -> list[pd.Series]:
    """The two coordinates of the centre of each record's map square."""
    return [((band_numbers(positions[axis], side) + 0.5) * side).round(9) for axis in positions]


def depth_column(logbook: Logbook) -> str:
    return _first(logbook, _GROUPINGS["depth"])


def band_numbers(values: pd.Series, width: float) -> pd.Series:
    """Number the bands of this width. A value on a boundary is in the band above it."""
    return (values / width).round(9) // 1


def _warn(logbook: Logbook, marked: pd.Series, code: str, problem: str) -> Logbook:
    records = logbook.records[marked]
    message = f"There {'is' if len(records) == 1 else 'are'} {counted(len(records))} with {problem}"
    remedy = "Correct them, or remove them with a grooming rule."
    return logbook.noting(Notice(code, f"{message}: {places(records)}.", remedy, topic="rows"))


def _first(logbook: Logbook, headers: str) -> str:
    """The first of these columns that holds any value, or an empty string."""
    found = (find_header(header, logbook.records) for header in headers.split())
    return next((column for column in found if column and logbook.has(column)), "")


def _positive(values: pd.Series) -> pd.Series:
    return values.where((values > 0) & np.isfinite(values))


def _levels(logbook: Logbook, name: str, column: str) -> pd.Series:
    values = logbook.records[column]
    if name == "depth" and pd.api.types.is_numeric_dtype(values):
        codes, names = _depth_bands(values.astype(float))
        order = names
    else:
        codes, found = level_codes(values)
        names = list(map(str, found))
        order = sorted(names, key=natural_order)
        if name == "month":
            order = _months(logbook)
    labels = np.array([*names, NOT_RECORDED], dtype=object)[codes]
    levels = pd.Categorical(
        labels, list(dict.fromkeys([*order, *names, NOT_RECORDED])), ordered=True
    )
    return pd.Series(levels, name=name).cat.remove_unused_categories()


def _months(logbook: Logbook) -> list[str]:
    """In the order of the fishing year, or from January if nothing shows when that starts."""
    is_unknown = logbook.calendar.is_assumed and YEAR in logbook.roles
    first = 1 if is_unknown else logbook.calendar.start_month
    return [str((first - 1 + step) % 12 + 1) for step in range(12)]


def _depth_bands(depth: pd.Series) -> tuple[np.ndarray, list[str]]:
    """Bands of a round width. Depths may be written as negative, and the deepest band is open."""
    depth = _positive(-depth if depth.median() < 0 else depth)
    if depth.isna().all():
        return np.full(len(depth), -1), []
    low, high = depth.quantile([0.005, 0.995])
    width = round_size(max((high - low) / _DEPTH_BANDS, 1))
    last = high // width
    codes, bands = pd.factorize(band_numbers(depth, width).clip(upper=last), sort=True)
    names = [f"{band * width:g} to {(band + 1) * width:g}" for band in bands]
    if depth.max() >= (last + 1) * width:
        names[-1] = f"{last * width:g} or more"
    return codes, names


def _effort_measures(logbook: Logbook) -> dict[str, pd.Series]:
    """The positive values of each effort column. A copy of another column is passed over."""
    measures: dict[str, pd.Series] = {}
    for header in _EFFORT_MEASURES.split():
        column = _first(logbook, header)
        if column and pd.api.types.is_numeric_dtype(logbook.records[column]):
            values = _positive(logbook.records[column].astype(float))
            if values.notna().any() and not any(map(values.equals, measures.values())):
                measures[column] = values
    return measures


def _both_catches(logbook: Logbook) -> dict[str, str]:
    """The columns of estimated and landed catch. The logbook's own catch is one of them."""
    found = {"estimated": _first(logbook, _ESTIMATED), "landed": _first(logbook, _LANDED)}
    columns = {name: column or "catch" for name, column in found.items()}
    units = {logbook.units.get(logbook.header(column)) for column in columns.values()} - {None}
    are_numbers = all(logbook.records[column].dtype.kind in "iuf" for column in columns.values())
    return columns if any(found.values()) and are_numbers and len(units) < 2 else {}


def positions_of(logbook: Logbook) -> pd.DataFrame:
    """Each record's `lon` and `lat`, or else its `x` and `y`. Impossible ones are left blank."""
    for pair in (["lon", "lat"], ["x", "y"]):
        if not all(map(logbook.has, pair)):
            continue
        positions = logbook.records[pair].astype(float)
        is_known = np.isfinite(positions).all(axis=1)
        if "lon" in pair:  # a fishery may straddle 180°
            is_known &= (positions["lat"].abs() <= 90) & (positions["lon"].abs() <= 360)
            centre = positions["lon"][is_known].quantile(0.5, interpolation="lower")
            positions["lon"] = nearest_turn(positions["lon"].to_numpy(), centre)
            positions["lon"] += 360 if positions["lon"][is_known].quantile(0.01) < -180 else 0
        if is_known.any():
            return positions.where(is_known)
    return logbook.records[[]]
