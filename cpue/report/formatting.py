"""Numbers and tables as people read them, on a page or in a terminal."""

import math
from dataclasses import dataclass
from datetime import datetime
from numbers import Integral, Real

import numpy as np
import pandas as pd

from cpue.errors import printable

MISSING = "–"
# Whole numbers under these headings are names, not amounts, so they take no thousands separator.
_NAMING_COLUMNS = ("year", "line", "seed", "run", "level")


@dataclass(frozen=True)
class TextTable:
    headings: list[str]
    is_numeric: list[bool]
    rows: list[list[str]]
    omitted: int


def format_number(value: float, digits: int = 3) -> str:
    """`digits` significant figures, without rounding away any whole-number digit."""
    if not math.isfinite(value):
        return MISSING if math.isnan(value) else str(value)
    return f"{value:,.{_decimals(abs(value), digits)}f}" if _is_plain(value) else f"{value:.2e}"


def format_value(value: object, digits: int = 3) -> str:
    if value is None or value is pd.NA or value is pd.NaT:
        return MISSING
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, Integral):
        return f"{value:,}" if abs(int(value)) > 9999 else str(value)
    if isinstance(value, Real):
        return format_number(float(value), digits)
    if isinstance(value, datetime):
        return value.strftime("%Y-%m-%d")
    return str(value)


def format_table(table: pd.DataFrame, digits: int = 3, most: int | None = None) -> TextTable:
    """The first `most` rows as text. A column of like-sized numbers shares its decimal places."""
    shown = table.iloc[:most]
    columns = [_format_column(column, digits) for _, column in shown.items()]
    return TextTable(
        headings=[str(name) for name in shown.columns],
        is_numeric=[dtype.kind in "iuf" for dtype in shown.dtypes],
        rows=[list(row) for row in zip(*columns, strict=True)],
        omitted=len(table) - len(shown),
    )


def text_lines(table: TextTable) -> list[str]:
    """Aligned columns, never wrapped or cut, so that they survive a pipe."""
    rows = [[printable(cell) for cell in row] for row in (table.headings, *table.rows)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = [
        "  ".join(
            cell.rjust(width) if is_numeric else cell.ljust(width)
            for cell, width, is_numeric in zip(row, widths, table.is_numeric, strict=True)
        ).rstrip()
        for row in rows
    ]
    return lines + [f"and {table.omitted:,} more rows"] * bool(table.omitted)


def _format_column(column: pd.Series, digits: int) -> list[str]:
    if column.dtype.kind not in "iuf":
        return [format_value(value, digits) for value in column]
    values = column.to_numpy(dtype=float, na_value=np.nan)
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    if (sizes == np.round(sizes)).all() and (sizes < 1e15).all():
        is_name = str(column.name).lower().endswith(_NAMING_COLUMNS)
        style = ".0f" if is_name else ",.0f"
    elif sizes.max() < 30 * sizes.min() and _is_plain(sizes.min()) and _is_plain(sizes.max()):
        style = f",.{_decimals(max(sizes.min(), sizes.max() / 10), digits)}f"
    else:
        return [format_number(value, digits) for value in values]
    return [MISSING if math.isnan(value) else format(value, style) for value in values]


def _decimals(size: float, digits: int) -> int:
    return max(0, digits - 1 - math.floor(math.log10(size))) if size else 0


def _is_plain(value: float) -> bool:
    return value == 0 or 1e-4 <= abs(value) < 1e12
