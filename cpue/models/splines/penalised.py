"""A smooth as a mixed model: unpenalised columns, and columns with independent priors."""

from collections.abc import Sequence
from functools import reduce
from math import prod

import numpy as np
from scipy import linalg

from cpue.models.splines.margins import Margin, sum_to_zero


class PenalisedBasis:
    """The first `free` columns are unpenalised. Penalty j on the rest is diag(`weights`[j])."""

    def __init__(self, margins: Sequence[Margin], x: Sequence[np.ndarray], centre: bool) -> None:
        self._margins = margins
        columns = self._product(x)
        sizes = [len(margin.penalty) for margin in margins]
        penalties = [
            np.kron(np.kron(np.eye(prod(sizes[:j])), m.penalty), np.eye(prod(sizes[j + 1 :])))
            for j, m in enumerate(margins)
        ]
        self.free = prod(margin.free for margin in margins)
        allowed = sum_to_zero(columns) if centre else np.eye(columns.shape[1])
        self.free -= centre and self.free > 0
        penalties = [allowed.T @ each @ allowed / linalg.norm(each, 2) for each in penalties]
        values, vectors = linalg.eigh(sum(penalties))
        curved = vectors[:, self.free :] / np.sqrt(values[self.free :].clip(1e-14 * values[-1]))
        if len(penalties) > 1:
            # Once their sum is the identity, these penalties share their eigenvectors.
            mixed = sum(np.pi**j * each for j, each in enumerate(penalties))
            curved = curved @ linalg.eigh(curved.T @ mixed @ curved)[1]
        diagonalised = [curved.T @ each @ curved for each in penalties]
        weights = np.array([each.diagonal() for each in diagonalised])
        self.is_separable = all(
            np.abs(e - np.diag(e.diagonal())).max() < 1e-4 for e in diagonalised
        )

        change = allowed @ np.hstack([vectors[:, : self.free], curved])
        columns = columns @ change
        scale = np.sqrt((columns**2).mean(axis=0)).clip(1e-150)
        self._change, self.fitted = change / scale, columns / scale
        self.weights = np.where(weights > 1e-9, weights, 0) / scale[self.free :] ** 2
        # With every SD at 1, the function's prior variance is then 1.
        self.weights *= (1 / self.weights.sum(axis=0)).sum()

    def __call__(self, x: Sequence[np.ndarray]) -> np.ndarray:
        return self._product(x) @ self._change

    def _product(self, x: Sequence[np.ndarray]) -> np.ndarray:
        bases = [margin.basis(own) for margin, own in zip(self._margins, x, strict=True)]
        return reduce(lambda a, b: (a[:, :, None] * b[:, None]).reshape(len(a), -1), bases)
