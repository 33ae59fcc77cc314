"""What might explain a run's bias (FAR 2017/57 §2.2.2)."""

import numpy as np
import pandas as pd

from cpue.simulator import Fishery


def yearly_use(fishery: Fishery) -> pd.DataFrame:
    """The fishery's yearly totals, with two measures of how unevenly it was fished.

    `days_sd` is the SD of diver days among areas. `fished_share` is the share of the biomass that
    lies in areas fished that year.
    """
    days, biomass = fishery.fishing_days, fishery.area_biomass
    return fishery.biomass.assign(
        days_sd=days.std(axis=1).to_numpy(),
        fished_share=(biomass.where(days > 0).sum(axis=1) / biomass.sum(axis=1)).to_numpy(),
    )


def predictors(
    use: pd.DataFrame, productivity_sd: float, cut_after: int
) -> list[dict[str, object]]:
    """A row for each bias, over its window: all years, those before the cut, and those after."""
    windows = {"mean_bias": use, "shelving_bias": use[:cut_after], "end_bias": use[cut_after:]}
    return [
        {
            "bias": bias,
            "productivity_sd": productivity_sd,
            "biomass_slope": _slope(years["biomass"]),
            "days_sd": years["days_sd"].mean(),
            "days_sd_slope": _slope(years["days_sd"]),
            "fished_share": years["fished_share"].mean(),
            "fished_share_slope": _slope(years["fished_share"]),
        }
        for bias, years in windows.items()
    ]


def _slope(values: pd.Series) -> float:
    """The least-squares change in a year."""
    return np.polyfit(np.arange(len(values)), values, 1)[0] if len(values) > 1 else np.nan
