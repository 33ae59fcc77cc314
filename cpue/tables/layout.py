"""Find the header and the records among titles, blank rows, totals and footers."""

import re
from collections.abc import Collection

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from cpue.errors import InputError, Notice, listing
from cpue.tables import limits
from cpue.tables.cells import matches
from cpue.tables.grid import Grid
from cpue.tables.headers import header_key, unused_name
from cpue.tables.units import named_unit

_SEARCHED_ROWS = 100
_VALUE = re.compile(r"[+-]?[\d.,:/ -]*\d[\d.,:/ T-]*")
_ROW_COUNT = re.compile(r"\((\d[\d,]*) (rows?|records?)\b.*\)", re.IGNORECASE)
_TOTAL = r"(?i)^((grand |sub-? ?)?totals?( .*)?|.* total|sum|average|mean):?$"
_RULE = r"^([-=_+]{2,}|```\w*)$"
_UNIT = re.compile(
    r"[(\[].*[)\]]|kgs?|t|tonnes?|g|h|hrs?|hours?|min|s|days?|[ckmn]?m[2²]?|deg(rees)?|°[CNSEW]?|%|"
    r"no\.?|n|count|code|id|text|date|years?|units?|kg/\w+|[dmy/.-]{6,}|-|",
    re.IGNORECASE,
)


def header_matches(grid: Grid, expected: Collection[str]) -> np.ndarray:
    """How many of the `expected` names each of the first rows holds."""
    keys = {header_key(name) for name in expected}
    rows = range(min(len(grid), _SEARCHED_ROWS))
    return np.array([len(keys.intersection(map(header_key, grid.row(row)))) for row in rows])


def lay_out(
    grid: Grid, name: str, expected: Collection[str], header_line: int | None, headed: bool
) -> tuple[pd.DataFrame, np.ndarray, dict[str, str], list[Notice]]:
    """The records' cells under their headers, their lines, any units, and what was left out."""
    grid = grid.select(grid.filled > 0)
    if not len(grid):
        raise InputError(f"{name} is empty. Give a table with a header and records.")
    limits.check_limit(name, grid.widths[:_SEARCHED_ROWS].max(), limits.MOST_COLUMNS, "columns")
    top = _find_header(grid, name, expected, header_line, headed)
    headers = grid.row(top)
    if headed and _is_record(headers, expected) and header_line is None:
        raise InputError(
            f"{name}, line {grid.lines[top]}: expected column names, but saw {listing(headers, 5)}."
            " Add a header row, or set `header_line`."
        )
    body = grid.select(slice(top + headed, None))
    is_record = _find_records(body, headers if headed else [""] * len(headers), name)
    units = {}
    if headed and len(body) > 1 and _holds_units(body.row(0), body.row(1)):
        units = {" ".join(h.split()): unit for h, unit in zip(headers, body.row(0), strict=False)}
    skipped = [*grid.lines[:top], *body.lines[~is_record]]
    body = body.select(is_record)
    if not len(body):
        raise InputError(f"{name} has a header but no records. Check the extract.")
    notices = _short_rows(body, headers, name) if headed else []
    if skipped:
        message = f"{name}: titles, units, totals or notes were not read (line {listing(skipped)})."
        notices.append(Notice("lines-skipped", message, warning=False))
    headers = _with_row_names(body, headers) if headed else [""] * body.widths.max()
    return _columns(body, headers, name), body.lines, units, notices


def _find_header(
    grid: Grid, name: str, expected: Collection[str], line: int | None, headed: bool
) -> int:
    if line is not None:
        if line not in grid.lines:
            raise InputError(f"{name}, line {line} is empty. Correct `header_line`.")
        return int(np.searchsorted(grid.lines, line))
    filled = grid.filled[:_SEARCHED_ROWS]
    # A header names all the columns in use, but for one of row names.
    usual = int(np.percentile(filled, 75, method="higher"))
    is_wide = filled >= (usual - 1 if usual > 2 else usual)
    known = header_matches(grid, expected) * (filled > usual / 2)
    if known.max() > 1 or (known * is_wide).any():
        return int(known.argmax())
    wide = np.flatnonzero(is_wide | (grid.widths[:_SEARCHED_ROWS] > 1) & (not headed))
    if not headed:
        return int(next((r for r in wide if filled[r] > 1 or not _is_prose(grid.row(r))), wide[0]))
    named = [row for row in wide[:3] if not any(map(_VALUE.fullmatch, grid.row(row)))]
    uncommented = [row for row in named if not grid.row(row)[0].startswith("#")]
    return int(max(uncommented or named, key=lambda row: filled[row], default=wide[0]))


def _is_record(cells: list[str], expected: Collection[str]) -> bool:
    if {header_key(name) for name in expected} & set(map(header_key, cells)):
        return False
    return bool(_VALUE.fullmatch(cells[0])) or any(re.search(r"\d[-/:]\d+[-/:]", c) for c in cells)


