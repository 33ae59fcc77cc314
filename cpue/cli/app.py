"""The `cpue` program: gathers the commands and turns errors into exit codes."""

import atexit
import gc
import os
import sys
from typing import Annotated

import typer

from cpue.cli.commands import COMMANDS
from cpue.cli.flags import Command
from cpue.errors import CpueError, InputError
from cpue.version import __version__

_USE_LESS = "Use fewer levels, knots, draws or workers, or raise the memory limit."
_CHECK_DISK = "Check the path, its permissions and the space on the disk."

app = typer.Typer(
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for name, function in COMMANDS.items():
    app.command(name, cls=Command)(function)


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
    # Most of our objects last for the whole run, so garbage is collected seldom. Freezing them at
    # exit saves the 0.4 s that Python would take to free them one by one.
    gc.set_threshold(500_000)
    atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):
        # A console that cannot show a character, such as ā, should not stop the run.
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    try:
        app(arguments, prog_name="cpue")
    except CpueError as error:
        typer.echo(f"Error: {error}", err=True)
        sys.exit(2 if isinstance(error, InputError) else 1)
    except OSError as error:
        place = error.filename or "the output"
        typer.echo(f"Error: Cannot use {place}: {error.strerror or error}. {_CHECK_DISK}", err=True)
        try:
            sys.stdout.flush()
        except OSError:  # Python would try again as it exits, and print a second error
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
    except MemoryError as error:
        detail = f" ({' '.join(str(error).split()).rstrip('.')})" if str(error) else ""
        typer.echo(
            f"Error: The run needs more memory than it can have{detail}. {_USE_LESS}", err=True
        )
        sys.exit(1)
