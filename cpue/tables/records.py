"""Tell records from comments, rules, repeated headers, a row of units and footers."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cpue.errors import InputError
from cpue.tables.cells import matches
from cpue.tables.grid import Grid
from cpue.tables.units import named_unit

VALUE = re.compile(r"[+-]?[\d.,:/ -]*\d[\d.,:/ T-]*")
_ROW_COUNT = re.compile(r"\((\d[\d,]*) (rows?|records?)\b.*\)", re.IGNORECASE)
_RULE = r"^([-=_+]{2,}|```\w*)$"
_UNIT = re.compile(
    r"[(\[].*[)\]]|kgs?|t|tonnes?|g|h|hrs?|hours?|min|s|days?|[ckmn]?m[2²]?|deg(rees)?|°[CNSEW]?|%|"
    r"no\.?|n|count|code|id|text|date|years?|units?|kg/\w+|[dmy/.-]{6,}|-|",
    re.IGNORECASE,
)


def find_records(body: Grid, headers: list[str], name: str) -> np.ndarray:
    """Which rows are records or totals."""
    named = sum(map(bool, headers)) or len(headers)
    first = body.column(0)
    for position in range(1, min(len(headers), 3)):
        first = pc.if_else(pc.equal(first, ""), body.column(position), first)
    is_alone = (body.filled == 1) & (named > 1)
    is_record = ~(matches(first, "^#") & (is_alone | (body.widths < named)))
    for row in np.flatnonzero(matches(first, _RULE)):
        is_record[row] &= not all(not cell or re.match(_RULE, cell) for cell in body.row(row))
    labels = pa.array(filter(None, headers), pa.string())
    for row in np.flatnonzero(pc.is_in(first, labels).to_numpy(zero_copy_only=False)):
        is_record[row] &= not _repeats_header(body, row, headers, name)
    if len(body) > 1 and any(headers) and holds_units(body.row(0), body.row(1)):
        is_record[0] = False
    for row in np.flatnonzero(is_alone & matches(first, r"^\(")):
        is_record[row] &= not _ROW_COUNT.fullmatch("".join(body.row(row)))
    return without_footers(body, is_record, headers)


def without_footers(body: Grid, is_record: np.ndarray, headers: list[str]) -> np.ndarray:
    named, is_record = sum(map(bool, headers)) or len(headers), is_record.copy()
    for last in reversed(range(len(body))):
        if is_record[last] and not _is_footer(body, last, named):
            break
        is_record[last] = False
    return is_record


def _repeats_header(body: Grid, row: np.integer, headers: list[str], name: str) -> bool:
    """Whether the header comes again, as it does where files were joined end to end."""
    again, original = ([c for c in cells if c] for cells in (body.row(row), headers))
    if again != original and sorted(again) == sorted(original):
        raise InputError(
            f"{name}, line {body.lines[row]}: a second header puts the columns in another order. "
            "Save the two tables as separate files."
        )
    return again == original


def holds_units(cells: list[str], below: list[str]) -> bool:
    return all(_UNIT.fullmatch(cell) or named_unit(cell) for cell in cells) and any(
        map(VALUE.fullmatch, below)
    )


def _is_footer(body: Grid, row: int, named: int) -> bool:
    """A line of prose: it starts the row, and leaves most columns empty."""
    cells = body.row(row)
    filled = body.filled[row]
    is_sparse = filled == 1 < named or filled <= 2 <= named / 2 or len(cells) <= named / 2
    is_word = named > 2 and cells[0].isalpha()
    return bool(is_sparse and (is_word or is_prose(cells)))


def is_prose(cells: list[str]) -> bool:
    is_date = re.match(r"(\d\d? )?[A-Za-z]{3} +\d", cells[0])
    return bool(re.search(r"[^\W\d_]{2}.*[ :]| [^\W\d_]{4}|^[*(]", cells[0]) and not is_date)


def check_row_counts(body: Grid, is_record: np.ndarray, is_total: np.ndarray, name: str) -> None:
    """A footer such as (3960 rows affected) must agree, with or without the totals."""
    start = 0
    for row in np.flatnonzero(~is_record & (body.filled == 1)):
        if stated := _ROW_COUNT.fullmatch("".join(body.row(row))):
            found, totals, start = is_record[start:row].sum(), is_total[start:row].sum(), int(row)
            if int(stated[1].replace(",", "")) not in (found, found + totals):
                raise InputError(
                    f"{name}, line {body.lines[row]}: the footer says {stated[0]}, but there are "
                    f"{found:,} records. Get a complete copy, or delete the footer if you edited "
                    "the file."
                )
