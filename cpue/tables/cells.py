"""Read cells as trimmed text, and recognise the usual spellings of a missing value.

Columns repeat their values, so each parser works on the distinct values and then expands its result
to all rows.
"""

import datetime
import re
import unicodedata
from collections.abc import Collection
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from cpue.errors import Notice, listing

_MISSING = (
    r"(?i)^(|null|\[null\]|\(null\)|<null>|na|<na>|n/a|n\.a\.|nan|nat|\\N|[-–—.?]|--+"
    r"|#[^ ]*[!?]|#n/?[adv]|#+|err:\d+)$"
)
_PADDING = " \t\r\n\x00\x1a\u00a0\u2007\u2009\u200b\u200e\u200f\u202f\u3000\ufeff"
# How spreadsheets are told to keep a cell as text: ="017", '017 and '=name.
_KEPT_AS_TEXT = r"""^(?:="(.*)"|'([\d.]+|'*[=+\-@].*))$"""
UNCALCULATED = "#UNCALCULATED!"  # stands for a workbook's formula that has no stored value
# What a spreadsheet leaves in place of a value. #N/A is its ordinary way to say "missing".
_LOSSES = {
    r"^###+$": (
        "shows only #### (its spreadsheet column was too narrow)",
        "Widen the column in the spreadsheet, and save the file again.",
    ),
    f"^{UNCALCULATED}$": (
        "holds formulas that were never calculated, and so have no stored value,",
        "Open the workbook in a spreadsheet and save it again, which calculates them.",
    ),
    r"^(#[^ ]*[!?]|Err:\d+)$": (
        "holds a spreadsheet error, such as {},",
        "Correct the formulas, or empty the cells if they have no value.",
    ),
}
DASHES = ("-", "–", "—", "--")
OR_LIST = "or list it in the `missing` setting if it stands for no value."
OR_EMPTY = "or leave the cell empty if it stands for no value."


class CellError(ValueError):
    """A cell that cannot be read. The caller adds the file and line to make an `InputError`."""

    def __init__(self, row: int, problem: str) -> None:
        super().__init__(problem)
        self.row = row


@dataclass
class Findings:
    """Notices from parsing one column. Each message continues a sentence that names the column."""

    column: str = "The column"
    notices: dict[str, Notice] = field(default_factory=dict)

    def fact(self, code: str, topic: str, message: str, evidence: str = "") -> None:
        self.notices[code] = Notice(code, f"{self.column} {message}", "", False, topic, evidence)

    def doubt(self, code: str, topic: str, message: str, remedy: str) -> None:
        self.notices[code] = Notice(code, f"{self.column} {message}", remedy, topic=topic)


def trim(cells: pa.Array) -> pa.Array:
    return pc.utf8_trim(cells, _PADDING)


def matches(values: pa.Array, pattern: str) -> np.ndarray:
    found = pc.fill_null(pc.match_substring_regex(values, pattern), False)
    return found.to_numpy(zero_copy_only=False)


def cell_text(value: object) -> str:
    """Convert a typed cell to text, so that the number 3011.0 becomes the vessel code 3011."""
    if isinstance(value, float | np.floating):
        return str(int(value)) if float(value).is_integer() else str(value)
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, bytes):
        return value.decode("utf-8", "replace")
    return "" if value is None else str(value)


def distinct_text(column: pd.Series, missing: Collection[str] = ()) -> tuple[np.ndarray, pa.Array]:
    """Each row's position among the column's distinct values (−1 for a gap), and those values."""
    try:
        codes, distinct = pd.factorize(column)
    except (TypeError, NotImplementedError):  # cells that hold lists
        codes, distinct = pd.factorize(column.map(cell_text))
    if isinstance(distinct.dtype, pd.StringDtype):
        values = pa.table({"text": distinct.array})["text"].combine_chunks().cast(pa.string())
    else:
        values = pa.array([cell_text(value) for value in distinct], pa.string())
    values = pc.replace_substring_regex(trim(values), _KEPT_AS_TEXT, r"\1\2")
    values = _normalise(values)
    present = ~matches(values, _MISSING)
    if missing:
        spellings = pa.array([text.strip().lower() for text in missing])
        present &= ~pc.is_in(pc.utf8_lower(values), spellings).to_numpy(zero_copy_only=False)
    renumbered = np.where(present, np.cumsum(present) - 1, -1)
    return np.append(renumbered, -1)[codes], values.filter(present)


