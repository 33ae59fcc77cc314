"""The places that an index sums over, and its time steps: fishing years or parts of them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from cpue.errors import InputError
from cpue.logbook import AreaMap, Calendar, Logbook
from cpue.logbook.calendar import SEASON, SEASON_MONTHS

YEAR = "fishing_year"
STEP = "decimal_year"  # the fishing year plus the share of it gone by: 2010.25 is its 2nd quarter
PERIODS_IN_A_YEAR = {"year": 1, "quarter": 4, "month": 12}
# Seasons may differ in length, so each is numbered by its first month.
STEPS_OF_PERIOD = PERIODS_IN_A_YEAR | {"season": 12}


def time_column(table: pd.DataFrame) -> str:
    """The column that puts a result's rows in time order."""
    return STEP if STEP in table else YEAR


@dataclass(frozen=True, eq=False)
class Periods:
    """The time steps of an index: fishing years, quarters, months or the user's seasons."""

    kind: str
    calendar: Calendar
    numbers: np.ndarray  # rising; each is its fishing year × `per_year` + the steps before it

    @classmethod
    def of(cls, frame: pd.DataFrame, kind: str, calendar: Calendar) -> "Periods":
        """Find the periods that have records."""
        empty = cls(kind, calendar, np.zeros(0, dtype=int))
        return replace(empty, numbers=np.unique(empty._numbers_of(frame)))

    def __len__(self) -> int:
        return len(self.numbers)

    @property
    def per_year(self) -> int:
        return STEPS_OF_PERIOD[self.kind]

    @property
    def starts(self) -> np.ndarray:
        """The steps of a year at which its periods start."""
        is_season = self.kind == "season"
        return (
            self.calendar.season_spans().index.to_numpy() if is_season else np.arange(self.per_year)
        )

    def seasons(self) -> pd.DataFrame:
        """Each period's season and its length in months. Other kinds of period have no columns."""
        if self.kind != "season":
            return pd.DataFrame(index=range(len(self)))
        return self.calendar.season_spans().loc[self.numbers % 12].reset_index(drop=True)

    @property
    def column(self) -> str:
        """The column of the records that holds their time step."""
        return YEAR if self.per_year == 1 else STEP

    @property
    def years(self) -> np.ndarray:
        """The fishing year of each step."""
        return self.numbers // self.per_year

    @property
    def times(self) -> np.ndarray:
        return self.numbers if self.per_year == 1 else self.numbers / self.per_year

    @property
    def labels(self) -> np.ndarray:
        """The periods as messages name them, such as 2010 or 2010 Q2."""
        if self.per_year == 1:
            return self.numbers.astype(str)
        if self.kind == "season":
            return np.array(
                [f"{y} {s}" for y, s in zip(self.years, self.seasons()[SEASON], strict=True)]
            )
        letter = self.kind[0].upper()
        return np.array([f"{y} {letter}{p}" for y, p in self.table()[[YEAR, "period"]].to_numpy()])

    def rows(self) -> pd.DataFrame:
        """Return one row for each period, with the time columns that a model's terms use."""
        return pd.DataFrame({YEAR: self.years, self.column: self.times})

    def table(self, positions: Any = slice(None)) -> pd.DataFrame:
        """Return the time columns of a result table. A fishing year's first period is 1."""
        table = self.rows()
        if self.per_year > 1:
            table.insert(
                1, "period", np.searchsorted(self.starts, self.numbers % self.per_year) + 1
            )
        return table.iloc[positions].reset_index(drop=True)

    def positions(self, frame: pd.DataFrame) -> np.ndarray:
        """Return the position of each row's period, or −1 if that period is not among these."""
        return pd.Index(self.numbers).get_indexer(self._numbers_of(frame))

    def with_years(self, years: Any) -> "Periods":
        """Return these periods together with every period of `years`."""
        more = np.add.outer(np.array(years, dtype=int) * self.per_year, self.starts)
        return replace(self, numbers=np.union1d(self.numbers, more))

    def days(self, position: int) -> pd.DatetimeIndex:
        year, before = divmod(int(self.numbers[position]), self.per_year)
        months = pd.DateOffset(months=12 // self.per_year)
        first = self.calendar.first_day(year) + before * months
        if self.kind == "season":
            months = pd.DateOffset(months=int(self.calendar.season_spans()[SEASON_MONTHS][before]))
        return pd.date_range(first, first + months, inclusive="left")

    def _numbers_of(self, frame: pd.DataFrame) -> np.ndarray:
        return np.round(frame[self.column].to_numpy(float) * self.per_year).astype(int)


WHOLE_STOCK = "all"
NEVER_FISHED, NOT_FISHED, FISHED = "never fished", "not fished this year", "fished"


@dataclass(frozen=True)
class Domain:
    """The cells and periods at which a model predicts, with each cell's weight in each region."""

    periods: Periods
    rows: pd.DataFrame  # every cell in the first period, then in the second, and so on
    regions: list[str]  # the whole stock first
    weights: np.ndarray  # (cells, regions)

    @classmethod
    def of(cls, cells: pd.DataFrame, periods: Periods) -> "Domain":
        """Build it from `cells`, which need `cell_weight`, and may be repeated for each year."""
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
        """Return the matrix that takes `rows` to each period's weighted mean over one region."""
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
