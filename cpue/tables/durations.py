"""Durations that are not written as decimal hours: 2:30, 0230, PT2H30M or a fraction of a day."""

import re

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from cpue.tables.cells import Findings, matches, refuse
from cpue.tables.units import HOURS, Unit

_CLOCK = (
    r"^(?:(?P<days>\d+) days?,? |(?P<date>1899-12-3[01]|190[04]-0[12]-\d\d)(?:[ T]|$))?"
    r"(?:(?P<hours>\d+):(?P<minutes>[0-5]\d)(?::(?P<seconds>[0-5]\d(?:\.\d+)?))?)?(?:Z|\+00:00)?$"
)
_TIME_HEADER = re.compile(r"dur|time|hour|hr|hor[a_]|tiempo|soak", re.IGNORECASE)
_LEAST_DISTINCT = 10  # so many values would not all end below 60 by chance
_REWRITE = "If so, write them as 2:30 or 2.5"


_AMOUNT = r"(\d{1,6}(?:[.,]\d+)?)"
_IN_PARTS = (
    re.compile(
        rf"P(?:{_AMOUNT}D)?T(?=\d)(?:{_AMOUNT}H)?(?:{_AMOUNT}M)?(?:{_AMOUNT}S)?"
    ),  # ISO 8601
    re.compile(  # R's lubridate
        rf"(?i)(?=.* )(?:{_AMOUNT}d )?(?:{_AMOUNT}h )?(?:{_AMOUNT}m )?{_AMOUNT}s"
    ),
)
_AS_TIME_OF_DAY = re.compile(
    r"(?i)(?:(\d\d?)[/.](\d\d?)[/.](1899|1900) )?(\d\d?)(:\d\d(?::\d\d)?) ?(?:([ap])\.? ?m\.?)?"
)


def as_clock(values: pa.Array) -> pa.Array:
    """Rewrite durations such as 4:36:00 AM and PT4H36M as h:mm:ss. Other values are kept."""
    is_other = matches(values, r"^P.*T\d|(?i:[hm] [\d.]+s$|:\d\d ?[ap])|(1899|1900) \d")
    if not is_other.any():
        return values
    clocks = [_as_clock(text) for text in values.filter(is_other).to_pylist()]
    return pc.replace_with_mask(values, pa.array(is_other), pa.array(clocks))


