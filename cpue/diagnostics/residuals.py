"""Quantile residuals, which are standard normal if the model is right."""

import numpy as np
import pandas as pd
from scipy import special

from cpue.fitted import YEAR, Fit
from cpue.inference import Z95

_QQ_POINTS = 300
_FITTED_CLASSES = 15
_QUANTILES = {"q05": 0.05, "q25": 0.25, "median": 0.5, "q75": 0.75, "q95": 0.95}


def quantile_residuals(fit: Fit) -> pd.DataFrame:
    """One row for each record in each part."""
    tables = []
    for part, residuals in zip(fit.parts, fit.residuals(), strict=True):
        columns = {
            "file": part.frame["source_file"],
            "line": part.frame["source_line"],
            YEAR: part.frame[YEAR].astype(int),
        }
        tables.append(pd.DataFrame({"part": part.name, **columns}).join(residuals))
    return pd.concat(tables, ignore_index=True)


def qq_points(residuals: pd.DataFrame) -> pd.DataFrame:
    """Ordered residuals against normal quantiles, thinned in the middle, with 95% limits."""
    tables = []
    for part, values in residuals.dropna(subset="residual").groupby("part", sort=False)["residual"]:
        count = len(values)
        expected = special.ndtri((np.arange(count) + 0.5) / count)
        ranks = np.searchsorted(expected, np.linspace(expected[0], expected[-1], _QQ_POINTS))
        ranks = np.unique(ranks) if count > _QQ_POINTS else np.arange(count)
        limits = {
            name: special.ndtri(special.betaincinv(ranks + 1, count - ranks, special.ndtr(z)))
            for name, z in (("lower", -Z95), ("upper", Z95))
        }
        points = {"expected": expected[ranks], "observed": np.sort(values)[ranks]}
        tables.append(pd.DataFrame({"part": part, **points, **limits}))
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()


def residual_spread(residuals: pd.DataFrame) -> pd.DataFrame:
    """The residuals' quantiles and SD in each year, and in classes of the fitted value."""
    tables = []
    for part, rows in residuals.dropna(subset="residual").groupby("part", sort=False):
        count = int(np.clip(len(rows) // 50, 1, _FITTED_CLASSES))
        classes = np.ceil(rows["fitted"].rank(pct=True) * count)
        for by, groups in ((YEAR, rows.groupby(YEAR)), ("fitted", rows.groupby(classes))):
            values = groups["residual"]
            quantiles = values.quantile(list(_QUANTILES.values())).unstack()
            columns = {"value": groups[by].median(), "n_records": values.size(), "sd": values.std()}
            table = pd.DataFrame({"part": part, "by": by, **columns})
            tables.append(table.join(quantiles.set_axis(list(_QUANTILES), axis=1)))
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()
