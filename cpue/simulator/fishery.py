"""The tables that describe a simulated fishery, and its logbook as a synthetic extract."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from cpue.simulator.coast import lognormal_noise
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

    @cached_property
    def survey(self) -> pd.DataFrame | None:
        """Each survey site's `fishing_year`, `area` and `density`, if the scenario has a survey.

        Density is the year's mean biomass in kg for each average area's worth of ground.
        """
        scenario, design = self.scenario, self.scenario.survey
        if not design.sites:
            return None
        rng = np.random.default_rng([scenario.seed, 2])  # apart from the fishery's own streams
        years = np.linspace(scenario.survey_start, scenario.years - 1, design.years).round()
        year = years[years < len(self.area_biomass)].astype(int).repeat(design.sites)
        size = np.asarray(self.areas.get("size", np.ones(len(self.areas))))
        area = rng.choice(len(size), len(year), p=size / size.sum())
        density = self.area_biomass.to_numpy()[year, area] / size[area]
        density *= lognormal_noise(rng, design.site_sd, len(year))
        columns = {"fishing_year": year + scenario.first_year, "area": area + 1, "density": density}
        return pd.DataFrame(columns).sort_values(["fishing_year", "area"], ignore_index=True)


def fishing_years(dates: pd.DatetimeIndex) -> pd.Index:
    return dates.year.astype(np.int64) + (dates.month >= START_MONTH)


_HOURS = 5.0
_FAULT_RATE = 0.005


def area_code(area: int) -> str:
    """An area's number in the style of a pāua statistical area."""
    return f"P{700 + area}"


def pcelr_extract(fishery: Fishery) -> pd.DataFrame:
    """A synthetic extract in the PCELR layout, with one line, vessel and form per diver day.

    Each of four faults affects one line in 200: a missing catch, a missing vessel, a duration ten
    times too long, and a second line for yellowfoot pāua.
    """
    logbook, rng = fishery.logbook, np.random.default_rng([fishery.scenario.seed, 1])
    diver = pd.Series(pd.factorize(logbook["diver"], sort=True)[0] + 1, dtype="Int64")
    no_catch, no_vessel, too_long, yellowfoot = rng.random((4, len(logbook))) < _FAULT_RATE
    lines = pd.DataFrame(
        {
            "form_type": "PCE",
            "dcf_key": 100_001 + logbook.index,
            "start_datetime": logbook["date"],
            "primary_method": "DI",
            "client_key": 8000 + diver,
            "vessel_key": (3000 + diver).mask(no_vessel),
            "species_code": "PAU",
            "start_stats_area_code": logbook["area"].map(area_code),
            "diver_key": 50_000 + diver,
            "fishing_duration": np.where(too_long, 10 * _HOURS, _HOURS),
            "catch_weight": logbook["catch"].round().mask(no_catch),
        }
    )
    bycatch = lines[yellowfoot].assign(species_code="PAA", catch_weight=5.0)
    lines = pd.concat([lines, bycatch]).sort_index(kind="stable", ignore_index=True)
    lines.insert(1, "event_key", 500_001 + lines.index)
    return lines
