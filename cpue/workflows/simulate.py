"""`cpue simulate` as a Python call."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from cpue.errors import Notice
from cpue.settings import given, lay_over, read_settings, validate
from cpue.simulator import Fishery, Scenario, run_scenario
from cpue.storage import write_table
from cpue.workflows.output import ResultFolder


@dataclass(frozen=True, eq=False)
class Simulation(Fishery):
    """A fishery, and what its user should know."""

    notices: tuple[Notice, ...] = ()


def simulate(
    scenario: str | Path | Mapping[str, Any] | Scenario | None = None,
    *,
    dynamics: str | None = None,
    seed: int | None = None,
    out: str | Path | None = None,
) -> Simulation:
    """Simulate a dive fishery: its `logbook`, and the true `biomass` behind it.

    `scenario` is a TOML file, or the same settings as nested dicts. `dynamics` and `seed` override
    it. Nothing is written unless `out` is given.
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
    if out is not None:
        folder = ResultFolder(out, [path] if path else [], command="simulate")
        folder.refuse_foreign("logbook.csv")
        with folder.adding() as stage:
            write_fishery(fishery, stage)
        folder.record(fishery.scenario.model_dump(), notices)
        notices = folder.with_notices(notices)
    parts = {part.name: getattr(fishery, part.name) for part in fields(fishery)}
    return Simulation(**parts, notices=notices)


def write_fishery(fishery: Fishery, out: Path) -> None:
    write_table(fishery.logbook, out / "logbook.csv")
    if fishery.unrecorded is not None:
        write_table(fishery.unrecorded, out / "unrecorded.csv")
    write_table(fishery.biomass, out / "biomass.csv")
    write_table(fishery.areas, out / "areas.csv")
    write_table(fishery.daily_biomass.reset_index(), out / "daily_biomass.csv", digits=7)
