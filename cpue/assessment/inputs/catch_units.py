"""Catches in tonnes, whatever unit their table gives."""

import re

import numpy as np
import pandas as pd

from cpue.errors import Notice, listing
from cpue.tables import Table
from cpue.tables.units import TONNES, named_unit

# From one year to the next, only a slip between kg and tonnes comes near a thousandfold.
_LEAST_JUMP, _MOST_USUAL = 300, 10
_LARGEST_USUAL = 300_000  # t; more than any New Zealand stock has given in a year
_OTHER_CATCH = re.compile(r"(?i)catch|land|comm|^rec(?!ru|ord)|illeg|custom|discard|unrep|poach")
_NO_CATCH = re.compile(r"(?i)cv|s[ed]$|unit|limit|per|rate|comment|allow")
_NINES = (999, 9_999, 99_999, 999_999)


def read_tonnes(table: Table, header: str) -> tuple[pd.Series, list[Notice]]:
    catch, unit = table.numbers(header, gaps=False), table.unit(header)
    column = f"{table.name}: column {header}"
    if unit is None and (by_row := table.find("unit", "units", "catch_unit", "catch_units", "uom")):
        names = table.text(by_row)
        units = {name: named_unit(name) for name in names.dropna().unique()}
        masses = {n: u.factor for n, u in units.items() if u and u.dimension == "mass"}
        if masses:
            factors = names.map(masses).astype(float) / TONNES.factor
            table.check(factors.isna() & (catch != 0), by_row, "is not a mass. Write kg or t.")
            message, evidence = f"{column} was read in tonnes.", f"Column {by_row} gives the units."
            notice = Notice("catch-unit", message, "", False, "units", evidence)
            return catch * factors.fillna(1), [notice]
    if unit is None and catch.max() > _LARGEST_USUAL:
        message = f"{column} reaches {catch.max():,.0f} and names no unit. It was read as tonnes."
        remedy = "If it is in kg, head it catch_kg; if in tonnes, catch_t."
        return catch, [Notice("catch-unit", message, remedy, topic="units")]
    if unit is None or unit == TONNES:
        return catch, []
    if unit.dimension != "mass":
        message = f"{column} is not a weight ({unit.name}), but results are labelled as tonnes."
        remedy = "Give tonnes, or read every biomass in the catch's own unit."
        return catch, [Notice("catch-unit", message, remedy, topic="units")]
    message = f"{column} was converted from {unit.name} to tonnes."
    remedy = "Biomasses and catches in the settings are in tonnes too."
    notice = Notice("catch-unit", message, remedy, False, "units", "The table names its unit.")
    return catch * unit.factor / TONNES.factor, [notice]


def uncounted_and_marks(table: Table, header: str) -> list[Notice]:
    """Other columns of catch, which are not added to this one; and codes for no value."""
    notices, catch = [], table.numbers(header)
    others = [h for h in table.headers if _OTHER_CATCH.search(h) and not _NO_CATCH.search(h)]
    others = [h for h in others if h != header and table.values(h).dtype.kind in "iuf"]
    if others and not np.allclose(sum(table.numbers(h).fillna(0) for h in others), catch, 0.01):
        message = f"{table.name}: the catch is that in {header}, without {listing(others)}."
        remedy = f"If they are removals too, add them to {header}."
        notices.append(Notice("catch-columns", message, remedy, topic="columns"))
    is_mark = catch.isin(_NINES) & (catch > 3 * catch[~catch.isin(_NINES)].max())
    if is_mark.any():
        message = (
            f"{table.name}: {header} is {catch[is_mark].max():.0f} on line "
            f"{listing(table.lines[is_mark], 5)}, which looks like a code for no value."
        )
        notices.append(Notice("sentinel", message, "Give your best estimate.", topic="rows"))
    return notices


def unit_jumps(rows: pd.DataFrame, parts: list[str], name: str) -> list[Notice]:
    """Warn of a thousandfold step between steady years, or of one such year among them."""
    years: set[int] = set()
    caught = rows[rows["catch"] > 0].sort_values("fishing_year")
    for _, history in caught.groupby(parts) if parts else [((), caught)]:
        steps = np.abs(np.diff(np.log(history["catch"].to_numpy())))
        is_jump = (steps > np.log(_LEAST_JUMP)) & (np.diff(history["fishing_year"]) == 1)
        is_plain = np.r_[False, is_jump | (steps < np.log(_MOST_USUAL)), True]
        years |= set(history["fishing_year"].to_numpy()[1:][is_jump & is_plain[:-2] & is_plain[2:]])
    if not years:
        return []
    message = f"{name}: the catch changes over {_LEAST_JUMP}-fold in {listing(sorted(years))}."
    return [Notice("catch-jump", message, "Check that no year is in kg.", topic="units")]
