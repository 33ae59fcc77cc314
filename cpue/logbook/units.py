"""Convert a column to one unit when files or rows give it in different units."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from cpue.errors import InputError, Notice, listing
from cpue.logbook.logbook import NumberDoubt
from cpue.logbook.records import FileRecords
from cpue.logbook.roles import ROLES, words
from cpue.logbook.settings import ReadSettings
from cpue.options import spell
from cpue.tables import Table
from cpue.tables.headers import header_words
from cpue.tables.units import BRACKETED, HOURS, KILOGRAMS, Dimension, Unit, named_unit

_UNIT_WORDS = {"unit", "units", "uom"}
_FILLERS = {"of", "measure", "code", "name"}
_OWNERS = {"catch": {"catch", "weight", "wt", "landed"}, "effort": {"effort", "duration", "time"}}
_USUAL_OWNER: dict[Dimension, str] = {"mass": "catch", "time": "effort"}


def apply_unit_columns(table: Table, file: FileRecords) -> dict[str, Unit]:
    """Convert `file` in place where its rows differ in unit. Gives each such role's unit."""
    found = {}
    for header in table.headers:
        if not words(header) & _UNIT_WORDS or header not in file.records:
            continue
        names = table.text(header)
        units = {name: named_unit(name) for name in names.dropna().unique()}
        role = _owner(header, units)
        role = "fishing_duration" if role == "effort" and role not in file.roles else role
        if role in file.roles and (unit := _convert(table, file, role, names, units)):
            found[role] = unit
    return found


def _owner(header: str, units: dict[str, Unit | None]) -> str | None:
    """The role that the header names, or else the one that its units suit."""
    if rest := words(header) - _UNIT_WORDS - _FILLERS:
        return next((role for role, own in _OWNERS.items() if rest <= own), None)
    # Under a header such as "unit", the codes G and T may be places and not grams and tonnes.
    spelled = (unit for name, unit in units.items() if unit and (len(name) > 1 or name.islower()))
    return next((_USUAL_OWNER.get(unit.dimension) for unit in spelled), None)


def _convert(
    table: Table, file: FileRecords, role: str, names: pd.Series, units: dict[str, Unit | None]
) -> Unit | None:
    measure, values = file.roles[role], file.records[role]
    known = {name: unit for name, unit in units.items() if unit}
    if len({unit or name.casefold() for name, unit in units.items()}) < 2:
        return None if table.unit(measure) else next(iter(known.values()), None)
    factors = names.map({name: unit.factor for name, unit in known.items()}).astype(float)
    seen = listing(f"{name} ({count:,})" for name, count in names.value_counts().items())
    is_one_kind = len({unit.dimension for unit in known.values()}) == 1
    # A header with a unit may hold values that were converted already.
    if not is_one_kind or factors[values > 0].hasnans or table.unit(measure):
        message = f"{file.name}: {measure} was read as one measure, but {names.name} gives {seen}."
        remedy = "If its units differ, convert it to one, or keep one unit's records with a rule."
        column = "catch" if role == "catch" else "effort"
        file.notices.append(NumberDoubt("unit-column", message, remedy, True, "units", "", column))
        return None
    target = min(known.values(), key=lambda unit: unit.factor != 1)
    file.records[role] = values * (factors / target.factor).fillna(1)
    file.records[names.name] = target.name  # so that the groomed file is not converted again
    message = f"{file.name}: {measure} was converted to {target.name}, as {names.name} varies."
    file.notices.append(Notice("units-converted", message, "", False, "units", f"Units: {seen}."))
    return target


_MEASURES = ("catch", "effort", "fishing_duration", "total_hook_num", "x", "y")
_NOTES_OF_FORM = {"in", "decimal", "metric", "total", "est", "estimated", "green", "whole", "hh"}


