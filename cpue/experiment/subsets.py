"""The most biased and the least hyper-depleted runs of each case (FAR 2017/57 §2.2.2)."""

import math

import pandas as pd

from cpue.experiment.scores import BIASES
from cpue.experiment.settings import Subsets

SUBSETS = ("most_biased", "least_hyperdepleted")
_PUBLISHED_RUNS, _PUBLISHED_SIZES = 240, {"most_biased": 40, "least_hyperdepleted": 35}


def choose_subsets(reference: pd.DataFrame, sizes: Subsets) -> pd.DataFrame:
    """By run, whether it is in each subset, judged on one index's rows of the bias table.

    The report pooled the top 20 runs on each of the three biases, which happened to make 35.
    Ordering runs by their best rank on the three is the same rule, but gives an exact count.
    """
    chosen = pd.DataFrame(False, reference["run"], list(SUBSETS))
    for _, case in reference.groupby("case", sort=False):
        biases = case.set_index("run")[list(BIASES)].dropna(subset="mean_bias")
        orders = {
            "most_biased": -(biases["mean_bias"] - 1).abs(),
            "least_hyperdepleted": biases.rank(ascending=False).min(axis=1),
        }
        for name, order in orders.items():
            usual = math.ceil(len(case) * _PUBLISHED_SIZES[name] / _PUBLISHED_RUNS)
            first = order.sort_values(kind="stable").index[: getattr(sizes, name) or usual]
            chosen.loc[first, name] = True
    return chosen
