"""Give an area to records that have only a position."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from cpue.errors import Notice, listing
from cpue.logbook.area_map import AreaMap
from cpue.logbook.areas.codes import area_key, spelled_like
from cpue.logbook.areas.polygons import is_polygon_file, locate, read_polygons
from cpue.logbook.areas.settings import AreaSettings
from cpue.logbook.logbook import Logbook, first_place
from cpue.tables import TableSource
from cpue.tables.cells import parse_text

_FEWEST_ROUNDED = 5
_SMALL_DEGREES = 0.5


def place_records(
    logbook: Logbook,
    source: TableSource | AreaMap | None = None,
    settings: AreaSettings | None = None,
) -> Logbook:
    """Fill gaps in `area` from the polygons of `source`. With none, only warn of the gaps."""
    records, settings = logbook.records, settings or AreaSettings()
    areas = records["area"] if "area" in records else pd.Series(np.nan, index=records.index)
    axes = ["lat", "lon"] if logbook.has("lat") else ["x", "y"]
    if not areas.hasnans or not {*axes} <= {*records}:
        return logbook
    lacking = records[areas.isna() & records[axes].notna().all(axis=1)]
    if lacking.empty:
        return logbook
    fished = areas.dropna().unique().tolist()
    polygons, names = _polygons(source, fished, settings)
    if polygons is None and not fished:  # point data, which need no areas
        return logbook
    if polygons is None or polygons.crs is None or "lat" not in axes:
        remedy = (
            "To place them, give their lat and lon, and --areas polygons whose coordinate system "
            "is known."
        )
        remedy = (
            "To place them, give --areas polygons."
            if polygons is None and "lat" in axes
            else remedy
        )
        return logbook.noting(_unplaced(lacking, "have a position but no area", remedy))

    lat, lon = (lacking[axis].to_numpy(float) for axis in axes)
    found = locate(polygons, lat, lon, settings.place_within_metres)
    placed = pd.Series(np.array(names, dtype=object)[found], index=lacking.index)[found >= 0]
    notices = []
    if len(placed):
        message = f"{len(placed):,} records with no area were placed in one by their position."
        evidence = f"They are{_in_years(lacking[found >= 0])} in {listing(placed.unique(), 6)}."
        notices.append(Notice("records-placed", message, "", False, "space", evidence))
        notices += _rounded(lacking[found >= 0], polygons.iloc[np.unique(found[found >= 0])])
        records = records.assign(area=parse_text(areas.astype(object).fillna(placed)))
    if (found < 0).any():
        problem = f"have no area, and lie over {settings.place_within_metres:g} m from any polygon"
        remedy = "Check their positions and signs, or raise `place_within_metres`."
        notices.append(_unplaced(lacking[found < 0], problem, remedy))
    return replace(logbook, records=records).used_in_grooming(axes).noting(*notices)


def _polygons(source: Any, fished: list[str], settings: AreaSettings) -> tuple[Any, list[str]]:
    """The shapes, if there are any, and their names as the logbook would spell them."""
    if isinstance(source, AreaMap):
        return source.polygons, list(source.names)
    if not is_polygon_file(source):
        return None, []
    spellings = {area_key(name): name for name in fished}
    file = read_polygons(source, spellings, settings)
    keys = file.polygons.index
    return file.polygons, [spellings.get(k) or spelled_like(file.labels[k], fished) for k in keys]


def _rounded(placed: pd.DataFrame, polygons: Any) -> list[Notice]:
    """Extracts often cut positions to a tenth of a degree, which is wider than a pāua area."""
    tenths = 10 * placed[["lat", "lon"]].to_numpy(float)
    if len(placed) < _FEWEST_ROUNDED or not np.allclose(tenths, tenths.round(), 0, 1e-4):
        return []
    bounds = polygons.to_crs(4326).bounds
    if (bounds["maxy"] - bounds["miny"]).median() > _SMALL_DEGREES:
        return []
    message = (
        f"The positions of the {len(placed):,} records that were placed are rounded to 0.1°, or "
        "about 10 km, so many may be in the wrong area."
    )
    return [Notice("positions-rounded", message, "Request full positions.", topic="space")]


def _unplaced(records: pd.DataFrame, problem: str, remedy: str) -> Notice:
    message = (
        f"{len(records):,} records{_in_years(records)} {problem}, so a rule or model that needs "
        f"the area leaves them out; the first is at {first_place(records)}."
    )
    return Notice("records-unplaced", message, remedy, topic="space")


def _in_years(records: pd.DataFrame) -> str:
    years = records["fishing_year"].dropna().unique() if "fishing_year" in records else ()
    return f" of {listing(sorted(map(int, years)))}" if len(years) else ""
