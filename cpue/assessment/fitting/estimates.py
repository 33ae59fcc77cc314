"""Estimates with limits, from a mode and its Hessian or from posterior draws."""

from functools import cached_property
from typing import Protocol, runtime_checkable

import numpy as np
import pandas as pd
from scipy.special import ndtri

from cpue.assessment.fitting.fit import Fit
from cpue.assessment.fitting.mode import Mode
from cpue.assessment.population.model import Extras, Values
from cpue.errors import FitError

_MOST_DRAWS = 2000
_NORMAL_DRAWS = 1000
_STEP = 1e-3  # in standard errors


class Estimates:
    """Anything worked out from `values`, row by row, can be given to `summarise`.

    With a sample, the rows are draws. Without, they are the mode and small steps to either side
    of it along each axis of its covariance, which gives the delta method.
    """

    def __init__(self, fit: Fit, mode: Mode, sample: np.ndarray | None = None) -> None:
        self.fit, self.mode, self.is_sampled = fit, mode, sample is not None
        self.normal_reach = ndtri(0.5 + fit.settings.interval / 2)  # of the limits, in SDs
        if sample is None:
            steps = _STEP * mode.root.T
            points = mode.x + np.vstack([np.zeros(len(mode.x)), steps, -steps])
        else:
            points = sample[
                np.linspace(0, len(sample) - 1, min(len(sample), _MOST_DRAWS), dtype=int)
            ]
        self.values = fit.density.outputs_by_draw(points)
        self.at_mode = fit.density.outputs_by_draw(mode.x[None])  # with a draw axis of length 1

    @cached_property
    def draws(self) -> Values:
        """Posterior draws; or, at a mode, its normal approximation's that can supply the catch."""
        if self.is_sampled:
            return self.values
        rng = np.random.default_rng(self.fit.settings.seed)
        normal = rng.standard_normal((_NORMAL_DRAWS, self.mode.root.shape[1]))
        values = self.fit.density.outputs_by_draw(self.mode.x + normal @ self.mode.root.T)
        kept = supplies_catch(values, tolerance=0.05)
        if kept.mean() < 0.25:
            raise FitError(
                f"Only {kept.mean():.0%} of draws around the mode can supply the catches, so its "
                "errors cannot carry a projection. Sample instead, without --mpd."
            )
        return {name: value[kept] for name, value in values.items()}

    def summarise(self, values: np.ndarray, *, positive: bool | None = None) -> pd.DataFrame:
        """`estimate`, `se`, `lower` and `upper` for each element of row × ..., in C order.

        A sample gives the median and quantiles. A mode gives normal limits, on the log scale for
        `positive` values; by default, those whose elements are none of them negative.
        """
        values = np.asarray(values, dtype=float).reshape(len(values), -1)
        interval = self.fit.settings.interval
        if self.is_sampled:
            return summarise_draws(values, interval)
        estimate, (above, below) = values[0], np.split(values[1:], 2)
        se = np.linalg.norm(above - below, axis=0) / (2 * _STEP)
        reach = self.normal_reach * se
        lower, upper = estimate - reach, estimate + reach
        if (estimate >= 0).all() if positive is None else positive:
            factor = np.exp(np.minimum(reach / np.where(estimate > 0, estimate, np.inf), 50))
            lower, upper = estimate / factor, estimate * factor
        return pd.DataFrame({"estimate": estimate, "se": se, "lower": lower, "upper": upper})


@runtime_checkable
class HasExtras(Protocol):
    """A kind of model that has result tables of its own."""

    def extras(self, estimates: Estimates) -> Extras: ...


def summarise_draws(values: np.ndarray, interval: float) -> pd.DataFrame:
    values = values.reshape(len(values), -1)
    lower, median, upper = np.quantile(
        values, [0.5 - interval / 2, 0.5, 0.5 + interval / 2], axis=0
    )
    se = (values - median).std(axis=0)
    return pd.DataFrame({"estimate": median, "se": se, "lower": lower, "upper": upper})


def supplies_catch(values: Values, tolerance: float = 0.0) -> np.ndarray:
    """By draw: whether the stock stays finite and gives up every catch within the cap."""
    is_finite = np.isfinite(values["spawning_biomass"]).all(axis=(1, 2))
    return np.asarray(is_finite & (values["excess"] <= tolerance).all(axis=(1, 2)))
