"""Fishing years, which are named by the year in which they end unless a file shows otherwise."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from cpue.tables import Table
from cpue.tables.dates import month_number
from cpue.tables.numbers import whole_if_possible

SEASON, SEASON_MONTHS = "season", "season_months"


@dataclass(frozen=True)
class Calendar:
    """A fishing year that starts on the first of `start_month`; 1 gives calendar years."""

    start_month: int = 10
    is_assumed: bool = field(default=False, compare=False)  # no setting or date bears it out
    is_named_by_start: bool = False
    seasons: tuple[tuple[str, tuple[int, ...]], ...] = ()  # each one's name and calendar months

    def fishing_year(self, dates: pd.Series) -> pd.Series:
        return self.fishing_year_of(dates.dt.year, dates.dt.month)

    def fishing_year_of(self, year: pd.Series, month: pd.Series) -> pd.Series:
        return year - (month < self.start_month) + self._years_ahead

    def first_day(self, fishing_year: int) -> pd.Timestamp:
        return pd.Timestamp(fishing_year - self._years_ahead, self.start_month, 1)

    def last_day(self, fishing_year: int) -> pd.Timestamp:
        return self.first_day(fishing_year + 1) - pd.Timedelta(days=1)

    def season_spans(self) -> pd.DataFrame:
        """Each `season` and its length, indexed by how many months of the year come before it."""
        spans = {
            min((month - self.start_month) % 12 for month in months): (name, len(months))
            for name, months in self.seasons
        }
        return pd.DataFrame.from_dict(spans, "index", columns=[SEASON, SEASON_MONTHS]).sort_index()

    def or_better(self, labels: pd.Series, year: pd.Series, month: pd.Series) -> "Calendar":
        """The calendar under which most dates match their year `labels`, preferring this one."""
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


_LABEL = re.compile(r"(?i)^(fy|fishing year|season|year|yr?)[ .:_-]*|[ _-]*(fy|season)$|['’]")
_SPAN = re.compile(r"(\d{4}|\d{2}) ?(?:[-–—/_\\]|to) ?(\d{4}|\d{1,2})|(\d{4})(\d{4}|\d{2})")
_STEP = re.compile(r"(?i)\d{4}([.,]\d+|[ _-]?q[1-4])|q[1-4][ _-]?\d{4}")
_NOT_A_YEAR = "is not a year. Write it as 2005 or 2004-05."
_SUB_ANNUAL = "is a step within a year, not a year. Give one row for each whole year."
_LONGEST_SERIES = 60
TIME_IN_YEAR = "time_in_year"  # the share of its year gone by, where the file gives steps


def months_of_season(given: object) -> object:
    """Read text such as `12-2`, `Dec-Feb` or `4,5,9` as a list of months."""
    if not isinstance(given, str | int):
        return given
    months: list[int] = []
    for span in str(given).split(","):
        names = [name.strip() for name in re.split("[-–]", span)]
        ends = [int(name) if name.isdecimal() else month_number(name) or 0 for name in names]
        if len(ends) > 2 or not all(1 <= end <= 12 for end in ends):
            raise ValueError(f"{given!r} does not give months. Write 12-2, Dec-Feb or 12,1,2")
        months += [(ends[0] + later - 1) % 12 + 1 for later in range((ends[-1] - ends[0]) % 12 + 1)]
    return months


def read_spelled(
    table: Table, header: str, parse: Callable[[str], float], problem: str
) -> pd.Series:
    """Parse each distinct cell once. One that gives NaN is refused with `problem`."""
    codes, spellings = pd.factorize(table.text(header))
    numbers = np.array([*map(parse, spellings), np.nan])[codes]
    table.check(np.isnan(numbers) & (codes >= 0), header, problem)
    return pd.Series(whole_if_possible(numbers))


def read_years(table: Table, header: str) -> pd.Series:
    """Read a column of years. A span such as 2004-05 is named by its second year."""
    cells = table.text(header)
    spellings = cells.dropna().unique()
    if steps := [text for text in spellings if _STEP.fullmatch(text)]:
        table.check(cells.isin(steps), header, _SUB_ANNUAL)
    parse = _year
    if all(map(_is_joined_span, spellings)) and any(t[:2] not in ("19", "20") for t in spellings):
        parse = _joined_span
    return with_centuries(read_spelled(table, header, parse, _NOT_A_YEAR))


def read_steps(table: Table, header: str) -> pd.Series | None:
    """Decimal years, if the column holds steps within years such as 2010.875 or 2010 Q4."""
    if not any(map(_STEP.fullmatch, table.text(header).dropna().unique())):
        return None
    return read_spelled(
        table, header, _step, "is not a step of a year, such as 2010.25 or 2010 Q2."
    )


def _step(text: str) -> float:
    if not (_STEP.fullmatch(text) or re.fullmatch(r"\d{4}", text)):
        return np.nan
    if quarter := re.search("(?i)q([1-4])", text):
        return int(text.replace(quarter[0], "").strip(" _-")) + (int(quarter[1]) - 1) / 4
    return float(text.replace(",", "."))


def with_centuries(years: pd.Series) -> pd.Series:
    """Expand two-digit years, unless they seem to number a series 1, 2, 3 and so on."""
    distinct = np.sort(years.dropna().unique())
    short = distinct[(distinct >= 0) & (distinct < 100)]
    if not short.any():  # a lone 0 is more likely no year than 2000
        return years
    full = np.array([_in_full(int(year)) for year in short])
    span = np.ptp([*full, *distinct[distinct >= 100]])
    # Expand only if that narrows the range, as it does for 98, 99, 0, 1 or for 2008, 9, 10.
    if span <= _LONGEST_SERIES and span < np.ptp(distinct):
        return in_full(years)
    return years


def in_full(years: pd.Series) -> pd.Series:
    """Every two-digit year in full."""
    short = [year for year in years.dropna().unique() if 0 <= year < 100]
    return years.replace({year: _in_full(int(year)) for year in short})


def _in_full(year: int) -> int:
    """The latest year with these two digits that is not far in the future."""
    latest = pd.Timestamp.today().year + 5
    return latest - (latest - year) % 100


def _year(text: str) -> float:
    bare = _LABEL.sub("", text)
    if span := _SPAN.fullmatch(bare):
        start, end = filter(None, span.groups())
        year = (int(start) if len(start) == 4 else _in_full(int(start))) + 1
        return year if str(year).endswith(end) else np.nan
    digits = re.sub(r"^(\d)[,. ](\d{3})$", r"\1\2", bare)
    if not re.fullmatch("[0-9]{1,4}", digits):
        return np.nan
    is_short = len(digits) == 2 and (digits[0] == "0" or re.match("(?i)fy|['’]", text))
    return _in_full(int(digits)) if is_short else int(digits)


def _is_joined_span(text: str) -> bool:
    """Whether the text is two years run together, such as 9798, or 405 for 0405."""
    return bool(re.fullmatch("[0-9]{3,4}", text)) and (int(text) // 100 + 1 - int(text)) % 100 == 0


def _joined_span(text: str) -> float:
    return _in_full(int(text) % 100)
