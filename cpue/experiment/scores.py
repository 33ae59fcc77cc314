"""How far an index is from the true biomass."""

from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from cpue.errors import CpueError, InputError
from cpue.inference import Z95
from cpue.simulator import Fishery, Scenario

BIASES = ("mean_bias", "shelving_bias", "end_bias")
SCORES = (*BIASES, "rmse", "coverage", "hyperstability")
# The hyperstability exponent is not estimated if the SD of log biomass is below this.
_LEAST_CONTRAST = 1e-6


def beside_truth(estimates: pd.DataFrame, fishery: Fishery) -> pd.DataFrame:
    """Add the true `biomass` for each index value: on its `date`, or else the year's mean."""
    if len(estimates) < 2:
        raise InputError("The index has fewer than two years. Simulate more years of fishing.")
    if "date" in estimates:
        total = fishery.daily_biomass.sum(axis=1)
        biomass = total.reindex(pd.DatetimeIndex(estimates["date"]).normalize())
    else:
        biomass = fishery.biomass.set_index("fishing_year")["biomass"][estimates["fishing_year"]]
    if biomass.isna().any():
        raise InputError(
            f"The index refers to {biomass.index[biomass.isna()][0]}, which was not simulated. "
            "Give each year a date inside it."
        )
    return estimates[["fishing_year", "index", "se_log"]].assign(biomass=biomass.to_numpy())


def yearly_bias(table: pd.DataFrame) -> pd.DataFrame:
    """Add the index and the biomass relative to the first year, and their ratio, the `bias`."""
    index, biomass = (table[name] / table[name].iloc[0] for name in ("index", "biomass"))
    return table.assign(relative_index=index, relative_biomass=biomass, bias=index / biomass)


def score(table: pd.DataFrame, scenario: Scenario | None = None) -> dict[str, float]:
    """The `SCORES` of a table from `yearly_bias`. One that needs a missing year is NaN.

    The RMSE and the coverage compare series of geometric mean 1, the scale of a published index.
    Without a simulated fishery's `scenario`, the end is the table's last year.
    """
    end = scenario.first_year + scenario.years - 1 if scenario else table["fishing_year"].max()
    bias = dict(zip(table["fishing_year"], table["bias"], strict=True))
    index, biomass = np.log(table["index"].to_numpy()), np.log(table["biomass"].to_numpy())
    index, biomass, se = index - index.mean(), biomass - biomass.mean(), table["se_log"].to_numpy()
    error = index - biomass
    has_contrast = biomass.std() > _LEAST_CONTRAST
    return {
        "mean_bias": table["bias"].mean(),
        "shelving_bias": bias.get(scenario.shelving_year, np.nan) if scenario else np.nan,
        "end_bias": bias.get(end, np.nan),
        "rmse": np.sqrt(np.mean(error**2)),
        "coverage": np.nan if np.isnan(se).any() else np.mean(np.abs(error) <= Z95 * se),
        "hyperstability": index @ biomass / (biomass @ biomass) if has_contrast else np.nan,
    }


Record: TypeAlias = dict[str, Any]
OK, FAILED = "ok", "failed"


def describe_failure(error: Exception) -> str:
    return str(error) if isinstance(error, CpueError) else f"{type(error).__name__}: {error}"
