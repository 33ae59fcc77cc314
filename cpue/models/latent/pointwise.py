"""How well a part fits each record: residuals, local shifts and leave-one-out scores."""

import numpy as np
import pandas as pd
from numpy.polynomial.hermite_e import hermegauss
from scipy import special

from cpue.engine.families import Family, Parameters, at_records
from cpue.engine.families.continuous import Lognormal
from cpue.engine.marginal.approximation import GaussianPosterior
from cpue.engine.matrices import chunks
from cpue.models.latent.solved import Solved

_NODES, _WEIGHTS = hermegauss(31)
_LOG_WEIGHTS = np.log(_WEIGHTS / np.sqrt(2 * np.pi))
_SMALLEST_VARIANCE = 1e-14
_MOST_NEWTON_STEPS = 200


def log_predictive(
    family: Family, y: np.ndarray, mean: np.ndarray, variance: np.ndarray, phi: Parameters
) -> np.ndarray:
    """ln ∫ p(y | η) N(η; mean, variance) dη, by Gauss-Hermite about the integrand's own peak.

    It is exact for the lognormal.
    """
    variance = np.maximum(variance, _SMALLEST_VARIANCE)
    shift = np.zeros(len(y))
    for _ in range(_MOST_NEWTON_STEPS):
        score, weight, _ = family.derivatives(y, mean + shift, phi)
        weight = np.maximum(weight, 0)
        step = (score * variance - shift) / (weight * variance + 1)
        shift += np.clip(step, -1, 1)
        if np.abs(step).max(initial=0) < 1e-6:
            break
    narrowing = 1 / np.sqrt(weight * variance + 1)
    total = np.full(len(y), -np.inf)
    for node, log_weight in zip(_NODES, _LOG_WEIGHTS, strict=True):
        at = shift + node * narrowing * np.sqrt(variance)
        with np.errstate(over="ignore", invalid="ignore"):
            term = family.kernel(y, mean + at, phi) + (node**2 - at**2 / variance) / 2
        total = np.logaddexp(total, log_weight + np.nan_to_num(term, nan=-np.inf))
    return total + np.log(narrowing) + family.constant(y, phi)


def predictive_mean(
    family: Family, mean: np.ndarray, variance: np.ndarray, phi: Parameters
) -> np.ndarray:
    """∫ E(y | η) N(η; mean, variance) dη."""
    with np.errstate(over="ignore"):
        if family.link == "log":
            return np.exp(family.log_mean(mean + variance / 2, phi))
        total = np.zeros(len(mean))
        for node, log_weight in zip(_NODES, _LOG_WEIGHTS, strict=True):
            total += np.exp(log_weight + family.log_mean(mean + node * np.sqrt(variance), phi))
    return total


_MOST_FOR_LEVERAGE = 200_000  # beyond this a record's leverage is negligible
_SERIES_TERMS = 200  # a Tweedie probability sums a series for each record
_LEAST_FREEDOM = 1e-6  # of 1 − leverage; below it, a record alone determines its own fit
_MOST_STEPS = 30
_MANY_TIES = 20
_VAGUEST = 20.0  # the SD of a log prediction that says nothing about the catch


def needs_a_draw(part: Solved) -> bool:
    """Whether residuals must use a posterior draw rather than the posterior mean.

    Random effects are fitted to the records, so residuals from their mean would be too small.
    """
    return bool(part.problem.hyperparameters) and not isinstance(part.family, Lognormal)


def residuals(part: Solved, eta: np.ndarray, rng: np.random.Generator) -> pd.DataFrame:
    """Return quantile residuals: leave-one-out for a lognormal model, and otherwise from `eta`."""
    if isinstance(part.family, Lognormal):
        eta, residual = _left_out(part)
    else:
        residual = _randomised(part, eta, rng)
    with np.errstate(over="ignore"):  # a huge residual SD can put a mean beyond any number
        fitted = np.exp(part.family.log_mean(eta, part.posterior.phi))
    return pd.DataFrame({"observed": part.problem.y, "fitted": fitted, "residual": residual})


def _left_out(part: Solved) -> tuple[np.ndarray, np.ndarray]:
    """Return the leave-one-out predictions and standardised residuals of a lognormal model.

    With residual e and leverage h = Var(η)/σ², the prediction is ln y − e/(1 − h), and its variance
    is σ²/(1 − h). The only record of a fixed level has no such prediction, and no residual.
    """
    log_y, eta, sd = np.log(part.problem.y), part.posterior.eta, part.posterior.phi[0]
    is_large = len(eta) > _MOST_FOR_LEVERAGE and not part.design.fields
    free = np.ones(len(eta)) if is_large else 1 - part.posterior.eta_variance / sd**2
    free = np.where(free > 1e-7, free, np.nan)
    error = log_y - eta
    # Among many records with one fitted value, the left-out predictions just rank the residuals.
    ties = pd.factorize(eta.round(9))[0]
    is_vague = ~(sd / np.sqrt(free) < _VAGUEST)  # such a prediction could overflow
    is_kept = is_vague | (np.bincount(ties)[ties] >= _MANY_TIES)
    return np.where(is_kept, eta, log_y - error / free), error / (sd * np.sqrt(free))


