"""Dates as years since the start of the first fishing year that has records."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from cpue.fitted import STEP, YEAR, Periods
from cpue.logbook import Calendar


@dataclass(frozen=True)
class Clock:
    calendar: Calendar
    first_year: int
    years: int
    per_year: int  # periods

    @classmethod
    def of(cls, periods: Periods) -> "Clock":
        first, last = int(periods.years[0]), int(periods.years[-1])
        return cls(periods.calendar, first, last - first + 1, periods.per_year)

    def years_of(self, records: pd.DataFrame) -> np.ndarray:
        """Each record's fishing year, counted from the first; NaN if it has none."""
        years = records.get(YEAR, pd.Series(np.nan, records.index)).astype(float)
        if "date" in records:
            years = years.fillna(self.calendar.fishing_year(records["date"]))
        return years.to_numpy(float) - self.first_year

    def seasons(self, records: pd.DataFrame) -> np.ndarray:
        """The share of its year gone by: from the date, month or period; NaN with none of them."""
        shares, start = pd.Series(np.nan, records.index), self.calendar.start_month
        if "date" in records:
            dates = records["date"].dt
            shares = ((dates.month - start) % 12 + (dates.day - 0.5) / dates.days_in_month) / 12
        if "month" in records:
            shares = shares.fillna(((records["month"].astype(float) - start) % 12 + 0.5) / 12)
        if STEP in records:
            shares = shares.fillna(records[STEP].astype(float) % 1 + 0.5 / self.per_year)
        return shares.to_numpy(float)

    def times(self, records: pd.DataFrame) -> np.ndarray:
        return self.years_of(records) + np.nan_to_num(self.seasons(records), nan=0.5)
