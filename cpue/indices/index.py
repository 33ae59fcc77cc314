"""An index of abundance, and its scaling."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy.special import ndtri, stdtrit

from cpue.errors import Notice

BOUND = "is_bound"  # marks the rows of periods that caught nothing
WITHHELD = "withheld"  # in a public folder, marks the rows whose values were taken out
MODEL_SE, ROBUST_SE, ROBUST_DF = "se_log_model", "se_log_robust", "df_robust"


@dataclass(frozen=True, eq=False, repr=False)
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
    area_occupied: pd.DataFrame | None = None  # the effective area by year, in km²
    # Where both kinds of error were asked for: the covariance behind each of those two columns.
    covariances: dict[str, np.ndarray] = field(default_factory=dict)

    def __repr__(self) -> str:
        return f"<Index: {self.index_type}, region {self.region}; {len(self.table)} rows>"


def rescale(
    log_index: np.ndarray, covariance: np.ndarray, anchors: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """To a geometric mean of 1 (Francis 1999) over the periods marked in `anchors`, or all."""
    matrix = contrast(np.ones(len(log_index)) if anchors is None else anchors)
    return matrix @ log_index, matrix @ covariance @ matrix.T


def contrast(anchors: np.ndarray) -> np.ndarray:
    return np.eye(len(anchors)) - anchors / anchors.sum()


def standard_errors(covariance: np.ndarray) -> np.ndarray:
    return np.sqrt(np.maximum(covariance.diagonal(), 0))


def degrees_of_freedom(table: pd.DataFrame) -> np.ndarray | None:
    """Those behind the limits in rows of index.csv; None unless they use the robust errors."""
    if ROBUST_SE not in table or not np.allclose(table["se_log"], table[ROBUST_SE], 1e-9, 1e-12):
        return None
    return table[ROBUST_DF].to_numpy(float)


def quantile(p: float, freedom: np.ndarray | None) -> np.ndarray:
    """Of Student's t, or of the normal distribution if there are no degrees of freedom."""
    return ndtri(p) if freedom is None else stdtrit(freedom, p)


def summarise(
    log_index: np.ndarray, covariance: np.ndarray, freedom: np.ndarray | None = None
) -> pd.DataFrame:
    """The index with its errors, 95% limits and quartiles, all worked out on the log scale."""
    se = standard_errors(covariance)
    quantiles = {"lower": 0.025, "upper": 0.975, "q25": 0.25, "q75": 0.75}
    with np.errstate(over="ignore"):
        limits = {k: np.exp(log_index + quantile(p, freedom) * se) for k, p in quantiles.items()}
        cv = np.sqrt(np.expm1(se**2))
    return pd.DataFrame({"index": np.exp(log_index), "se_log": se, "cv": cv, **limits})
