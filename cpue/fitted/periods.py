"""The time steps of an index: fishing years, or their quarters or months."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from cpue.logbook import Calendar

YEAR = "fishing_year"
STEP = "decimal_year"  # the fishing year plus the share of it gone by: 2010.25 is its 2nd quarter
PERIODS_IN_A_YEAR = {"year": 1, "quarter": 4, "month": 12}


def time_column(table: pd.DataFrame) -> str:
    """The column that puts a result's rows in time order."""
    return STEP if STEP in table else YEAR


@dataclass(frozen=True, eq=False)
class Periods:
    kind: str
    calendar: Calendar
    numbers: np.ndarray  # rising; each is its fishing year × `per_year` + the periods before it

    @classmethod
    def of(cls, frame: pd.DataFrame, kind: str, calendar: Calendar) -> "Periods":
        """Those that have records."""
        empty = cls(kind, calendar, np.zeros(0, dtype=int))
        return replace(empty, numbers=np.unique(empty._numbers_of(frame)))

    def __len__(self) -> int:
        return len(self.numbers)

    @property
    def per_year(self) -> int:
        return PERIODS_IN_A_YEAR[self.kind]

    @property
    def column(self) -> str:
        """Where the records hold their step."""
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
        """As messages name them: 2010, or 2010 Q2."""
        if self.per_year == 1:
            return self.numbers.astype(str)
        letter = self.kind[0].upper()
        return np.array([f"{y} {letter}{p}" for y, p in self.table()[[YEAR, "period"]].to_numpy()])

    def rows(self) -> pd.DataFrame:
        """The steps as a model's terms see them."""
        return pd.DataFrame({YEAR: self.years, self.column: self.times})

    def table(self, positions: Any = slice(None)) -> pd.DataFrame:
        """The steps as a result's columns. The first period of a fishing year is 1."""
        table = self.rows()
        if self.per_year > 1:
            table.insert(1, "period", self.numbers % self.per_year + 1)
        return table.iloc[positions].reset_index(drop=True)

    def positions(self, frame: pd.DataFrame) -> np.ndarray:
        """Each row's place among the steps; −1 if it has none."""
        return pd.Index(self.numbers).get_indexer(self._numbers_of(frame))

    def with_years(self, years: Any) -> "Periods":
        """Every step of `years` too."""
        more = np.add.outer(np.array(years, dtype=int) * self.per_year, np.arange(self.per_year))
        return replace(self, numbers=np.union1d(self.numbers, more))

    def days(self, position: int) -> pd.DatetimeIndex:
        year, before = divmod(int(self.numbers[position]), self.per_year)
        months = pd.DateOffset(months=12 // self.per_year)
        first = self.calendar.first_day(year) + before * months
        return pd.date_range(first, first + months, inclusive="left")

    def _numbers_of(self, frame: pd.DataFrame) -> np.ndarray:
        return np.round(frame[self.column].to_numpy(float) * self.per_year).astype(int)
