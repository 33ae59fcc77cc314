"""What happened in a simulated fishery, as tables."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from cpue.simulator.management import yearly_quota
from cpue.simulator.scenario import Scenario

START_MONTH = 10


@dataclass(frozen=True, eq=False)
class Fishery:
    """A synthetic fishery and the truth about it. Weights are in kg; areas count from 1."""

    scenario: Scenario
    logbook: pd.DataFrame  # date, fishing_year, diver, area, catch (as reported), true_catch
    daily_biomass: pd.DataFrame  # dates × areas, before each day's fishing
    areas: pd.DataFrame  # area, productivity, unfished_biomass, msy and, if they differ, size
    # The diver days that the logbook leaves out, in its columns.
    unrecorded: pd.DataFrame | None = field(default=None, kw_only=True)
    # Each year's quota; by default, that of the scenario.
    quotas: tuple[float, ...] | None = field(default=None, kw_only=True)

    @cached_property
    def all_days(self) -> pd.DataFrame:
        """Every diver day, in the logbook or not."""
        if self.unrecorded is None:
            return self.logbook
        both = pd.concat([self.logbook, self.unrecorded])
        return both.sort_values("date", kind="stable", ignore_index=True)

    @cached_property
    def area_biomass(self) -> pd.DataFrame:
        """Fishing years × areas: the mean over the year's days."""
        years = fishing_years(self.daily_biomass.index).rename("fishing_year")
        return self.daily_biomass.groupby(years).mean()

    @cached_property
    def fishing_days(self) -> pd.DataFrame:
        """Fishing years × areas: the number of diver days."""
        counts = self.all_days.groupby(["fishing_year", "area"]).size().unstack(fill_value=0)
        return counts.reindex_like(self.area_biomass).fillna(0).astype(int)

    @cached_property
    def biomass(self) -> pd.DataFrame:
        """By fishing year: mean total `biomass`, its `depletion`, the `catch` and the `quota`."""
        total = self.area_biomass.sum(axis=1)
        catch = self.all_days.groupby("fishing_year")["true_catch"].sum()
        planned = yearly_quota(self.scenario, self.areas["msy"].sum())
        columns = {
            "biomass": total,
            "depletion": total / self.areas["unfished_biomass"].sum(),
            "catch": catch.reindex(total.index, fill_value=0.0),
            "quota": planned if self.quotas is None else self.quotas,
            "diver_days": self.fishing_days.sum(axis=1),
        }
        return pd.DataFrame(columns).reset_index()


def fishing_years(dates: pd.DatetimeIndex) -> pd.Index:
    return dates.year.astype(np.int64) + (dates.month >= START_MONTH)
