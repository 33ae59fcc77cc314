"""Positions in kilometres."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cpue.errors import InputError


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
