"""Rows of raw text cells, and the limits on their number."""

from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cpue.errors import InputError
from cpue.tables.cells import trim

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
    hidden: tuple[int, ...] = ()  # the lines that a spreadsheet hides or filters out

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
