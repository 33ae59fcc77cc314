"""Where a stock is and how widely it is spread, from its predictions over a grid."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cpue.errors import Notice
from cpue.fitted import Domain
from cpue.inference import Z95
from cpue.logbook.areas.polygons import Projection

_FEW_CELLS, _SMALL_SHARE = 10, 0.01


@dataclass(frozen=True, eq=False)
class Distribution:
    """`means` are (draws, cells), and `totals` their weighted sums, as (draws, regions)."""

    domain: Domain
    positions: np.ndarray  # (x and y, cells), in km

    @classmethod
    def over(cls, domain: Domain) -> "Distribution | None":
        """Set up the calculation for these cells, or return None if they have no positions."""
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
        # Quantiles, since a draw with one rich cell has a far smaller area than the rest.
        area, lower, upper = np.exp(np.quantile(draws, [0.5, 0.025, 0.975], axis=0))
        se = draws.std(axis=0, ddof=1)
        return self.domain.periods.table().assign(
            area_occupied=area, se_log=se, lower=lower, upper=upper, share=area / whole
        )


def few_cells_notice(occupied: pd.DataFrame, count: int) -> Iterator[Notice]:
    """Warn if the whole stock is concentrated in only a few of its `count` cells."""
    share = occupied["share"].median()
    if share < _SMALL_SHARE and share * count < _FEW_CELLS:
        yield Notice(
            "few-cells",
            f"The index rests on about {max(share * count, 1):.0f} of the {count:,} cells, "
            "where the predictions are far above the rest.",
            "Find them in predictions.csv. If a covariate is extrapolated there, trim the grid "
            "or use a curve that levels off.",
        )
