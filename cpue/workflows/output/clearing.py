"""Clear a folder of its earlier run, removing only what that command can make again."""

import contextlib
import os
from collections.abc import Collection
from pathlib import Path

from cpue.errors import Notice
from cpue.storage import RUN_FILE, clear_partials, reporting_failure
from cpue.workflows.output.earlier import EarlierRun, recorded_run, unfinished_run
from cpue.workflows.output.keeping import is_among, keep

_REPORT = "report.html"


def clear_earlier(
    folder: Path,
    command: str,
    coming: Collection[str],
    inputs: Collection[Path],
    read_by_name: Collection[str],
) -> list[Notice]:
    """Remove the untouched files of `command`, and keep edited ones and other commands' results.

    `coming` are the files about to be written. `read_by_name` are those that a logbook came from,
    which may have been read before the command began.
    """
    recorded, unfinished = recorded_run(folder), unfinished_run(folder)
    clear_partials(folder, {RUN_FILE, _REPORT, *recorded.hashes, *unfinished.hashes})

    def movable(names: Collection[str]) -> list[Path]:
        paths = (folder / name for name in names)
        return [path for path in paths if os.path.lexists(path) and not is_among(path, inputs)]

    notices, own = [], [unfinished]
    if recorded.command == command:
        own.append(recorded)
    else:
        origin = f"from `cpue {recorded.command}`" if recorded.command else "not from cpue"
        notices += keep(movable(_displaced(recorded, coming)), origin)
    names = [name for run in own for name in run.present() if movable([name])]
    untouched = {name for name in names if any(run.is_untouched(name) for run in own)}
    edited = {*names, *[RUN_FILE] * recorded.is_record_edited} - untouched
    read = untouched.intersection(read_by_name)
    notices += keep(movable(sorted(edited)), "changed since cpue wrote it")
    notices += keep(movable(sorted(read)), "the logbook was read from a file of that name")
    # run.json goes last, so that a run killed meanwhile still knows whose files these are.
    for name in (*untouched, RUN_FILE):
        remove(folder, name)
    return notices


def remove(folder: Path, name: str) -> None:
    path = folder / name
    with reporting_failure(path):
        path.unlink(missing_ok=True)
    if path.parent != folder:
        with contextlib.suppress(OSError):  # it still holds something
            path.parent.rmdir()


def _displaced(other: EarlierRun, coming: Collection[str]) -> list[str]:
    """Another command's record and report; and all its files, if they would mix with the new."""
    if not other.command:
        return [RUN_FILE]
    files = other.present()
    if not any(name in coming for name in files):
        files = [name for name in files if name.startswith("figures/")]
    return list(dict.fromkeys([RUN_FILE, *files, _REPORT]))
