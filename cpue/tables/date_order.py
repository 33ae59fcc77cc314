"""Whether the day, the month or the year comes first, from the evidence of a whole column."""

import numpy as np
import pandas as pd

from cpue.tables.cells import Findings, refuse

# Where the year, month and day stand among a date's three numbers.
ORDERS = {"day-first": (2, 1, 0), "month-first": (2, 0, 1), "year-first": (0, 1, 2)}
_SET_ORDER = "set `date_order` (--date-order) to day-first, month-first or year-first."
# Three dates in five fall after the 12th, and so show the order. Far fewer may be slips.
_LEAST_DECIDING, _USUAL_DECIDING = 0.05, 0.15
_EARLY_SHARE = 0.4


def choose_order(
    readings: dict[str, np.ndarray], codes: np.ndarray, order: str | None, found: Findings
) -> np.ndarray:
    """The dates under the one order that suits them. `readings` has each order's distinct dates."""
    needs_order = np.any([each != readings["day-first"] for each in readings.values()], axis=0)
    if not needs_order.any():
        return readings["day-first"]
    if order is None:
        order = _evident_order(readings, codes, needs_order, found)
    else:
        problem = f"is not a {order} date. Correct it, or `date_order`."
        refuse(codes, np.isnat(readings[order]), problem)
        found.fact("date-order", "calendar", f"was read {order}.", "`date_order` is set.")
    return _mend_half_converted(readings[order], needs_order, codes, found)


def _evident_order(
    readings: dict[str, np.ndarray], codes: np.ndarray, needs_order: np.ndarray, found: Findings
) -> str:
    counts = np.bincount(codes[codes >= 0], minlength=len(needs_order))
    failures = {order: counts[np.isnat(dates)].sum() for order, dates in readings.items()}
    suitable = [order for order in readings if failures[order] == min(failures.values())]
    refuse(
        codes,
        np.isnat(readings[suitable[0]]),
        "has its day and month in another order than the other dates. Write them all one way.",
    )
    suitable = [
        order
        for order in suitable
        if not any(_takes_days_for_years(readings[order], readings[other]) for other in suitable)
    ]
    order, dates = suitable[0], readings[suitable[0]]
    differs = np.any([readings[other] != dates for other in suitable], axis=0)
    refuse(codes, differs, f"could be read in more than one order. To decide, {_SET_ORDER}")
    rival = readings["month-first" if order == "day-first" else "day-first"]
    deciding, total = counts[np.isnat(rival)].sum(), counts[needs_order].sum()
    if 0 < deciding < _USUAL_DECIDING * total and not _is_more_orderly(dates, rival, codes):
        if deciding < _LEAST_DECIDING * total and np.isnat(rival).sum() <= 3:
            problem = (
                f"would make all {total:,} dates {order}, but the rest could be read in another "
                f"order. Correct it if it is a slip, and {_SET_ORDER}"
            )
            refuse(codes, np.isnat(rival), problem)
        message = f"was read {order}, but only {deciding:,} of {total:,} dates show that order."
        found.doubt("date-order", "calendar", message, f"Check them, and {_SET_ORDER}")
    else:
        evidence = (
            f"{deciding:,} of {total:,} dates rule out the other order."
            if deciding
            else "Any other order scatters the dates over many more years."
        )
        found.fact("date-order", "calendar", f"was read {order}.", evidence)
    return order


def _takes_days_for_years(dates: np.ndarray, others: np.ndarray) -> bool:
    """As when 18/10/12 is read as 2018: the years then run as widely as a month's days."""
    if np.isnat(others).any() or not len(others):
        return False
    other = pd.DatetimeIndex(others)
    has_real_days = np.ptp(other.day) >= 15 and (other.day.max() >= 28 or np.ptp(other.year) > 0)
    return bool(has_real_days and np.ptp(dates) > 2 * np.ptp(others))


def _is_more_orderly(dates: np.ndarray, others: np.ndarray, codes: np.ndarray) -> bool:
    """Whether the rows step back in time far less often under `dates` than under `others`."""
    rows = codes[np.append(~np.isnat(others), False)[codes]]
    steps, other_steps = ((each[rows][1:] < each[rows][:-1]).sum() for each in (dates, others))
    return bool(other_steps > 2 * steps + 2)


def _mend_half_converted(
    dates: np.ndarray, is_text: np.ndarray, codes: np.ndarray, found: Findings
) -> np.ndarray:
    """A spreadsheet set to the other order swaps the dates it can, and leaves the rest as text."""
    days = pd.DatetimeIndex(dates)
    chance = _EARLY_SHARE ** (~is_text).sum() * (1 - _EARLY_SHARE) ** is_text.sum()
    if is_text.all() or ((days.day > 12) != is_text).any() or chance > 0.02:
        return dates
    parts = {"year": days.year, "month": days.day, "day": days.month}
    turned = pd.to_datetime(pd.DataFrame(parts), errors="coerce") + (days - days.normalize())
    swapped = np.where(is_text, dates, turned.to_numpy().astype(dates.dtype))
    if (swapped == dates).all() or _is_more_orderly(dates, swapped, codes):
        return dates
    is_sure = chance < 1e-4 and (~is_text).sum() >= 5
    count = np.append(~is_text, False)[codes].sum()
    found.doubt(
        "dates-half-converted",
        "calendar",
        f"has {count:,} true dates, all on days 1 to 12, and text dates, all on later days. A "
        "spreadsheet does that when it swaps day and month as it opens a file. "
        + ("They were swapped back." if is_sure else "They were read as they stand."),
        "Check them against the original, or import it again with the dates as text.",
    )
    return swapped if is_sure else dates
