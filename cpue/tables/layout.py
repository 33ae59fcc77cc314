"""Find the header and the records among titles, blank rows, totals and footers.

Values that are written once for several rows, as in merged cells and pivot tables, are filled down.
"""

import re
from collections.abc import Collection
from itertools import zip_longest

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from cpue.errors import InputError, Notice, listing
from cpue.tables.cells import distinct_text, matches
from cpue.tables.grid import Grid, check_limit
from cpue.tables.headers import find_header, header_key, unused_name
from cpue.tables.table import Column
from cpue.tables.totals import find_totals
from cpue.tables.units import header_unit, named_unit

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
    """Whether a row is a note: text in the first cell, with most other columns empty."""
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


_SEARCHED_ROWS = 100


def header_matches(grid: Grid, expected: Collection[str]) -> np.ndarray:
    """How many of the `expected` names each of the first rows holds."""
    keys = {header_key(name) for name in expected}
    rows = range(min(len(grid), _SEARCHED_ROWS))
    return np.array([len(keys.intersection(map(header_key, grid.row(row)))) for row in rows])


def lay_out(
    grid: Grid,
    name: str,
    expected: Collection[str],
    header_line: int | None,
    headed: bool,
    keep_totals: bool,
) -> tuple[pd.DataFrame, np.ndarray, dict[str, str], list[Notice]]:
    """Return the records' cells, their line numbers, any row of units, and notices."""
    grid = grid.select(grid.filled > 0)
    if not len(grid):
        raise InputError(f"{name} is empty. Give a table with a header and records.")
    check_limit(name, grid.widths[:_SEARCHED_ROWS].max(), "columns")
    top = _find_header(grid, name, expected, header_line, headed)
    headers = grid.row(top)
    if headed and _is_record(headers, expected) and header_line is None:
        raise InputError(
            f"{name}, line {grid.lines[top]}: expected column names, but saw {listing(headers, 5)}."
            " Add a header row, or set `header_line`."
        )
    start, end, joined = top, top + headed, []
    if headed and (upper := _upper_header_row(grid, top, header_line is None)) is not None:
        names = _joined_headers(grid.row(upper), grid.row(upper + 1), expected, upper < top)
        if upper == top or names != headers:
            start, end, headers = upper, upper + 2, names
            message = (
                f"{name}: lines {grid.lines[upper]} and {grid.lines[upper + 1]} were read as one "
                f"header, which names the columns {listing(filter(None, names))}."
            )
            joined = [Notice("two-row-header", message, warning=False, topic="columns")]
    body = grid.select(slice(end, None))
    titles = headers if headed else [""] * len(headers)
    is_record, is_total = find_records(body, titles, name), np.zeros(len(body), bool)
    units = {}
    if headed and len(body) > 1 and holds_units(body.row(0), body.row(1)):
        units = {" ".join(h.split()): unit for h, unit in zip(headers, body.row(0), strict=False)}
    records = _some(body, is_record, name)
    names = _with_row_names(records, headers) if headed else [""] * records.widths.max()
    cells, merged = _columns(records, names, name)
    is_total[is_record], notices = find_totals(cells, records.lines, name, keep_totals)
    if is_total.any():
        is_record = without_footers(body, is_record & ~is_total, titles)
        records = _some(body, is_record, name)
        cells, merged = _columns(records, names, name)
    check_row_counts(body, is_record, is_total, name)
    if headed:
        cells, filled = fill_down(cells, merged, name)
        notices += [*_short_rows(records, headers, name), *filled]
    if skipped := [*grid.lines[:start], *body.lines[~is_record & ~is_total]]:
        message = (
            f"{name}: titles, units or notes were skipped, as they are not records (line "
            f"{listing(skipped)})."
        )
        notices.insert(0, Notice("lines-skipped", message, warning=False, topic="rows"))
    return cells, records.lines, units, [*joined, *notices]


def _some(body: Grid, is_record: np.ndarray, name: str) -> Grid:
    if not is_record.any():
        raise InputError(f"{name} has a header but no records. Check the extract.")
    return body.select(is_record)


def _find_header(
    grid: Grid, name: str, expected: Collection[str], line: int | None, headed: bool
) -> int:
    if line is not None:
        if line not in grid.lines:
            raise InputError(f"{name}, line {line} is empty. Correct `header_line`.")
        return int(np.searchsorted(grid.lines, line))
    filled = grid.filled[:_SEARCHED_ROWS]
    # A header names every column in use, except perhaps a column of row names.
    usual = int(np.percentile(filled, 75, method="higher"))
    is_wide = filled >= (usual - 1 if usual > 2 else usual)
    known = header_matches(grid, expected) * (filled > usual / 2)
    if known.max() > 1 or (known * is_wide).any():
        return int(known.argmax())
    wide = np.flatnonzero(is_wide | (grid.widths[:_SEARCHED_ROWS] > 1) & (not headed))
    if not headed:
        return int(next((r for r in wide if filled[r] > 1 or not is_prose(grid.row(r))), wide[0]))
    named = [row for row in wide[:3] if not any(map(VALUE.fullmatch, grid.row(row)))]
    uncommented = [row for row in named if not grid.row(row)[0].startswith("#")]
    return int(max(uncommented or named, key=lambda row: filled[row], default=wide[0]))


