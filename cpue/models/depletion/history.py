"""A table of yearly landings, for the whole stock or by area or region."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from cpue.errors import InputError, Notice, listing
from cpue.logbook import Logbook, TableSource, load_table, read_years
from cpue.logbook.areas.codes import area_key
from cpue.tables import Table
from cpue.tables.units import KILOGRAMS, TONNES, named_unit

_YEARS = ("fishing_year", "year")
_CATCHES = ("catch", "landings", "tonnes")
_NEAR = 20  # landings are within this factor of a logbook's catch; a wrong unit is far beyond it


@dataclass(frozen=True, eq=False)
class History:
    name: str
    rows: pd.DataFrame  # year, catch in the logbook's unit, and `places`: a mask over the areas
    notices: tuple[Notice, ...]


def read_history(source: TableSource, logbook: Logbook, cells: pd.DataFrame) -> History:
    """`cells` has every area in order, and perhaps its region."""
    table = load_table(source, expected=[*_YEARS, *_CATCHES])
    year, catch = table.require(*_YEARS), table.require_measure(*_CATCHES)
    rows = pd.DataFrame(
        {"year": read_years(table, year), "catch": table.numbers(catch, gaps=False)}
    )
    table.check(rows["year"].isna(), year, "gives no year. Fill it in, or remove the row.")
    table.check(~rows["catch"].between(0, 1e15), catch, "is not a catch. Give 0 or more.")
    first = logbook.records["fishing_year"].min()
    problem = f"is over 150 years before the logbook, which starts in {first:.0f}. Correct it."
    table.check(rows["year"] < first - 150, year, problem)
    keys, places = _places(table, cells)
    problem = "repeats an earlier row's year and place. Give each once."
    table.check(rows.assign(key=keys).duplicated(["year", "key"]), year, problem)
    factor, notices = _unit_factor(table, catch, rows, logbook)
    if gaps := sorted(set(range(int(rows["year"].min()), int(first))) - set(rows["year"])):
        message = f"{table.name} has no catch for {listing(gaps)}, so none was taken out then."
        notices.append(Notice("history-gap", message, "Add those years, with 0 if that is right."))
    rows = rows.assign(catch=rows["catch"] * factor, places=places)
    return History(table.name, rows, (*table.notices, *notices))


def _places(table: Table, cells: pd.DataFrame) -> tuple[np.ndarray, list[np.ndarray]]:
    areas = cells["area"].unique()
    kind = next((name for name in ("area", "region") if table.find(name)), None)
    if kind is None:
        return np.zeros(len(table)), [np.ones(len(areas), bool)] * len(table)
    keys = table.text(kind, gaps=False).astype(str).map(area_key)
    if kind not in cells:
        if keys.nunique() == 1:
            return np.zeros(len(table)), [np.ones(len(areas), bool)] * len(table)
        raise InputError(
            f"{table.name} gives catches by region, but the areas have no regions. Name the "
            "logbook's with --column region=HEADER, or sum the table over regions."
        )
    # An area that straddles regions takes its landings from the first.
    own = cells.drop_duplicates("area")[kind].astype(str).map(area_key).to_numpy()
    problem = f"is not one of the index's {kind}s: {listing(cells[kind].dropna().unique())}."
    table.check(~keys.isin(own), kind, f"{problem} Correct it, or remove the row.")
    masks = {key: own == key for key in keys.unique()}
    return keys.to_numpy(), [masks[key] for key in keys]


def _unit_factor(
    table: Table, header: str, rows: pd.DataFrame, logbook: Logbook
) -> tuple[float, list[Notice]]:
    """From the table's unit to the logbook's. Where either is unstated, their sizes decide."""
    given, wanted = table.unit(header), named_unit(logbook.units.get(logbook.header("catch"), ""))
    landed = rows.groupby("year")["catch"].sum().loc[lambda totals: totals > 0]
    if landed.empty:
        raise InputError(f"{table.name} has no catch above 0. Give the landings of each year.")
    logged = logbook.records.groupby("fishing_year")["catch"].sum()
    overlap = (logged / landed).dropna()
    ratio = overlap.median() if len(overlap) else logged.median() / landed.max()
    if given and wanted and given.dimension == wanted.dimension:
        factor, evidence = given.factor / wanted.factor, "Both name their units."
    else:
        choices = {
            own.factor / other.factor
            for own in ([given] if given else [KILOGRAMS, TONNES])
            for other in ([wanted] if wanted else [KILOGRAMS, TONNES])
        }
        factor = min(choices, key=lambda each: abs(np.log(each / ratio)))
        evidence = "No other choice of kg or tonnes brings it near the logbook's catch."
        if not 1 / _NEAR < factor / ratio < _NEAR:
            raise InputError(
                f"{table.name}: {header} is about {1 / ratio:.3g} times the logbook's yearly "
                "catch, so its unit is unclear. Name the unit in both headers, as in catch_t and "
                "catch_kg."
            )
    message = f"{table.name}: {header} was multiplied by {factor:g}, to the logbook's unit."
    return factor, [Notice("history-unit", message, "", False, "units", evidence)] * (factor != 1)
