"""A result folder's tables as one Excel workbook, in which text is never a formula."""

import io
import math
import re
from pathlib import Path
from typing import Any

import pandas as pd
import xlsxwriter

from cpue.errors import InputError, Notice
from cpue.indices.export.programs import WORKBOOK_MARK
from cpue.indices.export.unobserved import unobserved
from cpue.storage import read_run, read_table

# A row for each record or grid cell: these can outgrow a sheet, and stay in their CSV files.
_BULKY = {"groomed", "rejected", "residuals", "held_out", "predictions"}
_MOST_ROWS = 200_000
_NAME_COLUMNS = ("model", "region", "area", "term", "level", "group", "file", "name", "rule")


def workbook(folder: Path) -> tuple[bytes, list[Notice]]:
    """One sheet for each table that the run wrote, the index first, then a list of contents."""
    run = read_run(folder, "standardise")
    sheets: dict[str, pd.DataFrame] = {}
    contents = []
    for file in _tables(folder, run):
        name = re.sub(r"\W", "_", Path(file).stem)[:31]
        table = None if name in _BULKY else read_table(folder / file, _NAME_COLUMNS)
        if table is None or len(table) > _MOST_ROWS or name in sheets:
            contents.append(("(not included)", file))
        else:
            sheets[name] = table
            contents.append((name, file))
    notices = _leave_out_empty(sheets)
    sheets["contents"] = pd.DataFrame(contents, columns=["sheet", "file"])
    stream = io.BytesIO()
    with xlsxwriter.Workbook(stream, {"in_memory": True}) as book:
        book.set_properties({"comments": f"{WORKBOOK_MARK} {run['package_version']}"})
        for name, table in sheets.items():
            _add_sheet(book, name, table)
    return stream.getvalue(), notices


def _leave_out_empty(sheets: dict[str, pd.DataFrame]) -> list[Notice]:
    """A region's period with no records would pass for an observation. A bound has its mark."""
    index = sheets.get("index", pd.DataFrame())
    steps = index.filter(["region", "fishing_year", "period"])
    is_empty, notices = unobserved(steps.join(index.filter(["n_records"])))
    if not is_empty.any():
        return []
    empty = pd.MultiIndex.from_frame(steps[is_empty])
    others = steps.rename(columns={"fishing_year": "other_year", "period": "other_period"})
    for name in {"index", "covariance", "delta_parts"} & sheets.keys():
        for keys in (list(steps), list(others)):
            if {*keys} <= {*(table := sheets[name])}:
                sheets[name] = table[~pd.MultiIndex.from_frame(table[keys]).isin(empty)]
    return notices


def _tables(folder: Path, run: dict[str, Any]) -> list[str]:
    files = [f for f in run.get("files", ()) if f.endswith(".csv") and not f.startswith("exports/")]
    if not files or not all((folder / f).resolve().is_relative_to(folder.resolve()) for f in files):
        raise InputError(
            f"{folder}/run.json does not list its tables. Run `cpue standardise` again."
        )
    return sorted(files, key=lambda file: (file != "index.csv", "/" in file))


def _add_sheet(book: Any, name: str, table: pd.DataFrame) -> None:
    sheet = book.add_worksheet(name)
    bold = book.add_format({"bold": True, "bottom": 1})
    sheet.freeze_panes(1, 0)
    for column, (heading, values) in enumerate(table.items()):
        sheet.write_string(0, column, str(heading), bold)
        cells = values.tolist()
        widest = max(len(cell) for cell in (str(heading), *cells) if isinstance(cell, str))
        sheet.set_column(column, column, min(60, max(11, widest + 2)))
        for row, cell in enumerate(cells, start=1):
            if isinstance(cell, bool):
                sheet.write_boolean(row, column, cell)
            elif isinstance(cell, str) or math.isinf(cell):
                sheet.write_string(row, column, str(cell))
            elif not math.isnan(cell):
                sheet.write_number(row, column, cell)
