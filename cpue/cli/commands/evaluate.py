from pathlib import Path
from typing import Annotated

import typer

from cpue.cli import console, options


def command(
    evaluation: Annotated[
        Path, typer.Argument(metavar="EVALUATION.toml", help="The fisheries and the procedures.")
    ],
    out: options.Out,
    runs: options.Runs = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    functions: options.Functions = None,
    no_report: options.NoReport = False,
) -> None:
    """Test quota rules in a closed loop, with the divers and the standardiser inside it.

    The same command resumes an evaluation that was stopped.
    """
    from cpue.workflows.evaluate import evaluate

    with console.resumable("Planning") as update:
        result = evaluate(
            evaluation,
            out=out,
            runs=runs,
            functions=functions,
            workers=workers,
            scheduler=scheduler,
            report=not no_report,
            progress=update,
        )
    for caption, table in result.main_tables().items():
        console.print_table(table, caption)
        typer.echo()
    typer.echo(f"{len(result.tables['runs']):,} runs, {result.cpu_seconds:,.0f} CPU-seconds")
    console.print_notices(result.notices)
    pages = [] if no_report else [out / "report.html"]
    console.print_written(out / "performance.csv", out / "summary.csv", *pages)
