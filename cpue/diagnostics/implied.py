"""Implied residuals: the index that each area, vessel or target would give by itself."""

import numpy as np
import pandas as pd

from cpue.diagnostics.groups import levels_of
from cpue.fitted import Fit
from cpue.indices import Index


def implied_residuals(fit: Fit, index: Index, column: str) -> pd.DataFrame:
    """implied = exp(log index + residual), for each year and level of `column` that has records.

    A cell's residual is the link-scale shift that fits its records best, as a log ratio of
    expected catches; under the lognormal, that is the mean residual. A cell that caught nothing
    has no residual, and an implied index of zero.
    """
    (level, names), count = levels_of(fit.frame, column), len(fit.periods)
    key = np.where(level < 0, -1, level * count + fit.periods.positions(fit.frame))
    cell, keys = pd.factorize(key, sort=True)
    shifts = [part.shifts(cell[part.rows], len(keys)) for part in fit.parts]
    caught = np.bincount(cell, fit.catch > 0) > 0
    residual = np.where(caught, sum(ratio for ratio, _ in shifts), np.nan)
    se = np.where(caught, np.sqrt(sum(variance for _, variance in shifts)), np.nan)
    year = keys % count
    overall = index.table["index"].to_numpy()[year]
    table = pd.DataFrame(
        {
            "group": column,
            "level": names[keys // count],
            **fit.periods.table(year),
            "n_records": np.bincount(cell),
            "residual": residual,
            "se": se,
            "index": overall,
            "implied": np.where(caught, overall * np.exp(residual), 0.0),
        }
    )
    return table[keys >= 0].reset_index(drop=True)
