"""Where a stock is and how widely it is spread, from its predictions over a grid."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from cpue.fitted import Domain
from cpue.intervals import Z95
from cpue.logbook.areas.projection import Projection


@dataclass(frozen=True, eq=False)
class Distribution:
    """`means` are (draws, cells), and `totals` their weighted sums, as (draws, regions)."""

    domain: Domain
    positions: np.ndarray  # (x and y, cells), in km

    @classmethod
    def over(cls, domain: Domain) -> "Distribution | None":
        """None if the cells have no positions."""
        cells = domain.cells
        return cls(domain, cells[["x", "y"]].to_numpy(float).T) if {"x", "y"} <= {*cells} else None

    def centres(self, means: np.ndarray, totals: np.ndarray) -> np.ndarray:
        moments = [means @ (self.domain.weights * axis[:, None]) for axis in self.positions]
        return np.stack(moments, axis=-1) / totals[..., None]

    def log_areas(self, means: np.ndarray, totals: np.ndarray) -> np.ndarray:
        """The area that would hold the stock at the density in which its average fish lives."""
        return 2 * np.log(totals) - np.log(means**2 @ self.domain.weights)

    def centre_table(self, draws: np.ndarray, projection: Projection | None) -> pd.DataFrame:
        (x, y), (x_se, y_se) = draws.mean(axis=0).T, draws.std(axis=0, ddof=1).T
        table = self.domain.periods.table().assign(x=x, x_se=x_se, y=y, y_se=y_se)
        for axis in "xy":
            reach = Z95 * table[f"{axis}_se"]
            table[f"{axis}_lower"], table[f"{axis}_upper"] = (
                table[axis] - reach,
                table[axis] + reach,
            )
        if projection is not None:
            table["lat"], table["lon"] = projection.to_degrees(x, y)
        return table

    def occupied_table(self, draws: np.ndarray, region: int) -> pd.DataFrame:
        whole = self.domain.weights[:, region].sum()
        middle, se = draws.mean(axis=0), draws.std(axis=0, ddof=1)
        area, lower, upper = (np.fmin(np.exp(middle + z * se), whole) for z in (0, -Z95, Z95))
        return self.domain.periods.table().assign(
            area_occupied=area, se_log=se, lower=lower, upper=upper, share=area / whole
        )
