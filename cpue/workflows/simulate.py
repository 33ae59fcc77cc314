"""`cpue simulate` as a Python call."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from cpue.errors import InputError
from cpue.settings import validate
from cpue.storage import read_run, write_run, write_table
from cpue.workflows.sources import read_settings
from simulate import Fishery, Scenario, run_scenario


def simulate(
    scenario: str | Path | Mapping[str, Any] | Scenario | None = None,
    *,
    dynamics: str | None = None,
    seed: int | None = None,
    out: str | Path | None = None,
) -> Fishery:
    """Simulate a dive fishery: its `logbook`, and the true `biomass` behind it.

    `scenario` is a TOML file, or the same settings as nested dicts. `dynamics` and `seed` override
    it. Nothing is written unless `out` is given.
    """
    values, path = read_settings(scenario, dynamics=dynamics, seed=seed)
    fishery = run_scenario(validate(Scenario, values, path or "Scenario"))
    if out is not None:
        protect_other_work(Path(out), "simulate")
        write_fishery(fishery, Path(out))
        write_run(out, "simulate", fishery.scenario.model_dump(), [path] if path else [])
    return fishery


def write_fishery(fishery: Fishery, out: Path) -> None:
    write_table(fishery.logbook, out / "logbook.csv")
    write_table(fishery.biomass, out / "biomass.csv")
    write_table(fishery.areas, out / "areas.csv")
    write_table(fishery.daily_biomass.reset_index(), out / "daily_biomass.csv", digits=7)


def protect_other_work(out: Path, command: str) -> None:
    """A user's own logbook.csv, or another command's results, must not be written over."""
    names = ("run.json", "logbook.csv", "biomass.csv", "areas.csv", "pcelr.csv")
    existing = [name for name in names if (out / name).exists()]
    try:
        if existing:
            read_run(out, command)
    except InputError as error:
        raise InputError(
            f"{out / existing[0]} is not from a finished `cpue {command}`, and would be replaced. "
            "Choose another --out, or delete it."
        ) from error
