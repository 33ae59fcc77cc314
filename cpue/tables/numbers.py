"""Numbers as people write them: either decimal mark, grouped thousands, and h:mm."""

from collections.abc import Collection

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from cpue.tables.cells import distinct_text, matches, refuse

_GROUPING = {".": "[, '’]", ",": "[. '’]"}
_NUMBER = {
    mark: rf"^[+-]?((\d+|[1-9]\d{{0,2}}({group}\d{{3}})+)([{mark}]\d*)?|[{mark}]\d+)"
    r"([eE][+-]?\d+)?$"
    for mark, group in _GROUPING.items()
}
_CLOCK = r"^(?P<hours>\d+):(?P<minutes>[0-5]\d)(?::(?P<seconds>[0-5]\d(?:\.\d+)?))?$"
_NOT_A_NUMBER = (
    "is not a number. Correct it, or list it in the `missing` setting if it stands for no value."
)


def decimal_evidence(values: pa.Array) -> tuple[int, int]:
    """How many values are numbers only with a decimal point, and how many only with a comma."""
    point, comma = matches(values, _NUMBER["."]), matches(values, _NUMBER[","])
    return int((point & ~comma).sum()), int((comma & ~point).sum())


def parse_numbers(
    column: pd.Series,
    *,
    decimal: str | None = None,
    usual_decimal: str | None = ".",
    missing: Collection[str] = (),
    clock: bool = True,
) -> np.ndarray:
    """Floats, with NaN for gaps. With `clock`, 2:30 is 2.5.

    Without `decimal` the column's own values show the mark. Failing that it is `usual_decimal`,
    and if that is None, a value such as 1,234 is refused.
    """
    if column.dtype.kind in "biuf" and not missing:
        numbers = column.to_numpy(dtype=float, na_value=np.nan)
        refuse(np.arange(len(numbers)), np.isinf(numbers), "is not finite. Correct or blank it.")
        return numbers
    codes, values = distinct_text(column, missing)
    if matches(values, "(?i)^(true|false)$").all():
        return np.append(matches(values, "(?i)^true$"), np.nan)[codes]
    values = pc.replace_substring_regex(values, "^[−–]", "-")
    numbers = _clock_hours(values) if clock else np.full(len(values), np.nan)
    readable = {mark: matches(values, pattern) for mark, pattern in _NUMBER.items()}
    refuse(codes, ~(readable["."] | readable[","]) & np.isnan(numbers), _NOT_A_NUMBER)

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
        ~readable[mark] & np.isnan(numbers),
        f'is not a number with "{mark}" as the decimal mark. Correct it, or set `decimal`.',
    )
    plain = pc.replace_substring_regex(values.filter(readable[mark]), _GROUPING[mark], "")
    numbers[readable[mark]] = pc.replace_substring(plain, ",", ".").cast(pa.float64()).to_numpy()
    refuse(codes, np.isinf(numbers), _NOT_A_NUMBER)
    if missing:  # -999.00 is as missing as -999
        numbers[np.isin(numbers, pd.to_numeric(list(missing), errors="coerce"))] = np.nan
    return np.append(numbers, np.nan)[codes]


def whole_if_possible(numbers: np.ndarray) -> np.ndarray:
    """Integers if every value is one, so that a year prints as 2004."""
    is_whole = (numbers == np.round(numbers)) & (np.abs(numbers) < 2**53)
    return numbers.astype(np.int64) if is_whole.all() else numbers


def _clock_hours(values: pa.Array) -> np.ndarray:
    hours = np.full(len(values), np.nan)
    is_clock = matches(values, _CLOCK)
    if is_clock.any():
        parts = pc.extract_regex(values.filter(is_clock), _CLOCK).flatten()
        h, m, s = (pc.utf8_lpad(part, 1, "0").cast(pa.float64()).to_numpy() for part in parts)
        hours[is_clock] = (3600 * h + 60 * m + s) / 3600
    return hours
