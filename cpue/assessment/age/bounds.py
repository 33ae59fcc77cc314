"""Bounded estimates of biomass, and MIAEL estimates within them (FAR 2000/37 §4)."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from cpue.assessment.age.graph import SIZE_FACTOR
from cpue.assessment.age.inputs import AgeStock
from cpue.assessment.age.settings import SEASONS, BoundSettings
from cpue.assessment.fitting.estimates import STATUS, Estimates
from cpue.assessment.population.model import Extras, Values, bisect
from cpue.errors import InputError, Notice

_TRIAL_SIZES = 120
_REACH = np.log(1e4)  # how far from the fitted stock size to search for a bound


def best_k(low: float, high: float) -> float:
    """The constant with the least squared proportional error, averaged over [low, high]."""
    return float(np.log(high / low) / (1 / low - 1 / high)) if low != high else low


def miael_weight(truth: np.ndarray, estimated: np.ndarray) -> tuple[float, float]:
    """Return the MIAEL weight p, and the performance index (the share of best k's loss that is
    saved).

    `truth` runs from bound to bound, and `estimated` is its simulated estimates, truth × replicate.
    The loss is squared proportional error, averaged evenly over the truth's own scale.
    """
    constant = best_k(truth.min(), truth.max())
    steps = np.abs(np.diff(truth))
    weights = (np.append(steps, 0) + np.append(0, steps))[:, None]
    wanted, offered = (1 - constant / truth)[:, None], (estimated - constant) / truth[:, None]
    if not (spread := np.mean(weights * offered**2)):
        return 0.0, 0.0
    p = np.clip(np.mean(weights * offered * wanted) / spread, 0, 1)
    loss, constant_loss = (np.mean(weights * (share * offered - wanted) ** 2) for share in (p, 0))
    return float(p), float(1 - loss / constant_loss)


def bounded_estimates(stock: AgeStock, estimates: Estimates, options: BoundSettings) -> Extras:
    """Vary the stock's size alone, holding every other parameter at the mode."""
    fit = estimates.fit

    def resized(log_factor: float) -> Values:
        with fit.switched(SIZE_FACTOR, float(np.exp(log_factor))):
            return fit.density.outputs(estimates.mode.x)

    low, high, notice = _find_bounds(stock, resized, options)
    trials = [resized(size) for size in np.linspace(low, high, _TRIAL_SIZES)]
    chosen = _simulate_least_squares(stock, trials, options.simulations)
    fitted, rows = _measures(stock, resized(float(np.clip(0, low, high)))), []
    measured = pd.DataFrame([_measures(stock, values) for values in trials])
    for name, truth in measured.items():
        truth = truth.to_numpy()
        p, performance = miael_weight(truth, truth[chosen])
        constant, least_squares = best_k(truth.min(), truth.max()), fitted[str(name)]
        miael = p * least_squares + (1 - p) * constant
        rows.append((name, truth[0], truth[-1], least_squares, constant, p, miael, performance))
    columns = ["name", "at_B_min", "at_B_max", "least_squares", "best_k", "p", "miael"]
    return Extras({"bounds": pd.DataFrame(rows, columns=[*columns, "performance"])}, [notice])


def _measures(stock: AgeStock, values: Values) -> dict[str, float]:
    b0, now = values["unfished"][0], stock.current
    status, following = values["spawning_biomass"][0] / b0, now + 1 < len(stock.years)
    found = {"B0": b0, STATUS: status[now]}
    if following:
        found["B_next/B0"] = status[now + 1]
    return found | {"B_start_next": float(stock.next_start_biomass(values))}


def _find_bounds(
    stock: AgeStock, resized: Callable[[float], Values], options: BoundSettings
) -> tuple[float, float, Notice]:
    """Find B_min and B_max, as logs of multiples of the fitted stock size."""
    catch = stock.catch.sum(axis=2).T
    is_fished = catch.any(axis=1)

    def rates(values: Values) -> np.ndarray:
        return catch / np.stack([values["start_biomass"][0], values["arriving_biomass"]])

    def is_possible(size: np.ndarray) -> np.ndarray:
        values = resized(float(size))
        is_within = (rates(values).max(axis=1) <= options.max_exploitation).all()
        return is_within & ~values["excess"].any()

    def is_too_light(size: np.ndarray) -> np.ndarray:
        return (rates(resized(float(size))).max(axis=1) < options.min_exploitation)[is_fished].any()

    ends = np.array(-_REACH), np.array(_REACH)
    low, high = (float(bisect(test, *ends, steps=24)) for test in (is_possible, is_too_light))
    if low >= high:
        raise InputError(
            "No B0 keeps the highest exploitation rate between bounds.min_exploitation and "
            "bounds.max_exploitation. Lower the first, or raise the second."
        )
    below = resized(low - 1e-4)
    over = rates(below) / np.array(options.max_exploitation)[:, None]
    is_limit = over.max() > 1
    season, year = np.unravel_index((over if is_limit else below["excess"]).argmax(), over.shape)
    cause = "bounds.max_exploitation" if is_limit else "the cap on fully selected fish"
    message = f"B_min is set by {cause}, in the {SEASONS[season]} season of {stock.years[year]}."
    return low + 1e-5, high, Notice("lower-bound", message, warning=False)


def _simulate_least_squares(stock: AgeStock, trials: list[Values], count: int) -> np.ndarray:
    """Simulate indices from each trial size, and find the best size (trial × replicate)."""
    rng, whitened = np.random.default_rng(stock.settings.seed), []
    for series in stock.series:
        sd = trials[0][f"log_sd:{series.name}"]
        logs = np.log([values[f"predicted:{series.name}"] for values in trials])
        level = np.average(logs, axis=1, weights=sd**-2, keepdims=True)  # absorbed by q
        whitened.append((logs - level) / sd)
    if not whitened:
        raise InputError("Bounded estimates need an index, but `omit` leaves none. Keep one.")
    curves = np.hstack(whitened)
    lengths = (curves**2).sum(axis=1)
    noise = rng.standard_normal((len(curves), count, curves.shape[1]))
    return np.array(
        [(lengths - 2 * data @ curves.T).argmin(axis=1) for data in curves[:, None] + noise]
    )
