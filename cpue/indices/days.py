"""The day of each fishing year to which a predictive index refers (FAR 2017/57 §2.2.1)."""

import pandas as pd

from cpue.models import Fit
from cpue.models.formula import YEAR


def reference_days(fit: Fit, index_type: str) -> pd.Series | None:
    """`eoy`: the year's last day. `max`: its last fished day. `area`: its last new area's day."""
    years = pd.Index(fit.years, name=YEAR)
    if index_type == "eoy":
        return pd.Series(
            [fit.logbook.calendar.last_day(year) for year in years], years, name="date"
        )
    if index_type not in ("max", "area") or not fit.logbook.has("date"):
        return None
    dates, year = fit.frame["date"].dt.normalize(), fit.frame[YEAR].astype(int)
    if index_type == "area" and fit.logbook.has("area"):
        first_visits = dates.groupby([year, fit.frame["area"]], dropna=False).min()
        return first_visits.groupby(level=0).max().reindex(years)
    return dates.groupby(year).max().reindex(years)
