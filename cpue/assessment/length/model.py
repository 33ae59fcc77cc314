"""The length-based assessment. A single area is the spatial model with one region."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from numpy.polynomial import chebyshev

from cpue.assessment.fitting.estimates import Estimates
from cpue.assessment.inputs.series import MAIN_SERIES
from cpue.assessment.inputs.sources import Sources
from cpue.assessment.length.frequencies import read_frequencies
from cpue.assessment.length.growth import ARRAYS, TENSORS, read_growth_prior
from cpue.assessment.length.growth_model import make_growth_draws
from cpue.assessment.length.observations import DataSet, Maturity, State, Tags
from cpue.assessment.length.parameters import UNSEEN_YEARS, LengthStock, declare_parameters
from cpue.assessment.length.recursion import Drivers, Population, run_arrays, run_tensors
from cpue.assessment.length.settings import GrowthDataSettings, LengthAssessment
from cpue.assessment.population.builder import Builder
from cpue.assessment.population.likelihoods import fit_index
from cpue.assessment.population.model import (
    Equilibrium,
    Extras,
    Quantity,
    Reference,
    StockModel,
    Values,
    YieldCurve,
    at_msy,
    equilibrium_recruitment,
    msy_quantities,
    resample,
)
from cpue.errors import InputError, Notice, listing
from cpue.options import spell

# Equilibrium yield at length, with the same exploitation rate in every region.
#
# Numbers per recruit take a linear solve, so they are found at a few rates and interpolated.

_NODES = chebyshev.chebpts2(12)
_OFFSET = 0.1  # about M; log(rate + this) is the scale on which the curves are smoothest


def per_recruit_curves(drivers: Drivers, cap: float) -> np.ndarray:
    """Approximate the per-recruit curves under the last year's selectivity, by Chebyshev series.

    The axes are coefficient × curve × region. The two curves are the logs of mid-season spawning
    biomass and of vulnerable biomass before fishing.
    """
    rates = _OFFSET * (1 + cap / _OFFSET) ** ((_NODES + 1) / 2) - _OFFSET
    selectivity, bins = drivers.selectivity[:, -1], len(drivers.entry)
    caught = rates[:, None, None] * selectivity
    staying = np.eye(bins) - drivers.transition.swapaxes(1, 2) * (1 - caught)[:, :, None]
    entry = np.broadcast_to(drivers.entry[:, None], (*caught.shape, 1))
    numbers = np.linalg.solve(staying, entry)[..., 0]
    weights = [(1 - caught / 2) * drivers.mature_weight, selectivity * drivers.weight]
    logs = np.log(np.stack([(numbers * weight).sum(axis=2) for weight in weights], axis=1))
    vandermonde = chebyshev.chebvander(_NODES, len(_NODES) - 1)
    return np.linalg.solve(vandermonde, logs.reshape(len(_NODES), -1)).reshape(logs.shape)


def yield_curve(
    curves: np.ndarray, r0: np.ndarray, steepness: np.ndarray, cap: float
) -> YieldCurve:
    """`curves` has a first axis of draws; `r0` is draw × region, and `steepness` by draw."""
    coefficients = curves.transpose(1, 2, 0, 3)
    unfished = np.exp(chebyshev.chebval(-1, coefficients[:, 0]))

    def fished(effort: np.ndarray) -> Equilibrium:
        rate = effort * cap
        along = 2 * np.log1p(rate / _OFFSET) / np.log1p(cap / _OFFSET) - 1
        spawning, vulnerable = np.exp(chebyshev.chebval(along[:, None], coefficients, tensor=False))
        recruits = r0 * equilibrium_recruitment(spawning / unfished, steepness[:, None])
        catch = rate * (recruits * vulnerable).sum(axis=1)
        return Equilibrium(catch, (recruits * spawning).sum(axis=1), rate)

    return fished


_READERS: dict[str, Callable[..., DataSet]] = {
    "commercial_lengths": read_frequencies,
    "survey_lengths": read_frequencies,
    "tags": Tags,
    "maturity": Maturity,
}
_BIOMASSES = {"V": ("vulnerable_biomass", "Vulnerable"), "B": ("spawning_biomass", "Spawning")}
_INPUT, _CURVE = "input:", "curve:"


class LengthBased(LengthStock, StockModel):
    kind = "length_based"
    settings_class = LengthAssessment

    def __init__(self, settings: LengthAssessment, sources: Sources) -> None:
        super().__init__(settings, sources)
        options = self.options
        self.description = f"{'Spatial l' if len(self.regions) > 1 else 'L'}ength-based model"
        self.growth_draws = pd.DataFrame()
        if isinstance(options.growth_prior, GrowthDataSettings):
            self.growth_draws = make_growth_draws(options.growth_prior, self)
            lengths = self.structure.lengths
            self.structure.growth_prior = read_growth_prior(self.growth_draws, lengths, Sources())
        self.data = {
            name: _READERS[name](name, getattr(options, name), self) for name in self.data_names
        }
        self._check_indices()
        sources.notices.extend(options.notices())

    def build(self, builder: Builder) -> None:
        options, structure = self.options, self.structure
        p = declare_parameters(builder, self)
        biology = structure.biology(TENSORS, p)
        drivers = structure.drivers(TENSORS, p, biology, self.catch)
        population = run_tensors(drivers, options.max_exploitation, options.recruitment_lag)
        columns = _columns(drivers, population)
        if options.recruited_length is not None:
            tonnes = structure.tonnes * structure.share_over(options.recruited_length)
            columns["recruited_biomass"] = (population.mid_season * tonnes).sum(axis=2)
        unfished = (population.unfished * drivers.mature_weight).sum(axis=1)
        builder.trajectory(unfished=unfished, **columns, recruits=population.recruits)
        places = [f"in region {name}" for name in self.regions] if len(self.regions) > 1 else [""]
        builder.limit_exploitation(population.demand, options.max_exploitation, places)

        curves = {
            name: getattr(biology, name) for name in ("increment", "increment_sd", "maturity")
        }
        curves["selectivity"], surveyed = drivers.selectivity[:, self.current], None
        if "T50" in p:
            seen = structure.survey_selectivity(TENSORS, p)
            curves["survey_selectivity"] = structure.by_region(1)[:, None] * seen
            surveyed = population.mid_season * seen
        for prefix, tensors in ((_INPUT, p), (_CURVE, curves)):
            for name, tensor in tensors.items():
                builder.keep(prefix + name, tensor)
        state = State(p, population.mid_season * drivers.selectivity, surveyed, population.rate)
        self._fit_data(builder, state, columns["vulnerable_biomass"])

    def _fit_data(self, builder: Builder, state: State, vulnerable_biomass: Any) -> None:
        counted = self.structure.share_over(self.options.survey_smallest)
        for series in self.series:
            is_survey = series.name in self.options.surveys
            followed = (state.surveyed * counted).sum(axis=2) if is_survey else vulnerable_biomass
            fit_index(builder, series, followed, error_scale=state.parameters.get("error_scale", 1))
        for name in _READERS:
            if getattr(self.options, name) and builder.uses(name):
                self.data[name].fit(builder, state)

    def project(self, values: Values, catch: np.ndarray, rng: np.random.Generator) -> Values:
        """Regions keep their shares of the latest catch."""
        options, past = self.options, len(self.years)
        latest = self.catch[:, np.flatnonzero(self.catches.total)[-1]]
        asked = np.hstack([self.catch, np.outer(latest / latest.sum(), catch)])
        inputs, paths = _named(values, _INPUT), []
        inputs["strength"] = self._future_strength(inputs["strength"], len(catch), rng)
        for drivers in self._drivers(inputs, asked):
            run = run_arrays(drivers, options.max_exploitation, options.recruitment_lag, past)
            taken = asked * run.rate / np.where(asked > 0, run.demand, 1)
            paths.append(_columns(drivers, run) | {"catch": taken})
        return {name: np.stack([path[name][:, past:] for path in paths]) for name in paths[0]}

    def _drivers(self, inputs: Values, catch: np.ndarray) -> Iterator[Drivers]:
        for draw in range(len(inputs["R0"])):
            p = {name: value[draw] for name, value in inputs.items()}
            yield self.structure.drivers(ARRAYS, p, self.structure.biology(ARRAYS, p), catch)

    def yield_curve(self, values: Values) -> YieldCurve:
        inputs, cap = _named(values, _INPUT), self.options.max_exploitation
        if "per_recruit" not in values:  # slow, so it is kept with the draws
            each = self._drivers(inputs, self.catch)
            values["per_recruit"] = np.stack([per_recruit_curves(d, cap) for d in each])
        r0 = inputs["R0"][:, None] * inputs["shares"]
        return yield_curve(values["per_recruit"], r0, inputs["steepness"], cap)

    def _msy(self, values: Values) -> Equilibrium:
        return at_msy(self.yield_curve(values), len(values["unfished"]))

    def _future_strength(
        self, past: np.ndarray, years: int, rng: np.random.Generator
    ) -> np.ndarray:
        """Resample recruitment for future years, and for the last two if not estimated."""
        if not len(self.resampled_positions):
            return np.concatenate([past, np.ones((*past.shape[:2], years))], axis=2)
        unseen = min(UNSEEN_YEARS, len(self.years) - 1 - self.deviation_positions[-1])
        future = resample(past, self.resampled_positions, unseen + years, rng)
        return np.concatenate([past[:, :, : len(self.years) - unseen], future], axis=2)

    def quantities(self, values: Values) -> list[Quantity]:
        """The indicators of FAR 2004/55 §2.2.10, whose S is our B and whose B is `recruited`."""
        found, years = [], listing(self.options.reference_years)
        kinds = dict(_BIOMASSES)
        if self.options.recruited_length is not None:
            kinds["recruited"] = ("recruited_biomass", "Recruited")
            text = (
                f"Biomass over {self.options.recruited_length:g} in {self.years[self.current]} (t)"
            )
            found = [
                Quantity("recruited_current", self._current(values, "recruited_biomass"), text)
            ]
        for symbol, (column, name) in kinds.items() if years else ():
            level, now = self._reference_level(values, column), self._current(values, column)
            found += [
                Quantity(f"{symbol}_ref", level, f"{name} biomass, mean of {years} (t)"),
                Quantity(
                    f"{symbol}_current/{symbol}_ref", now / level, f"{name} biomass ÷ that mean"
                ),
            ]
        return found + msy_quantities(*self._msy(values), self._current(values, "spawning_biomass"))

    def references(self, values: Values) -> list[Reference]:
        vulnerable = "vulnerable_biomass"
        found = [Reference("V_current", vulnerable, self._current(values, vulnerable))]
        for symbol, (column, _) in _BIOMASSES.items() if self.options.reference_years else ():
            found.append(Reference(f"{symbol}_ref", column, self._reference_level(values, column)))
        return [*found, Reference("B_MSY", "spawning_biomass", self._msy(values).spawning_biomass)]

    def extras(self, estimates: Estimates) -> Extras:
        keys = pd.MultiIndex.from_product(
            [self.regions, self.structure.lengths], names=["region", "length"]
        ).to_frame(index=False)
        parts = []
        for name, values in _named(estimates.values, _CURVE).items():
            summary = estimates.summarise(values, positive=False)[["estimate", "lower", "upper"]]
            most = None if name.startswith("increment") else 1
            parts.append(keys.assign(curve=name).join(summary.clip(0, most)))
        return Extras(
            {"curves": pd.concat(parts, ignore_index=True), "growth_prior": self.growth_draws}
        )

    def _current(self, values: Values, column: str) -> np.ndarray:
        return values[column][:, :, self.current].sum(axis=1)

    def _reference_level(self, values: Values, column: str) -> np.ndarray:
        return values[column][:, :, self.reference_positions].sum(axis=1).mean(axis=1)

    def _check_indices(self) -> None:
        options, names = self.options, list(self.settings.indices)
        if "surveys" in options.model_fields_set and (absent := set(options.surveys) - set(names)):
            raise InputError(
                f"length_based.surveys names {listing(sorted(absent))}, but the indices are: "
                f"{listing(names) or 'none'}. Correct the name."
            )
        if options.R0 is None and not self.series and not any("lengths" in n for n in self.data):
            raise InputError(
                f"Neither an index nor lengths inform the stock's size. Give {spell('index')}, "
                'name a table with [indices.cpue] file = "cpue.csv", or set length_based.R0.'
            )
        if others := [s.name for s in self.series if s.name not in (MAIN_SERIES, *options.surveys)]:
            message = f"These indices follow vulnerable biomass, as CPUE does: {listing(others)}."
            remedy = "List any diver survey in length_based.surveys."
            self.sources.notices.append(Notice("index-kind", message, remedy, warning=False))


def _columns(drivers: Drivers, population: Population) -> dict[str, Any]:
    numbers = population.mid_season
    return {
        "vulnerable_biomass": (numbers * drivers.selectivity * drivers.weight).sum(axis=2),
        "spawning_biomass": (numbers * drivers.mature_weight[:, None]).sum(axis=2),
        "exploitation_rate": population.rate,
    }


def _named(values: Values, prefix: str) -> Values:
    return {key.removeprefix(prefix): v for key, v in values.items() if key.startswith(prefix)}
