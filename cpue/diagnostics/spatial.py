"""Where the catch rates are high, where they are changing, and where the fleet fished."""

import numpy as np
import pandas as pd

from cpue.fitted import YEAR, Fit, time_column
from cpue.fitted.domain import FISHED
from cpue.indices import Index


def area_years(fit: Fit, summed: Index) -> pd.DataFrame:
    """Each area in each year: its predicted catch rate relative to the mean, and its effort.

    `summed` is any index but `base`. With no effort column, each record counts as one.
    """
    assert summed.cells is not None
    effort = fit.logbook.numbers("effort") if fit.logbook.has("effort") else fit.effort
    table = summed.cells.assign(effort=fit.domain.totals(fit.frame, np.asarray(effort)))
    table = table.drop_duplicates([fit.periods.column, "area"]).reset_index(drop=True)
    relative = table["predicted"] / np.exp(np.log(table["predicted"]).mean())
    columns = ["area", *fit.periods.rows(), "n_records", "status", "effort"]
    return table[columns].assign(relative_cpue=relative)


def area_summary(by_year: pd.DataFrame) -> pd.DataFrame:
    """effect: an area's geometric mean relative catch rate. trend: exp(its log slope) − 1."""
    area, times = by_year["area"], by_year[time_column(by_year)]
    logs = np.log(by_year["relative_cpue"])
    centred = times - times.groupby(area).transform("mean")
    fished = by_year[YEAR].where(by_year["status"] == FISHED)
    table = by_year.assign(fished=fished, logs=logs, rise=centred * logs, run=centred**2)
    by_area = table.groupby("area", sort=False)
    sums = by_area[["n_records", "effort", "rise", "run"]].sum()
    columns = {
        "n_records": sums["n_records"],
        "years_fished": by_area["fished"].nunique(),
        "effort": sums["effort"],
        "effect": np.exp(by_area["logs"].mean()),
        "trend": np.expm1(sums["rise"] / sums["run"]),
    }
    return pd.DataFrame(columns).reset_index()


def cell_summary(summed: Index) -> pd.DataFrame:
    """The same for each cell of a grid or footprint."""
    assert summed.cells is not None
    years = summed.table[time_column(summed.table)].to_numpy(float)
    logs = np.log(summed.cells["predicted"].to_numpy().reshape(len(years), -1).clip(1e-300))
    return summed.cells[["x", "y"]][: logs.shape[1]].assign(
        effect=np.exp(logs.mean(axis=0) - logs.mean()),
        trend=np.expm1(np.polyfit(years - years.mean(), logs, 1)[0]),
    )
