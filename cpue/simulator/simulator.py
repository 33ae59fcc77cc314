"""Run a scenario, a year at a time."""

import numpy as np
import pandas as pd

from cpue.simulator.coast import (
    build_biology,
    draw_productivity,
    draw_shares,
    larval_limit,
    lognormal_noise,
    shared_multipliers,
    sustainable_yield,
    unfished_state,
)
from cpue.simulator.fishery import START_MONTH, Fishery, fishing_years
from cpue.simulator.management import (
    Controls,
    KnownCoast,
    Year,
    draw_divers,
    open_areas,
    reporting_rates,
    yearly_quota,
)
from cpue.simulator.scenario import Scenario
from cpue.simulator.season import ASHORE, Ground, Habits, Season, fish_season

_MOST_REMOVED = 0.9


def run_scenario(scenario: Scenario) -> Fishery:
    """Simulate a fishery. The same scenario always gives the same result."""
    simulator = Simulator(scenario)
    for _ in range(scenario.years):
        simulator.advance()
    return simulator.fishery()


class Simulator:
    """A fishery in progress: `advance` fishes a year, and `fishery` tabulates the years so far.

    The weather, the divers and the noise in recruitment do not depend on the quotas, so two ways
    of setting them can be compared on equal terms. `copy.deepcopy` branches a run.
    """

    def __init__(self, scenario: Scenario, known: KnownCoast | None = None) -> None:
        self.scenario = scenario
        # Separate random streams keep the coast, the weather and the rest unchanged when one
        # setting changes. Add any new stream at the end, so that existing seeds give the same
        # fishery.
        streams = np.random.default_rng(scenario.seed).spawn(10)
        coast, self._recruits, crew, closure, weather, self._choices = streams[:6]
        sizes, reefs, climate, reporting = streams[6:]
        self._build_coast(coast, sizes, reefs, known)
        shocks = climate.standard_normal(scenario.years)
        self._known_years = len(known.recruitment_shocks) if known else 0
        shocks[: self._known_years] = known.recruitment_shocks if known else 0
        self._shared = shared_multipliers(scenario.mechanisms, shocks)
        self._divers, self._catchability = draw_divers(scenario, crew)
        self._is_open = open_areas(scenario, closure).repeat(self._reefs_per_area, axis=1)
        self._planned = yearly_quota(scenario, self._areas["msy"].to_numpy().sum())
        self._draw_days(weather, reporting)

        self._stock = self._unfished * (known.start_depletion if known else 1)
        self._perceived = np.tile(self._stock, (scenario.fleet.divers, 1, 1))
        self._biomass = np.empty((len(self._dates), scenario.stock.areas))
        self._visited = np.full(self._order.shape, ASHORE)
        self._taken = np.zeros(self._order.shape)
        self._quotas: list[float] = []

    @property
    def years_done(self) -> int:
        return len(self._quotas)

    @property
    def areas(self) -> pd.DataFrame:
        """The table of areas, with the same columns as `Fishery.areas`."""
        return self._areas.copy()

    def advance(self, quota: float | None = None, controls: Controls | None = None) -> None:
        """Fish the next year under `quota`, in kg, or else under the scenario's own."""
        scenario, year = self.scenario, self.years_done
        if year == scenario.years:
            raise ValueError(f"All {year} years have been fished. Raise the scenario's `years`.")
        quota = float(self._planned[year] if quota is None else quota)
        if not 0 <= quota < np.inf:
            raise ValueError(f"A quota of {quota} cannot be fished. Give 0 or more, in kg.")
        controls, days = controls or Controls(), self._days_of(year)
        limits = controls.limits(scenario.stock.areas, self._reefs_per_area)
        is_open = self._is_open[year].copy()
        if controls.closed is not None:
            is_open &= ~np.asarray(controls.closed, bool).repeat(self._reefs_per_area)
        # Like the first divers, a newcomer starts out knowing the stock as it is.
        self._perceived[self._divers[year] != self._divers[max(year - 1, 0)]] = self._stock
        season = Season(
            self._renewal(year),
            is_open,
            self._catchability[year],
            quota / scenario.fleet.divers,
            self._is_fishable[days],
            self._order[days],
            self._misreporting[days],
        )
        by_reef = np.empty((days.stop - days.start, scenario.reefs))
        state = self._stock, self._perceived, self._unfished, self._biology, self._ground
        results = by_reef, self._visited[days], self._taken[days]
        fish_season(*state, season, _habits(scenario), limits, self._choices, *results)
        self._biomass[days] = self._by_area(by_reef)
        self._quotas.append(quota)

    def remove(self, catch: np.ndarray) -> np.ndarray:
        """Remove a catch from each area at once, and return the amounts that were available.

        These removals do not appear in the logbook or in the fishery's catch tables.
        """
        biomass = self._by_area(self._stock[0])
        shares = np.minimum(catch / np.maximum(biomass, 1e-300), _MOST_REMOVED)
        left = 1 - shares.repeat(self._reefs_per_area)
        self._stock *= left
        self._perceived *= left
        return shares * biomass

    def last_year(self) -> Year:
        """The year just fished, which is much quicker to tabulate than the whole `fishery`."""
        if not self.years_done:
            raise ValueError("No year has been fished. Call `advance` first.")
        days = self._days_of(self.years_done - 1)
        records, is_logged = self._records(days)
        area, catch = records["area"].to_numpy() - 1, records["true_catch"].to_numpy()
        return Year(
            self.scenario.first_year + self.years_done - 1,
            self._quotas[-1],
            records[is_logged].reset_index(drop=True),
            np.bincount(area, catch, self.scenario.stock.areas).astype(float),
            len(records),
            self._biomass[days].mean(axis=0),
        )

    def fishery(self) -> Fishery:
        """The logbook and the truth, to the end of the last year fished."""
        records, is_logged = self._records(slice(0, None))
        is_done = self._year_of_day < self.years_done
        names = pd.Index(self._areas["area"])
        return Fishery(
            self.scenario,
            records[is_logged].reset_index(drop=True),
            pd.DataFrame(self._biomass[is_done], self._dates[: is_done.sum()], names),
            self._areas.copy(),
            unrecorded=None if is_logged.all() else records[~is_logged].reset_index(drop=True),
            quotas=tuple(self._quotas),
        )

    @property
    def _reefs_per_area(self) -> int:
        return self.scenario.mechanisms.reefs_per_area

    def _days_of(self, year: int) -> slice:
        return slice(*np.searchsorted(self._year_of_day, [year, year + 1]))

    def _records(self, days: slice) -> tuple[pd.DataFrame, np.ndarray]:
        """Every diver day, and whether each is in the logbook."""
        day, share = np.nonzero(self._visited[days] != ASHORE)
        day += days.start
        fished, year = (day, share), self._year_of_day[day]
        columns = {
            "date": self._dates[day],
            "fishing_year": year + self.scenario.first_year,
            "diver": _diver_names(self._divers.max() + 1)[self._divers[year, share]],
            "area": self._visited[fished] // self._reefs_per_area + 1,
            "catch": self._taken[fished] * self._misreporting[fished],
            "true_catch": self._taken[fished],
        }
        return pd.DataFrame(columns), self._is_logged[fished]

    def _by_area(self, by_reef: np.ndarray) -> np.ndarray:
        return by_reef.reshape(*by_reef.shape[:-1], -1, self._reefs_per_area).sum(axis=-1)

    def _build_coast(
        self,
        coast: np.random.Generator,
        sizes: np.random.Generator,
        reefs: np.random.Generator,
        known: KnownCoast | None,
    ) -> None:
        scenario, mechanisms = self.scenario, self.scenario.mechanisms
        areas, each = scenario.stock.areas, self._reefs_per_area
        productivity = known.productivity if known else draw_productivity(scenario.stock, coast)
        size = known.size if known else draw_shares(sizes, mechanisms.size_sd, areas)
        of_reefs = productivity[:, None] * draw_shares(reefs, mechanisms.reef_sd, (areas, each))
        self._ground = Ground(
            size.repeat(each) / each,
            np.ones(scenario.reefs),
            mechanisms.reaggregation,
            float(-np.expm1(-1 / mechanisms.reaggregation_days)),
        )
        room = self._ground.size * ((known.density / productivity).repeat(each) if known else 1)
        self._biology = build_biology(scenario, of_reefs.ravel(), room)
        self._unfished = unfished_state(self._biology)
        columns = {
            "area": np.arange(areas) + 1,
            "productivity": productivity,
            "unfished_biomass": self._by_area(self._biology.unfished),
            "msy": self._by_area(sustainable_yield(self._biology, mechanisms.steepness)),
        }
        has_sizes = mechanisms.size_sd or known
        self._areas = pd.DataFrame(columns | ({"size": size} if has_sizes else {}))

    def _draw_days(self, weather: np.random.Generator, reporting: np.random.Generator) -> None:
        scenario, fleet = self.scenario, self.scenario.fleet
        first_day = pd.Timestamp(scenario.first_year - 1, START_MONTH, 1)
        last_day = first_day + pd.DateOffset(years=scenario.years, days=-1)
        self._dates = pd.date_range(first_day, last_day, name="date")
        self._year_of_day = fishing_years(self._dates).to_numpy() - scenario.first_year
        shape = (len(self._dates), fleet.divers)
        self._is_fishable = weather.random(shape) < fleet.fishable_days
        self._order = weather.random(shape).argsort(axis=1)
        self._misreporting = lognormal_noise(weather, fleet.observation_sd, shape)
        rates = reporting_rates(scenario)[self._year_of_day, None]
        self._is_logged = reporting.random(shape) < rates

    def _renewal(self, year: int) -> np.ndarray:
        scenario, biology = self.scenario, self._biology
        noise = lognormal_noise(self._recruits, scenario.stock.recruitment_sd, scenario.stock.areas)
        if year < self._known_years:  # luck that the real catches never met would empty areas
            noise[:] = 1
        larvae = larval_limit(scenario.mechanisms, self._stock[0], biology.unfished)
        return biology.renewal * noise.repeat(self._reefs_per_area) * self._shared[year] * larvae


def _habits(scenario: Scenario) -> Habits:
    fleet, mechanisms = scenario.fleet, scenario.mechanisms
    return Habits(
        float(fleet.expected_catch),
        float(fleet.reluctance),
        float(fleet.move_on_below * fleet.expected_catch),
        fleet.most_moves,
        np.exp(-np.arange(scenario.reefs) / (fleet.move_distance * mechanisms.reefs_per_area)),
        mechanisms.handling_time / 1000,
        float(mechanisms.information_sharing),
    )


def _diver_names(count: int) -> np.ndarray:
    return np.array([f"D{number + 1:0{len(str(count))}}" for number in range(count)])
