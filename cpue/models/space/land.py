"""Read the polygons of a barrier, and put them in the records' kilometres."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cpue.errors import InputError
from cpue.logbook import Projection
from cpue.logbook.areas.polygons import is_polygon_file, read_features
from cpue.logbook.areas.projection import nearest_turn

_MOST_DEGREES = 40  # of land about the records; the projection fails on the far side of the globe


@dataclass(frozen=True)
class Land:
    """Plain values, so that a saved model can hold them."""

    name: str
    shapes: bytes = field(repr=False)  # well-known binary
    crs: str | None = field(repr=False)

    @classmethod
    def of(cls, source: Any) -> "Land | None":
        """From a file or a GeoDataFrame."""
        if source is None or isinstance(source, Land):
            return source
        import shapely

        is_frame = isinstance(source, pd.DataFrame)
        name = "The barrier's table" if is_frame else Path(source).name
        if not is_polygon_file(source):
            raise InputError(
                f"{name} cannot be a barrier. Give polygons of land, as GeoJSON, a GeoPackage, a "
                "shapefile or a GeoDataFrame."
            )
        remedy = "Save the land in a file of its own."
        features = source if is_frame else read_features(Path(source).expanduser(), None, remedy)
        shapes = features.geometry.to_numpy() if len(features) else np.array([], object)
        shapes = shapely.get_parts(shapely.get_parts(shapely.make_valid(shapes)))
        shapes = shapes[(shapely.get_dimensions(shapes) == 2) & ~shapely.is_empty(shapes)]
        if not len(shapes):
            raise InputError(f"{name} holds no polygons. Give the land as polygons, not as lines.")
        crs = features.crs.to_wkt() if features.crs else None
        return cls(name, shapely.to_wkb(shapely.geometrycollections(shapes)), crs)

    def in_km(self, projection: Projection | None) -> Any:
        """With no `projection`, the records have x and y, and these must be on the same axes."""
        import geopandas
        import shapely

        shapes = geopandas.GeoSeries(shapely.get_parts(shapely.from_wkb(self.shapes)), crs=self.crs)
        if projection is not None:
            shapes = self._projected(shapes, projection)
        elif shapes.crs and shapes.crs.is_geographic:
            raise InputError(
                f"{self.name} is in degrees, but the field is on x and y. Write matern(lon, lat) "
                "in place of --model geostatistical, or give polygons on the axes of x and y."
            )
        elif shapes.crs:
            km = shapes.crs.axis_info[0].unit_conversion_factor / 1000
            shapes = shapes.transform(lambda xy: xy * km)
        shapely.prepare(whole := shapely.union_all(shapely.make_valid(shapes.to_numpy())))
        return whole

    def _projected(self, shapes: Any, projection: Projection) -> Any:
        import geopandas
        import shapely

        west, south, east, north = shapes.total_bounds
        if shapes.crs is None and (west < -181 or east > 361 or south < -91 or north > 91):
            raise InputError(
                f"{self.name} is not in degrees, and names no coordinate system. Add its .prj "
                "file, or give it in longitude and latitude."
            )
        if shapes.crs and not shapes.crs.is_geographic:
            shapes = shapes.to_crs(4326).transform(
                lambda xy: np.c_[nearest_turn(xy[:, 0], projection.lon), xy[:, 1]]
            )
        centres = np.array([[projection.lon + turn, projection.lat] for turn in (-360, 0, 360)])
        boxes = shapely.box(*(centres - _MOST_DEGREES).T, *(centres + _MOST_DEGREES).T)
        near = shapely.intersection(shapely.make_valid(shapes.to_numpy())[:, None], boxes).ravel()
        # An edge that is straight in degrees is curved in km.
        near = geopandas.GeoSeries(shapely.segmentize(near[~shapely.is_empty(near)], 0.1))
        return near.transform(lambda xy: np.column_stack(projection.to_km(xy[:, 1], xy[:, 0])))
