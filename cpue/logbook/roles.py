"""Assign roles to columns: by known headers first, and then by their words and values."""

import re
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace

import pandas as pd

from cpue.errors import InputError, Notice
from cpue.logbook.calendar import read_years
from cpue.options import spell
from cpue.tables import Table
from cpue.tables.headers import header_key, header_words

# For each role, the headers that are known besides its own name. The first one present wins.
_ALIASES = {
    "date": "start_datetime start_date fishing_date effort_date event_date datetime timestamp "
    "landing_date landing_datetime",
    "fishing_year": "fishyear fyear fish_yr",
    "year": "",
    "month": "",
    "day": "",
    "area": "start_stats_area_code stats_area_code stat_area stats_area statistical_area area_code",
    "region": "",
    "diver": "diver_key diver_id diver_name",
    "vessel": "vessel_key vessel_id vessel_name boat",
    "client": "client_key client_id",
    "catch": "catch_weight catch_kg estimated_catch est_catch green_weight",
    "effort": "",
    "condition": "condition_type conditions diving_conditions dive_conditions",
    "lat": "latitude start_latitude trunc_start_lat start_lat",
    "lon": "longitude long start_longitude trunc_start_long start_long start_lon",
    "x": "",
    "y": "",
    # Columns of the New Zealand extracts that joins and preset rules refer to by these names.
    "form_type": "",
    "event_key": "",
    "dcf_key": "form_number",
    "trip": "trip_key",
    "species_code": "species",
    "primary_method": "method",
    "effort_num": "number_of_divers num_divers n_divers divers",
    "fishing_duration": "duration hours number_of_hours time_in_water hours_fished",
    "total_hook_num": "hooks",
}
ROLES = tuple(_ALIASES)
KNOWN_HEADERS = {role: (role, *aliases.split()) for role, aliases in _ALIASES.items()}
NAME_ROLES = ("area", "region", "diver", "vessel", "client", "condition")
KEY_ROLES = ("event_key", "dcf_key", "trip")
CODE_ROLES = ("form_type", "species_code", "primary_method")
TEXT_ROLES = NAME_ROLES + KEY_ROLES + CODE_ROLES
UNFILLED = "none"
LANDED = {"landing", "landed"}


def assign_roles(table: Table, columns: Mapping[str, str]) -> dict[str, str]:
    """Map each role to its header. The user's `columns` take priority over known headers."""
    given = {role: header for role, name in columns.items() if (header := table.find(name))}
    roles = dict(given)
    for role, known in KNOWN_HEADERS.items():
        if role in given or columns.get(role, "").lower() == UNFILLED:
            continue
        header = table.find(*known)
        # Effort may be the duration or the hooks too; other columns play one role.
        if header and (header not in given.values() or header == given.get("effort")):
            roles[role] = header
    if "date" not in given and header_key(roles.get("date")) == "timestamp":
        roles["date"] = _date_fished(table, roles["date"])
    for pair in ({"x", "y"}, {"lat", "lon"}):
        if not pair <= roles.keys():  # a lone X is usually R's row number
            roles = {r: header for r, header in roles.items() if r not in pair or r in given}
    return roles


_LABELS = "id ids no nr num number code name key ref initials licence license rego registration"
_TIMES = "h hr hours hrs minutes mins min days decimal"
_WEIGHTS = "kg kgs kilos kilograms t mt tonnes tons lb lbs pounds g grams weight wt wgt"
_ACTIVITIES = "dive dived diving fishing fished tow towed trawl trawled haul soak bottom search"
_OF_POSITIONS = "dd dec decimal deg degrees gps wgs84 start end mid set shot tow dive"
_MOST_IN_CREW = 8
_FIRST_YEAR = 1900


def _is_amount(table: Table, header: str) -> bool:
    values = table.numbers(header, clock=True).dropna()
    return len(values) > 0 and bool((values >= 0).mean() > 0.5)


def _is_label(table: Table, header: str) -> bool:
    values = table.values(header).dropna()
    return len(values) > 0 and (values.dtype.kind == "O" or bool((values % 1 == 0).all()))


