"""The posterior distribution of a fitted problem and its draws, whichever engine fitted it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
from scipy import sparse

from cpue.engine.conditional import Windows
from cpue.engine.families import Parameters
from cpue.engine.hyperparameters import Estimate

Saved = Mapping[str, Any]  # arrays and numbers, from which a posterior is rebuilt with no search


@dataclass(frozen=True)
class Draws:
    """A batch of joint draws from the posterior."""

    effects: np.ndarray  # (draws, static design columns)
    field: np.ndarray  # (draws, times, sites); the last two are 0 in a model with no field
    own: np.ndarray | None = None  # (draws, the likelihood's hyperparameters)


@dataclass(eq=False)
class ControlVariate:
    """Linear functions of the latent values, whose covariance is known exactly.

    They are `effects` @ the static effects, plus the sums of `windows`. The posterior fills in
    `deviations` and `covariance` as it makes its draws.
    """

    effects: np.ndarray  # (functions, static design columns)
    windows: Windows | None
    deviations: list[np.ndarray] = field(default_factory=list)  # batches of (pairs, functions)
    covariance: np.ndarray | float = 0.0  # the exact expectation of their mean square

    def follow(self, effects: np.ndarray, fields: np.ndarray) -> None:
        """Record a batch of deviations: effects (columns, pairs), fields (pairs, times, sites)."""
        values = (self.effects @ effects).T
        if self.windows is not None:
            values += self.windows.sums(fields)
        self.deviations.append(values)


def in_batches(pieces: Iterator[Draws], size: int) -> Iterator[Draws]:
    """Regroup draws into batches of `size`, without making any before they are needed."""
    held: list[list[np.ndarray | None]] = []
    count = 0

    def joined() -> Draws:
        effects, fields, own = (
            arrays[0] if arrays[0] is None or len(held) == 1 else np.concatenate(arrays)
            for arrays in zip(*held, strict=True)
        )
        assert effects is not None and fields is not None
        return Draws(effects, fields, own)

    for piece in pieces:
        start = 0
        while start < len(piece.effects):
            stop = min(start + size - count, len(piece.effects))
            arrays = (piece.effects, piece.field, piece.own)
            held.append([None if each is None else each[start:stop] for each in arrays])
            count, start = count + stop - start, stop
            if count == size:
                yield joined()
                held, count = [], 0
    if held:
        yield joined()


class Posterior(Protocol):
    @property
    def effects(self) -> np.ndarray:
        """The posterior mean of each static effect."""

    @property
    def effect_variance(self) -> np.ndarray: ...

    @property
    def eta(self) -> np.ndarray:
        """The mean linear predictor of each record, with its offset."""

    @property
    def eta_variance(self) -> np.ndarray: ...

    @property
    def field(self) -> np.ndarray:
        """The field's mean at every time and site."""

    @property
    def own(self) -> np.ndarray:
        """The likelihood's hyperparameters, on the scale on which they are searched."""

    @property
    def phi(self) -> Parameters:
        """The family's parameters at the records."""

    @property
    def hyperparameters(self) -> dict[str, Estimate]: ...

    @property
    def values(self) -> dict[str, float]:
        """The hyperparameters' estimates, without the limits that take longer to compute."""

    def saved(self) -> Saved: ...

    def covariance(self, rows: sparse.csr_array) -> np.ndarray:
        """The covariance of `rows` @ effects."""

    def draws(self, count: int, at_a_time: int, rng: np.random.Generator) -> Iterator[Draws]:
        """Yield `count` joint draws in batches of `at_a_time`. Both numbers must be even."""
