"""A project's folder, which holds a result folder for each step and remembers what made it."""

import json
from collections.abc import Callable, Collection, Iterable, Mapping
from hashlib import sha256
from pathlib import Path
from typing import Any

from cpue.errors import InputError, Notice
from cpue.options import spell
from cpue.report.page import has_vectors, storing_pages
from cpue.results.overwriting import clear_earlier, is_among, recorded_run, remove
from cpue.results.result import Result, holds_run, load
from cpue.results.writing import PublicFolder, ResultFolder
from cpue.storage import RUN_FILE, file_hash, input_record, read_run, write_text
from cpue.version import __version__
from cpue.workflows.project.settings import is_valid_name

COMMAND = "run"
SERIES = "series"
STEPS = ("characterisation", "audit", "assessment", "quota")
# For each finished step: the hash of what went into it, and the checksum of its run.json. It is
# written after every step, so a run that is interrupted keeps the steps that it finished.
LEDGER = ".steps/finished.json"


def is_part(name: str) -> bool:
    """Whether this is where a project may put a result, such as `series/core` or `audit`."""
    first, _, rest = name.partition("/")
    return name in STEPS or (first == SERIES and is_valid_name(rest))


class PublicProjectFolder(PublicFolder):
    """A public folder that may also hold the public folders of the project's steps."""

    def check(self, *own: Path) -> None:
        found = [self.path / name for name in STEPS] + list(self.path.glob(f"{SERIES}/*"))
        parts = {path: recorded_run(path) for path in found}
        public = [path for path, run in parts.items() if run.is_public and not path.is_symlink()]
        for path in public:
            PublicFolder(path, (), command=parts[path].command).check()
        ledger = self.path / LEDGER
        if list(ledger.parent.glob("*")) == [ledger]:
            public.append(ledger.parent)
        super().check(*own, *public)


def open_folder(out: Path, inputs: Iterable[Path], is_public: bool) -> ResultFolder:
    """Refuse an unsuitable folder now, before any work is done."""
    kind = PublicProjectFolder if is_public else ResultFolder
    folder = kind(out, inputs, command=COMMAND, expected=["series.csv", "report.html"])
    if isinstance(folder, PublicFolder):
        folder.check()
    return folder


class Steps:
    """Runs each step into its own folder, unless that folder already holds the same result."""

    def __init__(self, path: Path, report: bool) -> None:
        self.path, self.report = path, report
        self.results: dict[str, Result] = {}
        self.reused: list[str] = []
        self.notices: list[Notice] = []
        try:
            ledger = json.loads((path / LEDGER).read_bytes())
            self._done = {
                name: (str(a), str(b)) for name, (a, b) in ledger.items() if is_part(name)
            }
        except (OSError, ValueError, TypeError, AttributeError):  # so every step is run again
            self._done = {}

    def result(
        self,
        name: str,
        settings: Any,
        inputs: Iterable[Path],
        make: Callable[[Path], Result],
        figures: str,
    ) -> Any:
        """Load the step's folder if its settings, inputs and version are unchanged, or `make` it.

        `settings` must name files without their folders, so that a project can be moved.
        `figures` is a pattern for the names of those that the document needs.
        """
        folder, inputs = self.path / name, list(inputs)
        basis = [__version__, settings, [content_hash(path) for path in inputs]]
        text = json.dumps(basis, default=str)
        key = sha256(text.encode()).hexdigest()
        old_key, checksum = self._done.get(name, ("", ""))
        is_same = old_key == key and holds_run(folder, checksum)
        if is_same and (not self.report or has_vectors(folder, figures)):
            self.reused.append(name)
            self.results[name] = load(folder)
        else:
            with storing_pages(figures):
                self.results[name] = make(folder)
            self._done[name] = key, read_run(folder)["checksum"]
            self._save()
        return self.results[name]

    def clear_stale(self, inputs: Collection[Path]) -> None:
        """Remove the results of steps that have failed or left the project, which would mislead.

        A file that the user has edited is kept under another name.
        """
        for name in [name for name in self._done if name not in self.results]:
            folder, (_, checksum) = self.path / name, self._done.pop(name)
            is_input = is_among(folder, [*inputs, *(path.parent for path in inputs)])
            if _checksum(folder) == checksum and not is_input:
                command = recorded_run(folder).command
                self.notices += clear_earlier(folder, command, (), inputs, ())
                remove(self.path, f"{name}/{RUN_FILE}")
                message = f"The earlier results in {name}/ were removed, as they are out of date."
                self.notices.append(Notice("step-removed", message, warning=False))
        self._save()

    def _save(self) -> None:
        write_text(json.dumps(self._done, indent=1), self.path / LEDGER)


def _checksum(folder: Path) -> str:
    try:
        return str(read_run(folder).get("checksum"))
    except InputError:
        return ""


def content_hash(path: Path) -> str | Mapping[str, str]:
    """The hash of a file, or those of all the files in a result folder or a shapefile."""
    if path.is_dir():
        files = [path / name for name in (RUN_FILE, *recorded_run(path).hashes)]
    elif path.suffix.lower() == ".shp":
        files = sorted(each for each in path.parent.glob("*") if each.stem == path.stem)
    else:
        return input_record(path)["sha256"]
    return {each.name: file_hash(each) for each in files if each.is_file()}


def previous_folders(previous: Path, out: Path, names: list[str], main: str) -> dict[str, Path]:
    """Last year's folder for each series that has one. A lone standardisation serves the main."""
    if is_among(previous, [out, *(out / SERIES / name for name in names)]):
        raise InputError(
            f"{previous} holds last year's results, and this run would replace them. Choose "
            f"another {spell('out')}."
        )
    if read_run(previous).get("command") == "standardise":
        return {main: previous}
    parts = read_run(previous, COMMAND).get("parts", ())
    return {name: previous / SERIES / name for name in names if f"{SERIES}/{name}" in parts}