def _randomised(part: Solved, eta: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    chance = rng.random(len(eta))
    for at in chunks(len(eta), _SERIES_TERMS):
        phi = at_records(part.posterior.phi, at)
        below, at_most = part.family.cdf(part.problem.y[at], eta[at], phi)
        chance[at] = below + chance[at] * (at_most - below)
    return special.ndtri(chance.clip(1e-15, 1 - 1e-15))


def shifts(part: Solved, cell: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Each cell's log ratio of expected catches, and its variance, by damped Newton steps."""
    y, eta, family, phi = part.problem.y, part.posterior.eta, part.family, part.posterior.phi

    def total(values: np.ndarray) -> np.ndarray:
        return np.bincount(cell, values, count)

    # With no catch, or under the binomial no miss, the best shift is infinite.
    caught, is_certain = total(y > 0), (total(y < 1) == 0) & family.is_binomial
    shift = np.where(is_certain, 40.0, 0.0)
    with np.errstate(divide="ignore", invalid="ignore"):
        for _ in range(_MOST_STEPS):
            score, weight, _ = family.derivatives(y, eta + shift[cell], phi)
            weight = weight if family.is_concave else np.maximum(weight, score**2 / 2)
            step = np.where((caught > 0) & ~is_certain, total(score) / total(weight), 0)
            shift += step.clip(-1, 1)
            if np.abs(step).max() < 1e-8:
                break
        if not family.is_binomial:
            return shift, 1 / total(weight)
        after, before = (total(np.exp(family.log_mean(e, phi))) for e in (eta + shift[cell], eta))
        mean = family.log_mean(eta + shift[cell], phi)
        slope = total(np.exp(mean) * family.derivatives(np.ones(len(y)), eta + shift[cell], ())[0])
        variance = np.where(is_certain, 0, (slope / after) ** 2 / total(weight))
        return np.log(after / before), variance


def working_values(part: Solved, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """These records' working residuals and weights, and the slopes of their log means in η."""
    eta, phi = part.posterior.eta[rows], at_records(part.posterior.phi, rows)
    score, weight, _ = part.family.derivatives(part.problem.y[rows], eta, phi)
    if not isinstance(part.family, Lognormal):
        # The observed weights depend on the catch, so their means stand in for the expected ones.
        alike = np.ceil(pd.Series(eta).rank(pct=True) * np.clip(len(rows) // 100, 1, 20))
        weight = pd.Series(weight).groupby(alike).transform("mean").to_numpy()
    weight = np.broadcast_to(np.maximum(weight, 1e-3 * np.mean(np.abs(weight)) + 1e-12), eta.shape)
    slopes = (part.family.log_mean(eta + 1e-4, phi) - part.family.log_mean(eta, phi)) / 1e-4
    return score / weight, weight, slopes


def leave_one_out(posterior: GaussianPosterior) -> np.ndarray:
    """ln p(yᵢ | y₋ᵢ) at the fitted hyperparameters: exact for the lognormal."""
    mean, variance, is_free = left_out_moments(posterior)
    problem = posterior.problem
    found = log_predictive(problem.family, problem.y, mean, variance, posterior.phi)
    return np.where(is_free, found, np.nan)


def left_out_moments(posterior: GaussianPosterior) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each predictor's mean and variance given the other records, and whether they determine it.

    Dividing a record's own Gaussian factor out of its predictor's posterior leaves
    N(η̂ − ℓ′v / (1 − h), v / (1 − h)), for variance v and leverage h.
    """
    problem, phi = posterior.problem, posterior.phi
    variance, freedom = posterior.eta_variance, 1 - leverage(posterior)
    is_lognormal = isinstance(problem.family, Lognormal)
    mode = posterior.eta if is_lognormal else posterior.state.mode.eta + problem.offset
    score, _, slope = problem.family.derivatives(problem.y + problem.nudge, mode, phi)
    shift = -score * variance
    if not is_lognormal:  # the other records' skew moves the mean away from the mode
        skew = -0.5 * variance * slope
        shift += posterior.state.conditional.solve(skew).eta - skew * variance
    is_free = freedom > _LEAST_FREEDOM
    freedom = np.where(is_free, freedom, 1.0)
    return mode + shift / freedom, variance / freedom, is_free


def leverage(posterior: GaussianPosterior) -> np.ndarray:
    state = posterior.state
    return state.conditional.weights * posterior.eta_variance / state.scale**2
