"""The `cpue` program: finds the commands and turns errors into exit codes."""

import atexit
import gc
import pkgutil
import sys
from importlib import import_module
from typing import Annotated

import typer

from cpue.cli import commands
from cpue.cli.listings import ListingCommand
from cpue.errors import CpueError, InputError
from cpue.version import __version__

_LESS = "Use fewer levels, knots, draws or workers, or raise the memory limit."

app = typer.Typer(
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for module in pkgutil.iter_modules(commands.__path__):
    app.command(module.name.replace("_", "-"), cls=ListingCommand)(
        import_module(f"{commands.__name__}.{module.name}").command
    )


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(f"cpue {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Simulate, standardise and assess catch-per-unit-effort."""


def main(arguments: list[str] | None = None) -> None:
    """Run a command. Exit 0 on success, 2 on a user's mistake and 1 otherwise."""
    # Imports, compilers and figures make many lasting objects, which need not be searched so often.
    gc.set_threshold(500_000)
    atexit.register(gc.freeze)  # nor taken apart one by one at the end, which takes 0.4 s
    for stream in (sys.stdout, sys.stderr):
        # A console that lacks a macron should not stop a run.
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    try:
        app(arguments, prog_name="cpue")
    except CpueError as error:
        typer.echo(f"Error: {error}", err=True)
        sys.exit(2 if isinstance(error, InputError) else 1)
    except MemoryError as error:
        detail = f" ({' '.join(str(error).split()).rstrip('.')})" if str(error) else ""
        typer.echo(f"Error: The run needs more memory than it can have{detail}. {_LESS}", err=True)
        sys.exit(1)
