"""Rows of raw text cells, the limits on their number, and the reading of workbook sheets."""

import datetime
import io
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cpue.errors import InputError, listing
from cpue.tables.cells import cell_text, trim
from cpue.tables.headers import find_header

ROWS = pa.list_(pa.string())


@dataclass(frozen=True)
class Grid:
    """Rows may differ in length. Cells are held end to end."""

    cells: pa.Array
    starts: np.ndarray  # each row's first position in `cells`
    widths: np.ndarray
    filled: np.ndarray  # how many of each row's cells hold something
    lines: np.ndarray
    merges: tuple[tuple[int, int, int], ...] = ()  # a column, and its first and last merged lines

    @classmethod
    def from_rows(cls, rows: pa.ListArray, lines: np.ndarray | None = None) -> "Grid":
        cells = trim(rows.flatten())
        offsets = rows.offsets.to_numpy() - rows.offsets[0].as_py()
        is_filled = pc.not_equal(cells, "").to_numpy(zero_copy_only=False)
        running = np.zeros(len(cells) + 1, np.int32)
        np.cumsum(is_filled, out=running[1:])
        lines = np.arange(1, len(rows) + 1) if lines is None else lines
        return cls(cells, offsets[:-1], np.diff(offsets), np.diff(running[offsets]), lines)

    def __len__(self) -> int:
        return len(self.starts)

    def select(self, rows: np.ndarray | slice) -> "Grid":
        names = ("starts", "widths", "filled", "lines")
        return replace(self, **{name: getattr(self, name)[rows] for name in names})

    def covered(self, position: int) -> np.ndarray:
        """Which of a column's cells are merged into one in an earlier row."""
        covered = np.zeros(len(self), bool)
        for column, first, last in self.merges:
            if column == position:
                top, end = np.searchsorted(self.lines, (first, last + 1))
                covered[top + 1 : end] = top < len(self) and self.lines[top] == first
        return covered

    def row(self, position: int | np.integer) -> list[str]:
        return list(self.cells.slice(self.starts[position], self.widths[position]).to_pylist())

    def column(self, position: int) -> pa.Array:
        """One cell from each row; empty where the row is too short."""
        places = pa.array(self.starts + position, mask=self.widths <= position)
        return pc.fill_null(self.cells.take(places), "")


LIMITS = {
    "rows": 20_000_000,
    "columns": 2_000,
    "bytes": 2_000_000_000,
    "bytes of R data": 300_000_000,  # text takes some twenty times as much memory to parse
    "cells in a sheet": 50_000_000,
}


def check_limit(name: str, count: int, unit: str) -> None:
    if count > (most := LIMITS[unit]):
        raise InputError(
            f"{name} holds more than {most:,} {unit}, which is the most that cpue reads. Extract "
            "only the stock, years and columns that you need."
        )


WORKBOOK_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def read_sheets(data: bytes, name: str, wanted: str | None) -> tuple[dict[str, Grid], set[str]]:
    """Read the `wanted` sheet, or else all sheets, and also return the names of hidden ones."""
    from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        titles = book.sheet_names
        hidden = {s.name for s in book.sheets_metadata if s.visible != SheetVisibleEnum.Visible}
        if wanted is not None:
            if (found := find_header(wanted, book.sheet_names)) is None:
                raise InputError(
                    f"{name} has no sheet named {wanted!r}. Set `sheet` to one of: "
                    f"{listing(book.sheet_names)}."
                )
            titles, hidden = [found], set()
        grids = {}
        for title in titles:
            sheet = book.get_sheet_by_name(title)
            if sheet.end is not None:
                cells = (sheet.end[0] + 1) * (sheet.end[1] + 1)
                if title in hidden and cells > LIMITS["cells in a sheet"]:
                    continue
                check_limit(name, cells, "cells in a sheet")
                rows = [list(map(_text, row)) for row in sheet.to_python(skip_empty_area=False)]
                grids[title] = replace(Grid.from_rows(pa.array(rows, ROWS)), merges=_merges(sheet))
    except CalamineError as error:
        raise InputError(
            f"{name} cannot be opened as a workbook ({error}). Save it again without a password, "
            "or as CSV."
        ) from error
    return grids, hidden


def _merges(sheet: Any) -> tuple[tuple[int, int, int], ...]:
    ranges = sheet.merged_cell_ranges or ()  # None for ods
    return tuple((left, top + 1, end + 1) for (top, left), (end, _) in ranges if end > top)


def _text(value: object) -> str:
    text = cell_text(value)
    if isinstance(value, float) and text[-4:-3] == ".":
        return text + "0"  # so that 1.234 cannot be taken for thousands
    if isinstance(value, datetime.time):
        return text.partition(".")[0]
    return text
