"""Values that are written once for several rows: merged cells, and the labels of pivot tables."""

import numpy as np
import pandas as pd

from cpue.errors import Notice, listing
from cpue.tables.table import Column
from cpue.tables.units import header_unit

_LEAST_BLANKS = 5


def fill_down(
    cells: pd.DataFrame, merged: dict[str, np.ndarray], name: str, only_times: bool = False
) -> tuple[pd.DataFrame, list[Notice]]:
    """Repeat each such value in the rows below it. `merged` marks the cells that a merge covers."""
    notices = []
    columns = {header: Column(cells[header]) for header in cells.columns}
    for header, covered in merged.items():
        message = f"{name}: column {header} has merged cells, whose values were repeated."
        is_amount = _may_be_amount(columns[header], is_first=header == cells.columns[0])
        remedy = "If a value is the sum for its rows, unmerge it and share it out." * is_amount
        evidence = f"{covered.sum():,} cells are merged with the one above."
        notices.append(Notice("merged-cells", message, remedy, is_amount, "rows", evidence))
    labels = {} if merged else _written_once(columns, only_times)
    if labels:
        message = (
            f"{name}: values of {listing(labels)} are written once and then left empty, as in a "
            "pivot table. Each empty cell was given the value above it."
        )
        remedy = "If those values are in fact missing, write NA in the cells."
        notices.append(Notice("filled-down", message, remedy, topic="rows"))
    for header, covered in (merged | labels).items():
        above = np.maximum.accumulate(np.where(covered, 0, np.arange(len(cells))))
        cells = cells.assign(**{header: cells[header].array.take(above)})
    return cells, notices


def _written_once(columns: dict[str, Column], only_times: bool) -> dict[str, np.ndarray]:
    """The leading columns that are filled only where their value changes, or else the date."""
    found: dict[str, np.ndarray] = {}
    starts = np.arange(len(next(iter(columns.values())).cells)) == 0
    for header, column in list(columns.items())[:-1]:
        if not _marks_changes(column, starts) or (only_times and not found and _is_name(column)):
            break
        if _may_be_amount(column, is_first=not found):
            break
        found[header], starts = column.is_blank, ~column.is_blank
    if not found and any(c.is_blank.sum() >= _LEAST_BLANKS for c in columns.values()):
        first = next((header for header in columns if not _is_name(columns[header])), None)
        if first is not None and _marks_changes(columns[first], starts):
            found[first] = columns[first].is_blank
    return found


def _is_name(column: Column) -> bool:
    return column.kind not in ("date", "year")


def _marks_changes(column: Column, starts: np.ndarray) -> bool:
    """Where values are simply missing, one is soon followed by the same again."""
    blank = column.is_blank
    least = 0.4 if starts.sum() == 1 and _is_name(column) else 0.2
    if blank.sum() < max(_LEAST_BLANKS, least * len(blank)) or blank[starts].any():
        return False
    rows = np.flatnonzero(~blank)
    repeats = (np.diff(column.codes[rows]) == 0) & ~starts[rows[1:]]
    return bool((blank[1:] & ~blank[:-1]).sum() > 1 and not repeats.any())


def _may_be_amount(column: Column, is_first: bool) -> bool:
    if column.kind != "number":
        return False
    header = str(column.cells.name)
    is_named = any(word in header.casefold() for word in ("catch", "effort", "weight", "land"))
    has_fractions = bool((column.numbers % 1).any())
    is_varied = not is_first and len(np.unique(column.numbers)) > 40
    return is_named or has_fractions or is_varied or header_unit(header) is not None
