"""A user's table, whose columns are parsed on request and whose errors name the line."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import ArrayLike

from cpue.errors import InputError, Notice
from cpue.tables.cells import (
    DASHES,
    OR_EMPTY,
    OR_LIST,
    CellError,
    Findings,
    cell_text,
    code_among,
    distinct_text,
    doubt_lost_cells,
    doubt_rounded_codes,
    matches,
    parse_text,
)
from cpue.tables.dates import parse_dates, without_open_ends
from cpue.tables.durations import decode_durations
from cpue.tables.headers import find_header, suggest_headers, without_table_prefixes
from cpue.tables.numbers import parse_measures, parse_numbers, whole_if_possible, zero_padded
from cpue.tables.settings import TableSettings
from cpue.tables.units import Unit, header_unit, is_name_and_unit

DATA_FRAME = "DataFrame"


def place(file: str, line: int) -> str:
    """Where a row is, for a message. A DataFrame's rows count from 1."""
    is_text = not (file.startswith(DATA_FRAME) or file.endswith("(features)"))
    return f"{file}, {'line' if is_text else 'row'} {line}"


def cell_fault(where: str, column: str, value: object, problem: str) -> InputError:
    seen = "" if pd.isna(value) is True else cell_text(value)[:60]
    shown = repr(seen) if seen else "an empty cell"
    return InputError(f"{where}, column {column}: {shown} {problem}")


