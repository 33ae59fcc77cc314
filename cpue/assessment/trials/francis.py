"""Method TA1.8 of Francis (2011, Can. J. Fish. Aquat. Sci. 68: 1124–1138).

A composition's errors are correlated across its bins, so its weight is judged by its means.
"""

import numpy as np
import pandas as pd
from scipy.stats import chi2

from cpue.assessment.fitting.fit import Fit
from cpue.assessment.fitting.mode import Mode
from cpue.assessment.population.model import Extras, Values
from cpue.errors import Notice

FEWEST_SAMPLES = 3
_DISAGREEMENT = 1.5  # a smaller factor on a sample size hardly matters
_CONFIDENCE = 0.99


def mean_fits(fit: Fit, values: Values) -> dict[str, pd.DataFrame]:
    """By composition: each sample's observed and predicted mean, at one point."""
    tables = {}
    for name, rows in fit.builder.compositions.items():
        predicted, sd = values[f"mean:{name}"], values[f"mean_sd:{name}"]
        table = rows.assign(predicted=predicted, sd=sd, sample_size=values[f"sample_size:{name}"])
        tables[name] = table.assign(residual=(rows["observed"] - predicted) / sd)
    return tables


def multipliers(fit: Fit, values: Values) -> pd.Series:
    """The factor that TA1.8 would put on each composition's sample sizes."""
    found = {
        name: 1 / table["residual"].var()
        for name, table in mean_fits(fit, values).items()
        if len(table) >= FEWEST_SAMPLES
    }
    return pd.Series(found, dtype=float)


def francis_check(fit: Fit, mode: Mode) -> Extras:
    """The tables `means` and `francis`, and a warning of each weight that TA1.8 rejects."""
    values = fit.density.outputs(mode.x)
    if not (means := mean_fits(fit, values)):
        return Extras()
    rows, notices, options = [], [], fit.settings.reweighting
    for name, factor in multipliers(fit, values).items():
        count, size = len(means[name]), means[name]["sample_size"].mean()
        limits = factor * _relative_limits(count, fit.settings.interval)
        rows.append((name, count, size, factor, *limits, factor * size))
        low, high = factor * _relative_limits(count, _CONFIDENCE)
        is_capped = options and options.max_weight == fit.weights[name] and factor > 1
        is_exempt = is_capped or fit.builder.data_sets[name].has_own_error
        if not (is_exempt or low < 1 < high or 1 / _DISAGREEMENT < factor < _DISAGREEMENT):
            message = (
                f"{name!r} is fitted with an effective sample size of {size:,.0f}, where Francis's "
                f"method TA1.8 gives {factor * size:,.0f}: it has too "
                f"{'much' if factor < 1 else 'little'} weight."
            )
            notices.append(Notice("francis", message, 'Set method = "francis" in [reweighting].'))
    columns = ["data_set", "samples", "sample_size", "multiplier", "lower", "upper"]
    tables = {
        "means": pd.concat(means, names=["data_set"]).reset_index(0).reset_index(drop=True),
        "francis": pd.DataFrame(rows, columns=[*columns, "francis_sample_size"]),
    }
    return Extras(tables, notices)


def _relative_limits(count: int, level: float) -> np.ndarray:
    """Of the inverse of a normal sample's variance."""
    return chi2.ppf([0.5 - level / 2, 0.5 + level / 2], count - 1) / (count - 1)
