"""Run a scenario, and tabulate what happened."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from cpue.simulator.coast import (
    build_biology,
    draw_productivity,
    lognormal_noise,
    sustainable_yield,
    unfished_state,
)
from cpue.simulator.management import draw_divers, open_areas, yearly_quota
from cpue.simulator.scenario import Scenario
from cpue.simulator.season import ASHORE, Habits, Season, fish_season

START_MONTH = 10


@dataclass(frozen=True, eq=False)
class Fishery:
    """A synthetic fishery and the truth about it. Weights are in kg; areas count from 1."""

    scenario: Scenario
    logbook: pd.DataFrame  # date, fishing_year, diver, area, catch (as reported), true_catch
    daily_biomass: pd.DataFrame  # dates × areas, before each day's fishing
    areas: pd.DataFrame  # area, productivity, unfished_biomass, msy

    @cached_property
    def area_biomass(self) -> pd.DataFrame:
        """Fishing years × areas: the mean over the year's days."""
        years = _fishing_years(self.daily_biomass.index).rename("fishing_year")
        return self.daily_biomass.groupby(years).mean()

    @cached_property
    def fishing_days(self) -> pd.DataFrame:
        """Fishing years × areas: the number of diver days."""
        counts = self.logbook.groupby(["fishing_year", "area"]).size().unstack(fill_value=0)
        return counts.reindex_like(self.area_biomass).fillna(0).astype(int)

    @cached_property
    def biomass(self) -> pd.DataFrame:
        """By fishing year: mean total `biomass`, its `depletion`, the `catch` and the `quota`."""
        total = self.area_biomass.sum(axis=1)
        catch = self.logbook.groupby("fishing_year")["true_catch"].sum()
        columns = {
            "biomass": total,
            "depletion": total / self.areas["unfished_biomass"].sum(),
            "catch": catch.reindex(total.index, fill_value=0.0),
            "quota": yearly_quota(self.scenario, self.areas["msy"].sum()),
            "diver_days": self.fishing_days.sum(axis=1),
        }
        return pd.DataFrame(columns).reset_index()


def run_scenario(scenario: Scenario) -> Fishery:
    """Simulate a fishery. The same scenario always gives the same result."""
    # Separate streams keep the coast, the weather and the rest alike when one setting changes.
    coast, recruits, crew, closure, weather, choices = np.random.default_rng(scenario.seed).spawn(6)
    productivity = draw_productivity(scenario.stock, coast)
    biology, habits = build_biology(scenario, productivity), _habits(scenario)
    divers, catchability = draw_divers(scenario, crew)
    msy = sustainable_yield(biology)
    is_open, quota = open_areas(scenario, closure), yearly_quota(scenario, msy.sum())

    first_day = pd.Timestamp(scenario.first_year - 1, START_MONTH, 1)
    last_day = first_day + pd.DateOffset(years=scenario.years, days=-1)
    dates = pd.date_range(first_day, last_day, name="date")
    year_of_day = _fishing_years(dates).to_numpy() - scenario.first_year
    shape = (len(dates), scenario.fleet.divers)
    is_fishable = weather.random(shape) < scenario.fleet.fishable_days
    order = weather.random(shape).argsort(axis=1)
    misreporting = lognormal_noise(weather, scenario.fleet.observation_sd, shape)

    biomass = np.empty((len(dates), scenario.stock.areas))
    visited, taken = np.full(shape, ASHORE), np.zeros(shape)
    stock = unfished_state(biology)
    perceived = np.tile(stock, (scenario.fleet.divers, 1, 1))
    for year in range(scenario.years):
        days = slice(*np.searchsorted(year_of_day, [year, year + 1]))
        # Like the first divers, a newcomer starts out knowing the stock as it is.
        perceived[divers[year] != divers[max(year - 1, 0)]] = stock
        noise = lognormal_noise(recruits, scenario.stock.recruitment_sd, scenario.stock.areas)
        season = Season(
            biology.renewal * noise,
            is_open[year],
            catchability[year],
            quota[year] / scenario.fleet.divers,
            is_fishable[days],
            order[days],
            misreporting[days],
        )
        results = biomass[days], visited[days], taken[days]
        fish_season(stock, perceived, biology, season, habits, choices, *results)

    day, share = fished = np.nonzero(visited != ASHORE)
    logbook = {
        "date": dates[day],
        "fishing_year": year_of_day[day] + scenario.first_year,
        "diver": _diver_names(divers.max() + 1)[divers[year_of_day[day], share]],
        "area": visited[fished] + 1,
        "catch": taken[fished] * misreporting[fished],
        "true_catch": taken[fished],
    }
    names = pd.Index(np.arange(scenario.stock.areas) + 1, name="area")
    areas = {
        "area": names,
        "productivity": productivity,
        "unfished_biomass": biology.unfished,
        "msy": msy,
    }
    return Fishery(
        scenario, pd.DataFrame(logbook), pd.DataFrame(biomass, dates, names), pd.DataFrame(areas)
    )


def _habits(scenario: Scenario) -> Habits:
    fleet, mechanisms = scenario.fleet, scenario.mechanisms
    return Habits(
        float(fleet.expected_catch),
        float(fleet.reluctance),
        float(fleet.move_on_below * fleet.expected_catch),
        fleet.most_moves,
        np.exp(-np.arange(scenario.stock.areas) / fleet.move_distance),
        mechanisms.handling_time / 1000,
        float(mechanisms.information_sharing),
    )


def _fishing_years(dates: pd.DatetimeIndex) -> pd.Index:
    return dates.year.astype(np.int64) + (dates.month >= START_MONTH)


def _diver_names(count: int) -> np.ndarray:
    return np.array([f"D{number + 1:0{len(str(count))}}" for number in range(count)])
