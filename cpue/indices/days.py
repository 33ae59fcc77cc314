"""The day of each period to which a predictive index refers (FAR 2017/57 §2.2.1)."""

import pandas as pd

from cpue.fitted import Fit


def reference_days(fit: Fit, index_type: str) -> pd.Series | None:
    """`eoy`: the year's last day. `max`: its last fished day. `area`: its last new area's day."""
    periods = fit.periods
    times = pd.Index(periods.times, name=periods.column)
    if index_type == "eoy":
        return pd.Series([periods.days(at)[-1] for at in range(len(periods))], times, name="date")
    if index_type not in ("max", "area") or not fit.logbook.has("date"):
        return None
    dates, period = fit.frame["date"].dt.normalize(), periods.positions(fit.frame)
    if index_type == "area" and fit.logbook.has("area"):
        first_visits = dates.groupby([period, fit.frame["area"]], dropna=False).min()
        return first_visits.groupby(level=0).max().set_axis(times)
    return dates.groupby(period).max().set_axis(times)
