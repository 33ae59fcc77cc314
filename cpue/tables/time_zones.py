"""Times that are marked with a zone. Fishing days and years go by the local clock."""

import numpy as np
import pandas as pd

from cpue.tables.cells import Findings

_HOUR = 3600


def local_times(
    clock: np.ndarray, offsets: np.ndarray, zone: str | None, found: Findings
) -> np.ndarray:
    """The times in `zone`, or else as written. `offsets` are seconds east of UTC, or NaN."""
    is_marked = ~np.isnan(offsets) & ~np.isnat(clock)
    stamps, offsets = clock[is_marked], offsets[is_marked]
    # Software marks plain dates as midnight UTC. They are days, not moments.
    if (stamps == stamps.astype("datetime64[D]")).all():
        return clock
    if zone is not None:
        utc = pd.DatetimeIndex(stamps - offsets.astype("timedelta64[s]"), tz="UTC")
        local = clock.copy()
        local[is_marked] = utc.tz_convert(zone).tz_localize(None).to_numpy()
        moved = (local[is_marked].astype("datetime64[D]") != stamps.astype("datetime64[D]")).sum()
        evidence = f"`time_zone` is set; {moved:,} times moved to another day."
        found.fact("time-zone", "calendar", f"was converted to {zone} time.", evidence)
        return local
    is_utc = offsets == 0
    if is_utc.any() and set(pd.unique(offsets)) != {0, _HOUR}:  # winter and summer in Britain
        days = pd.DatetimeIndex(stamps[is_utc])
        edge = (days.is_month_end & (days.hour >= 10)) | (days.is_month_start & (days.hour < 12))
        at_edge = f", and {edge.sum():,} in another month or fishing year" if edge.any() else ""
        found.doubt(
            "time-zone",
            "calendar",
            f"has {is_utc.sum():,} times in UTC, which were read as written. By the local clock "
            f"they may fall on another day{at_edge}.",
            "Set `time_zone` (--time-zone) to the fishery's, such as Pacific/Auckland, or to UTC "
            "to keep them as they are.",
        )
    else:
        evidence = "The times are marked with a local zone."
        found.fact("time-zone", "calendar", "was read by its own clock.", evidence)
    return clock
