"""Integrals over a normally distributed linear predictor."""

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from cpue.engine.families import Family, Parameters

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
