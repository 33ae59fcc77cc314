"""The sheets of a workbook (xlsx, xls or ods) as rows of text."""

import datetime
import io

import pyarrow as pa

from cpue.errors import InputError, listing
from cpue.tables import limits
from cpue.tables.cells import cell_text
from cpue.tables.grid import ROWS, Grid
from cpue.tables.headers import find_header

SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def read_sheets(data: bytes, name: str, wanted: str | None) -> dict[str, Grid]:
    """The `wanted` sheet, or else every visible sheet that holds something."""
    from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        titles = [s.name for s in book.sheets_metadata if s.visible == SheetVisibleEnum.Visible]
        if wanted is not None:
            if (found := find_header(wanted, book.sheet_names)) is None:
                raise InputError(
                    f"{name} has no sheet named {wanted!r}. Set `sheet` to one of: "
                    f"{listing(book.sheet_names)}."
                )
            titles = [found]
        grids = {}
        for title in titles:
            sheet = book.get_sheet_by_name(title)
            if sheet.end is not None:
                cells = (sheet.end[0] + 1) * (sheet.end[1] + 1)
                limits.check_limit(name, cells, limits.MOST_WORKBOOK_CELLS, "cells in a sheet")
                rows = [list(map(_text, row)) for row in sheet.to_python(skip_empty_area=False)]
                grids[title] = Grid.from_rows(pa.array(rows, ROWS))
    except CalamineError as error:
        raise InputError(
            f"{name} cannot be opened as a workbook ({error}). Save it again without a password, "
            "or as CSV."
        ) from error
    return grids


def _text(value: object) -> str:
    text = cell_text(value)
    if isinstance(value, float) and text[-4:-3] == ".":
        return text + "0"  # so that 1.234 cannot be taken for thousands
    if isinstance(value, datetime.time):
        return text.partition(".")[0]
    return text