@dataclass(frozen=True)
class Table:
    """A table's cells as they were saved. Column names may be given in any case or spacing."""

    name: str
    cells: pd.DataFrame
    lines: np.ndarray  # the line of the file on which each row starts
    settings: TableSettings = field(default_factory=TableSettings)
    usual_decimal: str | None = "."  # for a column that does not show its own mark
    layout_notices: tuple[Notice, ...] = ()
    units_row: Mapping[str, str] = field(default_factory=dict)  # what stood under each header
    takes_settings: bool = True  # whether the user has a way to give `settings`
    saved_as: str = ""  # the kind of file, in words
    _findings: dict[str, Findings] = field(default_factory=dict, init=False, repr=False)
    _units: dict[str, Unit | None] = field(default_factory=dict, init=False, repr=False)

    def __len__(self) -> int:
        return len(self.cells)

    @property
    def notices(self) -> tuple[Notice, ...]:
        """How the file was read, and each column that has been parsed so far."""
        parsed = (notice for found in self._findings.values() for notice in found.notices.values())
        return (*self.layout_notices, *parsed)

    @property
    def headers(self) -> list[str]:
        return list(self.cells.columns)

    @property
    def repeated(self) -> list[str]:
        """Headers that the file gives to two columns. The second is known as `header (2)`."""
        return [header for header in self.headers if f"{header} (2)" in self.cells]

    def find(self, *names: str) -> str | None:
        """The header of the first of `names` that is present."""
        for name in names:
            if header := find_header(name, self.headers):
                return header
            if short := find_header(name, self.short_headers.values()):
                return next(h for h, each in self.short_headers.items() if each == short)
        return None

    @cached_property
    def short_headers(self) -> dict[str, str]:
        """For each header that starts with the name of a database table, the rest of it."""
        return without_table_prefixes(self.headers)

    def notices_of(self, column: str) -> list[Notice]:
        """How one column has been parsed so far."""
        return list(self._found(column).notices.values())

    def require_measure(self, *names: str) -> str:
        """As `require`, but the header may end in a unit, as `catch_kg` does."""
        alike = [h for name in names for h in self.headers if is_name_and_unit(h, name)]
        return self.find(*names) or self.require(*alike[:1], *names)

    def require(self, *names: str) -> str:
        """As `find`, but an error if there is none."""
        if header := self.find(*names):
            return header
        remedy = suggest_headers(names[0], self.headers)
        raise InputError(f"{self.name} has no column named {names[0]!r}. {remedy}")

    def check(self, faulty: ArrayLike, column: str, problem: str) -> None:
        """Refuse the first marked row, as in `check(kg < 0, "kg", "is negative. Fix it.")`."""
        rows = np.flatnonzero(np.asarray(faulty))
        if len(rows):
            with self._reading(column):
                raise CellError(int(rows[0]), problem)

    def numbers(self, column: str, *, gaps: bool = True, clock: bool = False) -> pd.Series:
        """Floats. With `clock`, 2:30 or 0230 is 2.5 hours. Without `gaps`, a gap is an error."""
        header, found = self.require(column), self._found(column)
        numbers, unit = self._measures(header, clock, found)
        if clock:
            with self._reading(header) as cells:
                title = f"{header} {self.units_row.get(header, '')}"
                numbers, unit = decode_durations(numbers, zero_padded(cells), title, unit, found)
        self._units[header] = unit
        return self._series(numbers, column, gaps)

    def amounts(self, column: str) -> pd.Series:
        """As `numbers`, but warn if dashes in the column may stand for zeros."""
        numbers = self.numbers(column)
        if numbers.eq(0).any() or {*self.settings.missing} & {*DASHES}:
            return numbers
        gaps = self.cells[self.require(column)][numbers.isna().to_numpy()]
        if count := gaps.astype(str).str.strip().isin(DASHES).sum():
            self._found(column).doubt(
                "dashes",
                "rows",
                f"has no zeros, and a dash in {count:,} of its cells. A dash was read as no value.",
                f"If it means that there was none, write 0, {OR_LIST}",
            )
        return numbers

    def percentages(self, column: str) -> tuple[pd.Series, bool]:
        """Read 20% as 20, and also return whether the cells or a row of units had a % sign."""
        header, text = self.require(column), self.text(column)
        is_marked = text.str.endswith("%").eq(True)
        if not is_marked.any():
            return self.numbers(header), "%" in self.units_row.get(header, "")
        self.check(text.notna() & ~is_marked, header, "has no %, unlike other cells. Add it.")
        bare = replace(self, cells=self.cells.assign(**{header: text.str.rstrip("% ")}))
        return bare.numbers(header), True

    def unit(self, column: str) -> Unit | None:
        """The unit of what `numbers` gives: from the cells, the header or a row of units."""
        header = self.require(column)
        if header not in self._units:
            with suppress(InputError):
                self._units[header] = self._measures(header, True, Findings())[1]
        return self._units.get(header) or self._stated_unit(header)

    def text(self, column: str, *, gaps: bool = True) -> pd.Series:
        """Names or codes, with their leading zeros."""
        with self._reading(column) as cells:
            codes = parse_text(cells, self.settings.missing)
        doubt_rounded_codes(codes, self.lines, self._found(column))
        return self._series(codes, column, gaps)

    def dates(self, column: str, *, gaps: bool = True, open_ended: bool = False) -> pd.Series:
        """With `open_ended`, a far date such as 31 Dec 2999, meaning "until now", is a gap."""
        with self._reading(column) as cells:
            if open_ended:
                cells = without_open_ends(cells)
            zone = self.find("time_zone", "tz")
            zones = None if zone is None else self.text(zone)
            dates = parse_dates(cells, self.settings, self._found(column), zones)
        return self._series(dates, column, gaps)

    def values(self, column: str) -> pd.Series:
        """Numbers if every value is a number, and otherwise text. Codes such as 013 are text."""
        header = self.require(column)
        cells = self.cells[header]
        if cells.dtype.kind in "iufM" and not self.settings.missing:
            return cells
        if isinstance(cells.dtype, pd.CategoricalDtype):
            return self.text(header)
        found = Findings(self._found(header).column)
        try:
            numbers, unit = self._measures(header, True, found)
        except InputError:
            return self.text(header)
        if example := code_among(cells, is_measure=self._stated_unit(header) is not None):
            message = "was kept as text, though it could be read as numbers."
            self._found(header).fact("codes", "columns", message, f"{example} looks like a code.")
            return self.text(header)
        self._found(header).notices |= found.notices
        self._units.setdefault(header, unit)
        return self._series(whole_if_possible(numbers), header, gaps=True)

    def frame(self) -> pd.DataFrame:
        """Every column, as `values` gives it."""
        return pd.DataFrame({header: self.values(header) for header in self.headers})

    def _stated_unit(self, column: str) -> Unit | None:
        header = self.require(column)
        below = self.units_row.get(header, "").strip("()[]")
        return header_unit(f"({below})") or header_unit(header)

    def _found(self, column: str) -> Findings:
        header = self.require(column)
        return self._findings.setdefault(header, Findings(f"{self.name}: column {header}"))

    def _measures(
        self, header: str, clock: bool, found: Findings
    ) -> tuple[np.ndarray, Unit | None]:
        with self._reading(header) as cells:
            return parse_measures(
                cells,
                found,
                stated=self._stated_unit(header),
                decimal=self.settings.decimal if cells.dtype.kind == "O" else None,
                usual_decimal=self.usual_decimal,
                missing=self.settings.missing,
                clock=clock,
            )

    def _series(self, values: ArrayLike, column: str, gaps: bool) -> pd.Series:
        series = pd.Series(values, name=self.require(column))
        is_gap = series.isna().to_numpy()
        cells, lines = self.cells[series.name][is_gap], self.lines[is_gap]
        doubt_lost_cells(cells, lines, self.settings.missing, self._found(column))
        if not gaps:
            self.check(series.isna(), column, "gives no value. Fill it in, or remove the row.")
        return series

    @contextmanager
    def _reading(self, column: str) -> Iterator[pd.Series]:
        header = self.require(column)
        cells = self.cells[header]
        try:
            yield cells
        except CellError as error:
            where = place(self.name, self.lines[error.row])
            problem = str(error) if self.takes_settings else str(error).replace(OR_LIST, OR_EMPTY)
            raise cell_fault(where, header, cells.iloc[error.row], problem) from None


