"""Quantile residuals, which are standard normal if the model is right."""

import numpy as np
import pandas as pd
from scipy import special

from cpue.engine.approximation import Z95
from cpue.models import Fit, Part
from cpue.models.formula import YEAR
from cpue.models.prediction import predictor_draws

_MOST_FOR_LEVERAGE = 200_000  # beyond this a record's pull on its own fit is negligible
_RECORDS_AT_A_TIME = 20_000  # a Tweedie probability sums a series for each record
_QQ_POINTS = 300
_FITTED_CLASSES = 15
_QUANTILES = {"q05": 0.05, "q25": 0.25, "median": 0.5, "q75": 0.75, "q95": 0.95}


def quantile_residuals(fit: Fit) -> pd.DataFrame:
    """One row for each record in each part.

    Random effects and fields bend towards the records, so residuals from their mean are too small.
    A lognormal record is therefore set against its leave-one-out prediction, and any other against
    one posterior draw.
    """
    rng = np.random.default_rng(fit.spec.seed)
    draws, tables = None, []
    for number, part in enumerate(fit.parts):
        y, eta, family = part.problem.y, part.posterior.eta, part.family
        if family.name == "lognormal":
            eta, residual = _left_out(part)
        else:
            if part.field or part.design.random:
                draws = draws or predictor_draws(fit, fit.logbook, draws=2)
                eta = draws[number][0, part.rows]
            residual = _randomised(part, eta, rng)
        columns = {
            "file": part.frame["source_file"],
            "line": part.frame["source_line"],
            YEAR: part.frame[YEAR].astype(int),
            "observed": y,
            "fitted": np.exp(family.log_mean(eta, part.posterior.phi)),
            "residual": residual,
        }
        tables.append(pd.DataFrame({"part": part.name, **columns}))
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


def _left_out(part: Part) -> tuple[np.ndarray, np.ndarray]:
    """With leverage h = Var(η)/σ², the prediction is ln y − e/(1 − h), with variance σ²/(1 − h).

    A record that has a fixed level to itself has no such prediction, and no residual.
    """
    log_y, eta, sd = np.log(part.problem.y), part.posterior.eta, part.posterior.phi[0]
    is_large = len(eta) > _MOST_FOR_LEVERAGE and part.field is None
    free = np.ones(len(eta)) if is_large else 1 - part.posterior.eta_variance / sd**2
    free = np.where(free > 1e-7, free, np.nan)
    error = log_y - eta
    return np.where(np.isnan(free), eta, log_y - error / free), error / (sd * np.sqrt(free))


def _randomised(part: Part, eta: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    chance = rng.random(len(eta))
    for start in range(0, len(eta), _RECORDS_AT_A_TIME):
        at = slice(start, start + _RECORDS_AT_A_TIME)
        below, at_most = part.family.cdf(part.problem.y[at], eta[at], part.posterior.phi)
        chance[at] = below + chance[at] * (at_most - below)
    return special.ndtri(chance.clip(1e-15, 1 - 1e-15))