def in_common_units(
    tables: Sequence[Table], files: Sequence[FileRecords]
) -> tuple[list[FileRecords], dict[str, str]]:
    """The files' records, converted; and the unit that now holds for each header that has one."""
    files = [replace(file, records=file.records.copy(deep=False)) for file in files]
    by_rows = [apply_unit_columns(*pair) for pair in zip(tables, files, strict=True)]
    _lend_durations(tables, files)
    # What is measured -> each file that gives it, with its column, header and unit.
    measures: dict[object, list[tuple[FileRecords, str, str, Unit]]] = defaultdict(list)
    for table, file, own in zip(tables, files, by_rows, strict=True):
        for measure, (column, header) in _measures(table, file).items():
            if unit := own.get(column) or table.unit(header):
                key = measure if column in ROLES else (measure, unit.dimension)
                measures[key].append((file, column, header, unit))
    units = {}
    for holders in measures.values():
        # Rules are written for kilograms and hours, whose factor is 1.
        _, name, _, target = min(holders, key=lambda holder: holder[3].factor != 1)
        for file, column, header, unit in holders:
            units[header] = target.name
            if unit == target:
                continue
            seen = listing(f"{each.name} has {h} in {u.name}" for each, _, h, u in holders)
            if unit.dimension != target.dimension:
                raise InputError(
                    f"The files measure {name} in units that cannot be converted: {seen}. Give "
                    f"each the same measure, and name it with {spell('columns', {name: 'NAME'})}."
                )
            file.records[name] = file.records.pop(column) * (unit.factor / target.factor)
            message = f"{file.name}: {header} was converted from {unit.name} to {target.name}."
            file.notices.append(Notice("units-converted", message, "", False, "units", f"{seen}."))
    for role in ("catch", "effort", "fishing_duration"):
        _doubt_unlike_headers(files, role, units)
    return files, units


def with_declared_units(
    stated: dict[str, str], roles: dict[str, str], settings: ReadSettings
) -> dict[str, str]:
    """Add the units that the settings give to those that the files state for their headers."""
    units = dict(stated)
    for role, name in settings.units.items():
        if role not in roles:
            raise InputError(f"read.units gives a unit for the {role}, but no column holds it.")
        header, unit = roles[role], named_unit(name)
        if header in stated and unit and unit.name != stated[header]:
            raise InputError(
                f"read.units says that the {role} is in {name}, but the column {header} is in "
                f"{stated[header]}. Correct the setting, and any rule that depends on the unit."
            )
        units.setdefault(header, unit.name if unit else name)
    return units


def _doubt_unlike_headers(files: list[FileRecords], role: str, units: dict[str, str]) -> None:
    """Warn of measures that cannot be converted, such as bins and kg, or meat and green weight."""
    headers = {file.name: file.roles[role] for file in files if role in file.roles}
    notes = {
        frozenset(word for word in header_words(inside) if not named_unit(word))
        for header in headers.values()
        for inside in BRACKETED.findall(header)
    }
    stated = {units.get(header) for header in headers.values()}
    is_unlike = len(notes) > 1 and (None in stated or any(note - _NOTES_OF_FORM for note in notes))
    if is_unlike or (None in stated and stated - {None, KILOGRAMS.name, HOURS.name}):
        seen = listing(f"{name} has {header}" for name, header in headers.items())
        message = f"The files may measure {role} differently, but are read alike: {seen}."
        remedy = "Convert them to one measure, and give every file the same header."
        column = "catch" if role == "catch" else "effort"
        doubt = NumberDoubt(
            "units-differ", message, remedy, True, "units", "Their headers differ.", column
        )
        files[0].notices.append(doubt)


def _measures(table: Table, file: FileRecords) -> dict[object, tuple[str, str]]:
    """Each column of amounts and its header. `Depth (m)` and `depth_ft` measure the same."""
    found: dict[object, tuple[str, str]] = {
        role: (role, file.roles[role]) for role in _MEASURES if role in file.roles
    }
    others = defaultdict(list)
    for header in table.headers:
        if header in file.records and header not in ROLES:
            stem = frozenset(word for word in words(header) if not named_unit(word))
            if stem and file.records[header].dtype.kind in "if":
                others[stem].append((header, header))
    return found | {stem: columns[0] for stem, columns in others.items() if len(columns) == 1}


def _lend_durations(tables: Sequence[Table], files: list[FileRecords]) -> None:
    """If the other files' effort is a time, use a file's fishing duration as its effort."""
    pairs = zip(tables, files, strict=True)
    units = [table.unit(file.roles["effort"]) for table, file in pairs if "effort" in file.roles]
    if units and all(unit and unit.dimension == "time" for unit in units):
        for file in files:
            if "effort" not in file.roles and "fishing_duration" in file.roles:
                file.records["effort"] = file.records["fishing_duration"]
                file.roles["effort"] = file.roles["fishing_duration"]
