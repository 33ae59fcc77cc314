"""Detect missing-value codes, mixed signs, and outlying numbers or dates."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from cpue.errors import Notice, listing
from cpue.logbook.logbook import SOURCE, Logbook, NumberDoubt, counted, places

POSITIONS = ("lat", "lon", "x", "y")
_NOT_AMOUNTS = {*SOURCE, "fishing_year", "year", "month", "day", "time_of_day", "lines_collapsed"}
_LOGGED = ("catch", "effort")  # a model takes their logarithms, so tiny values matter too
_NINES = [10.0**whole - 10.0**-part for whole in range(2, 10) for part in (0, 1, 2)]
_HIGH_MARKS = np.round([*_NINES, 888, 8888, 998, 9998, 32767, 65535, 2**31 - 1], 2)
_MARKS = np.r_[_HIGH_MARKS, -_HIGH_MARKS, -1, -9, -9.9, -9.99, -88, -32768, -(2**31)]
_FEWEST = 20
_SMALLEST_PILE = 5


def amounts(logbook: Logbook) -> Iterator[tuple[str, np.ndarray]]:
    """Yield each numeric column, skipping any that was copied to make the effort column."""
    effort = logbook.roles.get("effort")
    for column, values in logbook.records.items():
        is_copied = column != "effort" and effort and logbook.roles.get(column) == effort
        if values.dtype.kind in "iuf" and column not in _NOT_AMOUNTS and not is_copied:
            numbers = values.to_numpy(float, na_value=np.nan)
            yield column, np.where(np.isfinite(numbers), numbers, np.nan)  # log(0) is no amount


def value_notices(logbook: Logbook, column: str, values: np.ndarray) -> list[Notice]:
    ordered = np.sort(values[~np.isnan(values)])
    if len(ordered) < _FEWEST or ordered[0] == ordered[-1]:
        return []
    header, notices = logbook.header(column), list[Notice]()
    marks = _sentinels(ordered, column)
    rest = ordered[~np.isin(ordered, marks)] if marks else ordered
    if marks:
        marked, shown = logbook.records[np.isin(values, marks)], listing(f"{m:.10g}" for m in marks)
        message = (
            f"{header} is {shown} in {counted(len(marked))} ({places(marked)}). That looks like a "
            "code for a missing value, but it is read as a number."
        )
        remedy = (
            f"If it is one, empty those cells, or add a rule with drop = '`{column}` in [{shown}]'."
        )
        evidence = f"The other values run from {rest[0]:.6g} to {rest[-1]:.6g}."
        notices.append(NumberDoubt("sentinel", message, remedy, True, "rows", evidence, column))
    if _has_both_signs(rest, column):
        sign = -1 if 2 * (rest < 0).sum() < len(rest) else 1
        odd = logbook.records[(sign * values > 0) & ~np.isin(values, marks)]
        message = (
            f"{header} is {'negative' if sign < 0 else 'positive'} in {counted(len(odd))} "
            f"({places(odd)}), unlike the rest, though they are of the same size."
        )
        remedy = "Give them all one sign, in the file or with a `set` rule."
        doubt = NumberDoubt("mixed-signs", message, remedy, True, "units", "", column)
        return [*notices, doubt]
    low, high = _plausible(rest, column)
    is_far = ((values < low) | (values > high)) & (values != 0)
    if is_far.any() and (is_far := is_far & ~np.isin(values, marks)).any():
        far = logbook.records[is_far]
        shown = listing((f"{value:.6g}" for value in np.unique(values[is_far])), 5)
        bulk = "{:.4g} to {:.4g}".format(*_quantiles(rest[rest != 0], 0.05, 0.95))
        message = (
            f"{header} is far outside its usual {bulk} in {counted(len(far))}: "
            f"{shown} ({places(far)})."
        )
        remedy = (
            "Check them for a typing error or a different unit. Correct them, or remove them with "
            "a rule."
        )
        evidence = f"Nine tenths of the values other than 0 run from {bulk}."
        doubt = NumberDoubt("far-values", message, remedy, True, "rows", evidence, column)
        notices.append(replace(doubt, cause=f"records:{places(far)}"))
    return notices


def _is_depth(column: str) -> bool:
    return "depth" in column.casefold()


def _has_both_signs(ordered: np.ndarray, column: str) -> bool:
    """Whether depths or latitudes mix signs, as shown by a gap around 0 between the two groups."""
    below, above = -ordered[ordered < 0], ordered[ordered > 0]
    if not (len(below) and len(above) and (column == "lat" or _is_depth(column))):
        return False
    sizes = np.median(below), np.median(above)
    is_apart = min(below[-1], above[0]) > (5 if column == "lat" else 0.9)
    return bool(is_apart and max(sizes) < 3 * min(sizes) and min(sizes) > 2)


def _sentinels(ordered: np.ndarray, column: str) -> list[float]:
    starts = np.flatnonzero(np.r_[True, np.diff(ordered) > 0])
    distinct, counts = ordered[starts], np.diff(np.r_[starts, len(ordered)])
    is_mark = np.isin(distinct, _MARKS if column in _LOGGED else np.r_[_MARKS, 0])
    rest = distinct[~is_mark]
    if len(rest) < 2:
        return []
    width, found = rest[-1] - rest[0], []
    for position in np.flatnonzero(is_mark):
        mark, count = distinct[position], counts[position]
        beyond = max(rest[0] - mark, mark - rest[-1])
        if mark == 0:  # as a temperature or a position, whose real values lie far from it
            is_sentinel = beyond > width and len(rest) >= _FEWEST
            if _is_depth(column) and count >= _SMALLEST_PILE:
                is_sentinel |= beyond > 2.5 * np.median(np.diff(rest[:_FEWEST]))
        elif mark < 0 < rest[0] or (mark < -1 and rest[0] >= 0):
            is_sentinel = True
        else:
            around = np.r_[counts[max(position - 10, 0) : position], counts[position + 1 :][:10]]
            is_pile = abs(mark) >= 99 and count >= max(_SMALLEST_PILE, 4 * around.max())
            is_pile &= count > 0.005 * len(ordered)
            is_sentinel = is_pile or beyond > width / (2 if count > 1 else 1)
        if is_sentinel:
            found.append(float(mark))
    return found


def _plausible(ordered: np.ndarray, column: str) -> tuple[float, float]:
    """Limits that lognormal values would exceed about once in a hundred million records."""
    ordered = ordered[ordered != 0]
    if len(ordered) < _FEWEST:
        return -np.inf, np.inf
    low, middle, high = _quantiles(ordered, 0.05, 0.5, 0.95)
    if low == high:  # a rare second value is a choice, not a slip
        return -np.inf, np.inf
    if column in POSITIONS or low < 0 < high:
        return low - 10 * (high - low), high + 10 * (high - low)
    if high < 0:
        low, high = _plausible(-ordered[::-1], column)
        return -high, -low
    least = (
        low / max(50, min(middle / low, 1e9) ** 4) if column in _LOGGED else low - 2 * (high - low)
    )
    return least, high * max(4, (high / middle) ** 2.5)


def _quantiles(ordered: np.ndarray, *shares: float) -> list[float]:
    return [float(ordered[round(share * (len(ordered) - 1))]) for share in shares]


_GAP = 2  # years from one fished year to the next
_FAR = 20
_REMEDY = "Correct them, or remove them with a rule."


def date_notices(logbook: Logbook) -> list[Notice]:
    records = logbook.records
    future = _future(records)
    notices = _strays(records[~future] if future.any() else records)
    if future.any():
        message = (
            f"The date is in the future for {counted(future.sum())} ({places(records[future])})."
        )
        evidence = places(records[future], 20)
        notices.append(Notice("future-dates", message, _REMEDY, True, "calendar", evidence))
    return notices


def _future(records: pd.DataFrame) -> np.ndarray:
    if "date" in records:
        future = (records["date"] > pd.Timestamp.today() + pd.Timedelta(days=1)).to_numpy()
        if future.mean() <= 1 / 20:  # many are a simulation, not slips
            return future
    return np.zeros(len(records), bool)


def _strays(records: pd.DataFrame) -> list[Notice]:
    """Warn of years that have very few records and are separated from the main run of years."""
    if "fishing_year" not in records or not records["fishing_year"].notna().any():
        return []
    counts = records["fishing_year"].value_counts()
    years, sizes = counts.index.to_numpy(float), counts.to_numpy()
    usual = np.repeat(sizes, sizes)[sizes.sum() // 2]  # the size of the median record's year
    is_thin = sizes <= max(usual / 20, min(2, usual / 8))
    # Many records in one distant year, such as 1900, are a database's code for a missing date.
    is_alone = (np.abs(years[:, None] - years) < _FAR).sum(axis=1) == 1
    is_thin |= is_alone & (sizes < sizes.sum() / 4) & ~is_alone.all()
    order = np.argsort(years)
    era = np.empty(len(years), int)
    era[order] = np.cumsum(np.r_[0, np.diff(years[order]) >= _GAP])
    is_stray = ~np.isin(era, era[~is_thin])
    if not is_stray.any():
        return []
    strays = records[records["fishing_year"].isin(years[is_stray])]
    span = f"{years[~is_stray].min():.0f} to {years[~is_stray].max():.0f}"
    message = (
        f"The years run from {span}, except for {counted(len(strays))} in "
        f"{listing(np.sort(years[is_stray]).astype(int))} ({places(strays)})."
    )
    remedy = f"A mistyped year adds a false year to the index. {_REMEDY}"
    evidence = f"A usual year has {usual:,} records."
    cause = f"years:{listing(np.sort(years[is_stray]).astype(int))}"
    return [Notice("stray-years", message, remedy, True, "calendar", evidence, cause=cause)]
