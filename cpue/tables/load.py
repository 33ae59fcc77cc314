"""Open a table, whatever kind of file it is in."""

from collections.abc import Collection
from os import PathLike
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa

from cpue.errors import InputError, Notice, listing
from cpue.tables import limits, workbooks
from cpue.tables.cells import matches
from cpue.tables.decoding import read_bytes, to_utf8
from cpue.tables.grid import Grid
from cpue.tables.headers import unused_name
from cpue.tables.layout import header_matches, lay_out
from cpue.tables.numbers import decimal_evidence
from cpue.tables.settings import TableSettings
from cpue.tables.table import DATA_FRAME, Table
from cpue.tables.text_files import split_text

TableSource: TypeAlias = str | PathLike[str] | pd.DataFrame


def load_table(
    source: TableSource,
    settings: TableSettings | None = None,
    *,
    expected: Collection[str] = (),
    headed: bool = True,
) -> Table:
    """Read delimited or fixed-width text, a workbook, Parquet or a DataFrame.

    `expected` lists column names that may be there. They help to find the header among titles,
    and the right sheet of a workbook. Without `headed`, the header is returned as the first row.
    """
    settings = settings or TableSettings()
    if isinstance(source, pd.DataFrame):
        return _from_frame(source, DATA_FRAME, settings)
    if not isinstance(source, str | PathLike):
        raise InputError(f"Cannot read a {type(source).__name__}. Give a path or a DataFrame.")
    path = Path(source).expanduser()
    name, data = path.name, read_bytes(path)
    if data.startswith(b"PAR1"):
        return _from_frame(_read_parquet(data, name), name, settings)
    if data.startswith(workbooks.SIGNATURES):
        sheets = workbooks.read_sheets(data, name, settings.sheet)
        (grid, notices), separator = _choose_sheet(sheets, name, expected), "\t"
    else:
        data, notices = to_utf8(data, name, settings.encoding)
        grid, separator = split_text(data, name, settings.separator)
    del data
    cells, lines, units, more = lay_out(grid, name, expected, settings.header_line, headed)
    if separator == " " and (short := [n for n in more if n.code == "short-rows"]):
        raise InputError(
            f"{short[0].message} Spaces cannot show which are empty: write NA in them."
        )
    decimal = _usual_decimal(grid, separator)
    table = Table(name, cells, lines, settings, decimal, (*notices, *more), units)
    del grid
    pa.default_memory_pool().release_unused()
    return table


def _from_frame(frame: pd.DataFrame, name: str, settings: TableSettings) -> Table:
    limits.check_limit(name, len(frame), limits.MOST_ROWS, "rows")
    if frame.empty:
        raise InputError(f"{name} has no records. Give a table with at least one row.")
    named_levels = [level for level in frame.index.names if level and level not in frame.columns]
    frame = (frame.reset_index(named_levels) if named_levels else frame).reset_index(drop=True)
    headers: list[str] = []
    for header in frame.columns:
        headers.append(unused_name(str(header).strip(), headers))
    return Table(name, frame.set_axis(headers, axis=1), np.arange(1, len(frame) + 1), settings)


def _read_parquet(data: bytes, name: str) -> pd.DataFrame:
    from pyarrow.parquet import ParquetFile

    try:
        file = ParquetFile(pa.BufferReader(data))
        limits.check_limit(name, file.metadata.num_rows, limits.MOST_ROWS, "rows")
        limits.check_limit(name, file.metadata.num_columns, limits.MOST_COLUMNS, "columns")
        return file.read().to_pandas(date_as_object=False)
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{name} is damaged Parquet ({error}). Get a new copy.") from error


def _choose_sheet(
    sheets: dict[str, Grid], name: str, expected: Collection[str]
) -> tuple[Grid, list[Notice]]:
    if not sheets:
        raise InputError(f"{name} is empty. Give a table with a header and records.")
    scores = {
        title: (header_matches(grid, expected).max() > 1, np.count_nonzero(grid.filled > 1) > 1)
        for title, grid in sheets.items()
    }
    best = [title for title, score in scores.items() if score == max(scores.values())]
    if len(best) > 1:
        raise InputError(
            f"{name} has tables on several sheets: {listing(best)}. Name one with `sheet` "
            "(--sheet), or save each as a file."
        )
    message = f"{name}: only the sheet {best[0]!r} was read."
    notice = Notice("sheet-chosen", message, "Set `sheet` for another.", warning=False)
    return sheets[best[0]], [notice] * (len(sheets) > 1)


def _usual_decimal(grid: Grid, separator: str) -> str | None:
    """The mark that the file's other numbers show or its separator implies; None if in doubt."""
    sample = grid.cells[:200_000].unique()
    points, commas = decimal_evidence(sample)
    if points or commas:
        return "." if points >= commas else ","
    if separator == "," or (separator != ";" and not matches(sample, r"^\d+,\d{3}$").any()):
        return "."
    return None
