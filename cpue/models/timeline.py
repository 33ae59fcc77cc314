"""Assign each record to the index's year, and to its quarter, month or season if one is needed."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from cpue.errors import InputError, Notice, listing
from cpue.expressions import Name, parse, walk
from cpue.fitted import STEP, YEAR
from cpue.fitted.domain import PERIODS_IN_A_YEAR, STEPS_OF_PERIOD
from cpue.logbook import Calendar, Logbook, load_table, read_years
from cpue.logbook.calendar import SEASON, TIME_IN_YEAR, read_steps
from cpue.logbook.records import START_IS_SET
from cpue.models.formula.expansion import sides
from cpue.options import spell
from cpue.tables.headers import header_key, header_words

_AGREEMENT = 0.95
_SHORTEST_OFF_SEASON = pd.Timedelta(days=90)


def with_formula_year(logbook: Logbook, formula: str | None) -> Logbook:
    """If the formula's only year term is another column, make that column the fishing year."""
    columns = {logbook.find(name) for name in _names_in(formula)}
    if _says_fyear(logbook, formula) and (own := _own_year(logbook)) and _is_seasonal(logbook, own):
        columns = {own}
    if YEAR in columns:
        return logbook
    found = {c: _as_years(logbook, c) for c in columns if c is not None and c not in logbook.roles}
    found |= {"year": logbook.records["year"]} if "year" in columns - found.keys() else {}
    years = {column: values for column, values in found.items() if values is not None}
    if len(years) != 1:
        return logbook
    ((column, values),) = years.items()
    header, records = logbook.roles.get(column, column), logbook.records
    steps = {TIME_IN_YEAR: values % 1} if (values % 1 > 0).any() else {}
    values = values // 1
    moved = int((records[YEAR] - values).abs().gt(0).sum()) if YEAR in records else 0
    calendar = _calendar_of(values, logbook)
    start = calendar.first_day(2001).month_name()
    message = f"The index's year is {header}, the formula's year term."
    message += f" It starts in {start}." if logbook.has("date") else ""
    evidence = (
        f"It differs from the fishing year that was read in {moved:,} records." if moved else ""
    )
    roles = {role: name for role, name in logbook.roles.items() if role != "year"}
    return replace(
        logbook,
        records=records.drop(columns=column).assign(**{YEAR: values}, **steps),
        roles=roles | {YEAR: header},
        calendar=calendar,
        year_basis=Notice("calendar", message, "", False, "calendar", evidence),
    )


def year_notices(logbook: Logbook, formula: str | None) -> Iterator[Notice]:
    """Warn where the index follows the dates, but the file's own year may have been meant."""
    own = _own_year(logbook)
    if own is None or any(notice.code == "year-disagrees" for notice in logbook.notices):
        return
    is_fyear = _says_fyear(logbook, formula)
    if is_fyear or _is_seasonal(logbook, own):
        opening = (
            "No column is named fyear, so it was read as the fishing year. " if is_fyear else ""
        )
        yield Notice(
            "year-shifted",
            f"{opening}The index's years come from the dates and start on 1 October, so they "
            f"disagree with the column {own} in {_moved(logbook, own):,} of "
            f"{len(logbook.records):,} records.",
            f"To keep the file's years, give {spell('columns', {'fishing_year': own})}. To "
            f"confirm October years, give {spell('year_start_month', 10)}.",
        )


def _names_in(formula: str | None) -> list[str]:
    nodes = walk(sides(parse(formula))[1]) if formula else ()
    return [node.column for node in nodes if isinstance(node, Name)]


def _says_fyear(logbook: Logbook, formula: str | None) -> bool:
    """In R, fyear is usually factor(year), and in New Zealand's extracts the fishing year."""
    return any(header_key(n) == "fyear" and logbook.find(n) == YEAR for n in _names_in(formula))


