"""An index of abundance, and its scaling."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtri

from cpue.errors import Notice


@dataclass(frozen=True, eq=False)
class Index:
    model: str
    index_type: str
    region: str
    table: pd.DataFrame  # its rows of index.csv
    covariance: pd.DataFrame  # of the log index, between years
    days: pd.Series | None = None  # the date that each year's `area`, `max` or `eoy` refers to
    cells: pd.DataFrame | None = None  # a summed index's prediction by year and area or grid cell
    centre: pd.DataFrame | None = None  # the centre of gravity by year, in km
    parts: pd.DataFrame | None = None  # a delta model's probability and positive catch by year
    notices: tuple[Notice, ...] = ()


def rescale(
    log_index: np.ndarray, covariance: np.ndarray, reference: int | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """To geometric mean 1 (Francis 1999), or relative to the year at position `reference`."""
    identity = np.eye(len(log_index))
    contrast = identity - (1 / len(log_index) if reference is None else identity[reference])
    return contrast @ log_index, contrast @ covariance @ contrast.T


def summarise(log_index: np.ndarray, covariance: np.ndarray) -> pd.DataFrame:
    """The index with the errors, 95% limits and quartiles of a lognormal."""
    se = np.sqrt(np.maximum(covariance.diagonal(), 0))
    quantiles = {"lower": 0.025, "upper": 0.975, "q25": 0.25, "q75": 0.75}
    with np.errstate(over="ignore"):
        limits = {name: np.exp(log_index + ndtri(p) * se) for name, p in quantiles.items()}
        cv = np.sqrt(np.expm1(se**2))
    return pd.DataFrame({"index": np.exp(log_index), "se_log": se, "cv": cv, **limits})
