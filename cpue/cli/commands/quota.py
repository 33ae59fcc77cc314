from pathlib import Path
from typing import Annotated

import typer

from cpue.cli import console, options
from cpue.cli.options import option
from cpue.errors import InputError


def command(
    evaluation: Annotated[
        Path,
        typer.Argument(
            metavar="EVALUATION", help="The folder of `cpue evaluate`, or its TOML settings."
        ),
    ],
    index: Annotated[
        Path, option("DIR|FILE", "The folder of `cpue standardise`, or a table of the index.")
    ],
    current: Annotated[
        list[str],
        option("TONNES", "The quota now in force. For a rule by region, repeat REGION=TONNES."),
    ],
    procedure: Annotated[str | None, option("NAME", "Which, if there are several.")] = None,
    catch: Annotated[Path | None, option("FILE", "Landings, for a rule that needs them.")] = None,
    year: Annotated[
        int | None, option("Y", "The quota's fishing year. Default: the next that the lag allows.")
    ] = None,
    functions: options.Functions = None,
    out: Annotated[Path | None, option("DIR", "Also keep the quota and its working here.")] = None,
) -> None:
    """Apply a management procedure to this year's index, and print the quota with its working."""
    from cpue.workflows.quota import quota

    result = quota(
        evaluation,
        index=index,
        current=_tonnes(current),
        procedure=procedure,
        catch=catch,
        year=year,
        functions=functions,
        out=out,
    )
    for caption, table in result.main_tables().items():
        console.print_table(table, caption)
        typer.echo()
    typer.secho(result.answer, bold=True)
    console.print_notices(result.notices)
    if out is not None:
        console.print_written(out / "quota.csv", out / "working.csv", out / "report.html")


def _tonnes(values: list[str]) -> float | dict[str, float]:
    try:
        if len(values) == 1 and "=" not in values[0]:
            return float(values[0])
        return {name: float(text) for name, text in options.pairs(values, "--current").items()}
    except ValueError:
        raise InputError(
            f"--current {' '.join(values)} is not a number of tonnes. Write it as in 80.5."
        ) from None
