"""The patches of stock: their productivity, their size and their unfished state."""

from typing import NamedTuple

import numpy as np

from cpue.simulator.scenario import Mechanisms, Scenario, Stock

DAYS_IN_YEAR = 365


class Biology(NamedTuple):
    """Daily rates for each reef. An area is a single reef unless `reefs_per_area` is set."""

    is_schaefer: bool
    unfished: np.ndarray  # kg; the carrying capacity under surplus production
    survival: float  # S
    ford: np.ndarray  # ρ
    renewal: np.ndarray  # mean recruitment in kg, or the intrinsic rate of increase
    movement: float  # the share that goes to each neighbour


def lognormal_noise(rng: np.random.Generator, sd: float, size: int | tuple[int, ...]) -> np.ndarray:
    """Multipliers with mean 1."""
    return np.exp(sd * rng.standard_normal(size) - sd**2 / 2)


def draw_productivity(stock: Stock, rng: np.random.Generator) -> np.ndarray:
    """κ(s+1) = r κ(s) + (1 − r) δ(s+1), where κ(1) and each δ are lognormal."""
    values = stock.productivity * np.exp(stock.productivity_sd * rng.standard_normal(stock.areas))
    for area in range(1, stock.areas):
        values[area] += stock.autocorrelation * (values[area - 1] - values[area])
    return values


def draw_shares(rng: np.random.Generator, sd: float, shape: int | tuple[int, ...]) -> np.ndarray:
    """Lognormal multipliers whose mean along the last axis is exactly 1."""
    values = lognormal_noise(rng, sd, shape)
    return values / values.mean(axis=-1, keepdims=True)


def build_biology(
    scenario: Scenario,
    productivity: np.ndarray,
    size: np.ndarray | float = 1.0,
    steps: int = DAYS_IN_YEAR,
) -> Biology:
    """Build reefs whose unfished density is proportional to their productivity.

    Recruitment is set to hold each reef at that density. Rates are daily unless `steps` divides the
    year into fewer parts.
    """
    habitat = productivity * size
    unfished = 1000 * scenario.stock.unfished_tonnes * habitat / habitat.sum()
    survival = float(np.exp(-scenario.stock.natural_mortality / steps))
    ford = np.exp(-productivity / steps)
    is_schaefer = scenario.dynamics == "surplus-production"
    recruitment = unfished * (1 - survival) * (1 - ford * survival)
    renewal = productivity / steps if is_schaefer else recruitment
    movement = scenario.mechanisms.adult_movement / steps / 2
    return Biology(is_schaefer, unfished, survival, ford, renewal, movement)


def beverton_holt(supply: np.ndarray, steepness: float) -> np.ndarray:
    """Recruitment for a given larval supply, each as a proportion of its unfished value."""
    return 4 * steepness * supply / (1 - steepness + (5 * steepness - 1) * supply)


def sustainable_yield(biology: Biology, steepness: float = 1) -> np.ndarray:
    """Each reef's maximum sustainable yield, in kg a year.

    Under delay-difference, with Z = M + F, equilibrium biomass is proportional to 1 / (Z (Z + κ)),
    so yield peaks at F = √(M (M + κ)). Where larvae limit recruitment, the peak is found on a grid,
    for a reef whose neighbours are as depleted as it is.
    """
    natural = -DAYS_IN_YEAR * np.log(biology.survival)
    with_growth = natural - DAYS_IN_YEAR * np.log(biology.ford)
    if steepness == 1:
        if biology.is_schaefer:
            return DAYS_IN_YEAR * biology.renewal * biology.unfished / 4
        return biology.unfished / (natural**-0.5 + with_growth**-0.5) ** 2
    depletion = np.linspace(0, 1, 201)[1:, None]
    recruits, growth = beverton_holt(depletion, steepness), with_growth - natural
    if biology.is_schaefer:
        fishing = DAYS_IN_YEAR * biology.renewal * recruits * (1 - depletion)
    else:
        total = np.sqrt(growth**2 / 4 + natural * with_growth * recruits / depletion) - growth / 2
        fishing = total - natural
    return biology.unfished * (fishing * depletion).max(axis=0)


def unfished_state(biology: Biology) -> np.ndarray:
    """Rows B and G of `season.grow`, at equilibrium."""
    return np.stack([biology.unfished, biology.unfished * (1 - biology.ford * biology.survival)])


def shared_multipliers(mechanisms: Mechanisms, shocks: np.ndarray) -> np.ndarray:
    """Yearly multipliers with mean 1, whose log is a stationary AR(1) of normal `shocks`."""
    sd, correlation = (
        mechanisms.shared_recruitment_sd,
        mechanisms.shared_recruitment_autocorrelation,
    )
    values = shocks.copy()
    for year in range(1, len(values)):
        values[year] = correlation * values[year - 1] + np.sqrt(1 - correlation**2) * values[year]
    return np.exp(sd * values - sd**2 / 2)


def larval_limit(mechanisms: Mechanisms, biomass: np.ndarray, unfished: np.ndarray) -> np.ndarray:
    """Each reef's recruitment as a proportion of unfished, given the spawning biomass nearby."""
    if mechanisms.steepness == 1:
        return np.ones(len(biomass))
    offsets = np.arange(1 - len(biomass), len(biomass)) / mechanisms.reefs_per_area
    kernel = np.exp(-np.abs(offsets) / mechanisms.larval_distance)
    supply = np.convolve(kernel, biomass, "valid") / np.convolve(kernel, unfished, "valid")
    return beverton_holt(supply, mechanisms.steepness)
