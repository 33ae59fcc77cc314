"""The static effects: every fixed effect, random effect and smooth, but not the field.

They are arranged in blocks, and are solved together as one dense or sparse system.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from cpue.engine.matrices import Columns, Root, conditioner, consecutive_slices
from cpue.engine.priors import Penalties, PerLevel, Prior


@dataclass(frozen=True)
class Block:
    """Effects = `basis` × coefficients. With no `prior` they are fixed: their prior is flat."""

    name: str
    design: sparse.csr_array
    prior: Prior | None = None
    basis: np.ndarray | None = None

    @classmethod
    def exchangeable(
        cls, name: str, design: sparse.csr_array, basis: np.ndarray | None = None
    ) -> "Block":
        """Make a block of independent coefficients that share one SD."""
        size = design.shape[1] if basis is None else basis.shape[1]
        return cls(name, design, Penalties.alike(name, size), basis)

    @property
    def random(self) -> bool:
        return self.prior is not None

    @property
    def rank(self) -> int:
        return self.design.shape[1] if self.basis is None else self.basis.shape[1]


class StaticEffects:
    """All blocks side by side.

    *Effects* have one entry a design column, and are `transform` @ *coefficients*, which are what
    the priors and solvers see. Solvers multiply coefficients by `columns` @ `mixing`: the same as
    `design` @ `transform`, but with any nearly collinear covariates already made orthogonal.
    """

    def __init__(self, blocks: Sequence[Block]) -> None:
        self.blocks = tuple(blocks)
        self.design = sparse.hstack([block.design for block in blocks], format="csr")
        bases = [sparse.eye_array(b.rank) if b.basis is None else b.basis for b in blocks]
        self.transform = self.mixing = sparse.csr_array(sparse.block_diag(bases, format="csr"))
        widths = [block.design.shape[1] for block in blocks]
        self._is_mixed = any(block.basis is not None for block in blocks)
        self._unmixing = self.mixing.T
        self.effect_slices = consecutive_slices(widths)
        self.slices = consecutive_slices([block.rank for block in blocks])
        self.size = self.transform.shape[1]
        self.priors = [(at, b.prior) for at, b in zip(self.slices, blocks, strict=True) if b.prior]
        self.fixed_count = sum(block.rank for block in blocks if not block.random)
        self.hyperparameters = tuple(h for _, prior in self.priors for h in prior.hyperparameters)

        pairs = zip(blocks, self.slices, strict=True)
        may_mix = [not block.random and at != self.largest_factor for block, at in pairs]
        steadier = conditioner(self.design, np.repeat(may_mix, widths))
        self.columns = Columns(self.design if steadier is None else steadier.columns)
        # Flat priors are flat in the effects, so a change of variables has its Jacobian.
        self.log_jacobian = 0.0 if steadier is None else steadier.log_det
        if steadier is not None:
            self.transform = steadier.change @ self.mixing

    @cached_property
    def largest_factor(self) -> slice:
        """The widest block whose levels share no record and are independent in the prior.

        Its part of the precision matrix is block diagonal, so it can be eliminated cheaply.
        """
        factors = [
            at
            for at, block in zip(self.slices, self.blocks, strict=True)
            if block.basis is None
            and (
                isinstance(block.prior, PerLevel)
                or (isinstance(block.prior, Penalties | None) and _has_one_entry_a_row(block))
            )
        ]
        return max(factors, key=lambda at: at.stop - at.start, default=slice(0, 0))

    def predict(self, coefficients: np.ndarray) -> np.ndarray:
        return self.columns.times(self.mixing @ coefficients if self._is_mixed else coefficients)

    def project(self, values: np.ndarray) -> np.ndarray:
        """Multiply by the transpose of the matrix that `predict` multiplies by."""
        projected = self.columns.transposed_times(values)
        return self._unmixing @ projected if self._is_mixed else projected

    def cross_product(self, weights: np.ndarray) -> sparse.csr_array:
        return sparse.csr_array(self.reduce(self.columns.cross_product(weights)))

    def reduce(self, cross_product: Any) -> Any:
        """Convert a cross-product of `columns` to the corresponding one for the coefficients."""
        return self._unmixing @ cross_product @ self.mixing if self._is_mixed else cross_product

    def prior(self, theta: np.ndarray) -> "StaticPrior":
        return StaticPrior(self, theta)


def _has_one_entry_a_row(block: Block) -> bool:
    return bool(np.diff(block.design.indptr).max() <= 1)


class StaticPrior:
    """The prior precision of all blocks, as a diagonal (zero for flat priors) and dense blocks."""

    def __init__(self, static: StaticEffects, theta: np.ndarray) -> None:
        counts = consecutive_slices([len(prior.hyperparameters) for _, prior in static.priors])
        self._blocks = [
            (at, prior.at(theta[own]))
            for (at, prior), own in zip(static.priors, counts, strict=True)
        ]
        self.log_det = sum(precision.log_det for _, precision in self._blocks)
        self.coupled = [(at, each.matrix) for at, each in self._blocks if each.matrix.ndim == 2]
        self.diagonal = np.zeros(static.size)
        for at, precision in self._blocks:
            if precision.matrix.ndim == 1:
                self.diagonal[at] = precision.matrix

    def log_det_gradient(self, root: Root) -> np.ndarray:
        slopes = [each.log_det_gradient(root.rows(at)) for at, each in self._blocks]
        return np.concatenate([np.zeros(0), *slopes])

    def sensitivities(self, coefficients: np.ndarray) -> list[np.ndarray]:
        vectors = []
        for at, precision in self._blocks:
            for own in precision.sensitivities(coefficients[at]):
                vectors.append(np.zeros(len(self.diagonal)))
                vectors[-1][at] = own
        return vectors
