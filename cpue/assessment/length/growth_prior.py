"""A joint normal prior on growth and maturity at length (FAR 2020/30 eq. 15), from draws."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import logit

from cpue.assessment.inputs.sources import Sources, check_unique
from cpue.errors import InputError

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
    """Each curve counts equally, so that wide logits cannot crowd out growth."""
    mean = draws.mean(axis=0)
    spread = np.sqrt(draws.var(axis=0, ddof=1).sum(axis=1, keepdims=True)) + 1e-9
    scaled = ((draws - mean) / spread).reshape(len(draws), -1) / np.sqrt(len(draws) - 1)
    _, sds, axes = np.linalg.svd(scaled, full_matrices=False)
    count = np.searchsorted(np.cumsum(sds**2), _VARIANCE_KEPT * np.sum(sds**2)) + 1
    loadings = (sds[:count, None] * axes[:count]).reshape(count, *mean.shape) * spread
    return GrowthPrior(mean, np.ascontiguousarray(loadings.transpose(1, 0, 2)))
