"""The Schaefer and delay-difference assessments, with or without process error."""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cpue.assessment.biomass.settings import BiomassAssessment
from cpue.assessment.fitting.estimates import Estimates, trajectory_table
from cpue.assessment.fitting.fit import Fit
from cpue.assessment.inputs.catches import read_catches
from cpue.assessment.inputs.series import MAIN_SERIES, Series
from cpue.assessment.inputs.sources import Sources
from cpue.assessment.population.builder import FITTED, Builder
from cpue.assessment.population.likelihoods import fit_index, normal_log_density
from cpue.assessment.population.model import (
    Equilibrium,
    Quantity,
    Reference,
    StockModel,
    Values,
    YieldCurve,
    beverton_holt,
    equilibrium_recruitment,
    maximise,
    msy_quantities,
)
from cpue.assessment.settings import AssessmentSettings, Prior, log_uniform, lognormal
from cpue.engine.tape import pt
from cpue.engine.tape.graphs import run_years
from cpue.errors import InputError, Notice, listing
from cpue.options import spell, spell_command
from cpue.settings import validate

# A year of each biomass-dynamics model, with biomass as a share of K.
#
# `xp` is numpy or pytensor.tensor, so fitting and projecting share these equations. A state is a
# list whose first element is the biomass at the start of the year. `process_factor` is the
# process error, as a factor on the biomass at the end of the year.

_LEAST_BIOMASS = 1e-6


class Schaefer(NamedTuple):
    """B′ = B + rB(1 − B) − UB."""

    r: Any

    def start(self, xp: Any, depletion: Any, lag: int) -> list[Any]:
        return [depletion]

    def step(self, xp: Any, state: list[Any], rate: Any, process_factor: Any = 1.0) -> list[Any]:
        biomass = state[0]
        return [
            xp.maximum(
                process_factor * biomass * (1 + self.r * (1 - biomass) - rate), _LEAST_BIOMASS
            )
        ]

    def equilibrium(self, rate: np.ndarray) -> np.ndarray:
        return np.maximum(1 - rate / self.r, 0)

    def at_msy(self, cap: float) -> tuple[np.ndarray, np.ndarray]:
        """The exploitation rate and biomass that give the largest equilibrium yield."""
        rate = np.minimum(self.r / 2, cap)
        return rate, self.equilibrium(rate)


class DelayDifference(NamedTuple):
    """B′ = sB + sρG + R′ and G′ = sρG + (1 − ω)R′, where s = S(1 − U).

    This is the Deriso-Schnute equation in two states: ρG is the year's growth. After those two,
    the state holds the earlier biomasses whose offspring have yet to recruit, the latest first.
    """

    survival: Any  # S
    ford: Any  # ρ
    steepness: Any
    weight_ratio: Any  # ω

    def start(self, xp: Any, depletion: Any, lag: int) -> list[Any]:
        """Return the equilibrium state under the constant fishing that gives this depletion."""
        recruits, ford = self._recruits(depletion), self.ford
        linear = 1 + ford - ford * self.weight_ratio * recruits / depletion
        root = xp.sqrt(linear**2 - 4 * ford * (1 - recruits / depletion))
        survival = (linear - root) / (2 * ford)
        growth = (1 - self.weight_ratio) * recruits / (1 - survival * ford)
        return [depletion, growth, *[depletion] * (lag - 1)]

    def step(self, xp: Any, state: list[Any], rate: Any, process_factor: Any = 1.0) -> list[Any]:
        biomass, growth, *earlier = state
        *waiting, parents = biomass, *earlier
        survival, recruits = self.survival * (1 - rate), self._recruits(parents)
        grown = survival * self.ford * growth
        new_growth = grown + (1 - self.weight_ratio) * recruits
        return [
            process_factor * (survival * biomass + grown + recruits),
            process_factor * new_growth,
            *waiting,
        ]

    def equilibrium(self, rate: np.ndarray) -> np.ndarray:
        relative = self._per_recruit(self.survival * (1 - rate)) / self._per_recruit(self.survival)
        return relative * equilibrium_recruitment(relative, self.steepness)

    def at_msy(self, cap: float) -> tuple[np.ndarray, np.ndarray]:
        zero = np.zeros_like(self.survival)
        rate = maximise(lambda rate: rate * self.equilibrium(rate), zero, zero + cap)
        return rate, self.equilibrium(rate)

    def _per_recruit(self, survival: Any) -> Any:
        kept = survival * self.ford
        return (1 - self.weight_ratio * kept) / ((1 - survival) * (1 - kept))

    def _recruits(self, parents: Any) -> Any:
        return beverton_holt(parents, self.steepness) / self._per_recruit(self.survival)


# The yearly recursion of a model with process error, in a form that NUTS samples well.
#
# A year's log departure from the dynamics is N(0, σ²). Sampling those departures fails when a
# precise index makes them strongly correlated, and sampling the biomasses fails when the stock's
# size is poorly known. So each departure is written as a Kalman filter's prediction from the index
# plus a standardised residual. With the Jacobian, the posterior is exact even if the prediction
# is poor.

