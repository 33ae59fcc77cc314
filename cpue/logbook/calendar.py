"""Fishing years: named by the calendar year in which they end, unless a file shows otherwise."""

from dataclasses import dataclass, field

import pandas as pd


@dataclass(frozen=True)
class Calendar:
    """A fishing year that starts on the first of `start_month`; 1 gives calendar years."""

    start_month: int = 10
    is_assumed: bool = field(default=False, compare=False)  # no setting or date bears it out
    is_named_by_start: bool = False

    def fishing_year(self, dates: pd.Series) -> pd.Series:
        return self.fishing_year_of(dates.dt.year, dates.dt.month)

    def fishing_year_of(self, year: pd.Series, month: pd.Series) -> pd.Series:
        return year - (month < self.start_month) + self._years_ahead

    def first_day(self, fishing_year: int) -> pd.Timestamp:
        return pd.Timestamp(fishing_year - self._years_ahead, self.start_month, 1)

    def last_day(self, fishing_year: int) -> pd.Timestamp:
        return self.first_day(fishing_year + 1) - pd.Timedelta(days=1)

    def or_better(self, labels: pd.Series, year: pd.Series, month: pd.Series) -> "Calendar":
        """The calendar that gives the most dates their `labels`. A tie goes to this one."""
        dates = pd.DataFrame({"label": labels, "year": year, "month": month})
        dates = dates.value_counts().rename("count").reset_index()

        def misfits(each: Calendar) -> int:
            years = each.fishing_year_of(dates["year"], dates["month"])
            return int(dates["count"][years != dates["label"]].sum())

        by_start = (Calendar(start, is_named_by_start=True) for start in range(2, 13))
        return min((self, *map(Calendar, range(1, 13)), *by_start), key=misfits)

    @property
    def _years_ahead(self) -> int:
        """How far a year's name is ahead of its first day's year."""
        return int(self.start_month > 1 and not self.is_named_by_start)
