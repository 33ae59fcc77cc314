"""What passes between a simulator and whoever steers it from outside. Weights are in kg."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from cpue.simulator.season import Limits


@dataclass(frozen=True, eq=False)
class Controls:
    """One year's spatial measures. A place shuts when a day's catch would break its limit."""

    closed: np.ndarray | None = None  # by area
    area_limits: np.ndarray | None = None
    regions: np.ndarray | None = None  # by area: a position in `region_limits`
    region_limits: np.ndarray | None = None

    def limits(self, areas: int, reefs_per_area: int) -> Limits:
        if (self.regions is None) != (self.region_limits is None):
            raise ValueError("Give `regions` and `region_limits` together.")
        by_area = np.full(areas, np.inf) if self.area_limits is None else self.area_limits
        by_region = np.full(1, np.inf) if self.region_limits is None else self.region_limits
        regions = np.zeros(areas, int) if self.regions is None else np.asarray(self.regions)
        closed = np.zeros(areas) if self.closed is None else self.closed
        if not len(by_area) == len(regions) == len(closed) == areas:
            raise ValueError(f"The controls need one value for each of the {areas} areas.")
        if regions.min() < 0 or regions.max() >= len(by_region):
            raise ValueError("Each of `regions` must be a position in `region_limits`.")
        room = np.concatenate([by_area, by_region], dtype=float)
        if not (room >= 0).all():
            raise ValueError("A catch limit must be 0 or more, in kg.")
        zones = np.stack([np.arange(areas), areas + regions]).astype(np.int64)
        return Limits(zones.repeat(reefs_per_area, axis=1), room)


@dataclass(frozen=True, eq=False)
class KnownCoast:
    """Areas that are given, where a scenario would draw them."""

    productivity: np.ndarray
    size: np.ndarray  # with a mean of 1
    density: np.ndarray  # when unfished, on any scale
    start_depletion: float
    recruitment_shocks: np.ndarray  # behind the whole coast's recruitment in the first years


@dataclass(frozen=True, eq=False)
class Year:
    """One fishing year: what was written down, and what was so."""

    fishing_year: int
    quota: float
    logbook: pd.DataFrame
    catch: np.ndarray  # by area, whether or not it is in the logbook
    diver_days: int
    biomass: np.ndarray  # by area: the mean over the year's days
