"""Compare codes and dates as people mean them."""

import re
import unicodedata

import numpy as np
import pandas as pd

from cpue.errors import InputError
from cpue.tables.cells import cell_text, parse_text


def is_text(values: pd.Series) -> bool:
    return bool(values.dtype.kind == "O")


def comparable(value: object) -> str:
    """Codes match whatever their case or leading zeros."""
    text = unicodedata.normalize("NFKC", cell_text(value))
    return re.sub(r"^0+(?=\d)", "", text.strip().casefold())


def matched_codes(*sides: pd.Series) -> list[pd.Series]:
    """Numbers that are equal where the codes match."""
    numbers: dict[str, int] = {}
    matched = []
    for side in sides:
        positions, codes = pd.factorize(side)
        found = [numbers.setdefault(comparable(code), len(numbers)) for code in codes]
        matched.append(pd.Series(np.array([*found, np.nan])[positions], index=side.index))
    return matched


def ordered_codes(*sides: pd.Series) -> list[pd.Series]:
    """Numbers if the codes are all digits, so that 9 comes before 10; otherwise text."""
    texts = [parse_text(side) for side in sides]
    if all(text.dropna().str.isdecimal().all() for text in texts):
        return [text.astype(float) for text in texts]
    return [text.str.upper() for text in texts]


def as_dates(values: pd.Series) -> pd.Series:
    if values.dtype.kind == "M":
        return values
    dates = pd.to_datetime(values.astype(str), format="%Y-%m-%d", errors="coerce")
    if (dates.isna() & values.notna()).any():
        raise InputError("A date can only be compared with a date. Write it as '2005-03-14'.")
    return dates
