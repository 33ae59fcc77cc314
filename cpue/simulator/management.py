"""What is settled before each season: who fishes, where, how much, and what is written down."""

import numpy as np

from cpue.simulator.coast import lognormal_noise
from cpue.simulator.scenario import Scenario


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
