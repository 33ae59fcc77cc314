"""The yearly recursion of a model with process error, in a form that NUTS samples well.

A year's log departure from the dynamics is N(0, σ²). Sampling those departures fails when a precise
index ties them together; sampling the biomasses fails when the stock's size is poorly known. So
each departure is written as a Kalman filter's guess from the index, plus a free standard part. With
its Jacobian this leaves the posterior as it was, however rough the guess.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pytensor.tensor as pt

from cpue.assessment.inputs.series import Series
from cpue.assessment.population.builder import FITTED, Builder
from cpue.assessment.population.likelihoods import normal_log_density
from cpue.assessment.priors import Prior
from cpue.assessment.tape.operations import run_years

# From the state, the catch, the constants and a factor on biomass, to the next state.
Step = Callable[[list[Any], Any, list[Any], Any], list[Any]]


def run_with_process_error(
    builder: Builder, step: Step, first: list[Any], catch: Any, constants: Sequence[Any]
) -> list[Any]:
    """Each element of the state, at the end of each year."""
    options, years = builder.settings.biomass_dynamics, builder.stock.years
    builder.has_process_error = True
    builder.spreads.append("process_error")
    text = "Log SD of departures from the dynamics"
    sd = builder.parameter("process_error", options.process_error, text)
    guide = _guide(builder.stock.series, years, options.index_timing == "start")
    target, precision, update = map(builder.data, guide)
    precision *= builder.switch(FITTED) * builder.in_use(years)
    gain = 1 - 1 / (1 + sd**2 * precision)
    free, spread = builder.standard_normal("process", list(years)), sd * pt.sqrt(1 - gain)

    def year(state: list[Any], drivers: list[Any], fixed: list[Any]) -> list[Any]:
        (*state, log_q), (catch, target, gain, update, own), (*fixed, bias) = state, drivers, fixed
        surprise = target - log_q - pt.log(step(state, catch, fixed, 1.0)[0]) + bias
        departure = gain * surprise + own
        after = step(state, catch, fixed, pt.exp(departure - bias))
        return [*after, log_q + update * (surprise - departure), departure]

    drivers = [catch, target, gain, update, spread * free]
    *states, _, departures = run_years(year, [*first, 0.0], drivers, [*constants, sd**2 / 2])
    prior = normal_log_density(departures / sd, sd) + pt.log(spread)
    builder.add_density(prior - normal_log_density(free, np.float64(1)))
    builder.declare("process", departures, "", list(years), role="deviation")
    return states


def _guide(series: list[Series], years: np.ndarray, is_at_start: bool) -> np.ndarray:
    """By year: the longest index's log at its end, that value's precision, and its weight in q."""
    guide = pd.DataFrame(0.0, years, ["target", "precision", "update"])
    if not series:
        return guide.to_numpy().T
    longest = max(series, key=lambda each: len(each.rows))
    shape = 1 if isinstance(longest.settings.shape, Prior) else longest.settings.shape
    known = 0 if isinstance(longest.process_error, Prior) else longest.process_error
    for _, rows in longest.rows.set_index("fishing_year").groupby("catchability"):
        logs = np.log(rows["observed"] / rows["multiplier"]) / shape
        scatter = np.mean(np.diff(logs, 2) ** 2) / 6 if len(logs) > 4 else 0
        variance = max(scatter, ((rows["se_log"] ** 2).mean() + known**2) / shape**2, 1e-4)
        logs = logs.reindex(years)
        ends = (
            logs.shift(-1)
            if is_at_start
            else pd.concat([logs, logs.shift(-1)], axis=1).mean(axis=1)
        )
        ends = ends.dropna()
        count = np.arange(1, len(ends) + 1)
        guide.loc[ends.index] = np.transpose([ends, (1 - 1 / count) / variance, 1 / count])
    return np.ascontiguousarray(guide.to_numpy().T)
