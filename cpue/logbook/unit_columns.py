"""Columns that give each record's unit, such as `catch_unit` beside `catch`."""

import pandas as pd

from cpue.errors import Notice, listing
from cpue.logbook.doubts import NumberDoubt
from cpue.logbook.guesses import words
from cpue.logbook.records import FileRecords
from cpue.tables import Table
from cpue.tables.units import Dimension, Unit, named_unit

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
    # Under a bare header, G and T may be places.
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
