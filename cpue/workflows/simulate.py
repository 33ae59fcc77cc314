"""`cpue simulate` as a Python call."""

from collections.abc import Mapping
from typing import Any

from cpue.calling import workflow
from cpue.errors import Notice
from cpue.settings import given, lay_over, read_settings, validate
from cpue.simulator import Scenario, run_scenario
from cpue.workflows.keywords import (
    FilePath,
)
from cpue.workflows.results.run import Run
from cpue.workflows.results.simulation import Simulation


@workflow
def simulate(
    scenario: FilePath | Mapping[str, Any] | Scenario | None = None,
    *,
    dynamics: str | None = None,
    seed: int | None = None,
    out: FilePath | None = None,
) -> Simulation:
    """Simulate a dive fishery: its `logbook`, and the true `biomass` behind it.

    Args:
        scenario: A TOML file, or the same settings as nested dicts. Default: a pāua fishery.
        dynamics: `"delay-difference"` or `"surplus-production"`, in place of the scenario's.
        seed: Fixes the random numbers, in place of the scenario's.
        out: The result folder. Nothing is written without it.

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
