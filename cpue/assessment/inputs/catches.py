"""Read the catch history in tonnes. It sets a model's years."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cpue.assessment.inputs.sources import Sources
from cpue.assessment.settings import WHOLE_STOCK, AssessmentSettings
from cpue.errors import InputError, Notice, listing
from cpue.series import CATCH_HEADERS, YEAR_HEADERS, YearlySeries, read_catch
from cpue.tables.units import TONNES

_LARGEST_USUAL = 300_000  # t; more than any New Zealand stock has given in a year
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
    table = sources.table(source, [*YEAR_HEADERS, *CATCH_HEADERS], keep_totals=True)
    series = read_catch(table, parts=_PARTS)
    tonnes, notices = _in_tonnes(series)
    rows = series.rows.drop(columns="value").assign(catch=tonnes)
    if "region" in rows and rows["region"].nunique() > 1:
        problem = "would be counted twice, beside the regions. Remove the totals."
        table.check(rows["region"] == WHOLE_STOCK, "region", problem)
    years = _model_years(rows["fishing_year"], settings.last_year, table.name)
    rows = rows[rows["fishing_year"] <= years[-1]]
    if not rows["catch"].any():
        raise InputError(f"{table.name} has no catch above 0, so nothing sets the stock's size.")
    parts = [part for part in _PARTS if part in rows]
    sources.notices += [*notices, *series.notices, *_gaps_within_parts(rows, parts, table.name)]
    return Catches(table.name, years, rows)


def _in_tonnes(series: YearlySeries) -> tuple[pd.Series, list[Notice]]:
    catch, unit, column = series.rows["value"], series.unit, series.where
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
