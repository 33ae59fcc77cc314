"""What `cpue.simulate` returns."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Self

import pandas as pd

from cpue.errors import Notice
from cpue.report.page import Page
from cpue.report.summary import Summary
from cpue.settings import validate
from cpue.simulator import Fishery, Scenario
from cpue.workflows.output import ResultFolder
from cpue.workflows.results.base import Result
from cpue.workflows.results.stored import Stored

_DAILY, _DAILY_DIGITS = "daily_biomass", 7


@dataclass(frozen=True, eq=False, repr=False)
class Simulation(Result, Fishery):
    """A synthetic dive fishery, and the truth about it. Weights are in kg.

    Pass it to `standardise` as a logbook, or to `assess` as the catch.

    Attributes:
        scenario: The validated settings.
        logbook: A row for each recorded diver day.
        biomass: By fishing year, the mean biomass, its depletion, the catch and the quota.
        areas: Each area's productivity, unfished biomass and maximum sustainable yield.
        daily_biomass: Dates × areas, before each day's fishing.
        unrecorded: The diver days that the logbook leaves out, if any.
    """

    command = "simulate"

    notices: tuple[Notice, ...] = ()

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """Each table of the result folder, by name."""
        derived = {"biomass": self.biomass, _DAILY: self.daily_biomass.reset_index()}
        return self._table_fields() | derived

    @property
    def _headline(self) -> str:
        years = self.biomass["fishing_year"]
        return f"{len(self.logbook):,} records, {years.min()}-{years.max()}"

    def _summary(self) -> Summary:
        scenario = self.scenario
        facts = {
            "Logbook": self._headline,
            "Stock": f"{scenario.stock.areas} areas, with {scenario.dynamics} dynamics",
            "Divers": scenario.fleet.divers,
            "Seed": str(scenario.seed),
        }
        tables = {"The truth by year, in kg": self.biomass}
        return Summary("A synthetic dive fishery", facts, tables, self.notices)

    def _pages(self) -> Iterator[Callable[[], Page]]:
        from cpue.report.simulation import simulation_page

        yield partial(simulation_page, self)

    def _write(self, folder: ResultFolder, report: bool) -> Self:
        """A simulation's folder has no report."""
        folder.refuse_foreign("logbook.csv")
        folder.write(self.tables, digits={_DAILY: _DAILY_DIGITS})
        self._record(folder)
        return self

    def _copy(self, stored: Stored, folder: ResultFolder, report: bool) -> None:
        folder.refuse_foreign("logbook.csv")
        super()._copy(stored, folder, report)

    @classmethod
    def _read(cls, stored: Stored) -> Self:
        def typed(table: pd.DataFrame) -> pd.DataFrame:
            """As simulated, where the folder does not record the types."""
            numbers = {name: pd.to_numeric(table[name]) for name in table.filter(["area"])}
            dates = {name: pd.to_datetime(table[name]) for name in table.filter(["date"])}
            return table.assign(**numbers, **dates)

        daily = typed(stored.table(_DAILY)).set_index("date").rename(columns=int)
        unrecorded = stored.get("unrecorded")
        return cls(
            validate(Scenario, stored.record["settings"], stored.path / "run.json"),
            typed(stored.table("logbook")),
            daily.rename_axis(columns="area"),
            typed(stored.table("areas")),
            stored.notices,
            unrecorded=None if unrecorded is None else typed(unrecorded),
            quotas=tuple(stored.table("biomass")["quota"]),
        )
