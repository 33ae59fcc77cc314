"""`cpue simulate`: simulate one fishery, and hold its logbook and true biomass."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import pandas as pd

from cpue.calling import workflow
from cpue.errors import Notice
from cpue.report.page import Page
from cpue.report.summary import Summary
from cpue.results.reading import Run, Stored
from cpue.results.result import Result
from cpue.results.writing import ResultFolder
from cpue.settings import given, lay_over, read_settings, validate
from cpue.simulator import Fishery, Scenario, run_scenario
from cpue.workflows.keywords import (
    FilePath,
)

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
        survey: A row for each survey site, if the scenario has a survey.
    """

    command = "simulate"

    notices: tuple[Notice, ...] = ()

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """Each table of the result folder, by name."""
        derived = {"biomass": self.biomass, _DAILY: self.daily_biomass.reset_index()}
        if self.survey is not None:
            derived["survey"] = self.survey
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


@workflow
def simulate(
    scenario: FilePath | Mapping[str, Any] | Scenario | None = None,
    *,
    dynamics: str | None = None,
    seed: int | None = None,
    out: FilePath | None = None,
) -> Simulation:
    """Simulate a dive fishery: its `logbook`, and the true `biomass` behind it.

    Returns:
        The synthetic logbook and the truth.
    """
    values, path = read_settings(scenario)
    values = lay_over(values, given(dynamics=dynamics, seed=seed))
    fishery = run_scenario(validate(Scenario, values, path or "Scenario"))
    notices: tuple[Notice, ...] = ()
    if fishery.all_days.empty:
        remedy = "Raise the quota, or the chance of a fishable day."
        notices = (Notice("no-fishing", "Nobody fished: the logbook is empty.", remedy),)
    elif fishery.logbook.empty:
        remedy = "Lower mechanisms.unreported_share or mechanisms.logbook_after."
        notices = (Notice("no-records", "No fishing was recorded: the logbook is empty.", remedy),)
    run = Run.of(fishery.scenario.model_dump(), [path] if path else [])
    result = Simulation._from(fishery, notices=notices, run=run)
    return result if out is None else result.save(out)
