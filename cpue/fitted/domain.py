"""The places that an index sums over: grid cells, areas, regions, or the stock as one."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from cpue.errors import InputError
from cpue.fitted.periods import YEAR, Periods
from cpue.logbook import AreaMap, Logbook

WHOLE_STOCK = "all"
NEVER_FISHED, NOT_FISHED, FISHED = "never fished", "not fished this year", "fished"


@dataclass(frozen=True)
class Domain:
    periods: Periods
    rows: pd.DataFrame  # every cell in the first period, then in the second, and so on
    regions: list[str]  # the whole stock first
    weights: np.ndarray  # (cells, regions)

    @classmethod
    def of(cls, cells: pd.DataFrame, periods: Periods) -> "Domain":
        """`cells` has `cell_weight`. If it has the year too, it lists every cell in each."""
        rows = periods.rows().merge(cells, how="inner" if YEAR in cells else "cross")
        cells = rows.iloc[: len(rows) // len(periods)]
        names = sorted(cells["region"].dropna().unique()) if "region" in cells else []
        if len(names) == 1 and cells["region"].notna().all():
            names = []  # a lone region is the whole stock
        if WHOLE_STOCK in names:
            raise InputError("A region is named 'all', which means the whole stock. Rename it.")
        inside = [
            np.ones(len(cells)),
            *((cells["region"] == name).to_numpy(bool) for name in names),
        ]
        weights = np.transpose(inside) * cells["cell_weight"].to_numpy()[:, None]
        has_weight = weights.sum(axis=0) > 0
        regions = [r for r, keep in zip([WHOLE_STOCK, *names], has_weight, strict=True) if keep]
        return cls(periods, rows, regions, weights[:, has_weight])

    @property
    def cells(self) -> pd.DataFrame:
        return self.rows.iloc[: len(self.weights)]

    @property
    def shares(self) -> np.ndarray:
        """`weights`, summing to 1 in each region."""
        return self.weights / self.weights.sum(axis=0)

    def averaging(self, region: int) -> sparse.csr_array:
        """Takes `rows` to each period's weighted mean over one region."""
        steps = sparse.eye_array(len(self.periods))
        return sparse.csr_array(sparse.kron(steps, self.shares[None, :, region]))

    def coverage(self, records: pd.DataFrame) -> pd.DataFrame | None:
        """How many records each area has in each period, and whether it was fished."""
        if "area" not in self.rows:
            return None
        counts = self.totals(records, np.ones(len(records), dtype=int))
        ever = self.rows["area"].isin(records["area"].unique())
        status = np.select([counts > 0, ever], [FISHED, NOT_FISHED], NEVER_FISHED)
        return pd.DataFrame({"n_records": counts, "status": status})

    def totals(self, records: pd.DataFrame, values: np.ndarray) -> np.ndarray:
        """The sum of `values` in each row's area and period."""
        sums = pd.Series(values).groupby([self.periods.positions(records), records["area"]]).sum()
        keys = pd.MultiIndex.from_arrays([self.periods.positions(self.rows), self.rows["area"]])
        return sums.reindex(keys, fill_value=0).to_numpy()


def area_cells(logbook: Logbook, areas: AreaMap | None) -> pd.DataFrame:
    has_regions = logbook.has("region")
    if has_regions and logbook.records["region"].nunique() == 1:
        has_regions = False  # a lone region is the whole stock, unfished areas included
    if areas is None:
        regions = {"region": logbook.records["region"].dropna().unique()} if has_regions else {}
        return pd.DataFrame(regions or None, index=None if regions else [0]).assign(cell_weight=1.0)
    cells = pd.DataFrame({"area": list(areas.names), "cell_weight": areas.weights})
    if areas.regions is not None:
        cells["region"] = list(areas.regions)
    if has_regions:
        # An area that straddles regions is shared evenly between them.
        seen = logbook.records[["area", "region"]].dropna().drop_duplicates()
        cells = cells.merge(seen, how="left", on="area", suffixes=("_mapped", ""))
        if "region_mapped" in cells:
            cells["region"] = cells["region"].fillna(cells.pop("region_mapped"))
        cells["cell_weight"] /= cells.groupby("area")["area"].transform("size")
    return cells
