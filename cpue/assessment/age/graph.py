"""The age-structured model in PyMC: from parameters, through the years, to the observations."""

from typing import Any

import numpy as np

from cpue.assessment.age import dynamics
from cpue.assessment.age.dynamics import Biology
from cpue.assessment.age.inputs import AgeStock
from cpue.assessment.age.observations import fit_composition, fit_maturity
from cpue.assessment.age.settings import (
    SEASONS,
    SEXES,
    AgeIndexSettings,
    DoubleGaussianSelectivity,
    LogisticSelectivity,
    View,
)
from cpue.assessment.population.builder import Builder
from cpue.assessment.population.likelihoods import fit_index
from cpue.engine.tape import pt
from cpue.engine.tape.graphs import run_years

SIZE_FACTOR = "size factor"  # multiplies the stock's size, to trace out the bounded estimates
VARIES = "selectivity varies"  # 0 switches yearly changes off, for the likelihood-ratio test


class Graph:
    def __init__(self, stock: AgeStock, builder: Builder) -> None:
        self.stock, self.builder = stock, builder
        self.options, self.structure = stock.options, stock.structure
        self.curves = self._selectivities()
        self.strengths = stock.year_classes.strengths(builder)
        self.biology, self.unfished, first = self._unfished()
        self.selectivity = self._fleet_selectivity()
        self._run(first)

    def observe(self) -> None:
        stock, builder = self.stock, self.builder
        for series in stock.series:
            view = series.settings
            assert isinstance(view, AgeIndexSettings)
            size = self.structure.weight if view.measure == "biomass" else 1
            fit_index(builder, series, (self._available_numbers(view) * size).sum(axis=1)[None])
        for data in stock.compositions:
            fit_composition(builder, data, self.structure, self._available_numbers(data.options))
        if stock.maturity is not None:
            fit_maturity(builder, stock.maturity, self.structure, self.numbers)

    def report(self) -> None:
        builder, structure, (home, spawning) = self.builder, self.structure, self.rates
        caps = np.array(self.options.max_exploitation)[:, None]
        labels = [f"in the {season} season" for season in SEASONS]
        builder.limit_exploitation(
            self.demand, caps, labels if self.options.spawning_season else ["", ""]
        )
        season, fleet = self.stock.main_fishery
        middle = self._numbers_at(["pre-spawning", "spawners"][season])
        vulnerable = (middle * self.selectivity[:, season, fleet] * structure.weight).sum(axis=1)
        builder.trajectory(
            unfished=self.unfished[None],
            vulnerable_biomass=vulnerable[None],
            spawning_biomass=self.spawning_biomass[None],
            exploitation_rate=structure.exploitation_rate(home, spawning)[None],
            start_biomass=(self.numbers * structure.weight).sum(axis=1)[None],
            recruits=(self.numbers * (structure.age == 1)).sum(axis=1)[None],
        )
        arriving = self._numbers_at("between") * structure.on_spawning_ground
        builder.keep("arriving_biomass", (arriving * structure.weight).sum(axis=1))
        builder.keep("rates", pt.stack(self.rates, axis=1))
        builder.keep("strengths", self.strengths)
        builder.keep("next_numbers", self.next_numbers)
        builder.keep("future_selectivity", self.selectivity[self.stock.typical_years].mean(axis=0))
        for name, value in self.biology._asdict().items():
            builder.keep(name, value)
        for name, curve in self.curves.items():
            builder.keep(f"selectivity:{name}", curve)

    def _selectivities(self) -> dict[str, Any]:
        """Build each selectivity as year × (sex, age), with one row if it is constant."""
        builder, ages, curves = self.builder, self.structure.ages, {}
        varies = builder.switch(VARIES)
        for name, options in self.stock.selectivities.items():
            if isinstance(options, LogisticSelectivity):
                curve = dynamics.logistic_selectivity(builder, name, options, ages, varies)
            elif isinstance(options, DoubleGaussianSelectivity):
                curve = dynamics.double_gaussian_selectivity(builder, name, options, ages)[None]
            else:
                curve = pt.as_tensor(self.stock.selectivity_tables[name][None])
            curves[name] = pt.concatenate([curve[:, 0], curve[:, 1]], axis=1)
        return curves

    def _by_class(self, name: str | None) -> Any:
        if name is None:
            return pt.as_tensor(np.ones((1, len(self.structure.age))))
        return pt.concatenate([self.curves[name]] * 2, axis=1)

    def _fleet_selectivity(self) -> Any:
        """Arrange the selectivities as year × season × fleet × class."""
        every, mature = np.ones((len(self.stock.years), 1)), self.structure.is_mature
        home, spawning = [], []
        for fleet in self.options.fleets.values():
            home.append(self._by_class(fleet.selectivity) * (every * mature**fleet.mature_only))
            spawning.append(self._by_class(fleet.spawning_selectivity) * (every * mature))
        return pt.stack([pt.stack(season, axis=1) for season in (home, spawning)], axis=1)

    def _unfished(self) -> tuple[Biology, Any, Any]:
        """The biology, B0, and the numbers at the start of the first year."""
        builder, options, structure = self.builder, self.options, self.structure
        ages, sexes = structure.ages, {sex: getattr(options, sex) for sex in SEXES}
        male, female = (
            builder.parameter(f"M[{sex}]", own.M, "Natural mortality (per year)")
            for sex, own in sexes.items()
        )
        mortality = male * (1 - structure.is_female) + female * structure.is_female
        by_sex = [
            dynamics.immature_shares(builder, s, own.maturity, ages) for s, own in sexes.items()
        ]
        immature = pt.concatenate(by_sex)
        alive = pt.exp(-mortality * (structure.age - 1))
        alive /= 1 - pt.exp(-mortality) * (structure.age == ages[-1])
        per_recruit = 0.5 * alive * pt.concatenate([immature, 1 - immature])
        spawners = structure.spawners(pt, per_recruit, mortality, 0.0, 0.0)
        biomass = (spawners * structure.spawner_weight).sum()
        if options.B0 is not None:
            r0 = builder.size_parameter("B0", options.B0, "Unfished spawning biomass (t)") / biomass
        else:
            assert options.R0 is not None
            r0 = builder.size_parameter("R0", options.R0, "Unfished recruits at age 1")
        r0 *= builder.switch(SIZE_FACTOR)
        biology = Biology(
            mortality,
            pt.concatenate([*map(dynamics.maturation_rates, by_sex), np.zeros(2 * len(ages))]),
            r0,
            builder.parameter("steepness", options.steepness, "Steepness"),
            r0 * (spawners * structure.parent_weight).sum(),
        )
        earlier = pt.concatenate([self.strengths[: len(ages) - 1][::-1], np.ones(1)])
        return biology, r0 * biomass, r0 * per_recruit * pt.concatenate([earlier] * 4)

    def _run(self, first: Any) -> None:
        def year(state: list[Any], drivers: list[Any], constants: list[Any]) -> list[Any]:
            found = self.structure.run_year(pt, state[0], Biology(*constants), *drivers)
            seasons = (found.home, found.spawning)
            parts = [getattr(s, part) for part in ("demand", "rates", "loss") for s in seasons]
            return [found.next_numbers, found.spawning_biomass, *parts]

        spawned = self.strengths[len(self.structure.ages) - 1 :]
        drivers = [self.stock.catch, self.selectivity, spawned]
        closing, self.spawning_biomass, *parts = run_years(year, [first], drivers, self.biology)
        self.numbers, self.next_numbers = pt.concatenate([first[None], closing[:-1]]), closing[-1]
        self.demand, self.rates, self.losses = pt.stack(parts[:2]), parts[2:4], parts[4:]

    def _numbers_at(self, timing: str) -> Any:
        mortality = self.biology.mortality
        return self.structure.numbers_at(pt, timing, self.numbers, mortality, *self.losses)

    def _available_numbers(self, view: View) -> Any:
        """Return the numbers available to an observation, by year × class."""
        structure = self.structure
        is_seen = (structure.age >= view.min_age) & (structure.age <= (view.max_age or np.inf))
        is_seen = is_seen * (structure.is_mature if view.fish == "mature" else 1.0)
        timing: str = view.timing
        if timing == "spawning" and view.fish == "spawning":
            timing = "spawners"
        return self._numbers_at(timing) * is_seen * self._by_class(view.selectivity)
