"""Result folders: plain files, each written whole or not at all."""

import hashlib
import json
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from cpue.errors import InputError
from cpue.settings import FORMAT_VERSION, check_format_version
from cpue.version import __version__

# A spreadsheet runs a cell that starts with one of these, unless it is a plain number.
_FORMULA_START = r"^(?![+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?$)(?='*[=+\-@\t\r])"
_FORMULA_GUARD = r"^'(?='*[=+\-@\t\r])"


@contextmanager
def atomic_path(path: str | Path) -> Iterator[Path]:
    """Yield a temporary path, and move it to `path` only if the block succeeds."""
    path = Path(path)
    partial = path.with_name(f".{os.getpid()}.{path.name}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield partial
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror}. Close it if it is open, or choose another "
            "place with --out."
        ) from error


def write_text(text: str, path: str | Path) -> None:
    with atomic_path(path) as partial:
        partial.write_text(text, encoding="utf-8", newline="\n")


def write_table(table: pd.DataFrame, path: str | Path, digits: int = 10) -> None:
    """Write a CSV. Text that a spreadsheet would run as a formula gains a leading apostrophe."""
    with atomic_path(path) as partial:
        _replace_in_text(table, _FORMULA_START, "'").to_csv(
            partial, index=False, float_format=f"%.{digits}g", lineterminator="\n"
        )


def read_table(path: str | Path, text: Iterable[str] = ()) -> pd.DataFrame:
    """Read back what `write_table` wrote. Columns named in `text` stay text, such as `017`."""
    try:
        table = pd.read_csv(
            path, dtype=dict.fromkeys(text, str), keep_default_na=False, na_values=[""]
        )
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read {path}: {error}. Run the command that makes it.") from error
    return _replace_in_text(table, _FORMULA_GUARD, "")


def write_run(
    folder: str | Path,
    command: str,
    settings: Mapping[str, Any],
    inputs: Iterable[str | Path] = (),
    **details: Any,
) -> dict[str, Any]:
    """Write and return `run.json`: versions, settings (seeds among them) and input hashes."""
    record = {
        "format_version": FORMAT_VERSION,
        "package_version": __version__,
        "command": command,
        "settings": dict(settings),
        "inputs": [{"file": Path(path).name, "sha256": file_hash(path)} for path in inputs],
        **details,
    }
    text = json.dumps(record, indent=2, ensure_ascii=False, default=str)
    write_text(text + "\n", Path(folder) / "run.json")
    return record


def read_run(folder: str | Path, command: str | None = None) -> dict[str, Any]:
    """Read a folder's `run.json`, checking its format and, if given, the command that wrote it."""
    path = Path(folder) / "run.json"
    try:
        record = dict(json.loads(path.read_text(encoding="utf-8-sig")))
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"{folder} has no readable run.json, so it is not a finished result folder. Give the "
            f"--out folder of `cpue {command or 'COMMAND'}`."
        ) from error
    check_format_version(record.get("format_version"), path)
    if command is not None and record.get("command") != command:
        raise InputError(
            f"{folder} was written by `cpue {record.get('command')}`. Give the --out folder of "
            f"`cpue {command}`."
        )
    return record


def file_hash(path: str | Path) -> str:
    with Path(path).open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def _replace_in_text(table: pd.DataFrame, pattern: str, new: str) -> pd.DataFrame:
    search = re.compile(pattern)

    def replace(value: object) -> object:
        return search.sub(new, value, count=1) if isinstance(value, str) else value

    table = table.copy(deep=False)
    for position, (_, column) in enumerate(table.items()):
        if column.dtype.kind == "O" and any(
            isinstance(value, str) and search.match(value) for value in column.unique()
        ):
            table.isetitem(position, column.astype(object).map(replace))
    return table.rename(columns=replace)
