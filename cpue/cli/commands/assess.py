from pathlib import Path
from typing import Annotated

import typer

from cpue.cli import console, options
from cpue.errors import Notice


def command(
    assessment: Annotated[
        Path, typer.Argument(metavar="ASSESSMENT.toml", help="The model and its data.")
    ],
    out: options.Out,
    index: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR",
            help="The --out folder of `cpue standardise`, or a table. Replaces the CPUE index.",
        ),
    ] = None,
    mpd: Annotated[
        bool,
        typer.Option("--mpd", help="Stop at the posterior mode, with errors from its Hessian."),
    ] = False,
    profile: Annotated[
        list[str] | None,
        typer.Option(
            metavar="PARAMETER",
            help="Profile the likelihood of each data set over B0 or a parameter. May be repeated.",
        ),
    ] = None,
    seed: options.Seed = None,
    no_report: options.NoReport = False,
) -> None:
    """Fit a population model to catches and an index."""
    from cpue.settings import given
    from cpue.workflows.assess import assess

    with console.progress("Assessing") as update:
        result = assess(
            assessment,
            index=index,
            mpd=mpd,
            out=out,
            report=not no_report,
            progress=update,
            **given(seed=seed, profile=profile or None),
        )
    notes = [Notice("note", text, warning=False) for text in result.settings.notes]
    console.print_notices([*notes, *result.notices])
    shown = result.quantities[result.quantities["role"] != "fixed"]
    method = "posterior mode" if result.method == "mpd" else "posterior median"
    console.print_table(
        shown[["name", "estimate", "lower", "upper"]],
        f"{result.description}: {method} and {100 * result.settings.interval:g}% limits",
    )
    chance = "approximate probability" if result.method == "mpd" else "probability"
    console.print_table(
        result.status.round(3),
        f"Status in {result.current_year}: {chance} of being below each share of B0",
    )
    console.print_written(out / ("quantities.csv" if no_report else "report.html"))
