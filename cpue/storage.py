"""Read and write single files: CSV tables and run.json. Each is written whole or not at all."""

import hashlib
import json
import os
import re
import secrets
import shutil
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd
import psutil
import pyarrow as pa
from pyarrow import csv
from pydantic import BaseModel, Field, ValidationError

from cpue.errors import InputError
from cpue.options import spell, spell_command
from cpue.settings import FORMAT_VERSION, check_format_version
from cpue.version import __version__

_FEWEST_ROWS, _ROWS_AT_A_TIME = 500, 100_000
# Arrow would quote all text or none. With none, it refuses a cell that needs quotes.
_BARE = csv.WriteOptions(include_header=False, quoting_style="none")

# A spreadsheet runs a cell that starts with one of these, unless it is a plain number.
_FORMULA_START = r"^(?![+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?$)(?='*[=+\-@\t\r])"
_FORMULA_GUARD = r"^'(?='*[=+\-@\t\r])"

_TYPE_LETTERS = {"i": "i", "u": "i", "f": "d", "b": "l", "M": "T"}

RUN_FILE = "run.json"
RECORD_DIGITS = 15  # of the records themselves, which may be read and fitted again
# Work in progress is named .PROCESS.NAME, and a folder of it .PROCESS.cpue-partial-XXXX.
_PARTIAL = re.compile(r"\.(\d{1,9})\.(.+)", re.ASCII)
_STAGE = "cpue-partial-"
_CLOCK_SECONDS = 2


def write_csv(table: pd.DataFrame, path: Path, digits: int) -> None:
    form = f"%.{digits}g"
    options = {"index": False, "float_format": form, "lineterminator": "\n"}
    if len(table) >= _FEWEST_ROWS and table.shape[1] > 1:  # a lone empty cell needs quotes
        with suppress(pa.ArrowException, TypeError, UnicodeError), path.open("wb") as stream:
            stream.write(table[:0].to_csv(**options).encode())
            columns = [_cells(column) for _, column in table.items()]
            for start in range(0, len(table), _ROWS_AT_A_TIME):
                rows = [column[start : start + _ROWS_AT_A_TIME] for column in columns]
                rows = [_numbers(r, form) if isinstance(r, np.ndarray) else r for r in rows]
                csv.write_csv(pa.table(rows, [""] * len(rows)), stream, _BARE)
            return
    table.to_csv(path, **options)


def _cells(column: pd.Series) -> np.ndarray | pa.Array:
    """Format a column for writing. After a TypeError, pandas writes the table instead."""
    if column.dtype == np.float64:
        return column.to_numpy()
    if column.dtype.kind in "bM":
        codes, distinct = pd.factorize(column)
        return pa.array(distinct.astype(str), pa.string()).take(pa.array(codes, mask=codes < 0))
    if column.dtype.kind in "iu":
        return pa.array(column)
    is_coded = isinstance(column.dtype, pd.CategoricalDtype)
    if pd.api.types.infer_dtype(column.cat.categories if is_coded else column) != "string":
        raise TypeError(column.dtype)
    return pa.array(column).cast(pa.large_string())


def _numbers(values: np.ndarray, form: str) -> pa.Array:
    text = (f"{form} " * len(values)) % tuple(values.tolist())
    return pa.array(text.split(), pa.string(), mask=np.isnan(values))


@contextmanager
def reporting_failure(path: Path) -> Iterator[None]:
    """Turn an operating-system error in changing `path` into a clear message."""
    try:
        yield
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror}. Close it if it is open, or choose another "
            f"place with {spell('out')}."
        ) from error


@contextmanager
def atomic_path(path: str | Path) -> Iterator[Path]:
    """Yield a temporary path, and move it to `path` only if the block succeeds."""
    path = Path(path)
    partial = path.with_name(f".{os.getpid()}.{path.name}")
    with reporting_failure(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield partial
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)


@contextmanager
def staging_folder(folder: Path) -> Iterator[Path]:
    """Yield a hidden, empty folder inside `folder`, and remove it afterwards."""
    with reporting_failure(folder):
        folder.mkdir(parents=True, exist_ok=True)
        stage = folder / f".{os.getpid()}.{_STAGE}{secrets.token_hex(4)}"
        stage.mkdir()
    try:
        yield stage
    finally:
        shutil.rmtree(stage, ignore_errors=True)


def clear_partials(folder: Path, names: Iterable[str]) -> None:
    """Remove what killed runs left half written: staging folders, and partial files of `names`."""
    targets = {folder / name for name in names}
    for parent in {folder, *(target.parent for target in targets)}:
        for path in parent.glob(".[0-9]*"):
            match = _PARTIAL.fullmatch(path.name)
            with suppress(OSError):  # another run cleared it first, or it is not ours to clear
                if match and not _is_writing(int(match[1]), path):
                    if match[2].startswith(_STAGE):
                        shutil.rmtree(path)
                    elif parent / match[2] in targets:
                        path.unlink()


def _is_writing(process_id: int, path: Path) -> bool:
    """Whether the process that made the file still runs. A newer one has only reused its ID."""
    try:
        process = psutil.Process(process_id)
        is_older = process.create_time() <= path.lstat().st_mtime + _CLOCK_SECONDS
        return is_older and process.status() != psutil.STATUS_ZOMBIE
    except psutil.Error as error:
        return not isinstance(error, psutil.NoSuchProcess)


