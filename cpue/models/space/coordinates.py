"""Check that x and y are kilometres, and that a grid lies where the records do."""

from collections.abc import Iterator

import numpy as np
import scipy

from cpue.errors import InputError, Notice
from cpue.logbook import Logbook, Projection
from cpue.options import spell

_WIDEST_KM = 20_000
_LARGEST_KM = 70_000  # an easting that starts with its zone's number stays below this
_SAMPLE = 5_000


def check_kilometres(positions: np.ndarray, logbook: Logbook) -> list[Notice]:
    """Refuse x and y that cannot be kilometres, and warn if they seem not to be."""
    x, y = (logbook.roles.get(axis, axis) for axis in "xy")
    both, span = f"The columns {x} and {y}", np.ptp(positions, axis=0).max()
    if span > _WIDEST_KM:
        raise InputError(
            f"{both} span {span:,.0f}, too far to be kilometres. "
            "Divide metres by 1,000, and groom out positions that are plainly wrong."
        )
    unit = _km_per_unit(logbook)
    if unit is not None and 0.5 < unit < 2:
        return []
    effect = "They were read as km, on which distances, cell areas and the total depend."
    if (east := longitude_axis(positions)) is not None:
        lon, lat = (x, y)[east], (y, x)[east]
        message = f"{both} look like degrees of longitude and latitude ({_ranges(positions)})."
        remedy = (
            f"For degrees, give {spell('columns', {'lon': lon})} "
            f"{spell('columns', {'lat': lat})}, and write any field as matern(lon, lat)."
        )
        if _jumps_at_180(positions[:, east]):
            raise InputError(f"{message} They cross 180°, so cannot be read as km. {remedy}")
        message = f"{message} {effect}"
    elif np.abs(positions).max() > _LARGEST_KM:
        message = f"{both} look like metres ({_ranges(positions)}). {effect}"
        remedy = "Divide metres by 1,000, in the records and in any grid."
    elif unit is not None:
        message = f"{both} are in units of about {unit:.3g} km, to judge by lat and lon. {effect}"
        remedy = "Convert them to km, or use matern(lon, lat)."
    else:
        return []
    return [Notice("position-units", message, remedy, True, "space", _ranges(positions))]


def longitude_axis(positions: np.ndarray) -> int | None:
    """The column that is the longitude, if the two look like degrees.

    Kilometres small enough to pass for degrees are local ones, which lie about their origin.
    """
    low, high = positions.min(axis=0), positions.max(axis=0)
    for east, north in ((0, 1), (1, 0)):
        if low[east] >= -180 and high[east] <= 360 and np.abs(positions[:, north]).max() <= 90:
            from_origin = np.maximum(np.maximum(low, -high), 0)
            is_remote = from_origin.max() > 10 and (from_origin > (high - low) / 2).any()
            return east if is_remote or _jumps_at_180(positions[:, east]) else None
    return None


def check_overlap(positions: np.ndarray, cells: np.ndarray) -> Iterator[Notice]:
    """Check that the grid overlaps the records. It may cover more or less ground than they do."""
    sample = positions[:: len(positions) // _SAMPLE + 1]
    cells = np.unique(cells, axis=0)
    tree, span = scipy.spatial.KDTree(cells), np.ptp(positions, axis=0).max()
    gaps, swapped = tree.query(sample)[0], tree.query(sample[:, ::-1])[0]
    reach = 1.5 * np.median(tree.query(cells, 2)[0][:, 1]) if len(cells) > 1 else span
    covered = (gaps <= reach).mean()
    is_swapped = (swapped <= reach).mean() > max(0.9, covered + 0.15)
    remedy = "Its two axes seem to be swapped. " if is_swapped else ""
    remedy += "Give both in the same coordinates and units."
    evidence = f"In km, the records span {_ranges(positions)}, and the grid {_ranges(cells)}."
    if np.median(gaps) > span:
        raise InputError(
            f"The grid lies about {np.median(gaps):,.0f} km from the records. {evidence} {remedy}"
        )
    if is_swapped or covered < 0.02:
        message = f"Only {covered:.0%} of the records lie on the grid. {evidence}"
        yield Notice("grid-astray", message, remedy, topic="space")
    elif np.ptp(cells, axis=0).max() > 50 * span:
        message = f"The grid is far larger than the fished ground. {evidence}"
        yield Notice("grid-astray", message, remedy, topic="space")


def _jumps_at_180(values: np.ndarray) -> bool:
    size = np.abs(values)
    return bool(values.min() < -170 and values.max() > 170 and 90 < size.min() <= size.max() <= 180)


def _km_per_unit(logbook: Logbook) -> float | None:
    """The length of one unit of x and y, where the records give degrees too."""
    columns = ["x", "y", "lat", "lon"]
    if not {*columns} <= {*logbook.records}:
        return None
    known = logbook.records[columns].dropna().to_numpy(float)
    x, y, lat, lon = known[:: len(known) // _SAMPLE + 1].T
    if not len(x):
        return None
    east, north = Projection.around(lat, lon).to_km(lat, lon)
    given, true = (
        np.median(np.hypot(a - np.median(a), b - np.median(b))) for a, b in ((x, y), (east, north))
    )
    return float(true / given) if given > 0 and true > 0 else None


def _ranges(positions: np.ndarray) -> str:
    return " by ".join(f"{axis.min():,.1f} to {axis.max():,.1f}" for axis in positions.T)