def _find_records(body: Grid, headers: list[str], name: str) -> np.ndarray:
    named = sum(map(bool, headers)) or len(headers)
    first = body.column(0)
    for position in range(1, min(len(headers), 3)):
        first = pc.if_else(pc.equal(first, ""), body.column(position), first)
    is_alone = (body.filled == 1) & (named > 1)
    is_total = matches(first, _TOTAL)
    is_last = np.arange(len(body)) == len(body) - 1
    is_record = ~(is_total & ((body.filled < named) | (is_last & (is_total.sum() == 1))))
    is_record &= ~(matches(first, "^#") & (is_alone | (body.widths < named)))
    for row in np.flatnonzero(matches(first, _RULE)):
        is_record[row] &= not all(not cell or re.match(_RULE, cell) for cell in body.row(row))
    labels = pa.array(filter(None, headers), pa.string())
    for row in np.flatnonzero(pc.is_in(first, labels).to_numpy(zero_copy_only=False)):
        is_record[row] &= not _repeats_header(body, row, headers, name)
    if len(body) > 1 and any(headers) and _holds_units(body.row(0), body.row(1)):
        is_record[0] = False
    for last in reversed(range(len(body))):
        if is_record[last] and not _is_footer(body, last, named):
            break
        is_record[last] = False
    _check_row_counts(body, is_record, np.flatnonzero(is_alone & matches(first, r"^\(")), name)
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


def _holds_units(cells: list[str], below: list[str]) -> bool:
    return all(_UNIT.fullmatch(cell) or named_unit(cell) for cell in cells) and any(
        map(_VALUE.fullmatch, below)
    )


def _is_footer(body: Grid, row: int, named: int) -> bool:
    """A line of prose: it starts the row, and leaves most columns empty."""
    cells = body.row(row)
    filled = body.filled[row]
    is_sparse = filled == 1 < named or filled <= 2 <= named / 2 or len(cells) <= named / 2
    is_word = named > 2 and cells[0].isalpha()
    return bool(is_sparse and (is_word or _is_prose(cells)))


def _is_prose(cells: list[str]) -> bool:
    is_date = re.match(r"(\d\d? )?[A-Za-z]{3} +\d", cells[0])
    return bool(re.search(r"[^\W\d_]{2}.*[ :]| [^\W\d_]{4}|^[*(]", cells[0]) and not is_date)


def _check_row_counts(body: Grid, is_record: np.ndarray, rows: np.ndarray, name: str) -> None:
    start = 0
    for row in rows:
        if stated := _ROW_COUNT.fullmatch("".join(body.row(row))):
            is_record[row] = False
            found, start = is_record[start:row].sum(), row
            if found != int(stated[1].replace(",", "")):
                raise InputError(
                    f"{name}, line {body.lines[row]}: the footer says {stated[0]}, but there are "
                    f"{found:,} records. Get a complete copy, or delete the footer if you edited "
                    "the file."
                )


def _short_rows(body: Grid, headers: list[str], name: str) -> list[Notice]:
    needed = max((position + 1 for position, header in enumerate(headers) if header), default=0)
    lines = body.lines[body.widths < needed]
    if not len(lines):
        return []
    message = f"{name}: some rows have fewer cells than the header (line {listing(lines)})."
    return [
        Notice(
            "short-rows",
            message,
            "Their last columns were read as empty: check that they are not cut short or shifted.",
        )
    ]


def _with_row_names(body: Grid, headers: list[str]) -> list[str]:
    """R's write.table numbers the rows, but gives that column no header."""
    if (body.filled > len(headers)).any() and (body.widths == len(headers) + 1).all():
        first = body.column(0)
        if matches(first, r"^\d+$").all() and len(first.unique()) == len(first):
            return ["", *headers]
    return headers


def _columns(body: Grid, headers: list[str], name: str) -> pd.DataFrame:
    for row in np.flatnonzero(body.widths > len(headers))[:100_000]:
        if any(extra := body.row(row)[len(headers) :]):
            raise InputError(
                f"{name}, line {body.lines[row]}: there are more cells than the header's "
                f"{len(headers)}, ending with {listing(map(repr, extra), 3)}. Put quotes around "
                "any value that holds the separator, or name the extra column."
            )
    columns: dict[str, pa.Array] = {}
    for position, header in enumerate(headers):
        cells = body.column(position)
        header = " ".join(header.split())
        if header in columns and cells.equals(columns[header]):
            continue
        if header or pc.any(pc.not_equal(cells, "")).as_py():
            columns[unused_name(header or f"column_{position + 1}", columns)] = cells
    return pa.table(columns).to_pandas(types_mapper=lambda _: pd.StringDtype("pyarrow"))