# From the state, the catch, the constants and a factor on biomass, to the next state.
Step = Callable[[list[Any], Any, list[Any], Any], list[Any]]


def run_with_process_error(
    builder: Builder, step: Step, first: list[Any], catch: Any, constants: Sequence[Any]
) -> list[Any]:
    """Run the dynamics with process error, and return each element of the state at the end of each
    year.
    """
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
    """Summarise the longest index, which guides the sampler's parameterisation.

    For each year, return the log index at the end of the year, its precision, and its weight in the
    estimate of q.
    """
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


_PARAMETERS = {
    "schaefer": {"r": "Intrinsic rate of increase (per year)"},
    "delay-difference": {
        "M": "Natural mortality (per year)",
        "growth_rate": "Growth rate, κ (per year)",
        "steepness": "Steepness",
    },
}


class BiomassDynamics(StockModel):
    """One pool of biomass, which is both vulnerable and spawning."""

    kind = "biomass_dynamics"
    settings_class = BiomassAssessment

    def __init__(self, settings: BiomassAssessment, sources: Sources) -> None:
        super().__init__(settings, sources)
        self.options = options = settings.biomass_dynamics
        self.description = f"{options.model.capitalize()} model"
        if not self.series and options.K is None:
            raise InputError(
                f"There is no index to fit. Give {spell('index')} with the result folder of "
                f"{spell_command('standardise')}, or name a table: [indices.cpue] file = "
                '"cpue.csv".'
            )
        if settings.projections and settings.projections.recruitment_years:
            raise InputError(
                "A biomass-dynamics model has no recruitments to resample. Remove "
                "projections.recruitment_years."
            )
        if options.process_error != 0:
            self.series = [_with_some_error(series) for series in self.series]
        if unused := options.unused():
            message = f"The {options.model} model does not use {listing(unused)}."
            sources.notices.append(Notice("unused", message, "Check biomass_dynamics.model."))
        if "initial_depletion" not in options.model_fields_set:
            message = f"The stock is taken to be unfished at the start of {self.years[0]}."
            remedy = "If it was fished earlier, add those catches or estimate initial_depletion."
            sources.notices.append(Notice("starts-unfished", message, remedy, warning=False))
        if self.series and "process_error" not in options.model_fields_set:
            message = "The dynamics are taken as exact, which makes limits and risks too narrow."
            remedy = "For advice, set process_error = true in [biomass_dynamics]."
            sources.notices.append(Notice("exact-dynamics", message, remedy, warning=False))

    def build(self, builder: Builder) -> None:
        options, cap = self.options, self.options.max_exploitation
        size = self._default_size() if options.K is None else options.K
        unfished = builder.size_parameter("K", size, "Unfished biomass (t)")
        depletion = builder.parameter(
            "initial_depletion", options.initial_depletion, "First biomass ÷ K"
        )
        given = {
            name: builder.parameter(name, getattr(options, name), description)
            for name, description in _PARAMETERS[options.model].items()
        }
        dynamics = self._dynamics(pt, given)
        first = dynamics.start(pt, depletion, options.recruitment_lag)
        catch = builder.data(self.catches.total) / unfished

        def step(
            state: list[Any], catch: Any, constants: list[Any], process_factor: Any = 1.0
        ) -> list[Any]:
            rate = pt.minimum(catch / state[0], cap)
            return type(dynamics)(*constants).step(pt, state, rate, process_factor)

        if options.process_error == 0:
            states = run_years(
                lambda x, now, fixed: step(x, now[0], fixed), first, [catch], dynamics
            )
        else:
            states = run_with_process_error(builder, step, first, catch, dynamics)
        start = pt.concatenate([[depletion], states[0][:-1]])
        mid_season = unfished * (start + states[0])[None] / 2
        demand = (catch / start)[None]
        builder.limit_exploitation(demand, cap, [""])
        builder.keep("final_state", pt.stack([state[-1] for state in states]))
        builder.trajectory(
            unfished=unfished[None],
            vulnerable_biomass=mid_season,
            spawning_biomass=mid_season,
            exploitation_rate=pt.minimum(demand, cap),
        )
        indexed = unfished * start[None] if options.index_timing == "start" else mid_season
        for series in self.series:
            fit_index(builder, series, indexed)

    def project(self, values: Values, catch: np.ndarray, rng: np.random.Generator) -> Values:
        dynamics, unfished = self._drawn(values), values["parameter:K"]
        state, years = list(values["final_state"].T), []
        sd = values.get("parameter:process_error", 0.0)
        for tonnes in catch:
            start = state[0] * unfished
            rate = np.minimum(tonnes / start, self.options.max_exploitation)
            process_factor = np.exp(sd * rng.standard_normal(len(unfished)) - sd**2 / 2)
            state = dynamics.step(np, state, rate, process_factor)
            years.append(((start + state[0] * unfished) / 2, rate, rate * start))
        biomass, rate, taken = np.moveaxis(np.array(years), 0, -1)[:, :, None]
        return {
            "vulnerable_biomass": biomass,
            "spawning_biomass": biomass,
            "exploitation_rate": rate,
            "catch": taken,
        }

    def yield_curve(self, values: Values) -> YieldCurve:
        def fished(effort: np.ndarray) -> Equilibrium:
            rate = effort * self.options.max_exploitation
            biomass = values["parameter:K"] * self._drawn(values).equilibrium(rate)
            return Equilibrium(rate * biomass, biomass, rate)

        return fished

    def quantities(self, values: Values) -> list[Quantity]:
        unfished = values["parameter:K"]
        rate, status = self._drawn(values).at_msy(self.options.max_exploitation)
        biomass, exploitation = (
            values[name][:, 0, self.current] for name in ("spawning_biomass", "exploitation_rate")
        )
        first = unfished * values["parameter:initial_depletion"]
        return [
            Quantity("B_initial", first, f"Biomass at the start of {self.years[0]} (t)"),
            *msy_quantities(rate * status * unfished, status * unfished, rate, biomass),
            Quantity("U_current/U_MSY", exploitation / rate, "Exploitation rate ÷ that at MSY"),
        ]

    def references(self, values: Values) -> list[Reference]:
        _, status = self._drawn(values).at_msy(self.options.max_exploitation)
        return [Reference("B_MSY", "spawning_biomass", status * values["parameter:K"])]

    def _default_size(self) -> Prior:
        largest = float(self.catches.total.max())
        return log_uniform(largest, 200 * largest, start=20 * largest)

    def _dynamics(self, xp: Any, given: Mapping[str, Any]) -> Schaefer | DelayDifference:
        if self.options.model == "schaefer":
            return Schaefer(given["r"])
        survival, ford = xp.exp(-given["M"]), xp.exp(-given["growth_rate"])
        return DelayDifference(survival, ford, given["steepness"], self.options.weight_ratio)

    def _drawn(self, values: Values) -> Schaefer | DelayDifference:
        names = _PARAMETERS[self.options.model]
        return self._dynamics(np, {name: values[f"parameter:{name}"] for name in names})


