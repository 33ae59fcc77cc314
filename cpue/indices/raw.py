"""Unstandardised CPUE, to set beside an index."""

import numpy as np
import pandas as pd

from cpue.fitted import Fit


def raw_cpue(fit: Fit, selected: np.ndarray, anchors: np.ndarray) -> pd.DataFrame:
    """By year: total catch over total effort, and the geometric mean of the positive rates.

    Both are scaled as the index is; `catch_per_effort` is the first in the logbook's own units.
    """
    (catch, effort), period = fit.raw, fit.periods.positions(fit.frame)

    def total(values: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return np.bincount(period[rows], values[rows], len(fit.periods))

    ones = np.ones(len(catch))
    timed = selected & (effort > 0)
    caught = timed & (catch > 0)
    with np.errstate(divide="ignore", invalid="ignore"):
        arithmetic = total(catch, timed) / total(effort, timed)
        geometric = np.exp(total(np.log(catch / effort), caught) / total(ones, caught))
    return pd.DataFrame(
        {
            "n_records": total(ones, selected).astype(int),
            "raw_arithmetic": _scaled(arithmetic, anchors),
            "raw_geometric": _scaled(geometric, anchors),
            "catch_per_effort": arithmetic,
        }
    )


def _scaled(values: np.ndarray, anchors: np.ndarray) -> np.ndarray:
    scale = values[anchors & (values > 0)]
    return values / (np.exp(np.log(scale).mean()) if len(scale) else np.nan)
