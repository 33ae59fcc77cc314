"""Records whose date is in the future, or far from all the others."""

import numpy as np
import pandas as pd

from cpue.errors import Notice, listing
from cpue.logbook.logbook import Logbook, counted, places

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
    """Years with a handful of records, cut off from the run of well-fished years."""
    if "fishing_year" not in records or not records["fishing_year"].notna().any():
        return []
    counts = records["fishing_year"].value_counts()
    years, sizes = counts.index.to_numpy(float), counts.to_numpy()
    usual = np.repeat(sizes, sizes)[sizes.sum() // 2]  # the size of the median record's year
    is_thin = sizes <= max(usual / 20, min(2, usual / 8))
    # Many records on one far year, such as 1900, are a system's mark for no date.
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
        f"The years run from {span}, but for {counted(len(strays))} in "
        f"{listing(np.sort(years[is_stray]).astype(int))} ({places(strays)})."
    )
    remedy = f"A slip in a year adds a false year to the index. {_REMEDY}"
    evidence = f"A usual year has {usual:,} records."
    return [Notice("stray-years", message, remedy, topic="calendar", evidence=evidence)]
