"""Who fished when and where, and where catch rates are high or changing."""

from dataclasses import replace

import numpy as np
import pandas as pd

from cpue.diagnostics.settings import levels_of
from cpue.fitted import YEAR, Fit, time_column
from cpue.fitted.domain import FISHED
from cpue.indices import Index
from cpue.logbook.grooming.fleet import core_fleet_tradeoffs
from cpue.logbook.grooming.rules import CoreFleet


def fleet_activity(fit: Fit, column: str) -> pd.DataFrame:
    """The records and catch of each member of the fleet in each year in which it fished."""
    member, names = levels_of(fit.frame, column)
    year = fit.frame[YEAR].to_numpy(int)
    catch = pd.Series(fit.catch)[member >= 0].groupby([member[member >= 0], year[member >= 0]])
    table = catch.agg(n_records="size", catch="sum").rename_axis(["level", YEAR]).reset_index()
    return pd.DataFrame({"group": column}, table.index).join(
        table.assign(level=names[table["level"]])
    )


def fleet_overlap(activity: pd.DataFrame) -> pd.DataFrame:
    """By year: members new and returning, and the share of records that ties it to other years."""
    years = activity.groupby("level")[YEAR]
    records = activity["n_records"]
    by_year = pd.DataFrame(
        {
            "active": 1,
            "new": activity[YEAR] == years.transform("min"),
            "n_records": records,
            "linked": records * (years.transform("size") > 1),
        }
    ).groupby(activity[YEAR])
    table = by_year.sum()
    table["linked_share"] = table.pop("linked") / table["n_records"]
    table["largest_share"] = by_year["n_records"].max() / table["n_records"]
    return table.reset_index()


def fitted_tradeoffs(fit: Fit, column: str) -> pd.DataFrame:
    """What each core-fleet rule would keep of the records that were fitted."""
    # The formula's left side may be a rate, so any catch at all qualifies a trip.
    logbook = replace(fit.logbook, records=fit.frame.assign(catch=(fit.catch > 0).astype(float)))
    return core_fleet_tradeoffs(logbook, fit.catch, CoreFleet(unit=column), is_chosen=False)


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
    """Summarise each area over the years.

    `effect` is its geometric mean relative catch rate, and `trend` is exp(its log slope) − 1.
    """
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
    """Return the effect and trend of each grid cell, as `area_summary` does for areas."""
    assert summed.cells is not None
    years = summed.table[time_column(summed.table)].to_numpy(float)
    logs = np.log(summed.cells["predicted"].to_numpy().reshape(len(years), -1).clip(1e-300))
    return summed.cells[["x", "y"]][: logs.shape[1]].assign(
        effect=np.exp(logs.mean(axis=0) - logs.mean()),
        trend=np.expm1(np.polyfit(years - years.mean(), logs, 1)[0]),
    )
