"""Notices about columns that may have been meant for a role, or that may not suit theirs."""

from collections.abc import Iterator, Mapping
from contextlib import suppress

import numpy as np
import pandas as pd

from cpue.errors import InputError, Notice
from cpue.logbook.logbook import Doubt, RoleDoubt, counted
from cpue.logbook.roles import (
    KNOWN_HEADERS,
    LANDED,
    VOCABULARIES,
    other_days,
    suits,
    words,
)
from cpue.options import spell
from cpue.tables import Table
from cpue.tables.headers import header_key
from cpue.tables.table import Column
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
    if "date" not in given and header_key(roles.get("date")) == "timestamp":
        notices += _entry_time(table, roles["date"])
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
        remedy = (
            f"Name the column of area codes with {spell('columns', {'area': 'HEADER'})}, or give "
            "area=none."
        )
        yield Doubt("area-is-size", message, remedy, topic="columns", column="area")


def _entry_time(table: Table, stamp: str) -> Iterator[Notice]:
    for header in table.headers:
        if header == stamp or Column(table.cells[header]).kind != "date":
            continue
        with suppress(InputError):
            if (count := other_days(table, stamp, header)) > len(table) / 2:
                message = (
                    f"{table.name}: {stamp} was taken as the date, but it may be when each record "
                    f"was typed in. {header} gives another day for {counted(count)}."
                )
                remedy = (
                    f"Name the day fished, with {spell('columns', {'date': header})} or "
                    f"{spell('columns', {'date': stamp})}."
                )
                yield Notice("role-rivals", message, remedy, topic="columns")
                return


def _rate_as_catch(table: Table, roles: Mapping[str, str]) -> Iterator[Notice]:
    if "catch" in roles and is_rate(roles["catch"]):
        message = f"{table.name}: {roles['catch']} is a rate, but is read as a catch, with effort."
        remedy = (
            "If it is per unit of that effort already, give "
            f"{spell('columns', {'effort': 'none'})}."
        )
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
        remedy = f"Add a column of hours fished, or give {spell('columns', {'effort': 'none'})}."
        yield RoleDoubt("effort-in-parts", message, remedy, topic="columns", column=end)


# A named model has a term for each of these, if any of the roles listed beside it is filled.
_TERMS = {
    "effort": {"effort", "fishing_duration", "total_hook_num"},
    "area": {"area"},
    "vessel": {"diver", "vessel", "client"},
    "diver": {"diver"},
}
# Words which show that a header is a property (such as vessel length), and not an identifier.
_PROPERTIES = words(
    "length power kw hp size type class age experience count km2 ha m2 depth tonnage speed flag "
    "cpue rate per start end arrival departure day night since source original swept"
)
_FEWEST_LEVELS = 4  # fewer are too few for the random effect of a named model


def candidate_notices(
    table: Table, roles: Mapping[str, str], given: Mapping[str, str], records: pd.DataFrame
) -> list[Notice]:
    """Suggest columns for the roles that the user's column map, `given`, does not mention."""
    free = [h for h in table.headers if h not in roles.values() and h in records]
    free = [header for header in free if header not in KNOWN_HEADERS]
    notices: list[Notice] = []
    for role in [role for role in ("catch", "date", *_TERMS) if role not in given]:
        if role in roles:
            notices += _rivals(table, role, roles[role], free, records)
        elif not _TERMS.get(role, set()) & roles.keys():
            notices += _unfilled(table, role, roles, free)
    return notices + misfit_notices(table, roles, given, records)


def _rivals(
    table: Table, role: str, chosen: str, free: list[str], records: pd.DataFrame
) -> list[Notice]:
    known = set(map(header_key, KNOWN_HEADERS[role]))
    notices: list[Notice] = []
    for header in free:
        if header_key(header) not in known and not VOCABULARIES[role].is_sure(header):
            continue
        if records[header].isna().all():
            continue
        message = (
            f"{table.name}: {chosen} was taken as the {role}, but {header} could also be the "
            f"{role}."
        )
        remedy = (
            f"Settle it with {spell('columns', {role: chosen})} or "
            f"{spell('columns', {role: header})}."
        )
        if role == "date" and words(chosen) & LANDED and not words(header) & LANDED:
            evidence = "Fish may be landed in a later month or year than they were caught."
            doubt = Doubt("role-rivals", message, remedy, True, "columns", evidence, "fishing_year")
            notices.append(doubt)
        # The known headers for a date are ranked, from the day fished to the day landed.
        elif role == "date" or (header_key(chosen) == role and suits(table, chosen, role)):
            notices.append(
                Notice(
                    "role-rivals", message, remedy, False, "columns", "Both headers name the role."
                )
            )
        elif not _say_the_same(records[role], records[header]):
            evidence = "Both headers name the role, and their values differ."
            notices.append(Doubt("role-rivals", message, remedy, True, "columns", evidence, role))
    return notices


def _say_the_same(first: pd.Series, second: pd.Series) -> bool:
    """Whether two columns are equivalent, like a key and its name, or a weight in two units."""
    pairs = pd.DataFrame({"first": first, "second": second}).dropna().drop_duplicates()
    if first.dtype.kind == "f" and second.dtype.kind in "if":
        ratios = (pairs["second"] / pairs["first"]).dropna()
        return bool(np.allclose(ratios, ratios.median(), rtol=0.01))
    return bool(pairs["first"].is_unique and pairs["second"].is_unique)


def _unfilled(table: Table, role: str, roles: Mapping[str, str], free: list[str]) -> list[Notice]:
    if role == "date" and roles.keys() & {"fishing_year", "year"}:
        return []
    return [
        RoleDoubt(
            "role-unfilled",
            f"{table.name} has no {role} column that is known, and the column {header} is unused "
            "unless a formula names it.",
            f"If it is the {role}, give {spell('columns', {role: header})}; if not, "
            f"{spell('columns', {role: 'none'})}.",
            topic="columns",
            evidence="Its header suggests it.",
            column=header,
            cause=f"column:{header}",
        )
        for header in free
        if _is_hinted(table, header, role, roles)
    ]


def _is_hinted(table: Table, header: str, role: str, roles: Mapping[str, str]) -> bool:
    vocabulary = VOCABULARIES[role]
    if vocabulary.is_sure(header):  # one of two, or with values that leave doubt
        return True
    properties = _PROPERTIES - {"swept"} if role == "effort" else _PROPERTIES
    if not vocabulary.is_hinted(header) or words(header) & properties:
        return False
    if role == "effort":
        return words(header) - {"in", "out"} != {"time"} and suits(table, header, role)
    if role == "diver" and "vessel" in roles and "diver" not in words(header):
        return False
    is_label = role in _TERMS and suits(table, header, "area")
    return is_label and table.text(header).nunique() >= _FEWEST_LEVELS