def _as_clock(text: str) -> str:
    if parts := _IN_PARTS[0].fullmatch(text) or _IN_PARTS[1].fullmatch(text):
        amounts = [float(amount.replace(",", ".")) for amount in parts.groups("0")]
        minutes, seconds = divmod(round(np.dot(amounts, (86_400, 3600, 60, 1))), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    if not (parts := _AS_TIME_OF_DAY.fullmatch(text)):
        return text
    first, second, year, hour, rest, half = parts.groups()
    if half and int(hour) > 12:
        return text
    clock = f"{int(hour) % 12 + 12 * (half in 'pP') if half else hour}{rest}"
    if not year:
        return clock
    # The date is in December 1899 or January 1900, with its day and month in either order.
    month = 12 if year == "1899" else 1
    if month not in (int(first), int(second)):
        return text
    day = int(first) + int(second) - month
    return f"{year}-{month:02}-{day:02} {clock}" if day else clock


def clock_hours(values: pa.Array) -> np.ndarray:
    """Hours from h:mm, and NaN from anything else.

    Past 24 hours, a spreadsheet's h:mm is saved as a date just after the start of its calendar.
    """
    hours = np.full(len(values), np.nan)
    is_clock = matches(values, _CLOCK) & matches(values, r"\d[-:]\d\d[-:]|\d:\d\d$")
    if is_clock.any():
        days, date, *time = pc.extract_regex(values.filter(is_clock), _CLOCK).flatten()
        d, h, m, s = (
            pc.utf8_lpad(part, 1, "0").cast(pa.float64()).to_numpy() for part in (days, *time)
        )
        dates = pd.to_datetime(date.to_pylist(), errors="coerce")
        d = d + np.nan_to_num((dates - _day_zero(dates)).days.to_numpy(float))
        hours[is_clock] = (86_400 * d + 3600 * h + 60 * m + s) / 3600
    return hours


def _day_zero(dates: pd.DatetimeIndex) -> pd.Timestamp:
    first = dates.min()
    if first.year == 1904:
        return pd.Timestamp("1904-01-01")
    # Databases put a bare time on one fixed day.
    is_one_day = not dates.hasnans and first == dates.max()
    return first if is_one_day or first.year == 1899 else pd.Timestamp("1899-12-31")


def decode_durations(
    numbers: np.ndarray, is_padded: np.ndarray, header: str, unit: Unit | None, found: Findings
) -> tuple[np.ndarray, Unit | None]:
    """Convert to hours any numbers that are clearly hhmm, h.mm or fractions of a day.

    `is_padded` marks the values that have leading zeros, such as 0230.
    """
    if unit not in (None, HOURS):
        return numbers, unit
    if re.search(r"(?i)\bh?h\.mm\b", header):
        return _from_hhmm(np.round(100 * numbers, 6), ~np.isnan(numbers)), HOURS
    distinct = pd.unique(numbers[numbers > 0])
    is_time = unit == HOURS or bool(_TIME_HEADER.search(header))
    is_declared = "hhmm" in header.casefold()
    if is_declared or _looks_like_hhmm(distinct, bool(is_padded.any()), is_time, found):
        return _decode_hhmm(numbers, is_padded, is_declared, found), HOURS
    if _are_fractions_of_days(distinct, found):
        evidence = "Every value is a whole number of minutes in a day, as spreadsheets keep times."
        found.fact("duration-form", "units", "was turned from days into hours.", evidence)
        return np.round(numbers * 1440) / 60, HOURS
    _doubt_point_minutes(distinct, found)
    return numbers, unit


def _looks_like_hhmm(distinct: np.ndarray, padded: bool, is_time: bool, found: Findings) -> bool:
    large = distinct[distinct >= 60]
    fits = (large % 1 == 0) & (large % 100 < 60) & (large < 10_000)
    # Hook counts often end in 00 or 50, whereas times often end in 15, 30 or 45.
    is_clocklike = is_time or bool(np.isin(large % 100, (15, 30, 45)).any())
    if not (is_clocklike and len(large)) or fits.sum() < 0.9 * len(large):
        return False
    if padded and fits.all():
        return True
    has_many_hours = len(np.unique(large // 100)) >= 3
    if is_time and fits.all() and has_many_hours and len(large) >= _LEAST_DISTINCT:
        return True
    least = 4 if is_time and fits.all() else 2 * _LEAST_DISTINCT
    if padded or (has_many_hours and len(large) >= least):
        example = large[np.argmax(fits & (large % 100 > 0))]
        found.doubt(
            "duration-form",
            "units",
            f"may hold hours and minutes run together (hhmm), as in {example:g}: hardly any value "
            "ends in 60 to 99. They were read as plain numbers.",
            f"{_REWRITE}, or end the header with (hhmm).",
        )
    return False


def _decode_hhmm(
    numbers: np.ndarray, is_padded: np.ndarray, is_declared: bool, found: Findings
) -> np.ndarray:
    is_hhmm = is_padded | (numbers >= 100)
    small = numbers[~is_hhmm & (numbers > 0)]
    # If leading zeros were lost, 45 means minutes. In a column that also has 2.5 or 3, it means
    # hours.
    if is_declared or not (is_padded.any() or (small % 1 > 0).any() or (small < 5).any()):
        is_hhmm, small = ~np.isnan(numbers), small[:0]
    example = numbers[np.argmax(is_hhmm & (numbers % 100 > 0))]
    hours = _from_hhmm(numbers, is_hhmm)
    message = f"has {is_hhmm.sum():,} values in hhmm, such as {example:04.0f}, now read as hours"
    if len(small):
        message += f". Its other {len(small):,} were read as decimal hours."
        found.doubt("duration-form", "units", message, "Check both, or write them all one way.")
    else:
        found.fact("duration-form", "units", f"{message}.", "None has minutes of 60 or more.")
    return hours


def _from_hhmm(numbers: np.ndarray, rows: np.ndarray) -> np.ndarray:
    faulty = rows & (numbers > 0) & ((numbers % 100 >= 60) | (numbers % 1 > 0))
    refuse(np.arange(len(numbers)), faulty, "is not hours and minutes. Correct it.")
    return np.where(rows & (numbers > 0), numbers // 100 + numbers % 100 / 60, numbers)


def _are_fractions_of_days(distinct: np.ndarray, found: Findings) -> bool:
    def is_whole(values: np.ndarray, within: float) -> np.ndarray:
        return np.abs(values - np.round(values)) < within

    # 0.1042 is 150 minutes of a day, but is neither a short decimal nor minutes of an hour.
    is_odd = (distinct < 3) & ~is_whole(distinct * 1000, 1e-6) & ~is_whole(distinct * 60, 0.004)
    fits = is_whole(distinct * 1440, 0.075)
    if is_odd.sum() < 5 or not fits[is_odd].all():
        return False
    if fits.all() and np.median(distinct) < 1 and distinct.max() < 3 * distinct[is_odd].max():
        return True
    found.doubt(
        "duration-form",
        "units",
        f"seems to mix hours with fractions of a day, such as {distinct[is_odd][0]:.4f}, which is "
        "how spreadsheets keep times. All were read as they stand.",
        f"{_REWRITE}.",
    )
    return False


def _doubt_point_minutes(distinct: np.ndarray, found: Findings) -> None:
    """Warn if values such as 2.30 may mean 2:30. They are converted only if the header says so."""
    distinct = distinct[distinct < 100]
    hundredths = np.round(distinct % 1 * 100, 4)
    telling = ~np.isin(hundredths, (0, 25, 50, 75))  # these are common in decimal hours
    fits = telling & (hundredths < 60) & (hundredths % 1 == 0)
    least = 4 if np.isin(hundredths[fits], (15, 30, 45)).all() else _LEAST_DISTINCT
    is_spread = len(np.unique(distinct[fits] // 1)) >= 3
    if is_spread and fits.sum() >= max(least, 0.93 * telling.sum()):
        found.doubt(
            "duration-form",
            "units",
            f"may hold hours and minutes (h.mm), as in {distinct[fits][0]:.2f}: its fractions stop "
            "short of .60. They were read as decimal hours.",
            f"{_REWRITE}, or end the header with (h.mm).",
        )
