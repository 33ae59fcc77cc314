"""The sheets of a workbook (xlsx, xls or ods) as rows of text."""

import datetime
import io
from dataclasses import replace
from typing import Any

import pyarrow as pa

from cpue.errors import InputError, listing
from cpue.tables import limits
from cpue.tables.cells import cell_text
from cpue.tables.grid import ROWS, Grid
from cpue.tables.headers import find_header

SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def read_sheets(data: bytes, name: str, wanted: str | None) -> tuple[dict[str, Grid], set[str]]:
    """The `wanted` sheet, or else every sheet that holds something; and which are hidden."""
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
                if title in hidden and cells > limits.MOST_WORKBOOK_CELLS:
                    continue
                limits.check_limit(name, cells, limits.MOST_WORKBOOK_CELLS, "cells in a sheet")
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
