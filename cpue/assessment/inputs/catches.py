"""Read the catch history in tonnes. It sets a model's years."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cpue.assessment.inputs.sources import YEAR_HEADERS, Sources, check_unique, table_years
from cpue.assessment.settings import WHOLE_STOCK, AssessmentSettings
from cpue.errors import InputError, Notice, listing
from cpue.tables import Table
from cpue.tables.totals import label_of
from cpue.tables.units import TONNES, named_unit

# From one year to the next, only a mix-up of kg and tonnes comes near a thousandfold.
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
    """Report other catch columns that are not added to this one, and codes for missing values."""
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
            f"{listing(table.lines[is_mark], 5)}, which looks like a code for a missing value."
        )
        notices.append(Notice("sentinel", message, "Give your best estimate.", topic="rows"))
    return notices


def unit_jumps(rows: pd.DataFrame, parts: list[str], name: str) -> list[Notice]:
    """Warn of a thousandfold change in catch, which suggests a mix of kilograms and tonnes."""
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


_TWICE = "would be counted twice, beside the rows that it adds up. Remove the totals."
_LEAST_SUMS = 3  # fewer may match by chance


def names_whole_stock(regions: pd.Series, known: Collection[str] = ()) -> pd.Series:
    """Mark the regions that are called Total or All, unless that is one of the `known` regions."""
    return regions.isin(
        [name for name in regions.unique() if _is_total(name) and name not in known]
    )


def _is_total(name: str) -> bool:
    return label_of(name) == "total" or name.casefold() == "all"


def check_no_totals(table: Table, keys: pd.DataFrame, amounts: pd.Series) -> list[Notice]:
    """Check for rows that total other rows.

    `keys` identify the rows, and a text key such as fleet may name a total.
    """
    notices = []
    for part in keys.select_dtypes(exclude="number"):
        names = keys[part]
        others = [keys[key] for key in keys if key != part]
        siblings = amounts.groupby(others, dropna=False)
        has_siblings = siblings.transform("size") > 1
        has_parts = (amounts > 0).groupby(others, dropna=False).transform("sum") > 2
        is_sum = (amounts > 0) & np.isclose(2 * amounts, siblings.transform("sum"), rtol=2e-3)
        for name, rows in names.groupby(names).groups.items():
            label, beside = label_of(str(name)), rows[has_siblings[rows] & (amounts[rows] > 0)]
            adds_up = len(beside) > 0 and is_sum[beside].mean() >= 0.8
            if _is_total(str(name)) or (label and adds_up):
                table.check(names.index.isin(beside), part, _TWICE)
            if adds_up and (is_sum & has_parts)[beside].sum() >= _LEAST_SUMS:
                reason = f"equals the sum of the other {part}s"
            elif label in ("total", "with total") and _shares_a_year(keys, rows):
                reason = "is named like a total"
            else:
                continue
            message = (
                f"{table.name}: the {part} {name!r} {reason} (line "
                f"{listing(table.lines[rows], 3)}), and was added to the rest."
            )
            remedy = "If it is their total, remove its rows."
            notices.append(Notice("possible-total", message, remedy, topic="rows"))
    return notices


def _shares_a_year(keys: pd.DataFrame, rows: pd.Index) -> bool:
    years = keys["fishing_year"]
    return bool(years[rows].isin(years.drop(rows)).any())


_CATCH_HEADERS = ("catch", "catch_t", "landings", "tonnes")
_PARTS = ("region", "fleet", "season")


@dataclass(frozen=True)
class Catches:
    name: str
    years: np.ndarray
    rows: pd.DataFrame  # fishing_year, catch (t), and any of region, fleet and season

    @property
    def total(self) -> np.ndarray:
        return self.by_year(self.rows)

    def by_year(self, rows: pd.DataFrame) -> np.ndarray:
        totals = rows.groupby("fishing_year")["catch"].sum()
        return totals.reindex(self.years, fill_value=0.0).to_numpy(dtype=float, copy=True)

    def by_region(self, regions: Sequence[str]) -> np.ndarray:
        """Return catch by region × year.

        A single-area model takes the sum of the table's regions.
        """
        if tuple(regions) == (WHOLE_STOCK,):
            return self.total[None]
        self.check_names("region", regions)
        return np.stack([self.by_year(self.rows[self.rows["region"] == name]) for name in regions])

    def check_names(self, column: str, names: Sequence[str]) -> None:
        """Refuse a table whose regions or fleets are not exactly the model's."""
        if column not in self.rows:
            raise InputError(f"{self.name} has no {column} column. Add one, for {listing(names)}.")
        if set(seen := self.rows[column].unique()) != set(names):
            raise InputError(
                f"{self.name} has catches for the {column}s {listing(seen)}, but the model's are "
                f"{listing(names)}. Make the names agree."
            )


