"""Build the map of a logbook's areas."""

import numpy as np

from cpue.logbook.area_map import AreaMap
from cpue.logbook.areas.chain import chain_areas
from cpue.logbook.logbook import Logbook
from cpue.logbook.tables import TableSource


def build_area_map(logbook: Logbook, source: TableSource | None = None) -> AreaMap:
    """The areas that an index sums over."""
    fished = logbook.records[logbook.resolve("area")].dropna().unique().tolist()
    names, edges, notice = chain_areas(fished)
    pairs = None if edges is None else np.array(edges, dtype=int).reshape(-1, 2)
    return AreaMap(tuple(names), pairs, np.ones(len(names)), notices=(notice,))
