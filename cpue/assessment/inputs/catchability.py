"""How an index's catchability changes: known multipliers, and breaks between regimes."""

import numpy as np
import pandas as pd

from cpue.assessment.inputs.sources import Sources
from cpue.assessment.settings import WHOLE_STOCK, IndexSettings
from cpue.errors import InputError, Notice, listing
from cpue.tables import Table


def read_multipliers(table: Table, column: str, used: pd.Series) -> pd.Series:
    header = table.require(column)
    values, is_percent = table.percentages(header)
    table.check(used & ~(values > 0), header, "is not a multiplier. Give one above 0.")
    return values / 100 if is_percent else values


def check_creep_once(table: pd.DataFrame, name: str, options: IndexSettings) -> list[Notice]:
    """`cpue standardise --creep` takes creep out, and records it in a column."""
    if options.creep == 0 or "creep" not in table:
        return []
    removed = [value for value in table["creep"].dropna().unique() if value != 0]
    if not removed:
        return []
    message = (
        f"The index {name!r} already had creep taken out (its column creep is {listing(removed)}), "
        f"and indices.{name}.creep applies creep again."
    )
    remedy = "Remove that setting, or standardise without --creep, unless both are meant."
    return [Notice("creep-twice", message, remedy)]


def with_catchability(
    rows: pd.DataFrame, name: str, options: IndexSettings, sources: Sources
) -> pd.DataFrame:
    """Add each row's known `multiplier`, and the label of the `catchability` that it has."""
    years = rows["fishing_year"]
    if options.multiplier_column and "multiplier" not in rows:
        raise InputError(
            f"The index {name!r} is a result folder, which has no column "
            f"{options.multiplier_column!r}. Give the factors in indices.{name}.multiplier."
        )
    if absent := sorted(set(options.multiplier) - set(years) - set(options.omit_years)):
        message = f"The index {name!r} has no value in {listing(absent)}, which have a multiplier."
        sources.notices.append(Notice("multiplier-absent", message, "Check `multiplier`."))
    multiplier = rows.get("multiplier", 1.0) * years.map(options.multiplier).astype(float).fillna(1)
    labels = (name + ", " + rows["region"]).where(rows["region"] != WHOLE_STOCK, name)
    if options.breaks:
        labels += ", from " + _regimes(years, name, options, sources).astype(str)
    return rows.assign(multiplier=multiplier, catchability=labels)


def _regimes(years: pd.Series, name: str, options: IndexSettings, sources: Sources) -> pd.Series:
    """The first year of each row's regime."""
    firsts = np.array([years.min(), *options.breaks])
    regime = np.searchsorted(options.breaks, years, side="right")
    counts = years.groupby(regime).nunique().reindex(range(len(firsts)), fill_value=0).to_numpy()
    if not counts.all():
        raise InputError(
            f"indices.{name}.breaks has {listing(options.breaks)}, which leaves a regime without "
            f"data: the index runs from {years.min()} to {years.max()}. Give the first year of "
            "each later regime."
        )
    if options.q is None and (counts == 1).any():
        message = (
            f"The index {name!r} has one year in the regime from {listing(firsts[counts == 1])}. "
            "With a catchability of its own, that year says nothing about the stock."
        )
        sources.notices.append(Notice("short-regime", message, "Check `breaks`."))
    return pd.Series(firsts[regime], years.index)
