"""The places that an index sums over: grid cells, areas, regions, or the stock as one."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from cpue.errors import InputError
from cpue.models import Fit
from cpue.models.formula import YEAR

WHOLE_STOCK = "all"
NEVER_FISHED, NOT_FISHED, FISHED = "never fished", "not fished this year", "fished"


@dataclass(frozen=True)
class Domain:
    years: np.ndarray
    rows: pd.DataFrame  # every cell in the first year, then in the second, and so on
    regions: list[str]  # the whole stock first
    weights: np.ndarray  # (cells, regions)

    @classmethod
    def of(cls, fit: Fit) -> "Domain":
        rows = fit.geography.cells if fit.geography else _area_cells(fit)
        if YEAR not in rows:
            rows = pd.DataFrame({YEAR: fit.years}).merge(rows, how="cross")
        cells = rows.iloc[: len(rows) // len(fit.years)]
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
        return cls(fit.years, rows, regions, weights[:, has_weight])

    @property
    def cells(self) -> pd.DataFrame:
        return self.rows.iloc[: len(self.weights)]

    @property
    def shares(self) -> np.ndarray:
        """`weights`, summing to 1 in each region."""
        return self.weights / self.weights.sum(axis=0)

    def averaging(self, region: int) -> sparse.csr_array:
        """Takes `rows` to each year's weighted mean over one region."""
        years = sparse.eye_array(len(self.years))
        return sparse.csr_array(sparse.kron(years, self.shares[None, :, region]))

    def coverage(self, fit: Fit) -> pd.DataFrame | None:
        """How many records each area has in each year, and whether it was fished."""
        if "area" not in self.rows:
            return None
        counts = fit.frame.groupby([fit.frame[YEAR].astype(int), "area"]).size()
        keys = pd.MultiIndex.from_frame(self.rows[[YEAR, "area"]])
        records = counts.reindex(keys, fill_value=0).to_numpy()
        ever = self.rows["area"].isin(fit.frame["area"].unique())
        status = np.select([records > 0, ever], [FISHED, NOT_FISHED], NEVER_FISHED)
        return pd.DataFrame({"n_records": records, "status": status})


def _area_cells(fit: Fit) -> pd.DataFrame:
    has_regions = fit.logbook.has("region")
    if has_regions and fit.frame["region"].nunique() == 1 and "region" not in fit.formula.columns:
        has_regions = False  # a lone region is the whole stock, unfished areas included
    if fit.areas is None:
        regions = {"region": fit.frame["region"].dropna().unique()} if has_regions else {}
        return pd.DataFrame(regions or None, index=None if regions else [0]).assign(cell_weight=1.0)
    cells = pd.DataFrame({"area": list(fit.areas.names), "cell_weight": fit.areas.weights})
    if fit.areas.regions is not None:
        cells["region"] = list(fit.areas.regions)
    if has_regions:
        # An area that straddles regions is shared evenly between them.
        seen = fit.frame[["area", "region"]].dropna().drop_duplicates()
        cells = cells.merge(seen, how="left", on="area", suffixes=("_mapped", ""))
        if "region_mapped" in cells:
            cells["region"] = cells["region"].fillna(cells.pop("region_mapped"))
        cells["cell_weight"] /= cells.groupby("area")["area"].transform("size")
    return cells