def _is_person(table: Table, header: str) -> bool:
    """A `diver_no` of 1 to 4 may be the size of the crew, or a place in it."""
    values = table.values(header)
    is_count = values.dtype.kind != "O" and values.max() <= _MOST_IN_CREW
    return _is_label(table, header) and not is_count


def _is_year(table: Table, header: str) -> bool:
    years = read_years(table, header)
    return bool(years.between(_FIRST_YEAR, pd.Timestamp.today().year + 1).mean() > 0.5)


def _is_date(table: Table, header: str) -> bool:
    try:
        return bool(table.dates(header).notna().any())
    except InputError:  # it is still the date: reading it as one will say what is wrong
        return bool(table.text(header).str.contains(r"\d+[-/. ]\w+[-/. ]\d+").eq(True).mean() > 0.5)


def _is_within(least: int, most: int) -> Callable[[Table, str], bool]:
    return lambda table, h: bool(table.numbers(h).dropna().between(least, most).mean() > 0.9)


@dataclass(frozen=True)
class Vocabulary:
    """The words and values by which a role's column is recognised.

    A header clearly names the role if it has a `sure` word, and all its other words are in
    `beside`.
    """

    sure: str
    beside: str
    hints: str  # words that only suggest the role
    suits: Callable[[Table, str], bool]
    unless: str = ""  # roles that make a guess needless or unsafe

    def is_sure(self, header: str) -> bool:
        said, sure = words(header), set(self.sure.split())
        return bool(said & sure) and said <= sure | {*self.beside.split(), "of", "the", "in"}

    def is_hinted(self, header: str) -> bool:
        return bool(words(header) & {*self.sure.split(), *self.hints.split()})


# The order matters, because a guess for one role may make a later guess unnecessary.
VOCABULARIES = {
    "date": Vocabulary(
        "date datetime fecha yyyymmdd ddmmyyyy",
        f"{_ACTIVITIES} trip set shot catch start landing landed time day local utc nz nzst nzdt",
        "",
        _is_date,
        "fishing_year year",
    ),
    "year": Vocabulary(
        "yr yy yyyy ano anio annee jahr", "arr cal calendar", "", _is_year, "date fishing_year"
    ),
    "fishing_year": Vocabulary(
        "season fy fyr year yr", "fishing fish quota catch cal calendar", "", _is_year, "date year"
    ),
    "month": Vocabulary("mon mth mo mm month", "no num number", "", _is_within(1, 12), "date"),
    "day": Vocabulary(
        "dd dom day", "no num number month", "", _is_within(1, 31), "date fishing_year"
    ),
    # In an extract, an event's weight covers all species, so it is not the catch.
    "catch": Vocabulary(
        "catch catches landed landings harvest greenweight green captura capturas",
        f"{_WEIGHTS} total tot est estimated retained kept reported recorded declared "
        "commercial nominal whole wet live daily",
        "",
        _is_amount,
        "event_key",
    ),
    "effort": Vocabulary(
        "effort hours hrs duration minutes mins esfuerzo",
        f"{_TIMES} {_ACTIVITIES} total tot time spent water underwater diver n no num number",
        "time hr dur eff soak hooks pots potlifts traps lifts tows hauls sets shots dives days "
        "swept horas",
        _is_amount,
        "fishing_duration total_hook_num",
    ),
    "area": Vocabulary(
        "area statarea",
        f"{_LABELS} stat stats statistical fishing fished reporting paua",
        "zone subzone subarea ground grounds site reef bed block location locality place patch "
        "stratum statistical stat zona cell square",
        _is_label,
    ),
    "lat": Vocabulary("lat latitude latitud", _OF_POSITIONS, "", _is_within(-90, 90), "x"),
    "lon": Vocabulary(
        "lon long lng longitude longitud", _OF_POSITIONS, "", _is_within(-180, 360), "x"
    ),
    "vessel": Vocabulary(
        "vessel boat ship", f"{_LABELS} fishing", "ves vsl embarc embarcacion barco", _is_person
    ),
    "diver": Vocabulary(
        "diver",
        _LABELS,
        "fisher fisherman fishermen harvester skipper captain operator person permit licence "
        "license client buzo",
        _is_person,
    ),
}


