"""How the last year compares with earlier ones."""

import numpy as np
import pandas as pd

from cpue.indices import Index
from cpue.indices.index import summarise


def last_year_changes(index: Index) -> pd.DataFrame:
    """The last year's ratio to the first, to the one before it and to the geometric mean."""
    years = index.covariance.index
    year = np.eye(len(years))
    contrasts = year[-1] - np.array([year[0], year[-2], year.mean(axis=0)])
    ratios = summarise(
        contrasts @ np.log(index.table["index"].to_numpy()),
        contrasts @ index.covariance.to_numpy() @ contrasts.T,
    )
    labels = {"fishing_year": years[-1], "against": [str(years[0]), str(years[-2]), "mean"]}
    columns = ratios[["index", "lower", "upper"]].rename(columns={"index": "ratio"})
    return pd.DataFrame(labels).join(columns)
