"""Model scores as in FAR 2017/57 Table 1, all on the natural scale of the catch."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from cpue.diagnostics.predictive import log_predictive
from cpue.engine.approximation import GaussianPosterior
from cpue.engine.families import Lognormal
from cpue.models import Fit, Part
from cpue.models.threads import limited_threads

_LEAST_FREEDOM = 1e-6  # of 1 − leverage; below it, a record alone determines its own fit


@dataclass(frozen=True, eq=False)
class Scores:
    log_scores: np.ndarray  # −ln p(yᵢ | the rest); NaN for a fixed level's only record
    deviance: float  # at the posterior mean
    effective_parameters: float
    log_marginal_likelihood: float

    @property
    def dic(self) -> float:
        return self.deviance + 2 * self.effective_parameters

    def table(self) -> pd.DataFrame:
        row = {
            "n_records": len(self.log_scores),
            "dic": self.dic,
            "effective_parameters": self.effective_parameters,
            "mean_log_score": np.nanmean(self.log_scores),
            "log_marginal_likelihood": self.log_marginal_likelihood,
        }
        return pd.DataFrame([row])


def score_fit(fit: Fit) -> Scores:
    """A delta model's parts add up. Scores come from the Laplace engine, whichever made `fit`."""
    log_scores = np.zeros(len(fit.frame))
    deviance = parameters = marginal = 0.0
    with limited_threads():
        for part in fit.parts:
            posterior = _laplace(part)
            log_scores[part.rows] -= leave_one_out(posterior)
            density = part.family.log_density(part.problem.y, posterior.eta, posterior.phi)
            deviance -= 2 * float(density.sum())
            parameters += float(_leverage(posterior).sum()) + len(posterior.phi)
            marginal += posterior.log_marginal_likelihood
    return Scores(log_scores, deviance, parameters, marginal)


def leave_one_out(posterior: GaussianPosterior) -> np.ndarray:
    """ln p(yᵢ | y₋ᵢ) at the fitted hyperparameters: exact for the lognormal.

    Dividing a record's own Gaussian factor out of its predictor's posterior leaves
    N(η̂ − ℓ′v / (1 − h), v / (1 − h)), for variance v and leverage h.
    """
    problem, phi = posterior.problem, posterior.phi
    variance, freedom = posterior.eta_variance, 1 - _leverage(posterior)
    is_lognormal = isinstance(problem.family, Lognormal)
    mode = posterior.eta if is_lognormal else posterior.state.mode.eta + problem.offset
    score, _, slope = problem.family.derivatives(problem.y + problem.nudge, mode, phi)
    pull = -score * variance
    if not is_lognormal:  # the other records' skew moves the mean away from the mode
        skew = -0.5 * variance * slope
        pull += posterior.state.conditional.solve(skew).eta - skew * variance
    is_free = freedom > _LEAST_FREEDOM
    freedom = np.where(is_free, freedom, 1.0)
    found = log_predictive(
        problem.family, problem.y, mode + pull / freedom, variance / freedom, phi
    )
    return np.where(is_free, found, np.nan)


def _leverage(posterior: GaussianPosterior) -> np.ndarray:
    state = posterior.state
    return state.conditional.weights * posterior.eta_variance / state.scale**2


def _laplace(part: Part) -> GaussianPosterior:
    if isinstance(part.posterior, GaussianPosterior):
        return part.posterior
    return GaussianPosterior(part.problem)
