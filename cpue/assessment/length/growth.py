"""Growth and maturity curves, and a joint normal prior on them (FAR 2020/30 eq. 15)."""

from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special
from scipy.special import logit

from cpue.assessment.inputs.sources import Sources
from cpue.engine.tape import pt
from cpue.errors import InputError
from cpue.series import check_unique

_COLUMNS = ("mean_log_increment", "sd_log_increment", "no_growth", "mature")
_VARIANCE_KEPT = 0.999
_LEAST_SHARE = 1e-9


@dataclass(frozen=True)
class GrowthPrior:
    """Curves are `mean` + standard normal scores × `loadings`, on log and logit scales."""

    mean: np.ndarray  # curve × bin
    loadings: np.ndarray  # curve × component × bin

    @property
    def components(self) -> int:
        return self.loadings.shape[1]

    def curves(self, xp: Any, scores: Any) -> tuple[Any, Any, Any, Any]:
        """The four columns of the table, each region × bin, from region × component."""
        log_mean, log_sd, no_growth, mature = (
            scores @ loadings + mean
            for mean, loadings in zip(self.mean, self.loadings, strict=True)
        )
        return log_mean, xp.exp(log_sd), xp.sigmoid(no_growth), xp.sigmoid(mature)


def read_growth_prior(
    file: str | pd.DataFrame, lengths: np.ndarray, sources: Sources
) -> GrowthPrior:
    table = sources.table(file, ["draw", "length", *_COLUMNS])
    keys = pd.DataFrame(
        {"draw": table.text("draw", gaps=False), "length": table.numbers("length", gaps=False)}
    )
    check_unique(table, keys)
    log_mean, sd, *shares = (table.numbers(name, gaps=False) for name in _COLUMNS)
    problem = "is not the logarithm of an increment. Give its natural log."
    table.check(~log_mean.between(-50, np.log(lengths[-1])), _COLUMNS[0], problem)
    table.check(~sd.between(0, 10, "right"), _COLUMNS[1], "is not an SD from 0 to 10. Correct it.")
    for name, share in zip(_COLUMNS[2:], shares, strict=True):
        table.check(~share.between(0, 1), name, "is not a proportion. Give one from 0 to 1.")
    logits = [logit(share.clip(_LEAST_SHARE, 1 - _LEAST_SHARE)) for share in shares]
    curves, draws = np.array([log_mean, np.log(sd), *logits]), []
    for draw, given in keys.sort_values("length").groupby("draw")["length"]:
        if given.min() > lengths[0] or given.max() < lengths[-1]:
            raise InputError(
                f"{table.name}: draw {draw} runs from length {given.min():g} to {given.max():g}, "
                f"but the model's bins run from {lengths[0]:g} to {lengths[-1]:g}. Extend it."
            )
        draws.append([np.interp(lengths, given, curve[given.index]) for curve in curves])
    if len(draws) < 2:
        raise InputError(f"{table.name} has under two draws, so gives no covariance. Add more.")
    return _principal_components(np.array(draws))


def _principal_components(draws: np.ndarray) -> GrowthPrior:
    """Find principal components with each curve weighted equally, so that the logits do not
    dominate growth.
    """
    mean = draws.mean(axis=0)
    spread = np.sqrt(draws.var(axis=0, ddof=1).sum(axis=1, keepdims=True)) + 1e-9
    scaled = ((draws - mean) / spread).reshape(len(draws), -1) / np.sqrt(len(draws) - 1)
    _, sds, axes = np.linalg.svd(scaled, full_matrices=False)
    count = np.searchsorted(np.cumsum(sds**2), _VARIANCE_KEPT * np.sum(sds**2)) + 1
    loadings = (sds[:count, None] * axes[:count]).reshape(count, *mean.shape) * spread
    return GrowthPrior(mean, np.ascontiguousarray(loadings.transpose(1, 0, 2)))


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
    """Return a logistic curve that is 0.5 at `half`, and 0.95 at `half + width`."""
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
    """Return the growth transition matrix (region × bin × next bin) for normal increments.

    Animals may shrink, and the end bins are open.
    """
    return _between(xp, _normal_cdf(xp, _distances(edges), increment, sd))


def lognormal_transition(
    xp: Any, edges: np.ndarray, log_mean: Any, log_sd: Any, no_growth: Any
) -> Any:
    """Return the transition matrix for lognormal increments, where some animals do not grow."""
    distances = _distances(edges)
    is_above = (distances > 0).astype(float)
    growing = _normal_cdf(xp, np.log(np.abs(distances)), log_mean, log_sd)
    return _between(xp, is_above * (1 - (1 - no_growth[:, :, None]) * (1 - growing)))


def _distances(edges: np.ndarray) -> np.ndarray:
    """Return the distance from each bin's midpoint to each inner bin edge."""
    return edges[1:-1] - (edges[:-1] + edges[1:])[:, None] / 2


def _normal_cdf(xp: Any, x: np.ndarray, mean: Any, sd: Any) -> Any:
    return 0.5 + 0.5 * xp.erf((x - mean[:, :, None]) * (np.sqrt(0.5) / sd)[:, :, None])


def _between(xp: Any, below: Any) -> Any:
    """The share in each bin, from the share below each inner edge."""
    inner = below[:, :, 1:] - below[:, :, :-1]
    return xp.concatenate([below[:, :, :1], inner, 1 - below[:, :, -1:]], axis=2)


def _at_least(xp: Any, value: Any, floor: float) -> Any:
    return floor + _CORNER * xp.softplus((value - floor) / _CORNER)
