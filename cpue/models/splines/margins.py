"""mgcv's bases. A smooth has one; a tensor product has one for each margin."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from cpue.models.splines import curves
from cpue.models.splines.thin_plate import polynomial_count, thin_plate

BASES = ("tp", "ts", "cr", "cs", "cc", "ps")
_SHRINKAGE = 0.1


@dataclass(frozen=True, eq=False)
class Margin:
    basis: Callable[[np.ndarray], np.ndarray]  # of (rows, dimensions)
    penalty: np.ndarray
    free: int  # the dimension of what the penalty leaves alone

    def changed(self, change: np.ndarray, free: int) -> "Margin":
        return Margin(lambda x: self.basis(x) @ change, change.T @ self.penalty @ change, free)

    def centred(self, x: np.ndarray) -> "Margin":
        return self.changed(sum_to_zero(self.basis(x)), max(self.free - 1, 0))

    def by_heights(self, x: np.ndarray) -> "Margin":
        """With the curve's heights at even steps as coefficients, as a tensor product wants."""
        heights = self.basis(np.linspace(x.min(), x.max(), len(self.penalty))[:, None])
        if np.linalg.cond(heights) > 1e10:
            return self
        return self.changed(np.linalg.inv(heights), self.free)


def sum_to_zero(columns: np.ndarray) -> np.ndarray:
    """An orthonormal basis of the coefficients whose function has a mean of zero."""
    return linalg.qr(columns.mean(axis=0)[:, None])[0][:, 1:]


def make_margin(
    name: str, x: np.ndarray, size: int, order: tuple[int, int], period: float | None = None
) -> Margin:
    """`order` is a P-spline's degree less 1, and then the derivative that is penalised."""
    if name in ("tp", "ts"):
        basis, penalty = thin_plate(x, size, order[1])
        margin = Margin(basis, penalty, polynomial_count(x.shape[1], order[1]))
        return _shrunk(margin, 1.0) if name == "ts" else margin
    distinct = np.unique(x)
    if name == "ps":
        ends = distinct[[0, -1]] + np.array([-1, 1]) * np.ptp(distinct) / 1000
        degree, spans = order[0] + 1, size - order[0] - 1
        knots = ends[0] + np.ptp(ends) * np.arange(-degree, spans + degree + 1) / spans
        spline, steps = curves.b_splines(knots, degree), np.diff(np.eye(size), order[1], axis=0)
        return Margin(lambda values: spline(values[:, 0]), steps.T @ steps, order[1])
    if period is not None:
        spare = max(period - np.ptp(distinct), 0) / 2
        inside = distinct[distinct < distinct[0] - spare + period]
        distinct = np.union1d(inside, distinct[0] - spare + np.array([0, period]))
    knots = np.quantile(distinct, np.linspace(0, 1, size))
    spline = (curves.periodic_splines if name == "cc" else curves.natural_splines)(knots)
    penalty = curves.curvature_penalty(spline, knots)
    margin = Margin(lambda values: spline(values[:, 0]), penalty, 1 if name == "cc" else 2)
    return _shrunk(margin, _SHRINKAGE) if name == "cs" else margin


def _shrunk(margin: Margin, ratio: float) -> Margin:
    """Penalise the free directions a little too, so that the whole smooth can vanish."""
    values, vectors = linalg.eigh(margin.penalty)
    ratios = ratio ** np.arange(margin.free)[::-1]
    values[: margin.free] = values[margin.free] * _SHRINKAGE * ratios
    return Margin(margin.basis, (vectors * values) @ vectors.T, 0)
