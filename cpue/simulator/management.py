"""The conditions set before each season: divers, open areas, quota and reporting rates."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from cpue.simulator.coast import lognormal_noise
from cpue.simulator.scenario import Scenario
from cpue.simulator.season import Limits


def yearly_quota(scenario: Scenario, sustainable_yield: float) -> np.ndarray:
    """The whole fleet's limit in each year, in kg."""
    quota = scenario.quota
    full = quota.level * sustainable_yield if quota.tonnes is None else 1000 * quota.tonnes
    return np.where(np.arange(scenario.years) < quota.cut_after, 1.0, quota.cut_to) * full


def open_areas(scenario: Scenario, rng: np.random.Generator) -> np.ndarray:
    """Years × areas: true where the fleet can reach and the area is not closed."""
    mechanisms, areas = scenario.mechanisms, scenario.stock.areas
    is_open = np.ones((scenario.years, areas), dtype=bool)
    if mechanisms.expansion_years:
        reach = np.interp(
            np.arange(scenario.years),
            [0, mechanisms.expansion_years],
            [mechanisms.initial_reach, 1],
        )
        is_open &= np.arange(areas) < np.maximum(np.round(reach * areas), 1)[:, None]
    closed = min(round(mechanisms.closed_share * areas), areas - 1)
    start = rng.integers(areas - closed + 1)
    is_open[mechanisms.closed_after :, start : start + closed] = False
    return is_open


def draw_divers(scenario: Scenario, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Years × quota shares: the number of the diver who holds each, and their catchability."""
    mechanisms, shape = scenario.mechanisms, (scenario.years, scenario.fleet.divers)
    skill = lognormal_noise(rng, scenario.fleet.catchability_sd, shape)
    skill[1:] *= mechanisms.newcomer_skill
    is_new = rng.random(shape) < mechanisms.turnover
    is_new[0] = True
    numbers = np.maximum.accumulate(np.where(is_new, is_new.cumsum().reshape(shape) - 1, 0))
    creep = (1 + mechanisms.catchability_creep) ** np.arange(scenario.years)
    return numbers, scenario.catchability * skill[is_new][numbers] * creep[:, None]


def reporting_rates(scenario: Scenario) -> np.ndarray:
    """By year, the chance that a diver day reaches the logbook."""
    mechanisms = scenario.mechanisms
    first, last = mechanisms.unreported_share, mechanisms.final_unreported_share
    rates = 1 - np.linspace(first, first if last is None else last, scenario.years)
    rates[: mechanisms.logbook_after] = 0
    return rates


@dataclass(frozen=True, eq=False)
class Controls:
    """One year's spatial controls. An area or region closes when a catch would exceed its limit."""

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
    """Area properties estimated from a real fishery, used in place of random draws."""

    productivity: np.ndarray
    size: np.ndarray  # with a mean of 1
    density: np.ndarray  # when unfished, on any scale
    start_depletion: float
    recruitment_shocks: np.ndarray  # behind the whole coast's recruitment in the first years


@dataclass(frozen=True, eq=False)
class Year:
    """One fishing year's logbook, with the true catch and biomass."""

    fishing_year: int
    quota: float
    logbook: pd.DataFrame
    catch: np.ndarray  # by area, whether or not it is in the logbook
    diver_days: int
    biomass: np.ndarray  # by area: the mean over the year's days
