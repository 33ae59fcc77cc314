"""A year of each biomass-dynamics model, with biomass as a share of K.

`xp` is numpy or pytensor.tensor, so fitting and projecting share these equations. A state is a
list whose first element is the biomass at the start of the year. `luck` is the process error,
as a factor on the biomass at the end of the year.
"""

from typing import Any, NamedTuple

import numpy as np

from cpue.assessment.population.recruitment import beverton_holt, equilibrium_recruitment
from cpue.assessment.population.search import maximise

_LEAST_BIOMASS = 1e-6


class Schaefer(NamedTuple):
    """B′ = B + rB(1 − B) − UB."""

    r: Any

    def start(self, xp: Any, depletion: Any, lag: int) -> list[Any]:
        return [depletion]

    def step(self, xp: Any, state: list[Any], rate: Any, luck: Any = 1.0) -> list[Any]:
        biomass = state[0]
        return [xp.maximum(luck * biomass * (1 + self.r * (1 - biomass) - rate), _LEAST_BIOMASS)]

    def equilibrium(self, rate: np.ndarray) -> np.ndarray:
        return np.maximum(1 - rate / self.r, 0)

    def at_msy(self, cap: float) -> tuple[np.ndarray, np.ndarray]:
        """The exploitation rate and biomass that give the largest equilibrium yield."""
        rate = np.minimum(self.r / 2, cap)
        return rate, self.equilibrium(rate)


class DelayDifference(NamedTuple):
    """B′ = sB + sρG + R′ and G′ = sρG + (1 − ω)R′, where s = S(1 − U).

    This is the Deriso-Schnute equation in two states: ρG is the year's growth. After those two,
    the state holds the earlier biomasses whose offspring have yet to recruit, the latest first.
    """

    survival: Any  # S
    ford: Any  # ρ
    steepness: Any
    weight_ratio: Any  # ω

    def start(self, xp: Any, depletion: Any, lag: int) -> list[Any]:
        """The equilibrium of whatever steady fishing gives this depletion."""
        recruits, ford = self._recruits(depletion), self.ford
        linear = 1 + ford - ford * self.weight_ratio * recruits / depletion
        root = xp.sqrt(linear**2 - 4 * ford * (1 - recruits / depletion))
        survival = (linear - root) / (2 * ford)
        growth = (1 - self.weight_ratio) * recruits / (1 - survival * ford)
        return [depletion, growth, *[depletion] * (lag - 1)]

    def step(self, xp: Any, state: list[Any], rate: Any, luck: Any = 1.0) -> list[Any]:
        biomass, growth, *earlier = state
        *waiting, parents = biomass, *earlier
        survival, recruits = self.survival * (1 - rate), self._recruits(parents)
        grown = survival * self.ford * growth
        new_growth = grown + (1 - self.weight_ratio) * recruits
        return [luck * (survival * biomass + grown + recruits), luck * new_growth, *waiting]

    def equilibrium(self, rate: np.ndarray) -> np.ndarray:
        relative = self._per_recruit(self.survival * (1 - rate)) / self._per_recruit(self.survival)
        return relative * equilibrium_recruitment(relative, self.steepness)

    def at_msy(self, cap: float) -> tuple[np.ndarray, np.ndarray]:
        zero = np.zeros_like(self.survival)
        rate = maximise(lambda rate: rate * self.equilibrium(rate), zero, zero + cap)
        return rate, self.equilibrium(rate)

    def _per_recruit(self, survival: Any) -> Any:
        kept = survival * self.ford
        return (1 - self.weight_ratio * kept) / ((1 - survival) * (1 - kept))

    def _recruits(self, parents: Any) -> Any:
        return beverton_holt(parents, self.steepness) / self._per_recruit(self.survival)