def guess_roles(
    table: Table, roles: Mapping[str, str], unfilled: Collection[str]
) -> dict[str, str]:
    """Add to `roles` each unfilled role that exactly one header clearly names."""
    known, roles = roles, dict(roles)
    if not {"date", "fishing_year", "year"} & {*roles, *unfilled} and (dated := _months(table)):
        roles = {role: header for role, header in roles.items() if header != dated} | {
            "date": dated
        }
    for role, vocabulary in VOCABULARIES.items():
        settled = {*roles, *unfilled}
        if settled & {role, *vocabulary.unless.split()}:
            continue
        # A header that has a role's name but does not play that role was set aside deliberately.
        free = [
            h for h in table.headers if h not in roles.values() and header_key(h) not in settled
        ]
        sure = _sure_headers(table, free, role)
        if len(sure) == 1 and not _is_whole_degrees(table, sure[0], role):
            roles[role] = sure[0]
    if not {"lat", "lon"} <= roles.keys():  # alone, longitud is a length
        roles = {r: header for r, header in roles.items() if r not in ("lat", "lon") or r in known}
    return roles


def _sure_headers(table: Table, headers: Collection[str], role: str) -> list[str]:
    is_sure = VOCABULARIES[role].is_sure
    return [h for h in headers if is_sure(table.short_headers.get(h, h)) and suits(table, h, role)]


_MONTH_AND_YEAR = re.compile(
    r"(fishing)?(month|period|ym|yyyymm|(year|yr)mo(n|nth)?|mo(n|nth)(year|yr))"
)


def _months(table: Table) -> str | None:
    """A column of months with their years, such as Oct-15, if no other column gives the time."""
    if any(_sure_headers(table, table.headers, role) for role in ("date", "year", "fishing_year")):
        return None
    named = (header for header in table.headers if _MONTH_AND_YEAR.fullmatch(header_key(header)))
    return next((header for header in named if suits(table, header, "date")), None)


def _date_fished(table: Table, stamp: str) -> str:
    """A web form's timestamp is when the record was typed in, so a date of fishing is preferred."""
    named = _sure_headers(table, [h for h in table.headers if not words(h) & LANDED], "date")
    with suppress(InputError):
        if len(named) != 1 or not other_days(table, stamp, named[0]):
            return stamp
    return named[0]


def other_days(table: Table, first: str, second: str) -> int:
    """The number of records for which two columns of dates give different days."""
    table = replace(table)  # a copy, so that no notice is kept about a column that goes unused
    days = [table.dates(header).dt.normalize() for header in (first, second)]
    return int(((days[0] - days[1]).abs() > pd.Timedelta(0)).sum())


def _is_whole_degrees(table: Table, header: str, role: str) -> bool:
    """Whether a position column holds only whole degrees, as `lat_deg` does beside `lat_min`."""
    return role in ("lat", "lon") and not (table.numbers(header) % 1 > 0).any()


def suits(table: Table, header: str, role: str) -> bool:
    try:
        return VOCABULARIES[role].suits(table, header)
    except (InputError, TypeError):  # not numbers, or dates where numbers were wanted
        return False


def words(header: str) -> set[str]:
    """A header's words, splitting known words that run together, as in `divehours`."""
    return {word for part in header_words(header) for word in _unjoined(part)}


def _unjoined(word: str) -> tuple[str, ...]:
    if word not in _KNOWN_WORDS:
        for cut in range(3, min(len(word) - 1, 13)):
            if word[:cut] in _KNOWN_WORDS and word[cut:] in _KNOWN_WORDS:
                return word[:cut], word[cut:]
    return (word,)


_KNOWN_WORDS = {"form", "type", "unit", "units", "species"} | {
    word for v in VOCABULARIES.values() for word in f"{v.sure} {v.beside} {v.hints}".split()
}


def guess_notice(table: Table, header: str, role: str) -> Notice:
    return Notice(
        "role-guessed",
        f"{table.name}: the column {header} was taken as the {role.replace('_', ' ')}.",
        f"If it is not, give {spell('columns', {role: 'none'})}, or name another.",
        warning=False,
        topic="columns",
        evidence="Its header names that role, its values suit it, and no other column's do.",
    )