LEVEL_ORDERS = "level_orders"


class LevelOrders(dict[str, tuple[str, ...]]):
    """The user's order of levels for each categorical column, kept in a model frame's `attrs`."""

    def __deepcopy__(self, _: object) -> "LevelOrders":
        return self  # pandas copies `attrs` at every step


def given_order(frame: pd.DataFrame, column: str) -> tuple[str, ...]:
    return frame.attrs.get(LEVEL_ORDERS, {}).get(column, ())


def category_order(cells: pd.Series, values: pd.Series) -> tuple[str, ...]:
    """The levels of `values`, which were read from the categorical `cells`, in its order.

    Empty if the categories are merely alphabetical, which would put 10 before 2.
    """
    names = [str(name) for name in cells.cat.categories]
    if not cells.cat.ordered and names == sorted(names):
        return ()
    codes = cells.cat.codes.to_numpy()
    firsts = values[codes >= 0].groupby(codes[codes >= 0]).first().dropna()
    return tuple(dict.fromkeys(map(level_label, firsts)))


def level_codes(values: pd.Series, order: Sequence[str] = ()) -> tuple[np.ndarray, pd.Index]:
    """Each row's position among the levels, or −1 for a gap; and the levels' names.

    Those in `order` come first.
    """
    codes, distinct = pd.factorize(values)
    names = [level_label(value) for value in distinct]
    if isinstance(distinct, pd.CategoricalIndex) and distinct.ordered:
        ordered = [level_label(value) for value in distinct.sort_values()]
    else:
        places = {name: place for place, name in enumerate(order)}
        ordered = sorted(set(names), key=lambda name: (places.get(name, len(order)), _order(name)))
    levels = pd.Index(ordered, dtype=object)
    return np.append(levels.get_indexer(names), -1)[codes], levels


def level_label(value: object) -> str:
    if isinstance(value, float | np.floating):
        return f"{value + 0.0:.15g}"
    if isinstance(value, pd.Timestamp):
        return value.date().isoformat()
    return str(value)


def _order(label: str) -> tuple[float, str]:
    try:
        return float(np.nan_to_num(float(label), nan=np.inf, posinf=np.inf)), label
    except ValueError:
        return np.inf, label


def commonest(values: pd.Series, groups: pd.Series) -> pd.Series:
    """Each group's commonest value; a tie goes to the first in sort order."""
    counts = pd.DataFrame({"group": groups, "value": values}).groupby(["group", "value"]).size()
    ranked = counts.sort_values(ascending=False, kind="stable").reset_index()
    return ranked.drop_duplicates("group").set_index("group")["value"]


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
        # Use an odd step, so that the sample does not coincide with subtotals on every other row.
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
        """The values as numbers, with 0 for any cell that is not a number."""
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
