"""Where the catch rates are high, where they are changing, and where the fleet fished."""

import numpy as np
import pandas as pd

from cpue.diagnostics.influence import slope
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
    rows = [
        (
            area,
            each["n_records"].sum(),
            each[YEAR][each["status"] == FISHED].nunique(),
            each["effort"].sum(),
            np.exp(np.log(each["relative_cpue"]).mean()),
            np.expm1(slope(each[time_column(each)], np.log(each["relative_cpue"]))),
        )
        for area, each in by_year.groupby("area", sort=False)
    ]
    columns = ["area", "n_records", "years_fished", "effort", "effect", "trend"]
    return pd.DataFrame(rows, columns=columns)


def cell_summary(summed: Index) -> pd.DataFrame:
    """The same for each cell of a grid or footprint."""
    assert summed.cells is not None
    years = summed.table[time_column(summed.table)].to_numpy(float)
    logs = np.log(summed.cells["predicted"].to_numpy().reshape(len(years), -1).clip(1e-300))
    return summed.cells[["x", "y"]][: logs.shape[1]].assign(
        effect=np.exp(logs.mean(axis=0) - logs.mean()),
        trend=np.expm1(np.polyfit(years - years.mean(), logs, 1)[0]),
    )
