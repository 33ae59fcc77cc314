"""Fishing years: named by the calendar year in which they end."""

from dataclasses import dataclass, field

import pandas as pd


@dataclass(frozen=True)
class Calendar:
    """A fishing year that starts on the first of `start_month`; 1 gives calendar years."""

    start_month: int = 10
    is_assumed: bool = field(default=False, compare=False)  # no setting or date bears it out

    def fishing_year(self, dates: pd.Series) -> pd.Series:
        return self.fishing_year_of(dates.dt.year, dates.dt.month)

    def fishing_year_of(self, year: pd.Series, month: pd.Series) -> pd.Series:
        return year + ((month >= self.start_month) & (self.start_month > 1))

    def first_day(self, fishing_year: int) -> pd.Timestamp:
        return pd.Timestamp(fishing_year - (self.start_month > 1), self.start_month, 1)

    def last_day(self, fishing_year: int) -> pd.Timestamp:
        return self.first_day(fishing_year + 1) - pd.Timedelta(days=1)
