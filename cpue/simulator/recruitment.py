"""What makes one year's recruitment differ from the mean, beyond each area's own luck."""

import numpy as np

from cpue.simulator.coast import beverton_holt
from cpue.simulator.mechanisms import Mechanisms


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
    """Each reef's recruitment ÷ its unfished mean, given the spawners within reach of it."""
    if mechanisms.steepness == 1:
        return np.ones(len(biomass))
    offsets = np.arange(1 - len(biomass), len(biomass)) / mechanisms.reefs_per_area
    kernel = np.exp(-np.abs(offsets) / mechanisms.larval_distance)
    supply = np.convolve(kernel, biomass, "valid") / np.convolve(kernel, unfished, "valid")
    return beverton_holt(supply, mechanisms.steepness)