def read_catches(settings: AssessmentSettings, sources: Sources) -> Catches:
    source = settings.catch if sources.catch is None else sources.catch
    if source is None:
        raise InputError('The assessment has no catches. Name their table: catch = "catch.csv".')
    table = sources.table(source, [*YEAR_HEADERS, *_CATCH_HEADERS], keep_totals=True)
    rows = pd.DataFrame({"fishing_year": table_years(table)})
    for part in _PARTS:
        if table.find(part):
            rows[part] = table.text(part, gaps=False).astype(str)
    check_unique(table, rows)
    header = table.require_measure(*_CATCH_HEADERS)
    keys = rows.copy()
    rows["catch"], notices = read_tonnes(table, header)
    table.check(~rows["catch"].between(0, 1e12), header, "is not a catch. Give tonnes, 0 or more.")
    if "region" in rows and rows["region"].nunique() > 1:
        problem = "would be counted twice, beside the regions. Remove the totals."
        table.check(rows["region"] == WHOLE_STOCK, "region", problem)
    notices += check_no_totals(table, keys, rows["catch"]) + uncounted_and_marks(table, header)
    years = _model_years(rows["fishing_year"], settings.last_year, table.name)
    rows = rows[rows["fishing_year"] <= years[-1]]
    if not rows["catch"].any():
        raise InputError(f"{table.name} has no catch above 0, so nothing sets the stock's size.")
    parts = [part for part in _PARTS if part in rows]
    notices += [*unit_jumps(rows, parts, table.name), *_gaps_within_parts(rows, parts, table.name)]
    sources.notices.extend(notices)
    return Catches(table.name, years, rows)


def _model_years(given: pd.Series, last_year: int | None, name: str) -> np.ndarray:
    if given.nunique() < 2:
        raise InputError(f"{name} has fewer than two years of catch. Give the whole history.")
    first, last = given.min(), given.max()
    if last_year is not None and not first < last_year <= last:
        raise InputError(
            f"last_year is {last_year}, but {name} runs from {first} to {last}. Choose a year "
            "after the first of those, or extend the catches."
        )
    years = np.arange(first, (last if last_year is None else last_year) + 1)
    if absent := sorted(set(years.tolist()) - set(given)):
        raise InputError(
            f"{name} runs from {first} to {last} but has no catch for {listing(absent)}. Add "
            "each year, with 0 if nothing was caught."
        )
    return years


def _gaps_within_parts(rows: pd.DataFrame, parts: list[str], name: str) -> list[Notice]:
    """Check for years missing from a region or fleet after its first catch."""
    notices = []
    for key, years in rows.groupby(parts)["fishing_year"] if parts else ():
        if absent := sorted(set(range(years.min(), rows["fishing_year"].max() + 1)) - set(years)):
            message = f"{name} has no row for {listing(key)} in {listing(absent)}; 0 t is assumed."
            notices.append(Notice("catch-gap", message, "Add the rows, with 0 if that is right."))
    return notices
