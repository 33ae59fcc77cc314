"""Columns that play a role, but may not be what the role needs, or not the whole of it."""

from collections.abc import Iterator, Mapping

import pandas as pd

from cpue.errors import Notice
from cpue.logbook.doubts import Doubt, RoleDoubt
from cpue.logbook.guesses import words
from cpue.tables import Table
from cpue.tables.units import is_rate

_MINUTES = {"min", "mins", "minutes"}
_OF_EFFORT = {"effort", "duration", "dive", "fishing", "fished", "soak", "tow", "time"}
_CLOCK = {"time", "datetime"}
_STARTS, _ENDS = {"start", "in", "set", "begin"}, {"end", "out", "haul", "finish", "stop"}


def misfit_notices(
    table: Table, roles: Mapping[str, str], given: Mapping[str, str], records: pd.DataFrame
) -> list[Notice]:
    effort = next((role for role in ("effort", "fishing_duration") if role in roles), None)
    notices = [*_measured_areas(table, roles, records)] if "area" not in given else []
    if effort:
        notices += _rate_as_catch(table, roles)
        notices += _spare_minutes(table, roles[effort], records[effort], records)
    elif "effort" not in given and "total_hook_num" not in roles:
        notices += _clock_times(table, records)
    return notices


def _measured_areas(
    table: Table, roles: Mapping[str, str], records: pd.DataFrame
) -> Iterator[Notice]:
    names = pd.Series(records["area"].dropna().unique() if "area" in roles else [], dtype=str)
    if len(names) > max(20, len(records) / 5) and names.str.fullmatch(r"\d*[.,]\d+").mean() > 0.5:
        message = (
            f"{table.name}: {roles['area']} was taken as the name of each record's area, but its "
            f"{len(names):,} values, such as {names[0]}, look like sizes."
        )
        remedy = "Name the column of area codes with --column area=HEADER, or give area=none."
        yield Doubt("area-is-size", message, remedy, topic="columns", column="area")


def _rate_as_catch(table: Table, roles: Mapping[str, str]) -> Iterator[Notice]:
    if "catch" in roles and is_rate(roles["catch"]):
        message = f"{table.name}: {roles['catch']} is a rate, but is read as a catch, with effort."
        remedy = "If it is per unit of that effort already, give --column effort=none."
        yield Doubt("catch-is-rate", message, remedy, topic="units", column="effort")


def _spare_minutes(
    table: Table, chosen: str, hours: pd.Series, records: pd.DataFrame
) -> Iterator[Notice]:
    for header in table.headers:
        said = words(header)
        if header == chosen or not (said & _MINUTES and said <= _MINUTES | _OF_EFFORT):
            continue
        minutes = records.get(header, pd.Series(dtype=str))
        if minutes.dtype.kind in "if" and 0 < minutes.max() < 60 and not (hours % 1 > 0).any():
            message = f"{table.name}: {chosen} holds whole hours, and {header} is not added to it."
            remedy = f'To add it, use a rule with set.effort = "effort + `{header}` / 60".'
            yield RoleDoubt("effort-in-parts", message, remedy, topic="columns", column=header)


def _clock_times(table: Table, records: pd.DataFrame) -> Iterator[Notice]:
    clocks = [h for h in table.headers if words(h) & _CLOCK]
    start, end = (next((h for h in clocks if words(h) & each), "") for each in (_STARTS, _ENDS))
    if start and end in records and records[end].notna().any():
        message = f"{table.name} has no effort column, and {start} and {end} are not made into one."
        remedy = "Add a column of hours fished, or give --column effort=none."
        yield RoleDoubt("effort-in-parts", message, remedy, topic="columns", column=end)
