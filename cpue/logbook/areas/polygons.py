"""Read area polygons, find which are neighbours, and place records in them by position."""

import json
import warnings
from collections.abc import Collection
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from cpue.errors import InputError, Notice, listing
from cpue.logbook.areas.area_file import AREA_HEADERS, AreaFile, AreaSettings
from cpue.logbook.areas.codes import area_key, spelled_like
from cpue.logbook.logbook import AreaMap, Logbook, first_place
from cpue.options import spell
from cpue.tables import Table, TableSource, load_table
from cpue.tables.cells import parse_text
from cpue.tables.headers import header_key
from cpue.tables.text_files import read_bytes, to_utf8


@dataclass(frozen=True)
class Projection:
    """Lambert's equal-area projection about an origin; x runs east and y north.

    Distances are true to 0.3% within 1,000 km of the origin, on either side of 180°.
    """

    lat: float
    lon: float

    @classmethod
    def around(cls, lat: ArrayLike, lon: ArrayLike) -> "Projection":
        """The projection whose origin is the centre of these positions. Gaps are ignored."""
        lat, lon = np.asarray(lat, dtype=float), np.asarray(lon, dtype=float)
        known = np.isfinite(lat) & np.isfinite(lon)
        if not known.any():
            raise InputError("No record has a position. Name the columns for lat and lon.")
        centre = np.angle(np.exp(1j * np.radians(lon[known])).mean(), deg=True)
        return cls(round(float(lat[known].mean()), 4), round(float(centre) % 360, 4))

    def to_km(self, lat: ArrayLike, lon: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """x and y; NaN where the position is missing."""
        x, y = self._proj()(np.asarray(lon, dtype=float), np.asarray(lat, dtype=float))
        return np.where(np.isfinite(x), x, np.nan), np.where(np.isfinite(y), y, np.nan)

    def to_degrees(self, x: ArrayLike, y: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """Latitude, and longitude from -180 to 180."""
        lon, lat = self._proj()(np.asarray(x, float), np.asarray(y, float), inverse=True)
        return lat, lon

    def _proj(self) -> Any:
        from pyproj import Proj

        return Proj(proj="laea", lat_0=self.lat, lon_0=self.lon, ellps="WGS84", units="km")


def nearest_turn(lon: np.ndarray, centre: float) -> np.ndarray:
    """The same meridians, written within 180° of `centre`."""
    return lon + 360 * np.round((centre - lon) / 360)


_JSON_SUFFIXES = {".geojson", ".json"}
_SUFFIXES = {".shp", ".gpkg", ".zip", *_JSON_SUFFIXES}
_ROW_NUMBERS = {"id", "fid", "gid", "pid", "objectid", "ogcfid", "index"}
_METRES_PER_DEGREE = 111_195


def is_polygon_file(source: object) -> bool:
    if isinstance(source, str | PathLike):
        return bool(_SUFFIXES & {suffix.lower() for suffix in Path(source).suffixes[-2:]})
    return isinstance(source, pd.DataFrame) and hasattr(source, "crs")


def read_polygons(source: Any, fished: Collection[str], settings: AreaSettings) -> AreaFile:
    """Features that share a name are one area. Shapes are in degrees, unbroken at 180°."""
    import geopandas
    import shapely

    is_frame = isinstance(source, pd.DataFrame)
    name = "The GeoDataFrame" if is_frame else Path(source).name
    features = source if is_frame else read_features(Path(source), settings.layer)
    is_polygon = shapely.get_dimensions(features.geometry.to_numpy()) == 2
    features = features[is_polygon & ~features.geometry.is_empty].reset_index(drop=True)
    if features.empty or len(features.columns) == 1:
        raise InputError(f"{name} holds no named polygons. Give each area a polygon and a label.")
    properties = load_table(pd.DataFrame(features.drop(columns=features.geometry.name)))
    table = Table(f"{name} (features)", properties.cells, properties.lines)
    column = _name_column(table, fished, settings.name_column)
    labels = table.text(column)
    keys = labels.map(area_key, na_action="ignore")
    shapes = _in_degrees(features.geometry).make_valid()
    polygons = geopandas.GeoDataFrame({"key": keys}, geometry=shapes).dissolve("key").geometry
    message = f"{name}: {keys.isna().sum()} polygons have no {column}, and were left out."
    return AreaFile(
        name,
        dict(zip(keys.dropna(), labels.dropna(), strict=True)),
        _touching(polygons, settings.neighbour_metres),
        table,
        tuple(keys.fillna("")),
        polygons,
        (Notice("polygons-unnamed", message),) if keys.hasnans else (),
        tuple(header for header in table.headers if header != column),
    )


def locate(polygons: Any, lat: np.ndarray, lon: np.ndarray, metres: float) -> np.ndarray:
    """Each position's nearest polygon within `metres`, by its place in `polygons`; else −1."""
    import shapely

    if polygons.crs is None:
        raise InputError("The polygons' coordinate system is unknown. Add their .prj file.")
    scale = _metres_per_unit(polygons)
    lon = nearest_turn(lon, polygons.total_bounds[::2].mean())
    known = np.flatnonzero(np.isfinite(lat + lon))
    points = shapely.points(np.column_stack([lon, lat])[known] * scale)
    shapes = shapely.transform(polygons.to_numpy(), lambda xy: xy * scale)
    found = np.full(len(lat), -1)
    # Asked this way round, each polygon is prepared once, which is far quicker than distances.
    polygon, point = shapely.STRtree(points).query(shapes, "intersects")
    found[known[point]] = polygon
    outside = found[known] < 0
    point, polygon = shapely.STRtree(shapes).query_nearest(
        points[outside], max_distance=max(metres, 1e-6), all_matches=False
    )
    found[known[outside][point]] = polygon
    return found


def read_features(path: Path, layer: str | None, remedy: str = "") -> Any:
    """Read a GIS file. `remedy` is the advice for several layers if none can be chosen by name."""
    import geopandas
    from shapely.errors import ShapelyError

    if not path.is_file():
        raise InputError(f"Cannot read {path}: there is no such file. Check the path.")
    try:
        if _JSON_SUFFIXES & {suffix.lower() for suffix in path.suffixes}:
            return _read_geojson(path)
        with warnings.catch_warnings(action="ignore"):
            layers = geopandas.list_layers(path).dropna()["name"].tolist()
            if layer not in layers and (layer or len(layers) != 1):
                if remedy:
                    raise InputError(f"{path.name} has {len(layers)} layers. {remedy}")
                raise InputError(f"{path.name}: set `layer` to one of: {listing(layers)}.")
            return geopandas.read_file(path, layer=layer or layers[0], force_2d=True)
    except (
        ValueError,
        RuntimeError,
        LookupError,
        TypeError,
        AttributeError,
        ShapelyError,
    ) as error:
        raise InputError(
            f"Cannot read polygons from {path.name}: {error}. Give a GeoJSON FeatureCollection, a "
            "GeoPackage, or a shapefile with its .shx and .dbf beside it."
        ) from error


def _read_geojson(path: Path) -> Any:
    import geopandas

    collection = json.loads(to_utf8(read_bytes(path), path.name, None)[0])
    crs = (collection.get("crs") or {}).get("properties", {}).get("name")
    features = [
        {**feature, "properties": {"id": feature.get("id"), **(feature.get("properties") or {})}}
        for feature in collection["features"]
    ]
    return geopandas.GeoDataFrame.from_features(features, crs=crs).dropna(axis=1, how="all")


def _name_column(table: Table, fished: Collection[str], given: str | None) -> str:
    """The column that names the most fished areas.

    Row numbers can match by chance, so rank last.
    """
    if given:
        return table.require(given)
    # In a map, `area` is often the surface area.
    usual = [header for name in (*AREA_HEADERS[1:], "name", "area") if (header := table.find(name))]
    keys = {h: table.text(h).dropna().map(area_key) for h in (*usual, *table.headers)}
    matched = {header: len(set(codes).intersection(fished)) for header, codes in keys.items()}
    proper = [header for header in keys if header_key(header) not in _ROW_NUMBERS]
    if not fished:  # with no codes to match, a size is the least likely name
        return min(proper or keys, key=lambda h: keys[h].str.fullmatch(r"\d+\.\d{2,}").any())
    is_labelled = any(matched[h] for h in proper) or table.find(*AREA_HEADERS[1:])
    return max(proper if is_labelled else keys, key=matched.__getitem__)


def _in_degrees(shapes: Any) -> Any:
    import shapely

    west, south, east, north = shapes.total_bounds
    if shapes.crs is None:
        if west < -180 or east > 360 or south < -90 or north > 90:
            return shapes
        shapes = shapes.set_crs(4326)
    if not shapes.crs.is_geographic:
        shapes = shapes.to_crs(4326)
    lon, lat = shapely.get_coordinates(shapes.to_numpy()).T
    centre = Projection.around(lat, lon).lon
    if np.ptp(nearest_turn(lon, centre)) >= np.ptp(lon) - 1e-6:
        return shapes
    return shapes.transform(lambda xy: np.column_stack([nearest_turn(xy[:, 0], centre), xy[:, 1]]))


def _metres_per_unit(polygons: Any) -> np.ndarray:
    if polygons.crs is None:
        return np.ones(2)
    latitude = np.radians(polygons.total_bounds[1::2].mean())
    return _METRES_PER_DEGREE * np.array([np.cos(latitude), 1.0])


def _touching(polygons: Any, metres: float) -> list[tuple[str, str]]:
    import shapely

    scale = _metres_per_unit(polygons)
    shapes = shapely.transform(polygons.to_numpy(), lambda xy: xy * scale)
    first, second = shapely.STRtree(shapes).query(shapes, "dwithin", distance=metres)
    return list(zip(polygons.index[first], polygons.index[second], strict=True))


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
            f"To place them, give their lat and lon, and {spell('areas')} polygons whose "
            "coordinate system is known."
        )
        remedy = (
            f"To place them, give {spell('areas')} polygons."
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
    """Warn if positions are rounded to a tenth of a degree, which is wider than a pāua area."""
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
