"""What may be published about areas and positions."""

import numpy as np
import pandas as pd
import scipy

from cpue.fitted import Fit
from cpue.public.fishers import Fishers

_ROUND_SIDES = np.outer(10.0 ** np.arange(-2, 5), [1, 2, 5]).ravel()
_ENOUGH_SHOWN = 0.8


def in_fished_areas(table: pd.DataFrame, fit: Fit, fishers: Fishers) -> pd.DataFrame:
    """An unfished area goes too, or a gap would mark where one or two fish."""
    return table[fishers.allow([fit.frame["area"]], [table["area"]])]


def in_fished_area_periods(table: pd.DataFrame, fit: Fit, fishers: Fishers) -> pd.DataFrame:
    """A table with no period describes the last."""
    periods = fit.periods
    when = periods.positions(table) if periods.column in table else [len(periods) - 1] * len(table)
    keys = [fit.frame["area"], periods.positions(fit.frame)]
    shown = fishers.allow(keys, [table["area"], when])
    order = pd.factorize(table["area"])[0]  # by area, so that the gaps do not reorder the coast
    return table[shown].iloc[np.argsort(order[shown], kind="stable")]


def squares(cells: pd.DataFrame, fit: Fit, fishers: Fishers, side: float | None) -> pd.DataFrame:
    """The cells' effects and trends, averaged in squares that hold enough fishers."""
    if not {"x", "y"} <= {*fit.frame}:
        return pd.DataFrame()
    records, centres = (table[["x", "y"]].to_numpy(float) for table in (fit.frame, cells))
    side = side or _usual_side(records, centres, fishers)
    column, row = np.floor(records / side).T
    means = cells[["effect", "trend"]].groupby(list(np.floor(centres / side).T)).mean()
    counts = pd.Series(column).groupby([column, row]).size().rename("n_records")
    table = pd.concat([counts, means], axis=1)
    table = table[table.index.isin(fishers.passing(column, row))]
    x, y = ((table.index.get_level_values(axis).to_numpy() + 0.5) * side for axis in (0, 1))
    return table.reset_index(drop=True).astype({"n_records": int}).assign(x=x, y=y, side_km=side)


def _usual_side(records: np.ndarray, centres: np.ndarray, fishers: Fishers) -> float:
    distinct = np.unique(centres, axis=0)
    spacing = (
        np.median(scipy.spatial.KDTree(distinct).query(distinct, 2)[0][:, 1])
        if len(distinct) > 1
        else 0
    )
    for side in _ROUND_SIDES[0.999 * spacing <= _ROUND_SIDES]:
        keys = list(np.floor(records / side).T)
        if fishers.allow(keys, keys).mean() >= _ENOUGH_SHOWN:
            return float(side)
    return float(_ROUND_SIDES[-1])
