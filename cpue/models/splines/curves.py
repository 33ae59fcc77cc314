"""Sets of curves through given knots, one column each. They sum to 1."""

from collections.abc import Callable
from typing import Any

import numpy as np

Curves = Callable[..., np.ndarray]


def natural_splines(knots: np.ndarray) -> Curves:
    """Each is 1 at its own knot and 0 at the others; cubic between them, and straight beyond."""
    from scipy.interpolate import CubicSpline

    return _straight_beyond(CubicSpline(knots, np.eye(len(knots)), bc_type="natural"), knots)


def periodic_splines(knots: np.ndarray) -> Curves:
    """The same for a cycle, whose last knot is its first."""
    from scipy.interpolate import CubicSpline

    count = len(knots) - 1
    return CubicSpline(knots, np.eye(count)[np.arange(count + 1) % count], bc_type="periodic")


def b_splines(knots: np.ndarray, degree: int) -> Curves:
    """Straight beyond the knots on which all are whole."""
    from scipy.interpolate import BSpline

    spline = BSpline(knots, np.eye(len(knots) - degree - 1), degree)
    return _straight_beyond(spline, knots[degree : len(knots) - degree])


def curvature_penalty(curves: Curves, knots: np.ndarray) -> np.ndarray:
    """∫ f″², exactly: f″ is straight between knots, so two Gauss points a span are enough."""
    half = np.diff(knots) / 2
    points = (knots[:-1] + half + np.outer([-1, 1], half) / np.sqrt(3)).ravel()
    second = curves(points, 2)
    return second.T @ (second * np.tile(half, 2)[:, None])


def _straight_beyond(spline: Any, knots: np.ndarray) -> Curves:
    def curves(values: np.ndarray, derivative: int = 0) -> np.ndarray:
        inside = np.clip(values, knots[0], knots[-1])
        if derivative:
            return spline(inside, derivative)
        return spline(inside) + spline(inside, 1) * (values - inside)[:, None]

    return curves
