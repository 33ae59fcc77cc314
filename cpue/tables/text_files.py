"""Split delimited and fixed-width text into cells."""

import csv
import io
import re
from collections import Counter
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cpue.errors import InputError
from cpue.tables import limits
from cpue.tables.cells import matches
from cpue.tables.grid import ROWS, Grid

_SEPARATORS = "\t;|,"  # a tie goes to the first, since commas also stand inside numbers
_SEPARATOR_LINE = re.compile(rb'"?sep=(.)"?[,;\t]*\n', re.IGNORECASE)
_DASHES = re.compile(r" *-{2,}( +-+)+ *")
_SAMPLE_LINES = 200
_CHUNK_ROWS = 2_000


def split_text(data: bytes, name: str, separator: str | None) -> tuple[Grid, str]:
    """The cells of UTF-8 text, and its separator: a space for fixed width."""
    limits.check_limit(name, data.count(b"\n") - 1, limits.MOST_ROWS, "rows")
    if declared := _SEPARATOR_LINE.match(data):
        separator, data = separator or declared[1].decode(), data[declared.end() - 1 :]
    sample = data[:500_000].decode("utf-8", "ignore").split("\n")[:_SAMPLE_LINES]
    _refuse_other_formats(sample, name)
    if dashes := next(filter(_DASHES.fullmatch, sample), None):
        return _split_fixed_width(data, dashes), " "
    separator = separator or _find_separator(sample)
    if b'"' in data:
        return _split_quoted(data, name, separator), separator
    if separator == " ":
        return Grid.from_rows(pc.utf8_split_whitespace(pc.utf8_trim(_lines(data), " \t"))), " "
    return Grid.from_rows(pc.split_pattern(_lines(data), separator)), separator


def _refuse_other_formats(sample: list[str], name: str) -> None:
    if re.match(r"\s*(<[?!]|<html|<table|\{|\[\s*\{|%PDF)", "\n".join(sample[:3]), re.IGNORECASE):
        raise InputError(
            f"{name} is a web page, XML, JSON or PDF, not a table. Save it as CSV, xlsx or Parquet."
        )


def _lines(data: bytes) -> pa.Array:
    return pc.split_pattern(pa.array([data], pa.string()), "\n").flatten()


def _find_separator(sample: list[str]) -> str:
    """The separator that splits the most lines into the same number of cells."""
    lines = [re.sub(r'"[^"]*"', "x", line) for line in sample if line.strip()]
    lines = [line for line in lines if not line.startswith("#")]
    best = max(_SEPARATORS, key=lambda separator: _agreement(lines, separator))
    spaced = [" ".join(line.split()) for line in lines]
    if _agreement(spaced, " ") > 0.6 * len(lines) > 2 * _agreement(lines, best):
        return " "
    return best if _agreement(lines, best) else ","


def _agreement(lines: list[str], separator: str) -> float:
    counts = Counter(line.count(separator) for line in lines if separator in line)
    return (counts.total() + max(counts.values(), default=0)) / 2


def _split_fixed_width(data: bytes, dashes: str) -> Grid:
    lines = _lines(data)
    starts = [0, *(run.start() for run in re.finditer("-+", dashes))]
    del starts[1]
    # A footer is one cell, though it runs across the columns.
    is_footer = pa.array(matches(lines, r"^\s*\(\d|^Completion time"))
    columns = [
        pc.if_else(is_footer, "" if start else lines, pc.utf8_slice_codeunits(lines, start, stop))
        for start, stop in zip(starts, [*starts[1:], 2**30], strict=True)
    ]
    count, width = len(lines), len(columns)
    by_row = np.arange(count * width).reshape(width, count).T.ravel()
    offsets = np.arange(count + 1, dtype=np.int32) * width
    return Grid.from_rows(pa.ListArray.from_arrays(offsets, pa.concat_arrays(columns).take(by_row)))


def _split_quoted(data: bytes, name: str, separator: str) -> Grid:
    stream = io.TextIOWrapper(io.BytesIO(data), encoding="utf-8", newline="\n")
    reader = csv.reader(stream, delimiter=separator, skipinitialspace=True)
    chunks, ends = [], [0]
    try:
        while True:
            rows = []
            for row in islice(reader, _CHUNK_ROWS):
                rows.append(row)
                ends.append(reader.line_num)
            chunks.append(pa.array(rows, ROWS))
            if not rows:
                break
    except csv.Error as error:
        raise _open_quote(name, ends[-1] + 1) from error
    grid = Grid.from_rows(pa.concat_arrays(chunks), np.array(ends[:-1]) + 1)
    _refuse_swallowed_rows(grid, np.diff(ends), name, separator)
    return grid


def _refuse_swallowed_rows(grid: Grid, spans: np.ndarray, name: str, separator: str) -> None:
    """A cell may run over several lines, but not over lines that are whole records."""
    separators = max(np.median(grid.widths) - 1, 1)
    for position in np.flatnonzero(spans > 1):
        inner = [line for cell in grid.row(position) for line in cell.split("\n")[1:]]
        if separator != " " and any(line.count(separator) >= separators for line in inner):
            raise _open_quote(name, grid.lines[position])


def _open_quote(name: str, line: int) -> InputError:
    return InputError(
        f'{name}, line {line}: a quotation mark (") opens here and is not closed on the line, so '
        "the records after it would be lost. Close or remove it."
    )
