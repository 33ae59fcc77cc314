"""Files written outside a result folder: exports, and copies of presets."""

import contextlib
import os
from collections.abc import Callable, Mapping
from pathlib import Path

from cpue.errors import InputError, Notice
from cpue.storage import RUN_FILE, clear_partials, file_hash, write_bytes, write_text
from cpue.workflows.output.earlier import EarlierRun, recorded_run
from cpue.workflows.output.keeping import is_among, keep

LEDGER = ".exported"  # in a result folder: the hash of each export that was made from it


def write_new(text: str, path: Path) -> None:
    if os.path.lexists(path):
        raise InputError(f"{path} exists, and may hold your edits. Choose a new file for --out.")
    clear_partials(path.parent, [path.name])
    write_text(text, path)


def write_exports(
    contents: Mapping[Path, bytes], source: Path | None, looks_exported: Callable[[Path], bool]
) -> list[Notice]:
    """Write every file or none. An earlier export is replaced, or kept if it may have been edited.

    `source` is the result folder that they come from.
    """
    run = EarlierRun(Path()) if source is None else recorded_run(source)
    made = [] if source is None else _ledger(source)
    untouched = {*made, *(h for name, h in run.hashes.items() if name.startswith("exports/"))}
    doubtful = []
    for path in filter(os.path.lexists, contents):
        found = _hash(path)
        if source is not None:
            _refuse_runs_files(path, found, run)
        if found in untouched or (found and path.read_bytes() in (b"", contents[path])):
            continue
        if not (found and looks_exported(path)):
            raise InputError(
                f"{path} exists and is not an export, so it was left alone. Choose another --out."
            )
        doubtful.append(path)
    notices = keep(doubtful, "an earlier export, which may hold your edits")
    for path, content in contents.items():
        clear_partials(path.parent, [path.name])
        write_bytes(content, path)
    if source is not None:
        with contextlib.suppress(InputError):  # a read-only result folder can still be exported
            hashes = dict.fromkeys([*made, *map(file_hash, contents)])
            write_text("\n".join(hashes) + "\n", source / LEDGER)
    return notices


def _refuse_runs_files(path: Path, found: str, run: EarlierRun) -> None:
    results = [name for name in (RUN_FILE, *run.hashes) if not name.startswith("exports/")]
    if is_among(path, [run.folder / name for name in results]):
        raise InputError(f"{path} is one of the run's own results. Choose another --out.")
    if found in run.input_hashes:
        raise InputError(f"{path} is one of the run's inputs. Choose another --out.")


def _hash(path: Path) -> str:
    """Empty for anything but a readable file."""
    try:
        return file_hash(path) if path.is_file() else ""
    except OSError:
        return ""


def _ledger(folder: Path) -> list[str]:
    try:
        return (folder / LEDGER).read_text(encoding="ascii").split()
    except (OSError, ValueError):
        return []
