"""Refits without the last years of data."""

import pandas as pd

from cpue.assessment.fitting.fit import Fit
from cpue.assessment.fitting.mode import Mode
from cpue.assessment.population.model import Extras
from cpue.assessment.settings import WHOLE_STOCK
from cpue.assessment.trials.refits import mode_trajectory, stands
from cpue.engine.sampling import Progress
from cpue.errors import InputError


def retrospectives(fit: Fit, mode: Mode, peels: int, progress: Progress) -> Extras:
    """Refit without the last 1, 2, … years of data, keeping the base case's weights."""
    years = [data.rows.get("fishing_year") for data in fit.builder.data_sets.values()]
    observed = sorted({int(year) for some in years if some is not None for year in some.dropna()})
    if not observed or observed[-1] - peels <= observed[0]:
        raise InputError(
            f"retrospective_years is {peels}, which would leave under two years of data. Lower it."
        )
    extras, parts, whole = Extras(), [], fit.last_year
    try:
        for peel in range(peels + 1):
            progress("Retrospectives", peel, peels)
            last = observed[-1] - peel
            if peel:
                fit.set_last_year(last)
                mode = fit.find_mode(mode.off_bounds)
            if stands(fit, mode, f"The retrospective to {last}", extras) or not peel:
                table = mode_trajectory(fit, mode).assign(last_year=last)
                parts.append(table[table["fishing_year"] <= last])
    finally:
        fit.set_last_year(whole)
    table = pd.concat(parts, ignore_index=True)
    extras.tables["retrospectives"] = table
    extras.tables["retrospective_bias"] = mohns_rho(table)
    return extras


def mohns_rho(table: pd.DataFrame) -> pd.DataFrame:
    """The mean relative error of each retrospective's last year, against the full fit."""
    table = table[table["region"] == WHOLE_STOCK]
    columns = ["spawning_biomass", "stock_status", "exploitation_rate"]
    is_full = table["last_year"] == table["last_year"].max()
    full = table[is_full].set_index("fishing_year")[columns]
    ends = table[~is_full & (table["fishing_year"] == table["last_year"])]
    errors = ends.set_index("fishing_year")[columns] / full - 1
    return errors.mean().rename_axis("name").reset_index(name="mohns_rho")
