from pathlib import Path
from typing import Annotated

import typer

from cpue.cli import console, options


def command(
    out: options.Out,
    scenario: Annotated[
        Path | None,
        typer.Argument(metavar="[SCENARIO.toml]", help="Settings; each has a default."),
    ] = None,
    dynamics: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="delay-difference (the default) or surplus-production."),
    ] = None,
    seed: options.Seed = None,
) -> None:
    """Simulate a dive fishery, and write its logbook and its true biomass."""
    from cpue.workflows.simulate import simulate

    with console.progress("Simulating"):
        fishery = simulate(scenario, dynamics=dynamics, seed=seed, out=out)
    console.print_notices(fishery.notices)
    console.print_table(fishery.biomass, "Synthetic fishery (kg)")
    console.print_written(out / "logbook.csv", out / "biomass.csv")
