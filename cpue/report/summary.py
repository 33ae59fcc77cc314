"""Format numbers and tables, and summarise a result as text or as HTML for a notebook."""

import base64
import math
import textwrap
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import datetime
from html import escape
from numbers import Integral, Real
from typing import Any, Self

import numpy as np
import pandas as pd

from cpue.errors import Notice, one_per_cause, printable

MISSING = "–"
# Whole numbers under these headings are names, not amounts, so they take no thousands separator.
_NAMING_COLUMNS = ("year", "line", "seed", "run", "level")

_MOST_ROWS = 60
_WIDTH = 100
_LEFT = ' style="text-align:left;padding:.15em .6em"'
_RIGHT = ' style="text-align:right;padding:.15em .6em"'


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


class Summary(str):
    """The text of a result's summary. It prints as it is, and a notebook shows it as HTML."""

    _title: str
    _facts: dict[str, str]
    _tables: dict[str, TextTable]
    _notices: list[tuple[str, str]]

    def __new__(
        cls,
        title: str,
        facts: Mapping[str, object],
        tables: Mapping[str, pd.DataFrame | None],
        notices: Iterable[Notice] = (),
    ) -> Self:
        """`tables` are by caption. Those that are None or empty are left out."""
        parts: dict[str, Any] = {
            "_title": title,
            "_facts": {name: str(value) for name, value in facts.items() if value},
            "_tables": {
                caption: format_table(table, most=_MOST_ROWS)
                for caption, table in tables.items()
                if table is not None and len(table)
            },
            "_notices": [
                ("Warning" if notice.warning else "Note", str(notice))
                for notice in one_per_cause(notices)
            ],
        }
        summary = super().__new__(cls, _text(*parts.values()))
        vars(summary).update(parts)
        return summary

    def __repr__(self) -> str:
        return str(self)

    def __reduce__(self) -> tuple[Any, ...]:
        return str.__new__, (type(self), str(self)), vars(self)

    def html(self, picture: bytes | None = None, table_names: Iterable[str] = ()) -> str:
        """A fragment with no script and no style sheet, so that it suits any notebook's theme."""
        facts = "".join(
            f"<tr><th{_LEFT}>{escape(name)}</th><td{_LEFT}>{escape(value)}</td></tr>"
            for name, value in self._facts.items()
        )
        blocks = [f"<h3>{escape(self._title)}</h3>", f"<table>{facts}</table>"]
        for label, text in self._notices:
            colour = "#D55E00" if label == "Warning" else "#0072B2"
            style = f"border-left:4px solid {colour};padding-left:.6em"
            blocks.append(f'<p style="{style}"><strong>{label}:</strong> {escape(text)}</p>')
        if picture:
            source = f"data:image/png;base64,{base64.b64encode(picture).decode()}"
            style = "width:680px;max-width:100%"
            blocks.append(f'<img alt="The main figure" style="{style}" src="{source}">')
        for position, (caption, table) in enumerate(self._tables.items()):
            blocks.append(
                f"<details{' open' if position == 0 else ''}><summary>{escape(caption)}</summary>"
                f"{_html_table(table)}</details>"
            )
        if names := ", ".join(table_names):
            blocks.append(f"<p><small>Tables: {escape(names)}.</small></p>")
        return f"<div>{''.join(blocks)}</div>"

    def _repr_html_(self) -> str:
        return self.html()


def _text(
    title: str,
    facts: Mapping[str, str],
    tables: Mapping[str, TextTable],
    notices: list[tuple[str, str]],
) -> str:
    width = max(map(len, facts), default=0)
    head = [f"{name:{width}}  {printable(value)}" for name, value in facts.items()]
    blocks = [[printable(title), *head]]
    blocks += [[printable(caption), *text_lines(table)] for caption, table in tables.items()]
    wrapper = textwrap.TextWrapper(_WIDTH, subsequent_indent="  ", break_on_hyphens=False)
    blocks.append([wrapper.fill(f"{label}: {printable(text)}") for label, text in notices])
    return "\n\n".join("\n".join(lines) for lines in blocks if lines)


def _html_table(table: TextTable) -> str:
    def row(cells: list[str], tag: str) -> str:
        sides = (_RIGHT if is_numeric else _LEFT for is_numeric in table.is_numeric)
        pairs = zip(cells, sides, strict=True)
        return f"<tr>{''.join(f'<{tag}{side}>{escape(cell)}</{tag}>' for cell, side in pairs)}</tr>"

    body = "".join(row(cells, "td") for cells in table.rows)
    more = f"<p>and {table.omitted:,} more rows</p>" if table.omitted else ""
    return f"<table><thead>{row(table.headings, 'th')}</thead><tbody>{body}</tbody></table>{more}"
