"""The mode of a model with process error, whose SDs come from their marginal posterior."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.optimize import minimize

from cpue.assessment.fitting.mode import Mode, find_held_mode

# Of a vector, and of whether to include the Jacobian of its scale.
Density = Callable[..., tuple[float, np.ndarray]]

_STEP = 0.1  # on the unconstrained scale: wide, as a Laplace approximation is a little rough
_LEAST_CURVATURE = 0.25


def log_volume(mode: Mode) -> float:
    """What Laplace's method adds to a mode's log density, to integrate over the free elements."""
    return float(np.linalg.slogdet(mode.root.T @ mode.root)[1] / 2)


def find_marginal_mode(
    density: Density, start: np.ndarray, bounded: np.ndarray, held: np.ndarray
) -> Mode:
    """Estimate the `held` elements with all others integrated out, then find the others' mode."""
    latest = np.where(bounded, start.clip(-6, 6), start)

    def given(spreads: np.ndarray) -> Mode:
        nonlocal latest
        point = latest.copy()
        point[held] = spreads
        mode = find_held_mode(partial(density, jacobian=True), point, np.zeros_like(held), held)
        latest = mode.x if mode.converged else latest
        return mode

    def cost(spreads: np.ndarray) -> float:
        mode = given(spreads)
        return -mode.log_density - log_volume(mode) if np.isfinite(mode.log_density) else 1e300

    simplex = latest[held] - np.eye(held.sum() + 1, held.sum(), -1) / 2
    options = {"initial_simplex": simplex, "xatol": 0.005, "fatol": 1e-3}
    search = minimize(cost, latest[held], method="Nelder-Mead", options=options)
    mode = find_held_mode(density, given(search.x).x, bounded, held)

    # The others' errors grow by as much as they would move with the SDs.
    steps = _STEP * np.eye(held.sum())
    curvature = [
        [
            sum(a * b * cost(search.x + a * one + b * other) for a in (1, -1) for b in (1, -1))
            for other in steps
        ]
        for one in steps
    ]
    values, axes = np.linalg.eigh(np.array(curvature) / (2 * _STEP) ** 2)
    moves = np.transpose([given(search.x + step).x - given(search.x - step).x for step in steps])
    extra = moves / (2 * _STEP) @ axes / np.sqrt(np.maximum(values, _LEAST_CURVATURE))
    root = np.hstack([mode.root, extra * ~mode.at_bound[:, None]])
    return replace(mode, root=root, converged=mode.converged and bool(search.success))
