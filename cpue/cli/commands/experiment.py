from pathlib import Path
from typing import Annotated

import typer

from cpue.cli import console, options

_SHOWN = ["case", "model", "index_type", "runs", "failed"]


def command(
    experiment: Annotated[
        Path,
        typer.Argument(metavar="EXPERIMENT.toml", help="Scenario ranges, models and indices."),
    ],
    out: options.Out,
    runs: options.Runs = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    no_report: options.NoReport = False,
) -> None:
    """Simulate many fisheries, and score each model's index against the truth.

    The same command resumes an experiment that was stopped.
    """
    from cpue.experiment.scores import SCORES
    from cpue.workflows.experiment import run_experiment

    with console.resumable("Planning") as update:
        result = run_experiment(
            experiment,
            out=out,
            runs=runs,
            workers=workers,
            scheduler=scheduler,
            report=not no_report,
            progress=update,
        )
    title = f"Means over runs ({len(result.runs)} runs, {result.cpu_seconds:,.0f} CPU-seconds)"
    console.print_table(result.summary[[*_SHOWN, *SCORES]], title)
    console.print_notices(result.notices)
    pages = [] if no_report else [out / "report.html"]
    console.print_written(out / "bias.csv", out / "summary.csv", *pages)
