"""Read the sheets of a workbook, and find their hidden rows and the cells that have no value.

calamine reads the values. It does not report hidden rows, and it gives errors and uncalculated
formulas as empty cells, so those are looked up in the workbook's XML.
"""

import datetime
import io
import re
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any
from xml.etree import ElementTree

import pyarrow as pa

from cpue.errors import InputError, listing
from cpue.tables.cells import UNCALCULATED, cell_text
from cpue.tables.grid import LIMITS, ROWS, Grid, check_limit
from cpue.tables.headers import find_header

WORKBOOK_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def read_sheets(data: bytes, name: str, wanted: str | None) -> tuple[dict[str, Grid], set[str]]:
    """Read the `wanted` sheet, or else all sheets, and also return the names of hidden ones."""
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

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
                grids[title] = _grid(sheet, _read_markup(data, title))
    except (InputError, MemoryError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # damage can make calamine panic, which is not an Exception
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


@dataclass
class _Markup:
    """What a sheet's XML says that its values do not."""

    hidden: list[int] = field(default_factory=list)  # lines
    lost: dict[tuple[int, int], str] = field(default_factory=dict)  # by row and column, from 0


def _grid(sheet: Any, markup: _Markup) -> Grid:
    rows = [list(map(_text, row)) for row in sheet.to_python(skip_empty_area=False)]
    lost = {at: mark for at, mark in markup.lost.items() if at[0] < len(rows)}
    for row, column in lost:
        rows[row] += [""] * (column + 1 - len(rows[row]))
        rows[row][column] = ""
    # Formulas are often copied down past the last record. Those rows stay empty.
    used = {row for row, _ in lost if any(rows[row])}
    for (row, column), mark in lost.items():
        if row in used:
            rows[row][column] = mark
    grid = Grid.from_rows(pa.array(rows, ROWS))
    return replace(grid, merges=_merges(sheet), hidden=tuple(markup.hidden))


def _read_markup(data: bytes, title: str) -> _Markup:
    """The markup of an xlsx or ods sheet. The binary formats, xls and xlsb, give none."""
    if not data.startswith(WORKBOOK_SIGNATURES[0]):
        return _Markup()
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if "content.xml" in archive.namelist():
            return _ods_markup(archive.read("content.xml"), title)
        if "xl/workbook.xml" not in archive.namelist():
            return _Markup()
        book = ElementTree.fromstring(archive.read("xl/workbook.xml"))
        links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
        sheet = next(each for each in book.iterfind(".//{*}sheet") if each.get("name") == title)
        target = next(
            each.attrib["Target"] for each in links if each.get("Id") == _attributes(sheet)["id"]
        )
        path = "xl/" + target.removeprefix("/").removeprefix("xl/")
        is_stale = any(each.get("fullCalcOnLoad") for each in book.iterfind("{*}calcPr"))
        return _xlsx_markup(archive.read(path), is_stale)


def _attributes(element: ElementTree.Element) -> dict[str, str]:
    return {key.rpartition("}")[2]: value for key, value in element.items()}


def _xlsx_markup(xml: bytes, is_stale: bool) -> _Markup:
    """`is_stale` says that the workbook asks to be calculated when it is next opened."""
    markup, formulas, line = _Markup(), {}, 0
    if not re.search(rb"""hidden=["'][1t]|t=["']e["']|[<:]f[ />]""", xml):
        return markup
    for row in _elements(xml, "row"):
        line = int(row.get("r", line + 1))
        if row.get("hidden") in ("1", "true"):
            markup.hidden.append(line)
        for position, cell in enumerate(row):
            parts = {part.tag.rpartition("}")[2]: part.text for part in cell}
            if cell.get("t") == "e":
                markup.lost[line - 1, _column(cell, position)] = parts.get("v") or "#VALUE!"
            elif "f" in parts and (parts.get("v") or cell.get("t") != "str"):
                formulas[line - 1, _column(cell, position)] = parts.get("v")
    # Programs that write formulas without calculating them store nothing, or else 0 for them all.
    is_unset = is_stale and set(formulas.values()) == {"0"}
    markup.lost |= {at: UNCALCULATED for at, value in formulas.items() if is_unset or not value}
    return markup


def _column(cell: ElementTree.Element, position: int) -> int:
    letters = cell.get("r", "").rstrip("0123456789")[:3].upper()
    number = sum(26**power * (ord(letter) - 64) for power, letter in enumerate(letters[::-1]))
    return number - 1 if letters else position


def _elements(xml: bytes, tag: str) -> Iterator[ElementTree.Element]:
    for _, element in ElementTree.iterparse(io.BytesIO(xml)):
        if element.tag.rpartition("}")[2] == tag:
            yield element
            element.clear()


def _ods_markup(xml: bytes, title: str) -> _Markup:
    markup, line = _Markup(), 1
    if not re.search(rb"table:visibility=|table:formula=", xml):
        return markup
    tables = (each for each in _elements(xml, "table") if _attributes(each).get("name") == title)
    for row in next(tables).iterfind(".//{*}table-row"):
        count, column = int(_attributes(row).get("number-rows-repeated", 1)), 0
        if _attributes(row).get("visibility") in ("collapse", "filter"):
            markup.hidden += range(line, min(line + count, LIMITS["rows"]))
        for cell in row:
            given = _attributes(cell)
            if (
                "formula" in given
                and given.get("value-type") in (None, "error")
                and ("value-type" in given or not len(cell))
            ):
                markup.lost[line - 1, column] = "".join(cell.itertext()) or UNCALCULATED
            column += int(given.get("number-columns-repeated", 1))
        line += count
    return markup
