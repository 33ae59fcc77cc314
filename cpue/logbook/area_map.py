"""The areas of a stock: their names, neighbours, weights and shapes."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cpue.errors import Notice


@dataclass(frozen=True)
class AreaMap:
    """Every area that an index sums over, fished or not."""

    names: tuple[str, ...]  # a fished area is spelled as in the logbook
    edges: np.ndarray | None  # (pairs, 2) positions in `names`; None if neighbours are unknown
    weights: np.ndarray  # habitat or coastline length; ones by default
    regions: tuple[str | None, ...] | None = None
    polygons: Any = None  # a GeoSeries in the order of `names`
    notices: tuple[Notice, ...] = ()
