"""Refuse totals that stand beside their parts in a table whose rows are added up."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from cpue.errors import Notice, listing
from cpue.tables import Table
from cpue.tables.total_labels import label_of

_TWICE = "would be counted twice, beside the rows that it adds up. Remove the totals."
_LEAST_SUMS = 3  # fewer may match by chance


def names_whole_stock(regions: pd.Series, known: Collection[str] = ()) -> pd.Series:
    """Which regions are called Total or All, unless that is one of the `known` regions."""
    return regions.isin(
        [name for name in regions.unique() if _is_total(name) and name not in known]
    )


def _is_total(name: str) -> bool:
    return label_of(name) == "total" or name.casefold() == "all"


def check_no_totals(table: Table, keys: pd.DataFrame, amounts: pd.Series) -> list[Notice]:
    """`keys` tell the rows apart. Those that hold text, such as fleet, may name a total."""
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
