"""Implied residuals: the index that each area, vessel or target would give by itself."""

import numpy as np
import pandas as pd

from cpue.diagnostics.groups import levels_of, year_positions
from cpue.indices import Index
from cpue.models import Fit, Part
from cpue.models.formula import YEAR

_MOST_STEPS = 30


def implied_residuals(fit: Fit, index: Index, column: str) -> pd.DataFrame:
    """implied = exp(log index + residual), for each year and level of `column` that has records.

    A cell's residual is the link-scale shift that fits its records best, as a log ratio of
    expected catches; under the lognormal, that is the mean residual. A cell that caught nothing
    has no residual, and an implied index of zero.
    """
    level, names = levels_of(fit.frame, column)
    key = np.where(level < 0, -1, level * len(fit.years) + year_positions(fit, fit.frame))
    cell, keys = pd.factorize(key, sort=True)
    shifts = [_shift(part, cell[part.rows], len(keys)) for part in fit.parts]
    caught = np.bincount(cell, fit.catch > 0) > 0
    residual = np.where(caught, sum(ratio for ratio, _ in shifts), np.nan)
    se = np.where(caught, np.sqrt(sum(variance for _, variance in shifts)), np.nan)
    year = keys % len(fit.years)
    overall = index.table["index"].to_numpy()[year]
    table = pd.DataFrame(
        {
            "group": column,
            "level": names[keys // len(fit.years)],
            YEAR: fit.years[year],
            "n_records": np.bincount(cell),
            "residual": residual,
            "se": se,
            "index": overall,
            "implied": np.where(caught, overall * np.exp(residual), 0.0),
        }
    )
    return table[keys >= 0].reset_index(drop=True)


def _shift(part: Part, cell: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Each cell's log ratio of expected catches, and its variance, by damped Newton steps."""
    y, eta, family, phi = part.problem.y, part.posterior.eta, part.family, part.posterior.phi

    def total(values: np.ndarray) -> np.ndarray:
        return np.bincount(cell, values, count)

    # With no catch, or under the logit no zero, the best shift is infinite.
    caught, records = total(y > 0), np.bincount(cell, minlength=count)
    is_certain = (caught == records) & (family.link == "logit")
    shift = np.where(is_certain, 40.0, 0.0)
    with np.errstate(divide="ignore", invalid="ignore"):
        for _ in range(_MOST_STEPS):
            score, weight, _ = family.derivatives(y, eta + shift[cell], phi)
            step = np.where((caught > 0) & ~is_certain, total(score) / total(weight), 0)
            shift += step.clip(-1, 1)
            if np.abs(step).max() < 1e-8:
                break
        if family.link != "logit":
            return shift, 1 / total(weight)
        after, before = (total(np.exp(family.log_mean(e, phi))) for e in (eta + shift[cell], eta))
        return np.log(after / before), total(weight) / after**2
