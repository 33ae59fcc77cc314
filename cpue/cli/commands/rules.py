from pathlib import Path
from typing import Annotated

import typer

from cpue.cli import console


def command(
    name: Annotated[str | None, typer.Argument(metavar="[NAME]", help="A preset.")] = None,
    out: Annotated[
        Path | None, typer.Option("--out", metavar="FILE.toml", help="Save a copy to edit.")
    ] = None,
) -> None:
    """List the preset grooming rules, or show or copy one."""
    from cpue.logbook.grooming.rules import load_rules, preset_names, preset_path
    from cpue.results.writing import write_new

    if name is None and out is None:
        for preset in preset_names():
            typer.echo(f"{preset:<12}{load_rules(preset).description}")
        return
    text = preset_path(name or "").read_text(encoding="utf-8")
    if out is None:
        typer.echo(text, nl=False)
    else:
        write_new(text, out)
        console.print_written(out)
