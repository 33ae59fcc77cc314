"""Checks of a yearly series for mistyped years, missing-value codes, spikes and mixed units."""

import re
from collections.abc import Collection, Iterator

import numpy as np
import pandas as pd

from cpue.errors import Notice, listing
from cpue.tables import Table

_IMPOSSIBLE_GAP, _LONG_GAP, _DOUBTFUL_GAP = 150, 50, 7  # years
# A misplaced decimal point gives a factor of 10, less the true change between the years.
_SPIKE = np.log(5)
_STEADY = np.log(3)  # the most that the years around a spike or a step may differ
_TIMES_USUAL = 4  # a noisy series needs a change of this many times its median change
# An index seldom moves to a new level so suddenly. A catch may, when a fishery opens or closes,
# so only a mix of kilograms and tonnes is reported.
_INDEX_STEP, _CATCH_STEP = np.log(7), np.log(300)
_MATERIAL = 0.2  # of the typical total catch: a minor fleet's catch is often erratic
_CODE = re.compile(r"9{2,}(\.9+)?|9\.9{2,}|8{4,}")


def year_warnings(table: Table, header: str, years: np.ndarray) -> list[Notice]:
    """Refuse a year that cannot belong to the series, and warn of one that may not."""
    distinct, notices = np.unique(years), []
    if len(distinct) < 2:
        return []
    gaps = np.diff(distinct)
    is_later = years > distinct[gaps.argmax()]
    is_apart = is_later if is_later.mean() < 0.5 else ~is_later
    others = years[~is_apart]
    if gaps.max() > _IMPOSSIBLE_GAP:
        span = f"{others.min()} to {others.max()}"
        table.check(is_apart, header, f"is far from the other years, {span}. Correct it.")
    if distinct[-1] < 1000:
        message = (
            f"{table.name}: the years run from {distinct[0]} to {distinct[-1]}, and were taken as "
            "they are."
        )
        remedy = "If they are calendar or fishing years, write them in full, as in 2011."
        notices.append(Notice("short-years", message, remedy, topic="calendar"))
    is_stray = _out_of_sequence(years) | np.isin(years, list(_stray_ends(distinct)))
    if is_stray.any():
        message = (
            f"{table.name}: the year {listing(np.unique(years[is_stray]))} on line "
            f"{listing(table.lines[is_stray], 5)} does not follow on from the years around it."
        )
        remedy = "Check that it was not mistyped."
        notices.append(Notice("stray-years", message, remedy, topic="calendar"))
    return notices


def _out_of_sequence(years: np.ndarray) -> np.ndarray:
    """Mark each year that stands where a missing one belongs, in rows that are otherwise sorted."""
    marked = np.zeros(len(years), bool)
    steps = np.diff(years)
    if len(years) < 4 or (np.abs(steps) == 1).mean() < 0.3:
        return marked
    direction = 1 if (steps == 1).sum() >= (steps == -1).sum() else -1
    expected = years[:-2] + direction
    marked[1:-1] = (years[2:] == expected + direction) & ~np.isin(expected, years)
    # A last or first row whose year lies beyond the opposite end of the series.
    if (steps[:-1] == direction).all() and steps[-1] * direction < -len(years):
        marked[-1] = True
    if (steps[1:] == direction).all() and steps[0] * direction < -len(years):
        marked[0] = True
    return marked


def _stray_ends(distinct: np.ndarray) -> Iterator[int]:
    """Find a first or last year that is far from a regular series, or one slip from joining it."""
    if len(distinct) < 4:
        return
    for ordered in (distinct, distinct[::-1]):
        steps = np.diff(ordered)
        usual = int(np.median(steps[:-1]))
        typed, expected = str(ordered[-1]), str(ordered[-2] + usual)
        wrong_digits = sum(a != b for a, b in zip(typed, expected, strict=False))
        is_slip = wrong_digits == 1 or sorted(typed) == sorted(expected)
        gap = abs(steps[-1])
        if gap > _LONG_GAP or (is_slip and gap > _DOUBTFUL_GAP * np.abs(steps[:-1]).max()):
            yield int(ordered[-1])


