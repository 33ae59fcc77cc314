"""The age-structured model's own tables."""

import numpy as np
import pandas as pd
from scipy.stats import chi2

from cpue.assessment.age.graph import VARIES
from cpue.assessment.age.settings import SEASONS, SEXES, YieldSettings
from cpue.assessment.age.stock import AgeStock
from cpue.assessment.age.yields import PolicySimulator, at_msy
from cpue.assessment.fitting.estimates import Estimates
from cpue.assessment.population.model import Extras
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
            message = f"Selectivity is not tested for change. With it held steady: {error}"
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
    """MCY and CAY. Policies are found at the mode, then scaled by the biomass and its limits."""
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
