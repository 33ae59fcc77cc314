"""The saved runs of an experiment, evaluation or audit, from which it resumes."""

import hashlib
import inspect
import json
from collections import Counter
from collections.abc import Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import Any, ClassVar, Protocol

from cpue.errors import InputError, Notice, listing
from cpue.experiment.scores import Record
from cpue.options import spell
from cpue.settings import FORMAT_VERSION, check_format_version
from cpue.storage import clear_partials, read_run, write_run, write_text
from cpue.version import __version__


class Numbered(Protocol):
    """One run of a job."""

    @property
    def number(self) -> int: ...


class Job(Protocol):
    command: ClassVar[str]
    noun: ClassVar[str]  # as in "an experiment"

    def __call__(self, run: Any) -> Record:
        """Do one `Numbered` run. Its record has `run` and `package_version`."""

    def check(self) -> None:
        """Raise an error, before any run starts, for settings under which every run would fail."""

    def recorded(self) -> dict[str, Any]:
        """The settings as run.json holds them."""

    def comparable(self, settings: Mapping[str, Any]) -> dict[str, Any]:
        """The recorded settings that affect the runs' records, keyed by dotted name."""


class RunStore:
    """A folder's `runs/`: a file for each finished run, and the settings that they belong to."""

    def __init__(self, out: Path, job: Job, numbers: Iterable[int]) -> None:
        self.folder = out / "runs"
        for folder in (out, self.folder):
            if (folder / "run.json").exists():
                _check_same(out, folder, job)
        clear_partials(self.folder, ["run.json", *(self._path(number).name for number in numbers)])
        if (self.folder / "run.json").exists():
            return
        if any(self.folder.glob("[0-9]*.json")):
            raise InputError(
                f"{self.folder} holds runs, but not the run.json that says what they are. Choose "
                f"another {spell('out')}, or delete that folder to start again."
            )
        write_run(self.folder, job.command, job.recorded())

    def save(self, record: Record) -> None:
        text = json.dumps({"format_version": FORMAT_VERSION, **record})
        write_text(text + "\n", self._path(record["run"]))

    def load(self, number: int) -> Record | None:
        return saved_run(self.folder, number)

    def _path(self, number: int) -> Path:
        return _path(self.folder, number)


def saved_run(folder: Path, number: int) -> Record | None:
    """A run's record; None if it is unfinished, or was damaged and must be done again."""
    try:
        record = json.loads(_path(folder, number).read_text(encoding="utf-8"))
    except (OSError, ValueError):
        return None
    if not isinstance(record, dict) or record.get("run") != number:
        return None
    check_format_version(record.get("format_version", FORMAT_VERSION), _path(folder, number))
    return record


def version_notices(records: Iterable[Record]) -> tuple[Notice, ...]:
    """Report any saved runs that were made by another version of the package."""
    counts = Counter(record["package_version"] for record in records)
    if set(counts) <= {__version__}:
        return ()
    made = listing(f"{count:,} by cpue {version}" for version, count in counts.items())
    message = f"This is cpue {__version__}, and the runs were made as follows: {made}."
    remedy = (
        f"If a model has changed between versions, choose another {spell('out')} to make them all "
        "again."
    )
    return (Notice("other-version", message, remedy, warning=len(counts) > 1),)


def _path(folder: Path, number: int) -> Path:
    return folder / f"{number:06}.json"


def _check_same(out: Path, folder: Path, job: Job) -> None:
    try:
        saved = read_run(folder, job.command)
    except InputError as error:
        raise InputError(
            f"{out} holds results that are not from this {job.noun}. Choose another {spell('out')}."
        ) from error
    old, new = job.comparable(saved.get("settings", {})), job.comparable(job.recorded())
    changes = [
        f"{name} was {old.get(name, 'not set')} and is now {new.get(name, 'not set')}"
        for name in old | new
        if old.get(name) != new.get(name)
    ]
    if changes:
        raise InputError(
            f"{out} holds an {job.noun} with other settings: {listing(changes, 4)}. Restore them "
            f"to resume it, or choose another {spell('out')}."
        )


def fingerprint(function: Any) -> str:
    """Hash a function's source and simple bound values, but not the functions that it calls."""
    bound = []
    while isinstance(function, partial):
        bound += [*function.args, *function.keywords.items()]
        function = function.func
    if inspect.isfunction(function):
        bound += [*(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).items()]
        bound += inspect.getclosurevars(function).nonlocals.items()
        bound += inspect.getclosurevars(function).globals.items()
    else:
        owner = getattr(function, "__self__", function)
        bound += getattr(owner, "__dict__", {}).items()
        function = function.__func__ if inspect.ismethod(function) else type(function).__call__
    try:
        text = inspect.getsource(function)
    except (OSError, TypeError):
        code = getattr(function, "__code__", None)
        text = repr(code and (code.co_code, code.co_names, *filter(_is_simple, code.co_consts)))
    return hashlib.sha256(f"{text}{list(filter(_is_simple, bound))}".encode()).hexdigest()[:16]


def _is_simple(value: object) -> bool:
    """Whether its `repr` is the same in every process."""
    if isinstance(value, tuple):
        return all(map(_is_simple, value))
    return value is None or isinstance(value, str | int | float)
