"""Parse numbers with either decimal mark, grouped thousands, units or h:mm."""

from collections.abc import Collection

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from cpue.tables.cells import OR_LIST, Findings, distinct_text, matches, refuse
from cpue.tables.durations import as_clock, clock_hours
from cpue.tables.units import HOURS, Unit, in_one_unit, split_units

_GROUPING = {".": "[, '’]", ",": "[. '’]"}
_NUMBER = {
    mark: rf"^[+-]?((\d+|[1-9]\d{{0,2}}({group}\d{{3}})+)([{mark}]\d*)?|[{mark}]\d+)"
    r"([eE][+-]?\d+)?$"
    for mark, group in _GROUPING.items()
}
_NOT_A_NUMBER = f"is not a number. Correct it, {OR_LIST}"


def decimal_evidence(values: pa.Array) -> tuple[int, int]:
    """How many values are numbers only with a decimal point, and how many only with a comma."""
    point, comma = matches(values, _NUMBER["."]), matches(values, _NUMBER[","])
    return int((point & ~comma).sum()), int((comma & ~point).sum())


def parse_numbers(column: pd.Series, *, usual_decimal: str | None = ".") -> np.ndarray:
    """Floats, with NaN for gaps."""
    return parse_measures(column, Findings(), usual_decimal=usual_decimal)[0]


def parse_measures(
    column: pd.Series,
    found: Findings,
    *,
    stated: Unit | None = None,
    decimal: str | None = None,
    usual_decimal: str | None = ".",
    missing: Collection[str] = (),
    clock: bool = True,
) -> tuple[np.ndarray, Unit | None]:
    """Return the numbers and their unit, which is `stated` unless the cells give one.

    With `clock`, 2:30 is read as 2.5 hours. If `decimal` is not given, the decimal mark is inferred
    from the column's values, or else taken from `usual_decimal`. If that is None too, an ambiguous
    value such as 1,234 is refused.
    """
    if column.dtype.kind in "biuf" and not missing:
        numbers = column.to_numpy(dtype=float, na_value=np.nan)
        refuse(np.arange(len(numbers)), np.isinf(numbers), "is not finite. Correct or blank it.")
        return numbers, stated
    codes, values = distinct_text(column, missing)
    if matches(values, "(?i)^(true|false)$").all():
        return np.append(matches(values, "(?i)^true$"), np.nan)[codes], stated
    values = as_clock(values) if clock else values
    values, marked = split_units(pc.replace_substring_regex(values, "^[−–]", "-"), clock)
    numbers = clock_hours(values) if clock else np.full(len(values), np.nan)
    is_clock = ~np.isnan(numbers)
    numbers[~is_clock] = _decimals(values, codes, is_clock, decimal, usual_decimal, found)
    refuse(codes, np.isinf(numbers), _NOT_A_NUMBER)
    if missing:  # -999.00 is as missing as -999
        numbers[np.isin(numbers, pd.to_numeric(list(missing), errors="coerce"))] = np.nan
    if is_clock.any():
        if not marked and not (stated and stated.dimension == "time" and not is_clock.all()):
            stated = HOURS
        marked[HOURS] = marked.get(HOURS, False) | is_clock
    if marked:
        numbers, stated = in_one_unit(numbers, codes, marked, stated, found)
    return np.append(numbers, np.nan)[codes], stated


def _decimals(
    values: pa.Array,
    codes: np.ndarray,
    is_clock: np.ndarray,
    decimal: str | None,
    usual_decimal: str | None,
    found: Findings,
) -> np.ndarray:
    readable = {mark: matches(values, pattern) for mark, pattern in _NUMBER.items()}
    refuse(codes, ~(readable["."] | readable[","] | is_clock), _NOT_A_NUMBER)
    points, commas = readable["."].sum(), readable[","].sum()
    shown = "." if points > commas else "," if commas > points else usual_decimal
    if (mark := decimal or shown) is None:
        refuse(
            codes,
            readable["."] & readable[","] & matches(values, "[.,]"),
            'could hold a decimal mark or a thousands mark. Set `decimal` to "." or ",".',
        )
        mark = "."
    refuse(
        codes,
        ~(readable[mark] | is_clock),
        f'is not a number with "{mark}" as the decimal mark. Correct it, or set `decimal`.',
    )
    values = values.filter(readable[mark])
    if (example := pc.index(pc.match_substring(values, ","), True).as_py()) >= 0:
        job = "the decimal mark" if mark == "," else "a thousands mark"
        found.fact("decimal-mark", "file", f"has a comma as {job}.", f"As in {values[example]}.")
    plain = pc.replace_substring_regex(values, _GROUPING[mark], "")
    return pc.replace_substring(plain, ",", ".").cast(pa.float64()).to_numpy()


def zero_padded(column: pd.Series) -> np.ndarray:
    """Which rows are written as 0230 or 045."""
    if column.dtype.kind in "biuf":
        return np.zeros(len(column), bool)
    codes, values = distinct_text(column)
    return np.append(matches(values, r"^0\d{2,3}$") & ~matches(values, "^0+$"), False)[codes]


def whole_if_possible(numbers: np.ndarray) -> np.ndarray:
    """Integers if every value is one, so that a year prints as 2004."""
    is_whole = (numbers == np.round(numbers)) & (np.abs(numbers) < 2**53)
    return numbers.astype(np.int64) if is_whole.all() else numbers
