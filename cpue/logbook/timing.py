"""When each record was fished: its date, month and fishing year, from whichever are given."""

import re
from collections.abc import Callable

import numpy as np
import pandas as pd

from cpue.errors import Notice, listing
from cpue.logbook.calendar import Calendar
from cpue.logbook.settings import ReadSettings
from cpue.tables import Table
from cpue.tables.cells import distinct_text
from cpue.tables.dates import month_number
from cpue.tables.numbers import whole_if_possible

TIME_ROLES = ("date", "fishing_year", "year", "month", "day")


def settle_time_roles(roles: dict[str, str], settings: ReadSettings) -> dict[str, str]:
    """A column called `year` is the fishing year, unless it is said to be part of a date."""
    roles = dict(roles)
    is_part = "year" in settings.columns or (settings.year_start_month and "month" in roles)
    if "date" in roles or "year" not in roles:
        roles.pop("year", None)
    elif not (is_part and "month" in roles):
        roles.setdefault("fishing_year", roles.pop("year"))
    if "year" not in roles:
        roles.pop("day", None)
    return roles


def read_times(table: Table, roles: dict[str, str]) -> tuple[dict[str, pd.Series], list[Notice]]:
    """The columns that the table gives. `year` is the calendar year."""
    times = {role: _PARSERS[role](table, roles[role]) for role in _PARSERS if role in roles}
    notices = []
    if "day" in times:
        parts = pd.DataFrame({part: times[part] for part in ("year", "month", "day")})
        times["date"] = pd.to_datetime(parts, errors="coerce").astype("datetime64[s]")
        lines = table.lines[times["date"].isna() & parts.notna().all(axis=1)]
        if len(lines):
            message = (
                f"{table.name}: {len(lines):,} records have a day that is not in their month, and "
                f"so have no date (line {listing(lines, 5)})."
            )
            notices.append(Notice("impossible-dates", message, "Correct them for daily models."))
    elif "date" in times:
        moments = times["date"]
        times["date"] = moments.dt.normalize()
        hours = (moments - times["date"]).dt.total_seconds() / 3600
        if hours.any() and not table.find("time_of_day"):
            times["time_of_day"] = hours
    return times, notices


def spelled_roles(table: Table, roles: dict[str, str]) -> set[str]:
    """The parts of a date that the table gives as words or spans, such as Jan or 2004-05."""
    return {
        role
        for role in roles.keys() & {"fishing_year", "year", "month"}
        if not all(re.fullmatch(r"[\d,. ]+", text) for text in _spellings(table, roles[role]))
    }


def _spellings(table: Table, header: str) -> list[str]:
    return list(distinct_text(table.cells[header], table.settings.missing)[1].to_pylist())


def add_fishing_years(
    records: pd.DataFrame, has_parts: bool, settings: ReadSettings
) -> tuple[Calendar, list[Notice]]:
    """Fill in `fishing_year` and `month` in place. Returns the calendar that they follow."""
    calendar = Calendar(settings.year_start_month or Calendar.start_month)
    if "date" not in records and not has_parts:
        return calendar, []
    year = month = pd.Series(np.nan, index=records.index)
    if "date" in records:
        year, month = records["date"].dt.year, records["date"].dt.month
    if has_parts:
        year, month = year.fillna(records["year"]), month.fillna(records["month"])
    records["month"] = whole_if_possible(records.get("month", month).fillna(month).to_numpy(float))

    def years(calendar: Calendar) -> pd.Series:
        return calendar.fishing_year_of(year, month).where(month.notna())

    given, notices = records.get("fishing_year"), []
    if given is None:
        fishing_years = years(calendar)
    else:
        if settings.year_start_month is None:
            starts = (calendar.start_month, *range(1, 13))
            calendar = min(map(Calendar, starts), key=lambda c: _disagreements(given, years(c)))
        use_dates = settings.year_start_month and "fishing_year" not in settings.columns
        derived = years(calendar)
        fishing_years = derived.fillna(given) if use_dates else given.fillna(derived)
        if count := _disagreements(given, derived):
            message = (
                f"The fishing year of {count:,} records does not match their date, for a year that "
                f"starts in month {calendar.start_month} and is named by its end. The "
                f"{'dates' if use_dates else 'fishing years'} were used."
            )
            remedy = "Set `year_start_month` to take every fishing year from the date."
            notices.append(Notice("fishing-year-mismatch", message, "" if use_dates else remedy))
    records["fishing_year"] = whole_if_possible(fishing_years.to_numpy(float))
    return calendar, notices


def _disagreements(given: pd.Series, derived: pd.Series) -> int:
    return int(((given - derived).abs() > 0).sum())


def _year(text: str) -> float:
    """2005, or 2004–05, which is named by its end."""
    if span := re.fullmatch(r"(\d{4}) ?[-–/_] ?(\d{2}|\d{4})", text):
        end = int(span[1]) + 1
        return end if str(end).endswith(span[2]) else np.nan
    digits = re.sub(r"^(\d)[,. ](\d{3})$", r"\1\2", text)
    return int(digits) if re.fullmatch("[0-9]{1,4}", digits) else np.nan


def _month(text: str) -> float:
    number = int(text) if re.fullmatch("[0-9]{1,2}", text) else month_number(text)
    return number if number and number <= 12 else np.nan


def _spelled(parse: Callable[[str], float], problem: str) -> Callable[[Table, str], pd.Series]:
    def read(table: Table, header: str) -> pd.Series:
        codes, spellings = pd.factorize(table.text(header))
        numbers = np.array([*map(parse, spellings), np.nan])[codes]
        table.check(np.isnan(numbers) & (codes >= 0), header, problem)
        return pd.Series(whole_if_possible(numbers))

    return read


read_years = _spelled(_year, "is not a year. Write it as 2005 or 2004-05.")
_PARSERS: dict[str, Callable[[Table, str], pd.Series]] = {
    "date": Table.dates,
    "fishing_year": read_years,
    "year": read_years,
    "month": _spelled(_month, "is not a month. Correct it, or give --column month=none."),
    "day": Table.numbers,
}
