"""The time that a stock below its target needs to rebuild, under each catch and under none."""

import numpy as np
import pandas as pd

from cpue.assessment.advice.projections import catch_levels, run_forward
from cpue.assessment.advice.status import status_table
from cpue.assessment.fitting.estimates import Estimates
from cpue.assessment.population.model import Extras
from cpue.errors import FitError, Notice


def time_to_rebuild(estimates: Estimates) -> Extras:
    """Years are counted from the last catch. They are missing if beyond `status.rebuild_years`."""
    stock, options = estimates.fit.stock, estimates.fit.settings.status
    below = status_table(estimates).query("reference == 'target'")["probability_below"].iloc[-1]
    if 1 - below >= options.rebuild_probability:
        return Extras()
    try:
        years = {level: _years(estimates, level) for level in sorted({0.0, *catch_levels(stock)})}
    except FitError as error:
        return Extras(notices=[Notice("no-rebuild", f"There is no time to rebuild. {error}")])
    table = pd.DataFrame(
        {"catch_level": list(years), "years": pd.array(list(years.values()), "Int64")}
    )
    table["fishing_year"] = stock.years[-1] + table["years"]
    table["years_without_fishing"] = table["years"].iloc[[0] * len(table)].array
    return Extras({"rebuild": table})


def _years(estimates: Estimates, level: float) -> int | None:
    """The projections' own run is tried first, so that the two tables agree."""
    stock, settings, seen = estimates.fit.stock, estimates.fit.settings, 0
    for horizon in (
        settings.projections and settings.projections.years,
        settings.status.rebuild_years,
    ):
        if not horizon or horizon <= seen:
            continue
        status = run_forward(stock, estimates.draws, level, horizon)["stock_status"][:, -1, seen:]
        chance = (status >= settings.status.target).mean(axis=0)
        if len(reached := np.flatnonzero(chance >= settings.status.rebuild_probability)):
            return seen + int(reached[0]) + 1
        seen = horizon
    return None
