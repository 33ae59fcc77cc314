"""Find the files that an earlier run wrote, and clear them without losing the user's."""

import contextlib
import json
import os
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path
from typing import Any

from cpue.compat.folders import presumed_hashes
from cpue.errors import Notice, listing
from cpue.folders import inside_folder
from cpue.storage import RUN_FILE, checksum, clear_partials, file_hash, reporting_failure

JOURNAL = ".unfinished"  # the files of a run that has not yet listed them in run.json

_REPORT = "report.html"


@dataclass
class EarlierRun:
    """`hashes` holds each file's SHA-256 as it was written; `command` is empty if none finished."""

    folder: Path
    command: str = ""
    hashes: dict[str, str] = field(default_factory=dict)
    input_hashes: frozenset[str] = frozenset()
    is_record_edited: bool = False
    is_public: bool = False

    def present(self) -> list[str]:
        return [name for name in self.hashes if (self.folder / name).is_file()]

    def is_untouched(self, name: str) -> bool:
        """Whether the file is just as the run wrote it, and so may be replaced."""
        path, written = self.folder / name, self.hashes.get(name)
        if not written or path.is_symlink() or not path.is_file():
            return False
        try:
            return file_hash(path) == written
        except OSError:
            return False


def recorded_run(folder: Path) -> EarlierRun:
    """Return the run that run.json describes, or an empty one if cpue did not write it."""
    record = _read_json(folder / RUN_FILE)
    try:
        command, _ = str(record["command"]), record["package_version"]
        inputs = frozenset(each["sha256"] for each in record["inputs"])
        if "hashes" in record:
            hashes = inside_folder(record["hashes"])
        else:
            hashes = presumed_hashes(folder, RUN_FILE, record.get("files"), record)
    except (KeyError, TypeError, AttributeError):
        return EarlierRun(folder)
    is_edited = "checksum" in record and record["checksum"] != checksum(record)
    return EarlierRun(folder, command, hashes, inputs, is_edited, bool(record.get("public")))


def unfinished_run(folder: Path) -> EarlierRun:
    """What a run wrote before it was cut short."""
    journal = _read_json(folder / JOURNAL)
    if isinstance(journal, list):
        return EarlierRun(folder, hashes=presumed_hashes(folder, JOURNAL, journal, {}))
    return EarlierRun(folder, hashes=inside_folder(journal) if isinstance(journal, dict) else {})


def _read_json(path: Path) -> Any:
    try:
        return json.loads(path.read_bytes())
    except (OSError, ValueError):
        return None


def is_among(path: Path, others: Iterable[Path]) -> bool:
    """Whether it is the same file as one of `others`, under any link or spelling."""
    return path.exists() and any(other.exists() and path.samefile(other) for other in others)


def keep(paths: Sequence[Path], reason: str) -> list[Notice]:
    """Rename each file to NAME-earlier, or NAME-earlier-2 and so on, all with one number."""
    if not paths:
        return []
    for number in count(1):
        ending = "-earlier" if number == 1 else f"-earlier-{number}"
        copies = [path.with_stem(path.stem + ending) for path in paths]
        if not any(map(os.path.lexists, copies)):
            break
    for path, copy in zip(paths, copies, strict=True):
        with reporting_failure(path):
            path.rename(copy)
    # Without their folder, because run.json and the report name no path of the user's machine.
    top = os.path.commonpath([path.absolute().parent for path in paths])
    old, new = (
        listing((path.absolute().relative_to(top).as_posix() for path in each), 3)
        for each in (paths, copies)
    )
    return [Notice("file-kept", f"Kept {old} as {new}: {reason}.", warning=False)]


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
