"""A model that uses removals, beside `space-time`, on ground that both can see."""

import numpy as np
import pandas as pd

from cpue.errors import InputError
from cpue.fitted import YEAR, Fit
from cpue.indices import Index, compute_indices

_MOST_YEARS = 0.8
_DRAWS = 200


def well_fished_areas(fit: Fit) -> pd.Index:
    years = fit.frame.groupby("area")[YEAR].nunique()
    return years.index[years >= _MOST_YEARS * len(fit.years)]


def well_fished_indices(fit: Fit, summed: Index) -> pd.DataFrame:
    """Both indices over the areas fished in most years, each with a geometric mean of 1."""
    assert summed.cells is not None
    areas = well_fished_areas(fit)
    if len(areas) < 2:
        raise InputError(f"Fewer than two areas were fished in {_MOST_YEARS:.0%} of the years.")
    rival = compute_indices(fit.without_removals(list(areas)), ["abundance"], draws=_DRAWS)[0]
    cells, time = summed.cells[summed.cells["area"].isin(areas)], fit.periods.column
    own = (cells["predicted"] * cells["cell_weight"]).groupby(cells[time]).sum()
    own = np.log(own[rival.table[time]].to_numpy())
    table = rival.table[list(fit.periods.table())].assign(
        areas=len(areas), depletion=np.exp(own - own.mean()), space_time=rival.table["index"]
    )
    return table.assign(difference=table["depletion"] / table["space_time"] - 1)
