"""How the last year compares with earlier ones."""

import numpy as np
import pandas as pd

from cpue.fitted import Periods
from cpue.indices import Index
from cpue.indices.index import BOUND, degrees_of_freedom, summarise


def last_year_changes(index: Index, periods: Periods) -> pd.DataFrame:
    """The last year's ratio to the first, to the one before it and to the geometric mean."""
    usable = np.flatnonzero(~index.table.get(BOUND, pd.Series(False, index.table.index)))
    usable = usable if len(usable) > 1 else np.arange(len(periods))
    year, names = np.eye(len(periods))[usable], periods.labels[usable]
    contrasts = year[-1] - np.array([year[0], year[-2], year.mean(axis=0)])
    if (freedom := degrees_of_freedom(index.table)) is not None:  # the fewer of the two years'
        freedom = np.minimum(freedom[usable[-1]], freedom[usable[[0, -2, -1]]])
    ratios = summarise(
        contrasts @ np.log(index.table["index"].to_numpy()),
        contrasts @ index.covariance.to_numpy() @ contrasts.T,
        freedom,
    )
    labels = periods.table([usable[-1]] * 3).assign(against=[names[0], names[-2], "mean"])
    columns = ratios[["index", "lower", "upper"]].rename(columns={"index": "ratio"})
    return labels.join(columns)
