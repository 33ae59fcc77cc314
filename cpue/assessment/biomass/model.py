"""The biomass-dynamics assessment."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pytensor.tensor as pt

from cpue.assessment.biomass.dynamics import DelayDifference, Schaefer
from cpue.assessment.biomass.process_error import run_with_process_error
from cpue.assessment.biomass.settings import BiomassAssessment
from cpue.assessment.inputs.series import Series
from cpue.assessment.inputs.sources import Sources
from cpue.assessment.population.builder import Builder
from cpue.assessment.population.likelihoods import fit_index
from cpue.assessment.population.model import (
    Equilibrium,
    Quantity,
    Reference,
    StockModel,
    Values,
    YieldCurve,
    msy_quantities,
)
from cpue.assessment.priors import Prior, log_uniform, lognormal
from cpue.assessment.tape.operations import run_years
from cpue.errors import InputError, Notice, listing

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
                "There is no index to fit. Give --index with the result folder of `cpue "
                'standardise`, or name a table: [indices.cpue] file = "cpue.csv".'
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

        def step(state: list[Any], catch: Any, constants: list[Any], luck: Any = 1.0) -> list[Any]:
            rate = pt.minimum(catch / state[0], cap)
            return type(dynamics)(*constants).step(pt, state, rate, luck)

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
            luck = np.exp(sd * rng.standard_normal(len(unfished)) - sd**2 / 2)
            state = dynamics.step(np, state, rate, luck)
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
    """Process error could explain all of an index, so one without errors has a prior above 0."""
    if series.settings.process_error is None and not series.rows["se_log"].all():
        return replace(series, process_error=lognormal(0.1, 0.5))
    return series
