"""A first look at a column, before anyone has said what it holds."""

from contextlib import suppress
from functools import cached_property
from typing import Literal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from cpue.tables.cells import CellError, cell_text, distinct_text, matches
from cpue.tables.numbers import parse_numbers

Kind = Literal["date", "year", "number", "text"]
_KINDS: dict[Kind, str] = {
    "date": r"\d[-/.]\d\d?[-/.]\d\d|\d[- ]?[A-Za-z]{3,9},?[- ]?\d\d|^[A-Za-z]{3,9} +\d\d?,? \d{4}",
    "year": r"^(FY ?)?(19|20)\d\d([-–/]\d\d(\d\d)?)?$",
    "number": r"^[+-]?(0|[1-9][\d,. '’]*|0?[.,]\d+)( ?(kg|t|h))?$",
}
_SAMPLE_ROWS = 2_000


class Column:
    def __init__(self, cells: pd.Series) -> None:
        self.cells = cells

    @cached_property
    def _distinct(self) -> tuple[np.ndarray, pa.Array]:
        return distinct_text(self.cells)

    @property
    def codes(self) -> np.ndarray:
        return self._distinct[0]

    @cached_property
    def _sample(self) -> tuple[np.ndarray, pa.Array]:
        # An odd step, so as not to fall in with subtotals on every other row.
        return distinct_text(self.cells.iloc[:: len(self.cells) // _SAMPLE_ROWS | 1])

    @cached_property
    def is_blank(self) -> np.ndarray:
        blank = self.cells.isna()
        return (blank | self.cells.isin([""]) if self._is_text else blank).to_numpy(bool)

    @cached_property
    def kind(self) -> Kind:
        """What most cells hold. Labels among them, such as Total, do not count."""
        codes, values = self._sample
        has_label = matches(values, r"(?i)tot|sum|all|mean|average|ergebnis")
        codes = codes[np.append(~has_label, False)[codes]]
        for kind, pattern in _KINDS.items():
            least = 0.6 if kind == "date" else 0.9
            if len(codes) and matches(values, pattern)[codes].mean() >= least:
                return kind
        return "text"

    @cached_property
    def numbers(self) -> np.ndarray:
        """With 0 for any cell that is not a number."""
        if not self._is_text:
            return np.nan_to_num(self.cells.to_numpy(float, na_value=np.nan), posinf=0, neginf=0)
        codes, values = self._distinct
        numbers, is_number = np.zeros(len(values) + 1), matches(values, _KINDS["number"])
        with suppress(CellError):
            numbers[:-1][is_number] = parse_numbers(values.filter(is_number).to_pandas())
        return numbers[codes]

    def where(self, pattern: str) -> np.ndarray:
        """Which rows hold text that matches."""
        if not self._is_text:
            return np.zeros(len(self.cells), bool)
        if self._is_arrow and not matches(self._worded(), pattern).any():
            return np.zeros(len(self.cells), bool)  # the usual case, found without tidying cells
        codes, values = self._distinct
        return np.append(matches(values, pattern), False)[codes]

    def text(self, row: int) -> str:
        return cell_text(self.cells.iloc[row]).strip()

    def _worded(self) -> pa.Array:
        cells = pa.array(self.cells)
        return cells.filter(pc.invert(pc.ascii_is_decimal(cells))).unique()

    @property
    def _is_arrow(self) -> bool:
        return isinstance(self.cells.dtype, pd.StringDtype)

    @property
    def _is_text(self) -> bool:
        return self.cells.dtype.kind not in "biufmM"
