"""Unstandardised CPUE, to set beside an index."""

import numpy as np
import pandas as pd

from cpue.models import Fit
from cpue.models.formula import YEAR


def raw_cpue(fit: Fit, selected: np.ndarray, reference: int | None) -> pd.DataFrame:
    """By year: total catch over total effort, and the geometric mean of the positive rates.

    Both are scaled as the index is; `catch_per_effort` is the first in the logbook's own units.
    """
    catch, effort = fit.catch, fit.effort
    if fit.spec.family == "binomial":
        catch, effort = (catch > 0).astype(float), np.ones(len(catch))
    year = np.searchsorted(fit.years, fit.frame[YEAR].to_numpy(float))

    def total(values: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return np.bincount(year[rows], values[rows], len(fit.years))

    ones = np.ones(len(catch))
    timed = selected & (effort > 0)
    caught = timed & (catch > 0)
    with np.errstate(divide="ignore", invalid="ignore"):
        arithmetic = total(catch, timed) / total(effort, timed)
        geometric = np.exp(total(np.log(catch / effort), caught) / total(ones, caught))
    return pd.DataFrame(
        {
            "n_records": total(ones, selected).astype(int),
            "raw_arithmetic": _scaled(arithmetic, reference),
            "raw_geometric": _scaled(geometric, reference),
            "catch_per_effort": arithmetic,
        }
    )


def _scaled(values: np.ndarray, reference: int | None) -> np.ndarray:
    anchors = values if reference is None else values[[reference]]
    anchors = anchors[anchors > 0]
    return values / (np.exp(np.log(anchors).mean()) if len(anchors) else np.nan)
