"""The mode of a density that has a gradient, with its Hessian by finite differences."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import minimize

from cpue.engine.sampling import LogDensity

Objective = Callable[[np.ndarray], tuple[float, np.ndarray]]

_EDGE = 25.0  # on the unconstrained scale, as good as at the bound
_NEAR_EDGE = 4.0
_STEP = 1e-5
_TOLERANCE = 1e-7  # the gain in log density that a further Newton step promises
_ROUGH_TOLERANCE = 1e-3  # enough where a kink, such as a cap, stops the steps
_FLAT = 1e-7  # of the Hessian's eigenvalues, once it has a unit diagonal
_LEAST_CURVATURE = 1e-6
_LARGE = 80  # parameters


@dataclass(frozen=True)
class Mode:
    x: np.ndarray
    log_density: float
    root: np.ndarray  # root @ root.T is the covariance; elements at a bound are held
    at_bound: np.ndarray  # by element
    flat: np.ndarray  # by element: part of a direction in which the density does not fall
    converged: bool

    @property
    def off_bounds(self) -> np.ndarray:
        """Return a start for a refit, with parameters moved far enough inside their bounds to move
        freely.
        """
        return np.where(self.at_bound, 3 * np.sign(self.x), self.x)


def climb(log_density: LogDensity, start: np.ndarray, tolerance: float = 1e-10) -> np.ndarray:
    """Take quasi-Newton steps towards a mode."""
    objective = _objective(log_density)
    value = objective(start)[0]
    if not len(start) or not np.isfinite(value):
        return start

    x, root = start, np.eye(len(start))

    def finite(z: np.ndarray) -> tuple[float, np.ndarray]:
        """Replace an infinite cost by a large one, because L-BFGS-B stops at an infinite value."""
        found, slopes = objective(x + root @ z)
        return (found, slopes @ root) if np.isfinite(found) else (value + 10 + abs(value), 0 * z)

    # A large model is ill-conditioned, so restart the search in the axes of its Hessian.
    for steps in [40] * 6 * (len(start) > _LARGE) + [2000]:
        options = {"maxiter": steps, "maxcor": 40, "ftol": tolerance, "gtol": 1e-6}
        search = minimize(finite, 0 * x, jac=True, method="L-BFGS-B", options=options)
        x = x + root @ search.x
        if search.nit < steps or steps == 2000:
            break
        slopes = objective(x)[1]
        hessian = np.array([objective(x + _STEP * axis)[1] - slopes for axis in np.eye(len(x))])
        curvatures, axes = np.linalg.eigh((hessian + hessian.T) / (2 * _STEP))
        root = axes / np.sqrt(np.maximum(np.abs(curvatures), 1))
    return x


def find_mode(log_density: LogDensity, start: np.ndarray, bounded: np.ndarray) -> Mode:
    """Climb, then take Newton steps. `bounded` marks elements whose ±∞ is a parameter's bound."""
    objective = _objective(log_density)
    x = climb(log_density, start)
    held = np.zeros(len(x), dtype=bool)
    if not np.isfinite(objective(x)[0]):
        return Mode(x, -np.inf, np.zeros((len(x), 0)), held, held, converged=False)
    for remaining in range(30, -1, -1):
        x, held = _settle_bounds(objective, x, bounded)
        value, gradient = objective(x)
        root, flat = _inverse_root(_hessian(objective, x, ~held), ~held)
        step = -root @ (root.T @ gradient)
        gain = -gradient @ step / 2
        if gain < _TOLERANCE or not remaining:
            break
        better = _line_search(objective, x, step, value)
        if better is None:
            break
        x = better
    return Mode(x, -value, root, held, flat, converged=bool(gain < _ROUGH_TOLERANCE))


def _objective(log_density: LogDensity) -> Objective:
    def objective(x: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = log_density(x)
        is_finite = np.isfinite(value) and np.isfinite(gradient).all()
        return (-value, -gradient) if is_finite else (np.inf, np.zeros(len(x)))

    return objective


def _settle_bounds(
    objective: Objective, x: np.ndarray, bounded: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Hold each parameter at its bound if the density is highest there.

    On the unconstrained scale the gradient always vanishes at a bound, so points inside the bound
    are tried as well.
    """
    x, held = x.copy(), np.zeros(len(x), dtype=bool)
    for i in np.flatnonzero(bounded & (np.abs(x) > _NEAR_EDGE)):
        inside = [size for size in (_NEAR_EDGE, 7.0, abs(x[i])) if size <= min(abs(x[i]), 15)]
        candidates = np.sign(x[i]) * np.array([_EDGE, *inside])
        values = np.zeros(len(candidates))
        for position, candidate in enumerate(candidates):
            x[i] = candidate
            values[position] = objective(x)[0]
        values[0] -= 1e-9
        x[i], held[i] = candidates[values.argmin()], values.argmin() == 0
    return x, held


def _hessian(objective: Objective, x: np.ndarray, free: np.ndarray) -> np.ndarray:
    steps = _STEP * np.eye(len(x))[free]
    rows = [(objective(x + step)[1] - objective(x - step)[1])[free] for step in steps]
    hessian = np.reshape(rows, (len(steps), len(steps))) / (2 * _STEP)
    return (hessian + hessian.T) / 2


def _inverse_root(hessian: np.ndarray, free: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a square root of the inverse Hessian, made positive definite.

    Also mark the parameters along which the density is flat.
    """
    scale = np.sqrt(np.maximum(np.abs(np.diag(hessian)), _LEAST_CURVATURE))
    eigenvalues, vectors = np.linalg.eigh(hessian / np.outer(scale, scale))
    root, flat = np.zeros((len(free), len(scale))), np.zeros(len(free), dtype=bool)
    root[free] = vectors / np.sqrt(np.maximum(np.abs(eigenvalues), _FLAT)) / scale[:, None]
    share = (vectors[:, eigenvalues < _FLAT] ** 2).sum(axis=1)
    flat[free] = (share > 0.2 * share.max(initial=0)) | (np.diag(hessian) < _LEAST_CURVATURE)
    return root, flat


def _line_search(
    objective: Objective, x: np.ndarray, step: np.ndarray, value: float
) -> np.ndarray | None:
    step = step / max(1.0, np.abs(step).max() / 3)
    for _ in range(25):
        if objective(x + step)[0] < value:
            return x + step
        step = step / 2
    return None


def find_held_mode(
    log_density: LogDensity, start: np.ndarray, bounded: np.ndarray, held: np.ndarray
) -> Mode:
    """The mode with the `held` elements kept at their starts."""

    def whole(part: np.ndarray, rest: Any) -> np.ndarray:
        filled = np.zeros((len(start), *part.shape[1:]), dtype=part.dtype)
        filled[held], filled[~held] = rest, part
        return filled

    def density(part: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = log_density(whole(part, start[held]))
        return value, gradient[~held]

    mode = find_mode(density, start[~held], bounded[~held])
    root, at_bound, flat = (whole(part, 0) for part in (mode.root, mode.at_bound, mode.flat))
    return Mode(whole(mode.x, start[held]), mode.log_density, root, at_bound, flat, mode.converged)
