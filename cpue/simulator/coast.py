"""The patches of stock: their productivity, their unfished state and their recruitment."""

from typing import NamedTuple

import numpy as np

from cpue.simulator.scenario import Scenario, Stock

DAYS_IN_YEAR = 365


class Biology(NamedTuple):
    """Daily rates, by area."""

    is_schaefer: bool
    unfished: np.ndarray  # kg; the carrying capacity under surplus production
    survival: float  # S
    ford: np.ndarray  # ρ
    renewal: np.ndarray  # mean recruitment in kg, or the intrinsic rate of increase


def lognormal_noise(rng: np.random.Generator, sd: float, size: int | tuple[int, ...]) -> np.ndarray:
    """Multipliers with mean 1."""
    return np.exp(sd * rng.standard_normal(size) - sd**2 / 2)


def draw_productivity(stock: Stock, rng: np.random.Generator) -> np.ndarray:
    """κ(s+1) = r κ(s) + (1 − r) δ(s+1), where κ(1) and each δ are lognormal."""
    values = stock.productivity * np.exp(stock.productivity_sd * rng.standard_normal(stock.areas))
    for area in range(1, stock.areas):
        values[area] += stock.autocorrelation * (values[area - 1] - values[area])
    return values


def build_biology(scenario: Scenario, productivity: np.ndarray) -> Biology:
    """Biomass is shared in proportion to productivity, and recruitment holds it there."""
    unfished = 1000 * scenario.stock.unfished_tonnes * productivity / productivity.sum()
    survival = float(np.exp(-scenario.stock.natural_mortality / DAYS_IN_YEAR))
    ford = np.exp(-productivity / DAYS_IN_YEAR)
    is_schaefer = scenario.dynamics == "surplus-production"
    recruitment = unfished * (1 - survival) * (1 - ford * survival)
    renewal = productivity / DAYS_IN_YEAR if is_schaefer else recruitment
    return Biology(is_schaefer, unfished, survival, ford, renewal)


def sustainable_yield(biology: Biology) -> np.ndarray:
    """Each area's maximum sustainable yield, in kg a year.

    Under delay-difference, with Z = M + F, equilibrium biomass is proportional to 1 / (Z (Z + κ)),
    so yield peaks at F = √(M (M + κ)).
    """
    if biology.is_schaefer:
        return DAYS_IN_YEAR * biology.renewal * biology.unfished / 4
    natural = -DAYS_IN_YEAR * np.log(biology.survival)
    with_growth = natural - DAYS_IN_YEAR * np.log(biology.ford)
    return biology.unfished / (natural**-0.5 + with_growth**-0.5) ** 2


def unfished_state(biology: Biology) -> np.ndarray:
    """Rows B and G of `simulate.season.grow`, at equilibrium."""
    return np.stack([biology.unfished, biology.unfished * (1 - biology.ford * biology.survival)])