def value_warnings(
    rows: pd.DataFrame, where: str, *, is_catch: bool = False, breaks: Collection[int] = ()
) -> list[Notice]:
    """Warn of missing-value codes, lone spikes and changes of unit. Each value is named once.

    Args:
        rows: `fishing_year`, `value`, and any columns, such as region, that separate series.
        where: The file and column, for the messages.
        is_catch: Whether the values are catches, which can change faster than an index.
        breaks: Years in which the user expects the series to move to a new level.
    """
    rows = rows[(rows["value"] > 0) & np.isfinite(rows["value"])].sort_values("fishing_year")
    parts = list(rows.columns.drop(["fishing_year", "value"]))
    least = _MATERIAL * rows.groupby("fishing_year")["value"].sum().median() if is_catch else 0
    found: dict[str, list[str]] = {code: [] for code in _WORDING}
    for key, series in rows.groupby(parts, sort=False) if parts else [((), rows)]:
        years, values = series["fishing_year"].to_numpy(), series["value"].to_numpy(float)
        part = f" for {listing(key)}" if len(series) < len(rows) else ""
        for code, at, beside in _faults(years, values, is_catch, least):
            if code != "series-step" or not any(years[beside[0]] < y <= years[at] for y in breaks):
                others = " and ".join(f"{_number(values[i])} in {years[i]}" for i in beside)
                found[code].append(f"{_number(values[at])} in {years[at]}{part}, against {others}")
    return [
        Notice(code, f"{where} {text}: {_cases(found[code])}.", remedy, topic="rows")
        for code, (text, remedy) in _WORDING.items()
        if found[code]
    ]


_WORDING = {
    "sentinel": (
        "has what looks like a code for a missing value",
        "Leave a missing index empty, and give your best estimate of a missing catch.",
    ),
    "series-spike": (
        "has a lone spike or dip of fivefold or more",
        "Check for a misplaced decimal point, another unit or an incomplete year.",
    ),
    "series-step": (
        "jumps to a very different level",
        "Check that every year is in the same unit, such as kg or tonnes, and on the same scale.",
    ),
}


def _number(value: float) -> str:
    return f"{value:,.0f}" if 1e4 <= value < 1e15 else f"{value:.4g}"


def _cases(cases: list[str], most: int = 4) -> str:
    more = f"; and {len(cases) - most} more" if len(cases) > most else ""
    return "; ".join(cases[:most]) + more


def _faults(
    years: np.ndarray, values: np.ndarray, is_catch: bool, least: float
) -> Iterator[tuple[str, int, list[int]]]:
    """Yield each fault's code, its position, and the positions that it was compared with.

    A faulty value is set aside before the next check, so that its neighbours are not blamed.
    """
    logs, kept = np.log(values), list(range(len(values)))
    is_code = [bool(_CODE.fullmatch(f"{value:.10g}")) for value in values]
    plain = [at for at in kept if not is_code[at]]
    for at in np.flatnonzero(is_code).tolist() if plain else ():
        beside = [i for i in plain if i < at][-1:] + [i for i in plain if i > at][:1]
        if _departure(logs, at, beside) > np.log(1.5 if values[at] >= 999 else 3):
            kept.remove(at)
            yield "sentinel", at, beside
    if len(kept) < 3:
        return
    changes = np.sort(np.abs(np.diff(logs[kept])))
    # The two largest changes may be the fault itself.
    noise = _TIMES_USUAL * np.median(changes[: max(len(changes) - 2, 1)])
    for place, at in enumerate(order := list(kept)):
        is_first, is_last = place == 0, place == len(order) - 1
        beside = order[max(place - 1, 0) : place] + order[place + 1 : place + 2]
        around = order[1:3] if is_first else order[-3:-1] if is_last else beside
        size = _departure(logs, at, beside)
        if is_catch and size < _CATCH_STEP:
            is_start = is_first and logs[at] < logs[beside[0]]  # fisheries begin with small catches
            is_minor = values[[at, *beside]].max() < least
            if is_start or is_minor or np.abs(years[beside] - years[at]).max() > 1:
                continue
        if size > max(_SPIKE, noise) and np.ptp(logs[around]) < _STEADY:
            kept.remove(at)
            yield "series-spike", at, beside
    changes = np.abs(np.diff(logs[kept]))
    is_step = changes > max(_CATCH_STEP if is_catch else _INDEX_STEP, noise)
    is_plain = np.r_[
        not is_catch, is_step | (changes < (np.log(10) if is_catch else _STEADY)), True
    ]
    for place in np.flatnonzero(is_step & is_plain[:-2] & is_plain[2:]).tolist():
        before, after = kept[place : place + 2]
        if years[after] - years[before] <= (1 if is_catch else 3):
            yield "series-step", after, [before]


def _departure(logs: np.ndarray, at: int, beside: list[int]) -> float:
    """How far a log value lies outside the range of its neighbours."""
    return float(max(logs[at] - logs[beside].max(), logs[beside].min() - logs[at]))
