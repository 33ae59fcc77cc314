"""The age- and sex-structured assessment (FAR 2000/37 §4 and appendix B; FAR 2002/23)."""

import numpy as np

from cpue.assessment.age import results
from cpue.assessment.age.bounds import bounded_estimates
from cpue.assessment.age.graph import Graph
from cpue.assessment.age.observations import MATURITY
from cpue.assessment.age.settings import AgeAssessment
from cpue.assessment.age.stock import AgeStock
from cpue.assessment.age.yields import at_msy, biology_of, yield_curve
from cpue.assessment.fitting.estimates import Estimates
from cpue.assessment.population.builder import Builder
from cpue.assessment.population.model import (
    Extras,
    Quantity,
    Reference,
    StockModel,
    Values,
    YieldCurve,
    msy_quantities,
)


class AgeStructured(AgeStock, StockModel):
    """Vulnerable biomass is that of the fleet and season with the largest total catch."""

    kind = "age_structured"
    settings_class = AgeAssessment
    description = "Age- and sex-structured model"

    def build(self, builder: Builder) -> None:
        for name in (*self.options.compositions, *[MATURITY] * bool(self.options.maturity_data)):
            builder.uses(name)
        graph = Graph(self, builder)
        graph.observe()
        graph.report()

    def project(self, values: Values, catch: np.ndarray, rng: np.random.Generator) -> Values:
        structure, biology, past = self.structure, biology_of(values), values["strengths"]
        resampled = self.settings.projections.recruitment_years if self.settings.projections else ()
        strengths = self.year_classes.future(past, resampled, len(catch) + 1, rng)
        numbers, selectivity = values["next_numbers"], values["future_selectivity"]
        if self.year_classes.names[-1] not in self.year_classes.specified:
            numbers = numbers * np.where(structure.age == 1, strengths[:, :1], 1)
        (season, fleet), years = self.main_fishery, []
        for tonnes, strength in zip(catch, strengths.T[1:], strict=True):
            year = structure.run_year(
                np, numbers, biology, tonnes * self.shares, selectivity, strength
            )
            timing, losses = ["pre-spawning", "spawners"][season], year.losses
            middle = structure.numbers_at(np, timing, numbers, biology.mortality, *losses)
            vulnerable = (middle * selectivity[:, season, fleet]) @ structure.weight
            rate = structure.exploitation_rate(year.home.rates, year.spawning.rates)
            years.append((vulnerable, year.spawning_biomass, rate, year.catch))
            numbers = year.next_numbers
        columns = ("vulnerable_biomass", "spawning_biomass", "exploitation_rate", "catch")
        return dict(zip(columns, np.moveaxis(np.array(years), 0, -1)[:, :, None], strict=True))

    def yield_curve(self, values: Values) -> YieldCurve:
        return yield_curve(self.structure, values, self.shares)

    def quantities(self, values: Values) -> list[Quantity]:
        current = values["spawning_biomass"][:, 0, self.current]
        msy = at_msy(self.structure, values, self.shares)
        recruits = Quantity("R0", values["r0"], "Unfished recruits at age 1")
        return [recruits, *msy_quantities(*msy, current)]

    def references(self, values: Values) -> list[Reference]:
        msy = at_msy(self.structure, values, self.shares)
        return [Reference("B_MSY", "spawning_biomass", msy.spawning_biomass)]

    def extras(self, estimates: Estimates) -> Extras:
        extras, options = results.describe(self, estimates), self.options
        if self.vary_years:
            extras += results.selectivity_test(self, estimates)
        if options.yields:
            extras += results.policy_yields(self, estimates, options.yields)
        if options.bounds:
            extras += bounded_estimates(self, estimates, options.bounds)
        return extras