def doubt_lost_cells(
    gaps: pd.Series, lines: np.ndarray, missing: Collection[str], found: Findings
) -> None:
    """Warn if a spreadsheet lost the values of any of these cells, which were read as missing."""
    if gaps.dtype.kind != "O" or not len(gaps):
        return
    codes, distinct = pd.factorize(gaps.astype(str))
    values = trim(pa.array(list(distinct), pa.string()))
    is_new = ~np.isin(pc.utf8_lower(values).to_pylist(), [text.lower() for text in missing])
    causes, remedies = [], []
    for pattern, (cause, remedy) in _LOSSES.items():
        is_lost = matches(values, pattern) & is_new
        is_new &= ~is_lost
        if len(where := lines[np.append(is_lost, False)[codes]]):
            cause = cause.format(values[int(is_lost.argmax())])
            causes.append(f"{cause} in {len(where):,} of its cells (line {listing(where, 5)})")
            remedies.append(remedy)
    if causes:
        message = f"{', and '.join(causes)}. Those values are lost, and were read as missing."
        found.doubt("cells-lost", "rows", message, " ".join(remedies))


def doubt_rounded_codes(codes: pd.Series, lines: np.ndarray, found: Findings) -> None:
    """Warn of long codes that a spreadsheet saved as 1.23457E+11."""
    rounded = [code for code in codes.dropna().unique() if "E+" in code and code[1:2] in ".,"]
    if rounded:
        message = (
            f"holds codes that a spreadsheet has rounded, such as {rounded[0]} (line "
            f"{listing(lines[codes.isin(rounded)], 5)}). Different codes may now look the same."
        )
        remedy = "Import the original again, with this column as text."
        found.doubt("cells-lost", "rows", message, remedy)


def _normalise(values: pa.Array) -> pa.Array:
    # Before version 26, pyarrow's utf8_normalize separates a macron from its letter.
    is_accented = pc.invert(pc.string_is_ascii(values))
    texts = [unicodedata.normalize("NFKC", text) for text in values.filter(is_accented).to_pylist()]
    return pc.replace_with_mask(values, is_accented, pa.array(texts)) if texts else values


def spread_text(codes: np.ndarray, values: pa.Array) -> pd.Series:
    """One text for each row, in pandas' own text type, with NaN for gaps."""
    return pd.Series(values.to_pandas().array.take(codes, allow_fill=True))


def parse_text(column: pd.Series, missing: Collection[str] = ()) -> pd.Series:
    """Names and codes. Whole numbers that were saved as 3011.0 lose the decimal."""
    codes, values = distinct_text(column, missing)
    if matches(values, r"^\d+([.,]0{1,2})?$").all():
        values = pc.replace_substring_regex(values, r"[.,]0+$", "")
    return spread_text(codes, values)


def refuse(codes: np.ndarray, faulty: np.ndarray, problem: str) -> None:
    """Raise an error for the first row whose distinct value is marked `faulty`, if any."""
    if faulty.any():
        rows = np.flatnonzero(np.append(faulty, False)[codes])
        others = f" ({len(rows) - 1:,} more like it follow.)" if len(rows) > 1 else ""
        raise CellError(int(rows[0]), problem + others)


_LONG_KEY = r"^\d{16,}$"  # would lose its last digits as a float
_GRID_SQUARE = r"^\d+[Ee]\d+$"  # software writes a power of ten with its sign: 1e+05
_PADDED = r"^0\d+$"
_WITH_UNIT = r"^[\d.,]+ ?[A-Za-z]+$"
_CLOCK = r"(?i)^\d\d?:\d\d((:\d\d)? ?[ap]\.?m\.?)?$"  # a few, such as 6:00 and 18:00, name watches
_SECTION, _MOST_SECTIONS = r"^\d+\.[1-9]\d?$", 100  # 4.1 and 4.10 are two divisions of area 4
_MOST_CLASSES = 10  # a few sizes such as 100 mm and 125 mm name kinds of gear
_MEASURE_HEADER = re.compile(
    r"depth|time|hour|minute|day|week|month|year|length|speed|temp|weight|catch|effort|hooks|"
    r"bearing|direction|heading",
    re.IGNORECASE,
)


def code_among(column: pd.Series, is_measure: bool) -> str | None:
    """Return a value which shows that a column of apparent numbers holds codes, if any does."""
    if column.dtype.kind in "biuf":
        return None
    _, values = distinct_text(column)
    is_code = matches(values, _LONG_KEY)
    is_measure = is_measure or bool(_MEASURE_HEADER.search(str(column.name)))
    if not is_measure and not matches(values, r"[.,+-]").any():
        is_code = is_code | matches(values, _GRID_SQUARE) | matches(values, _PADDED)
    if len(values) <= _MOST_CLASSES:
        is_code = is_code | matches(values, _WITH_UNIT)
        if not is_measure:
            is_code = is_code | matches(values, _CLOCK)
    if not is_measure and len(values) <= _MOST_SECTIONS and matches(values, _SECTION).all():
        texts = values.to_pylist()
        is_code = is_code | np.isin(texts, [f"{text}0" for text in texts])
    return values[int(is_code.argmax())].as_py() if is_code.any() else None