def _upper_header_row(grid: Grid, top: int, may_be_above: bool) -> int | None:
    """The first row of a header that has two, one of which is `top`."""
    if _continues_header(grid, top):
        return top
    if not (may_be_above and top and grid.lines[top] == grid.lines[top - 1] + 1):
        return None
    above = grid.row(top - 1)
    is_title = not any(above[1:]) or above[0].startswith("#") or above[0].endswith(":")
    return None if is_title or any(map(VALUE.fullmatch, above)) else top - 1


def _continues_header(grid: Grid, top: int) -> bool:
    """Whether the row under `top` has words over the columns of numbers, and so is no record."""
    if len(grid) < top + 3:
        return False
    upper, lower = grid.row(top), grid.row(top + 1)
    if any(cell[:1].isdigit() or VALUE.fullmatch(cell) for cell in lower) or lower[0][:1] == "#":
        return False
    if {*lower} <= {*upper, ""} or holds_units(lower, grid.row(top + 2)):
        return False
    body, worded = grid.select(slice(top + 2, top + _SEARCHED_ROWS)), 0
    for position in np.flatnonzero(distinct_text(pd.Series(lower))[0] >= 0):
        below = body.column(int(position)).to_pylist()
        if lower[position] in below:
            return False
        worded += sum(bool(VALUE.fullmatch(cell)) for cell in below) > len(below) / 2
    return worded > 1 or (worded == 1 and not lower[0] and len(upper) > 2)


def _joined_headers(
    upper: list[str], lower: list[str], expected: Collection[str], lower_is_header: bool
) -> list[str]:
    """One name for each column. An upper cell also covers the empty cells to its right.

    If the lower row is a header by itself, its names are kept wherever they are enough.
    """
    pairs, names, group = list(zip_longest(upper, lower, fillvalue="")), [], ""
    for position, (own, name) in enumerate(pairs):
        group = own or group
        if not (name and group) or name == own:
            names.append(name or own)
            continue
        is_unit = bool(named_unit(name.strip("()[]")))
        both = f"{group} ({name.strip('()[]')})" if is_unit else f"{group} {name}"
        is_known, is_group_known, are_both_known = (
            any(find_header(each, [text]) for each in expected) for text in (name, group, both)
        )
        is_shared = not own or any(not u and n for u, n in pairs[position + 1 : position + 2])
        if lower.count(name) > 1 or (is_unit and not is_known):
            names.append(both)
        elif lower_is_header:
            is_needed = not is_known and (are_both_known or (is_group_known and not is_shared))
            names.append(both if is_needed else name)
        else:
            names.append(name if (is_known or is_shared) and not are_both_known else both)
    return names


def _is_record(cells: list[str], expected: Collection[str]) -> bool:
    if {header_key(name) for name in expected} & set(map(header_key, cells)):
        return False
    return bool(VALUE.fullmatch(cells[0])) or any(re.search(r"\d[-/:]\d+[-/:]", c) for c in cells)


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
            topic="rows",
        )
    ]


def _with_row_names(body: Grid, headers: list[str]) -> list[str]:
    """R's write.table numbers the rows, but gives that column no header."""
    if (body.filled > len(headers)).any() and (body.widths == len(headers) + 1).all():
        first = body.column(0)
        if matches(first, r"^\d+$").all() and len(first.unique()) == len(first):
            return ["", *headers]
    return headers


def _columns(
    body: Grid, headers: list[str], name: str
) -> tuple[pd.DataFrame, dict[str, np.ndarray]]:
    """The cells, and which of each column's are merged into one above."""
    for row in np.flatnonzero(body.widths > len(headers))[:100_000]:
        if any(extra := body.row(row)[len(headers) :]):
            raise InputError(
                f"{name}, line {body.lines[row]}: there are more cells than the header's "
                f"{len(headers)}, ending with {listing(map(repr, extra), 3)}. Put quotes around "
                "any value that holds the separator, or name the extra column."
            )
    columns: dict[str, pa.Array] = {}
    merged = {}
    for position, header in enumerate(headers):
        cells = body.column(position)
        header = " ".join(header.split())
        if header in columns and cells.equals(columns[header]):
            continue
        if header or pc.any(pc.not_equal(cells, "")).as_py():
            header = unused_name(header or f"column_{position + 1}", columns)
            columns[header] = cells
            if body.merges and (covered := body.covered(position)).any():
                merged[header] = covered
    return pa.table(columns).to_pandas(types_mapper=lambda _: pd.StringDtype("pyarrow")), merged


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
        remedy = (
            "If a value is the sum for its rows, unmerge it and share it out." if is_amount else ""
        )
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
    """Whether a column is filled only where its value changes.

    If its blanks were simply missing values, the same value would often appear on both sides.
    """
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
