"""The mean length or age of each sample of a composition, on which Francis's weights rest."""

from typing import Any

import numpy as np
import pandas as pd
import pytensor.tensor as pt

from cpue.assessment.population.builder import Builder


class Means:
    """`observed` and `predicted` are sample × bin, and `sizes` is each bin's length or age."""

    def __init__(self, sizes: np.ndarray, observed: np.ndarray, predicted: Any) -> None:
        self.observed = observed @ sizes / observed.sum(axis=1)
        self.predicted = pt.dot(predicted, sizes) / predicted.sum(axis=1)
        self.offsets = sizes - self.predicted[:, None]
        self.variance = (predicted * self.offsets**2).sum(axis=1)

    def equivalent_size(self, sd: Any) -> Any:
        """The multinomial sample whose mean is as precise as under these SDs of the proportions."""
        return self.variance / ((self.offsets * sd) ** 2).sum(axis=1)

    def keep(self, builder: Builder, name: str, keys: pd.DataFrame, sample_size: Any) -> None:
        builder.compositions[name] = keys.reset_index(drop=True).assign(observed=self.observed)
        builder.keep(f"mean:{name}", self.predicted)
        builder.keep(f"mean_sd:{name}", pt.sqrt(self.variance / sample_size))
        builder.keep(f"sample_size:{name}", sample_size)
