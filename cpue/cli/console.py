"""What commands print: results go to standard output, and everything else to standard error."""

import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import typer

from cpue.errors import Notice, one_per_cause, printable

if TYPE_CHECKING:
    import pandas as pd

    from cpue.logbook import Account

_SECONDS_BETWEEN_LOG_LINES = 10.0
_INTERRUPTED = 130


def print_account(account: "Account") -> None:
    """A few lines on how the logbook was read."""
    for label, text in account.headlines().items():
        typer.echo(f"{typer.style(label, bold=True)}: {printable(text)}", err=True)


def print_notices(notices: Iterable[Notice]) -> None:
    for notice in one_per_cause(notices):
        label, colour = ("Warning", "yellow") if notice.warning else ("Note", "blue")
        typer.echo(f"{typer.style(label, fg=colour)}: {printable(str(notice))}", err=True)


def print_table(table: "pd.DataFrame", title: str = "", *, digits: int = 3, most: int = 60) -> None:
    from cpue.report.summary import format_table, text_lines

    if title:
        typer.secho(printable(title), bold=True)
    for line in text_lines(format_table(table, digits, most)):
        typer.echo(line)


def print_written(*paths: Path) -> None:
    typer.echo(f"Wrote {', '.join(map(str, paths))}")


@contextmanager
def progress(task: str) -> Iterator[Callable[..., None]]:
    """Yield `update(message, done=None, total=None)`, to call as work goes on.

    A terminal shows a bar that clears itself. A log gets a line every ten seconds at most.
    """
    if not sys.stderr.isatty():
        yield _log_lines(task)
        return
    from rich import progress as bars
    from rich.console import Console

    columns = (
        bars.SpinnerColumn("line"),
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.TaskProgressColumn(),
        bars.TimeElapsedColumn(),
    )
    with bars.Progress(*columns, console=Console(stderr=True), transient=True) as display:
        display.add_task(task, total=None)

        def update(message: str = "", done: int | None = None, total: int | None = None) -> None:
            bar = display.tasks[0]
            bar.description, bar.completed = printable(message or task), done or 0
            bar.total = total

        yield update


@contextmanager
def resumable(task: str) -> Iterator[Callable[..., None]]:
    """As `progress`, for work whose runs are saved as they finish."""
    try:
        with progress(task) as update:
            yield update
    except KeyboardInterrupt:
        typer.echo("Stopped. The finished runs are saved: the same command resumes.", err=True)
        raise typer.Exit(_INTERRUPTED) from None


def _log_lines(task: str) -> Callable[..., None]:
    start = last = time.monotonic()

    def update(message: str = "", done: int | None = None, total: int | None = None) -> None:
        nonlocal last
        if time.monotonic() - last >= _SECONDS_BETWEEN_LOG_LINES:
            last = time.monotonic()
            count = f" ({done or 0} of {total})" if total else ""
            typer.echo(f"[{last - start:.0f} s] {printable(message or task)}{count}", err=True)

    return update
