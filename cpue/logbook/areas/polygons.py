"""Read area polygons, and find which of them touch."""

import json
import warnings
from collections.abc import Collection
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cpue.errors import InputError, Notice, listing
from cpue.logbook.areas.area_file import AREA_HEADERS, AreaFile
from cpue.logbook.areas.codes import area_key
from cpue.logbook.areas.projection import Projection, nearest_turn
from cpue.logbook.areas.settings import AreaSettings
from cpue.tables import Table, load_table
from cpue.tables.decoding import read_bytes, to_utf8
from cpue.tables.headers import header_key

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
        (Notice("polygons-unnamed", message),) * bool(keys.isna().any()),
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
    """`remedy` is for a file with several layers, where none can be named."""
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
    """The column that names the most fished areas. Row numbers match by chance, so come last."""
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
