from pathlib import Path

import typer

from cpue.cli import console, options


def command(out: options.Out = Path("out/demo"), seed: options.Seed = None) -> None:
    """Simulate a fishery, standardise its logbook, and set the indices against the truth."""
    from cpue.settings import given
    from cpue.workflows.demo import demo

    with console.progress("Starting") as update:
        result = demo(out=out, progress=update, **given(seed=seed))
    console.print_table(result.logbook.grooming, "Grooming a synthetic PCELR extract")
    typer.echo()
    columns = ["model", "index_type", "mean_bias", "shelving_bias", "end_bias", "coverage"]
    console.print_table(result.bias[columns], "Index ÷ true biomass (1 is unbiased)")
    console.print_notices(result.notices)
    console.print_written(out / "report.html")
