"""Say where the fishing years came from, and what in the files puts that in doubt."""

import calendar as months
from collections.abc import Sequence

import pandas as pd

from cpue.errors import Notice, listing
from cpue.logbook.calendar import Calendar
from cpue.logbook.guesses import words
from cpue.logbook.logbook import counted, places
from cpue.logbook.records import FileRecords
from cpue.logbook.settings import ReadSettings
from cpue.tables.headers import find_header, header_key

START_IS_SET = "`year_start_month` is set."
_FISHING_WORDS = {"fishing", "fish", "season", "fy", "fyr", "fyear", "fishyear", "quota"}


def year_basis(roles: dict[str, str], calendar: Calendar, settings: ReadSettings) -> Notice:
    """The calendar, which the account always states."""
    given, parts = roles.get("fishing_year"), [roles[r] for r in ("year", "month") if r in roles]
    dates = roles.get("date") or (" and ".join(parts) if "year" in roles else None)
    start = months.month_name[calendar.start_month]
    end = "start" if calendar.is_named_by_start else "end"
    kind = f"Fishing years start on 1 {start} and are named by the year in which they {end}"
    kind = "Years are calendar years" if calendar.start_month == 1 else kind
    if not dates and not given:
        message, evidence = "No column gives a date or a year.", ""
    elif not dates:
        is_named = words(given or "") & _FISHING_WORDS
        message = f"Each record keeps the year in its column {given}" + (
            "." if is_named else ". Calendar years are not turned into fishing years."
        )
        evidence = "No date was read, so no record was moved to another year."
    elif given and (settings.year_start_month is None or "fishing_year" in settings.columns):
        message = f"{kind}. They are those in {given}."
        evidence = f"That start fits {dates} best."
        evidence = START_IS_SET if settings.year_start_month else evidence
    else:
        message = f"{kind}. They come from {dates}."
        evidence = "The default; --year-start-month 1 gives calendar years."
        evidence = START_IS_SET if settings.year_start_month else evidence
    return Notice("calendar", message, warning=False, topic="calendar", evidence=evidence)


def year_doubts(
    records: pd.DataFrame, files: Sequence[FileRecords], calendar: Calendar, settings: ReadSettings
) -> list[Notice]:
    notices = _short_years(records) + _year_beside_date(records, calendar) + _by_start(calendar)
    if settings.year_start_month == 1 or "fishing_year" in settings.columns:
        return notices
    has_dates = any(file.roles.keys() & {"date", "year"} for file in files)
    for file in files:
        header = file.roles.get("fishing_year", "")
        if not header or file.roles.keys() & {"date", "year"} or words(header) & _FISHING_WORDS:
            continue
        has_day = any(header_key(column) in ("day", "dd") for column in file.records)
        if has_dates and calendar.start_month > 1:
            evidence = "Other files have dates, which give fishing years."
        elif has_day and "month" in file.roles:
            evidence = "It stands beside a month and a day."
        elif settings.year_start_month:
            evidence = "`year_start_month` is set, but there is no month to apply it to."
        else:
            continue
        message = (
            f"{file.name}: {header} may hold calendar years, but they are used as the fishing "
            f"years. {evidence}"
        )
        remedy = (
            "With a month column, --year-start-month 10 gives October fishing years. To keep "
            f'the years as they are, give --year-start-month 1 or --column fishing_year="{header}".'
        )
        notices.append(Notice("calendar-years", message, remedy, True, "calendar", evidence))
    return notices


def _short_years(records: pd.DataFrame) -> list[Notice]:
    """Years from 0 or 1 count a series, as a simulation's do."""
    years = records.get("fishing_year", pd.Series(dtype=float))
    if not (years.min() > 2 and years.max() <= 100):
        return []
    message = f"The years run from {years.min():.0f} to {years.max():.0f}, with no century."
    remedy = "They are kept as they are. Write them with four digits to match an assessment's."
    return [Notice("short-years", message, remedy, topic="calendar", evidence="All are below 100.")]


def _by_start(calendar: Calendar) -> list[Notice]:
    if not calendar.is_named_by_start:
        return []
    message = (
        "The file names each fishing year by the year in which it starts, and the index keeps "
        "those names. Exports and assessments take a year to be named by its end."
    )
    remedy = f"To name them so, give --year-start-month {calendar.start_month}."
    return [Notice("years-named-by-start", message, remedy, True, "calendar", "The dates show it.")]


def _year_beside_date(records: pd.DataFrame, calendar: Calendar) -> list[Notice]:
    header = find_header("year", records)
    if not header or "date" not in records or records[header].dtype.kind not in "if":
        return []
    year, month = records["date"].dt.year, records["date"].dt.month

    def differs(each: Calendar) -> pd.Series:
        return (records[header] - each.fishing_year_of(year, month)) % 100 > 0

    best = next((each for each in (Calendar(1), calendar) if not differs(each).any()), None)
    if best:
        return []
    others = map(Calendar, range(2, 13))
    best = min([Calendar(1), calendar, *others], key=lambda each: differs(each).sum())
    if len(wrong := records[differs(best)]):
        message = (
            f"The column {header} disagrees with the date in {counted(len(wrong))} "
            f"({places(wrong)}). The fishing years come from the dates."
        )
        remedy = f'Correct whichever is wrong, or give --column fishing_year="{header}".'
        pairs = wrong.head(3)
        evidence = listing(map("{0:.0f} on {1:%Y-%m-%d}".format, pairs[header], pairs["date"]))
    else:
        message = (
            f"The column {header} holds years that start in {months.month_name[best.start_month]}, "
            f"but the fishing years start in {months.month_name[calendar.start_month]}."
        )
        remedy = f"To use the file's years, give --year-start-month {best.start_month}."
        evidence = "Every date agrees with that start."
    return [Notice("year-disagrees", message, remedy, topic="calendar", evidence=evidence)]
