"""Growth and logistic curves, written once for arrays and tensors. `xp` is ARRAYS or TENSORS."""

from types import SimpleNamespace
from typing import Any

import numpy as np
import pytensor.tensor as pt
from scipy import special

TENSORS: Any = pt
ARRAYS: Any = SimpleNamespace(
    concatenate=np.concatenate,
    erf=special.erf,
    exp=np.exp,
    maximum=np.maximum,
    sigmoid=special.expit,
    softplus=lambda x: np.logaddexp(0, x),
)

_CORNER = 0.03  # the width over which a floor is rounded off, in units of length


def ogive(xp: Any, length: Any, half: Any, width: Any) -> Any:
    """0.5 at `half`, and 0.95 at `half + width`."""
    return xp.sigmoid((length - half) * (np.log(19) / width))


def schnute_increment(
    xp: Any, length: Any, g_alpha: Any, g_beta: Any, shape: Any, alpha: float, beta: float
) -> Any:
    """The expected annual increment: (l + g)^δ is linear in l^δ, and g is never negative."""

    def power(size: Any) -> Any:
        return (size / beta) ** shape

    along = (power(length) - power(alpha)) / (1 - power(alpha))
    grown = (1 - along) * power(alpha + g_alpha) + along * power(beta + g_beta)
    return _at_least(xp, beta * xp.maximum(grown, 1e-12) ** (1 / shape) - length, 0.0)


def increment_sd(xp: Any, increment: Any, cv: Any, least: float) -> Any:
    return _at_least(xp, cv * increment, least)


def normal_transition(xp: Any, edges: np.ndarray, increment: Any, sd: Any) -> Any:
    """Region × bin × next bin, from region × bin. Animals may shrink; the end bins are open."""
    return _between(xp, _normal_cdf(xp, _distances(edges), increment, sd))


def lognormal_transition(
    xp: Any, edges: np.ndarray, log_mean: Any, log_sd: Any, no_growth: Any
) -> Any:
    """The same for lognormal increments, where a share of each bin does not grow at all."""
    distances = _distances(edges)
    is_above = (distances > 0).astype(float)
    growing = _normal_cdf(xp, np.log(np.abs(distances)), log_mean, log_sd)
    return _between(xp, is_above * (1 - (1 - no_growth[:, :, None]) * (1 - growing)))


def _distances(edges: np.ndarray) -> np.ndarray:
    """From each bin's midpoint to each inner edge."""
    return edges[1:-1] - (edges[:-1] + edges[1:])[:, None] / 2


def _normal_cdf(xp: Any, x: np.ndarray, mean: Any, sd: Any) -> Any:
    return 0.5 + 0.5 * xp.erf((x - mean[:, :, None]) * (np.sqrt(0.5) / sd)[:, :, None])


def _between(xp: Any, below: Any) -> Any:
    """The share in each bin, from the share below each inner edge."""
    inner = below[:, :, 1:] - below[:, :, :-1]
    return xp.concatenate([below[:, :, :1], inner, 1 - below[:, :, -1:]], axis=2)


def _at_least(xp: Any, value: Any, floor: float) -> Any:
    return floor + _CORNER * xp.softplus((value - floor) / _CORNER)
