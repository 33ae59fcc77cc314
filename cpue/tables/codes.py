"""Tell codes that only look like numbers from measurements."""

import re

import numpy as np
import pandas as pd

from cpue.tables.cells import distinct_text, matches

_LONG_KEY = r"^\d{16,}$"  # would lose its last digits as a float
_GRID_SQUARE = r"^\d+[Ee]\d+$"  # software writes a power of ten with its sign: 1e+05
_PADDED = r"^0\d+$"
_WITH_UNIT = r"^[\d.,]+ ?[A-Za-z]+$"
_CLOCK = r"^\d\d?:\d\d$"  # a few, such as 6:00 and 18:00, name watches
_SECTION, _MOST_SECTIONS = r"^\d+\.[1-9]\d?$", 100  # 4.1 and 4.10 are two divisions of area 4
_MOST_CLASSES = 10  # a few sizes such as 100 mm and 125 mm name kinds of gear
_MEASURE_HEADER = re.compile(
    r"depth|time|hour|minute|day|week|month|year|length|speed|temp|weight|catch|effort|hooks|"
    r"bearing|direction|heading",
    re.IGNORECASE,
)


def code_among(column: pd.Series, is_measure: bool) -> str | None:
    """A value that shows a column of numbers to be codes, if there is one."""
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