def _own_year(logbook: Logbook) -> str | None:
    """The file's column of years, if the default calendar has put records in other years."""
    is_chosen = logbook.year_basis is not None and logbook.year_basis.evidence == START_IS_SET
    if is_chosen or YEAR in logbook.roles or not logbook.has("date"):
        return None
    named = [c for c in logbook.records if c != YEAR and {"year", "yr"} & {*header_words(c)}]
    return next((column for column in sorted(named, key=len) if _moved(logbook, column)), None)


def _moved(logbook: Logbook, column: str) -> int:
    years = _as_years(logbook, column)
    return 0 if years is None else int((logbook.records[YEAR] - years // 1).abs().gt(0).sum())


def _is_seasonal(logbook: Logbook, column: str) -> bool:
    """Whether months without fishing separate the column's years, as they do a survey's."""
    spans = logbook.records["date"].groupby(_as_years(logbook, column)).agg(["min", "max"])
    return bool((spans["min"].shift(-1) - spans["max"]).median() > _SHORTEST_OFF_SEASON)


def own_period(logbook: Logbook) -> str:
    """The period that the year column implies: values such as 2010.875 mean quarters or months."""
    shares = logbook.records.get(TIME_IN_YEAR, pd.Series([0.0])).dropna().round(3).unique()
    for name, count in PERIODS_IN_A_YEAR.items():
        if np.allclose(((shares - shares[0]) * count + 0.5) % 1, 0.5, atol=0.07):
            return name
    return "year"


def with_seasons(logbook: Logbook, seasons: Mapping[str, tuple[int, ...]]) -> Logbook:
    """Add the column `season`, given the calendar months of each."""
    if not seasons:
        return logbook
    if not logbook.has("month"):
        raise InputError(
            "Seasons need a date or a month. Name the column with "
            f"{spell('columns', {'month': 'HEADER'})}."
        )
    months = logbook.numbers("month")
    names = months.map({month: name for name, own in seasons.items() for month in own})
    if len(strays := months[months.notna() & names.isna()]):
        raise InputError(
            f"No season holds month {listing(sorted({*strays.astype(int)}))}, in which there are "
            f"{len(strays):,} records. Add it to a season, or remove those records with a rule."
        )
    # A groomed file, or the records of a refit, may hold these seasons already.
    if (own := logbook.find(SEASON)) and not logbook.calendar.seasons:
        is_same = logbook.records[own].astype(str)[names.notna()] == names.dropna()
        if header_key(logbook.header(own)) == SEASON and not (own == SEASON and is_same.all()):
            raise InputError(
                f"The logbook has its own column {logbook.header(own)}, which is not the seasons "
                f"of {spell('seasons')}. Rename that column in the file."
            )
    calendar = replace(logbook.calendar, seasons=tuple(seasons.items()))
    return replace(logbook, records=logbook.records.assign(**{SEASON: names}), calendar=calendar)


def _season_starts(calendar: Calendar) -> dict[int, int]:
    """For each calendar month, how many months of the fishing year come before its season."""
    if len(calendar.seasons) < 2:
        example = spell("seasons", {"summer": "Oct-Mar", "winter": "Apr-Sep"})
        raise InputError(f"An index by season needs two seasons or more, as in {example}.")
    starts: dict[int, int] = {}
    for name, months in calendar.seasons:
        places = [(month - calendar.start_month) % 12 for month in months]
        if max(places) - min(places) >= len(places):
            raise InputError(
                f"The season {name} is not one run of months within the fishing year, which starts "
                f"in {calendar.first_day(2001).month_name()}. Divide it in two, or start the year "
                f"with a season by giving {spell('year_start_month')}."
            )
        starts |= dict.fromkeys(months, min(places))
    return starts


def with_periods(logbook: Logbook, period: str) -> Logbook:
    """Add a column with each record's period, worked out from its month or else its quarter."""
    count = STEPS_OF_PERIOD[period]
    if count == 1:
        return logbook
    header, calendar = logbook.roles.get(YEAR, YEAR), logbook.calendar
    if calendar.is_assumed and not any(w in header_key(header) for w in ("fish", "fy", "season")):
        # A column that is just called year holds calendar years.
        calendar = Calendar(1, seasons=calendar.seasons)
    if period == "season":
        starts = _season_starts(calendar)
        before = logbook.numbers("month").map(starts)
        evidence = f"The seasons of each {header} are {listing(calendar.season_spans()[SEASON])}."
    elif logbook.has(TIME_IN_YEAR) and PERIODS_IN_A_YEAR[own_period(logbook)] not in range(
        2, count
    ):
        before = (logbook.numbers(TIME_IN_YEAR) * count + 0.05) // 1
        evidence = f"The steps are those in {header}."
    elif logbook.has("month"):
        before = (logbook.numbers("month") - calendar.start_month) % 12 * count // 12
        start = calendar.first_day(2001).month_name()
        evidence = f"The first {period} of {header} starts in {start}."
    elif count == 4 and (column := logbook.find("quarter") or logbook.find("qtr")):
        quarters = logbook.records[column].astype(str).str.extract(r"^[Qq]?0?([1-4])(?:\.0)?$")[0]
        is_faulty = quarters.isna() & logbook.records[column].notna()
        logbook.check(is_faulty, column, "is not a quarter. Write 1 to 4.")
        before, evidence = quarters.astype(float) - 1, f"The quarters are those in {column}."
    else:
        raise InputError(
            f"An index by {period} needs a date or a month. Name the column with "
            f"{spell('columns', {'month': 'HEADER'})}."
        )
    steps = (logbook.records[YEAR] * count + before) / count
    remedy = f"Set {spell('year_start_month')} if that is wrong."
    notice = Notice("periods", f"The index is by {period}. {evidence}", remedy, False, "calendar")
    records = logbook.records.assign(**{STEP: steps})
    others = tuple(each for each in logbook.notices if each.code != notice.code)
    return replace(logbook, records=records, calendar=calendar, notices=(*others, notice))


def require_year(logbook: Logbook) -> None:
    if not logbook.has(YEAR):
        raise InputError(
            f"An index needs {YEAR}, which the logbook lacks. Name the column with "
            f"{spell('columns', {YEAR: 'HEADER'})}, or {spell('columns', {'date': 'HEADER'})}. "
            f"The columns are: {listing(logbook.records.columns[2:], 40)}."
        )


def names_for_periods(logbook: Logbook, columns: Sequence[str]) -> set[str]:
    """Those of `columns`, such as yrqtr, that have one value for each period."""
    steps = logbook.records[STEP]
    return {
        column
        for column in columns
        if logbook.records[column].nunique() == steps.nunique()
        and logbook.records[column].groupby(steps).nunique().max() == 1
    }


def _as_years(logbook: Logbook, column: str) -> pd.Series | None:
    values = logbook.records[column]
    if values.dtype.kind == "M" or not 2 <= values.nunique() <= 1200:
        return None
    with suppress(InputError):
        table = load_table(values.to_frame(column))
        steps = read_steps(table, column)
        years = read_years(table, column) if steps is None else steps
        if logbook.has(YEAR):
            gaps = (years // 1 - logbook.records[YEAR]).dropna().abs()
            return years if (gaps <= 1).mean() >= _AGREEMENT else None
        is_in_full = values.dtype.kind not in "fiu" or values.min() > 1000
        return years if is_in_full and years.dropna().between(1900, 2100).all() else None
    return None


def _calendar_of(years: pd.Series, logbook: Logbook) -> Calendar:
    """The calendar that best explains `years`, which may be named by their start or their end."""
    if not logbook.has("date"):
        return Calendar(1) if "year" in logbook.roles else logbook.calendar
    dates = logbook.records["date"]
    return logbook.calendar.or_better(years, dates.dt.year, dates.dt.month)