def _with_some_error(series: Series) -> Series:
    """Give an index that has no stated errors a prior that keeps its error above zero.

    Otherwise process error could explain the index exactly.
    """
    if series.settings.process_error is None and not series.rows["se_log"].all():
        return replace(series, process_error=lognormal(0.1, 0.5))
    return series


# An experiment fits many stocks, so each process builds the model once for each set of options.
_BUILT: dict[str, Fit] = {}


@dataclass(frozen=True)
class BiomassFit:
    trajectory: pd.DataFrame  # as trajectory.csv
    parameters: dict[str, float]
    notices: tuple[Notice, ...]


def fit_biomass(
    catch: pd.DataFrame,
    index: pd.DataFrame,
    *,
    model: Mapping[str, Any] | None = None,
    series: Mapping[str, Any] | None = None,
) -> BiomassFit:
    """Fit one catch history and index.

    `model` and `series` hold the settings of `[biomass_dynamics]` and `[indices.cpue]`. A doubtful
    mode raises `FitError` or `InputError`. This function is not thread-safe.
    """
    values = {"biomass_dynamics": model or {}, "indices": {MAIN_SERIES: series or {}}}
    settings = validate(BiomassAssessment, values)
    if settings.biomass_dynamics.K is not None or settings.indices[MAIN_SERIES].q is not None:
        raise InputError("Repeated fits scale K and q to each catch history. Leave both unset.")
    # In units of the largest catch, the prior on K is the same for every fishery.
    catches = read_catches(AssessmentSettings(), Sources(catch=catch))
    unit = catches.total.max()
    scaled = pd.DataFrame({"fishing_year": catches.years, "catch": catches.total / unit})
    stock = BiomassDynamics(settings, Sources(catch=scaled, index=index))
    deviations = len(stock.years) if settings.biomass_dynamics.process_error != 0 else 0
    key = json.dumps([settings.model_dump_json(), str(stock.series[0].process_error), deviations])
    fit = _BUILT[key] = Fit(stock, reuse=_BUILT.get(key))
    mode = fit.find_mode()
    notices = fit.check(mode)
    estimates = Estimates(fit, mode)
    trajectory = trajectory_table(stock, estimates.values, fit.builder.columns, estimates.summarise)
    trajectory[[name for name in trajectory if "biomass" in name or name == "catch"]] *= unit
    parameters = {
        name: float(np.squeeze(estimates.at_mode[f"parameter:{name}"]))
        for name, declared in fit.builder.parameters.items()
        if not name.startswith("q[") and declared.role != "deviation"
    }
    parameters["K"] *= float(unit)
    return BiomassFit(trajectory, parameters, tuple(notices))