def write_bytes(content: bytes, path: str | Path) -> None:
    with atomic_path(path) as partial:
        partial.write_bytes(content)


def write_text(text: str, path: str | Path) -> None:
    write_bytes(text.encode(), path)


def write_table(table: pd.DataFrame, path: str | Path, digits: int = 10) -> None:
    """Write a CSV. Text that a spreadsheet would run as a formula gains a leading apostrophe."""
    with atomic_path(path) as partial:
        write_csv(_replace_in_text(table, _FORMULA_START, "'"), partial, digits)


def column_types(table: pd.DataFrame) -> str:
    """A letter for each column, as in readr, so that `read_table` need not guess.

    c is text, i an integer, d a number, l true or false, and T a time. In b, text, an empty cell
    is empty text and not a gap. A column of mixed values is ?.
    """

    def letter(column: pd.Series) -> str:
        if column.dtype.kind != "O":
            return _TYPE_LETTERS.get(column.dtype.kind, "?")
        if isinstance(column.dtype, pd.StringDtype):
            return "b" if column.eq("").any() else "c"
        values = column.dropna().unique()
        if not all(isinstance(value, str) for value in values):
            return "?"
        return "b" if "" in list(values) else "c"

    return "".join(letter(column) for _, column in table.items())


def read_table(
    path: str | Path, text: Iterable[str] = (), types: str = "", stream: IO[bytes] | None = None
) -> pd.DataFrame:
    """Read back what `write_table` wrote, from `stream` if it has been read already.

    Columns named in `text` stay text, such as `017`. `types`, from `column_types`, overrides that.
    """
    dtype: dict[Any, Any] = dict.fromkeys(text, str)
    if types:
        dtype = {
            at: str if each in "cb" else float for at, each in enumerate(types) if each in "cbd"
        }
    try:
        table = pd.read_csv(stream or path, dtype=dtype, keep_default_na=False, na_values=[""])
        for letter, (name, column) in zip(types, table.items(), strict=False):
            if letter == "b":
                table[name] = column.fillna("")
            elif letter == "T":
                table[name] = pd.to_datetime(column, format="ISO8601")
            elif letter in "il" and column.hasnans:
                table[name] = column.astype("Int64" if letter == "i" else "boolean")
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read {path}: {error}. Run the command that makes it.") from error
    return _replace_in_text(table, _FORMULA_GUARD, "")


def input_record(path: str | Path | Mapping[str, str]) -> dict[str, str]:
    """Return an input's name and hash for run.json. An existing entry is returned as it is."""
    if isinstance(path, Mapping):
        return dict(path)
    try:
        return {"file": Path(path).name, "sha256": file_hash(path)}
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from error


def write_run(
    folder: str | Path,
    command: str,
    settings: Mapping[str, Any],
    inputs: Iterable[str | Path | Mapping[str, str]] = (),
    **details: Any,
) -> dict[str, Any]:
    """Write and return `run.json`: versions, settings (seeds among them) and input hashes."""
    record = {
        "format_version": FORMAT_VERSION,
        "package_version": __version__,
        "command": command,
        "settings": dict(settings),
        "inputs": [input_record(path) for path in inputs],
        **details,
    }
    record["checksum"] = checksum(record)
    text = json.dumps(record, indent=2, ensure_ascii=False, default=str)
    write_text(text + "\n", Path(folder) / RUN_FILE)
    return record


def checksum(record: Mapping[str, Any]) -> str:
    """A hash of the rest of run.json, which shows whether it has been edited."""
    rest = {key: value for key, value in record.items() if key != "checksum"}
    return hashlib.sha256(json.dumps(rest, default=str).encode()).hexdigest()


class _RunShape(BaseModel):
    """The entries of run.json that readers rely on. Not every command writes them all."""

    package_version: str
    settings: dict[str, Any] = {}
    inputs: list[dict[str, Any]] = []
    files: list[str] = []
    hashes: dict[str, str] = {}
    column_types: dict[str, str] = {}
    notices: list[str | dict[str, Any]] = []
    notice_details: list[dict[str, Any]] = []
    formulas: dict[str, str] = {}
    period: str | None = None
    year_start_month: int = Field(1, ge=1, le=12)


def read_run(folder: str | Path, command: str | None = None) -> dict[str, Any]:
    """Read a folder's `run.json`, checking its format and, if given, the command that wrote it."""
    path = Path(folder) / RUN_FILE
    try:
        record = dict(json.loads(path.read_text(encoding="utf-8-sig")))
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"{folder} has no readable run.json, so it is not a finished result folder. Give the "
            f"{spell('out')} folder of `cpue {command or 'COMMAND'}`."
        ) from error
    check_format_version(record.get("format_version"), path)
    try:
        _RunShape.model_validate(record, strict=True)
    except ValidationError as error:
        raise InputError(
            f"{path} is damaged: its entry {error.errors()[0]['loc'][0]!r} is not as cpue writes "
            "it. Get a new copy of the folder, or run the command again."
        ) from error
    if command is not None and record.get("command") != command:
        was_kept = path.with_stem("run-earlier").exists()
        kept = "The results that were there before have -earlier in their names. "
        raise InputError(
            f"{folder} was written by {spell_command(str(record.get('command')))}. "
            f"{kept if was_kept else ''}Give the {spell('out')} folder of {spell_command(command)}."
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
