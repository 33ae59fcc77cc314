"""What a fitted problem hands on, whichever engine fitted it."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import sparse

from cpue.engine.hyperparameters import Estimate


@dataclass(frozen=True)
class Draws:
    effects: np.ndarray  # (draws, static design columns)
    field: np.ndarray | None  # (draws, times, sites)


class Posterior(Protocol):
    @property
    def effects(self) -> np.ndarray:
        """The mean of each static effect."""

    @property
    def effect_variance(self) -> np.ndarray: ...

    @property
    def eta(self) -> np.ndarray:
        """The mean linear predictor of each record, with its offset."""

    @property
    def eta_variance(self) -> np.ndarray: ...

    @property
    def field(self) -> np.ndarray | None:
        """The field's mean at every time and site."""

    @property
    def phi(self) -> tuple[float, ...]:
        """The family's parameters."""

    @property
    def hyperparameters(self) -> dict[str, Estimate]: ...

    def covariance(self, rows: sparse.csr_array) -> np.ndarray:
        """The covariance of `rows` @ effects."""

    def draws(self, count: int, at_a_time: int, rng: np.random.Generator) -> Iterator[Draws]:
        """`count` joint draws in batches of `at_a_time`, both even; the last may be short."""
