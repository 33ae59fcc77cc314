"""The age- and sex-structured assessment (FAR 2000/37 §4 and appendix B; FAR 2002/23)."""

import numpy as np
import pandas as pd
from scipy.stats import chi2

from cpue.assessment.age.bounds import bounded_estimates
from cpue.assessment.age.graph import VARIES, Graph
from cpue.assessment.age.inputs import AgeStock
from cpue.assessment.age.observations import MATURITY
from cpue.assessment.age.settings import SEASONS, SEXES, AgeAssessment, YieldSettings
from cpue.assessment.age.yields import PolicySimulator, at_msy, biology_of, yield_curve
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
from cpue.errors import CpueError, Notice


def _keyed(summary: pd.DataFrame, **keys: object) -> pd.DataFrame:
    index = pd.MultiIndex.from_product(list(keys.values()), names=list(keys))  # type: ignore[arg-type]
    return summary.set_axis(index).drop(columns="se").reset_index()


def describe(stock: AgeStock, estimates: Estimates) -> Extras:
    """Selectivities, year class strengths and each fishery's exploitation rate."""
    values, summarise, curves = estimates.values, estimates.summarise, []
    for name in stock.selectivities:
        curve = values[f"selectivity:{name}"]
        years = stock.years if curve.shape[1] > 1 else [np.nan]
        keys = {"selectivity": [name], "fishing_year": years, "sex": SEXES}
        curves.append(_keyed(summarise(curve), **keys, age=stock.structure.ages))
    keys = {"fishing_year": stock.years, "season": SEASONS, "fleet": list(stock.options.fleets)}
    fisheries = _keyed(summarise(values["rates"]), **keys).assign(catch=stock.catch.ravel())
    tables = {
        "year_classes": _keyed(summarise(values["strengths"]), year_class=stock.year_classes.names),
        "exploitation": fisheries.assign(upper=fisheries["upper"].clip(upper=1)),
    }
    if curves:
        table = pd.concat(curves, ignore_index=True)
        tables["selectivity"] = table.assign(upper=table["upper"].clip(upper=1))
    return Extras(tables)


def selectivity_test(stock: AgeStock, estimates: Estimates) -> Extras:
    """Compare the modes with and without yearly changes, priors included, as FAR 2002/23 does."""
    fit, varying = estimates.fit, estimates.mode
    with fit.switched(VARIES, 0.0):
        steady = fit.find_mode(varying.off_bounds)
        try:
            fit.check(steady)
        except CpueError as error:
            message = (
                "Selectivity is not tested for change. The fit with constant "
                f"selectivity failed: {error}"
            )
            return Extras(notices=[Notice("selectivity-test", message)])
    if not varying.converged or varying.log_density < steady.log_density - 1e-3:
        message = "Selectivity is not tested for change, as the fit has no clear best mode."
        return Extras(notices=[Notice("selectivity-test", message, "Raise `starts`.")])
    statistic = max(2 * (varying.log_density - steady.log_density), 0)
    freedom = 2 * sum(len(years) for years in stock.vary_years)
    row = {
        "steady": -steady.log_density,
        "varying": -varying.log_density,
        "statistic": statistic,
        "degrees_of_freedom": freedom,
        "p_value": chi2.sf(statistic, freedom),
    }
    return Extras({"selectivity_test": pd.DataFrame([row])})


def policy_yields(stock: AgeStock, estimates: Estimates, options: YieldSettings) -> Extras:
    """Estimate MCY and CAY.

    Each policy is found at the mode, and then scaled by the biomass and its limits.
    """
    point, values, structure = estimates.at_mode, estimates.values, stock.structure
    simulator = PolicySimulator(structure, point, stock.shares, options, stock.settings.seed)
    msy = float(at_msy(structure, point, stock.shares).catch[0]) / simulator.b0
    policies = {
        "MCY": (simulator.best(2 * msy, is_constant=True), values["unfished"][:, 0]),
        "CAY": (simulator.best(5 * msy, is_constant=False), stock.next_start_biomass(values)),
    }
    rows = []
    for name, (policy, biomass) in policies.items():
        catch = estimates.summarise(policy.level * biomass).iloc[0]
        rows.append((name, *catch[["estimate", "lower", "upper"]], *policy))
    columns = ["policy", "catch", "lower", "upper", "rate", "mean_catch/B0", "mean_B/B0", "risk"]
    return Extras({"yields": pd.DataFrame(rows, columns=columns)})


class AgeStructured(AgeStock, StockModel):
    """The age-structured model.

    Its vulnerable biomass is that of the fleet and season with the largest total catch.
    """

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
        extras, options = describe(self, estimates), self.options
        if self.vary_years:
            extras += selectivity_test(self, estimates)
        if options.yields:
            extras += policy_yields(self, estimates, options.yields)
        if options.bounds:
            extras += bounded_estimates(self, estimates, options.bounds)
        return extras
