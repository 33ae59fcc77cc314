"""Write result folders and exports, without losing any file that was there before."""

import contextlib
import json
import os
import shutil
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from cpue.errors import InputError, Notice, listing
from cpue.locking import lock_folder
from cpue.options import spell
from cpue.results.overwriting import (
    JOURNAL,
    EarlierRun,
    clear_earlier,
    is_among,
    keep,
    recorded_run,
    remove,
    unfinished_run,
)
from cpue.storage import (
    RECORD_DIGITS,
    RUN_FILE,
    atomic_path,
    clear_partials,
    column_types,
    file_hash,
    reporting_failure,
    staging_folder,
    write_bytes,
    write_run,
    write_table,
    write_text,
)

if TYPE_CHECKING:
    from cpue.logbook import Logbook
    from cpue.report.page import Page

LEDGER = ".exported"  # in a result folder: the hash of each export that was made from it
_HARMLESS = (LEDGER, ".DS_Store")


class ResultFolder:
    """Create one before the work, then `write` tables, `record` the run and `write_report`.

    The folder is locked until the command ends, and its files are untouched until the first new
    ones are ready. `notices` names each file that had to be kept under another name, and belongs
    among the result's notices.
    """

    is_public = False

    def __init__(
        self,
        path: str | os.PathLike[str],
        inputs: Iterable[Path],
        *,
        command: str,
        expected: Iterable[str] = (),
    ) -> None:
        """`expected` are files that the run will write: a clash with an input is refused now."""
        self.path, self.inputs = Path(path).expanduser(), [each.expanduser() for each in inputs]
        self.notices: list[Notice] = []
        self.column_types: dict[str, str] = {}
        self._command, self._expected = command, {RUN_FILE, *expected}
        self._hashes: dict[str, str] = {}
        self._is_cleared = False
        self._logbook_names: set[str] = set()
        self._write_run: Callable[[], dict[str, Any]] | None = None
        if self.path.exists() and not self.path.is_dir():
            raise InputError(f"{path} is a file, not a folder. Choose another {spell('out')}.")
        self._refuse_inputs(self._expected)
        lock_folder(self.path)

    def refuse_foreign(self, name: str) -> None:
        """Refuse to replace a file that this command did not write.

        Keeping a renamed copy is not enough if other programs read the file by its name.
        """
        earlier = recorded_run(self.path)
        ours = [*unfinished_run(self.path).hashes]
        ours += earlier.hashes if earlier.command == self._command else ()
        if (self.path / name).exists() and name not in ours:
            raise InputError(
                f"{self.path / name} is not from `cpue {self._command}`, and would be replaced by "
                f"synthetic data. Choose another {spell('out')}."
            )

    def write(
        self,
        tables: Mapping[str, pd.DataFrame],
        *,
        logbook: "Logbook | None" = None,
        notices: Iterable[Notice] = (),
        digits: int | Mapping[str, int] = 10,
    ) -> None:
        """Write each table as NAME.csv, with those of a logbook's grooming.

        `digits` are significant figures: for every table, or for some by name.
        """
        places = dict.fromkeys(tables, digits) if isinstance(digits, int) else {**digits}
        places["groomed"] = RECORD_DIGITS
        if logbook is not None:
            from cpue.logbook.account import grooming_tables

            tables = {**tables, **grooming_tables(logbook, notices)}
        if "groomed" in tables:
            self._logbook_names.update(tables["groomed"]["source_file"].unique())
        with self.adding() as stage:
            for name, table in tables.items():
                write_table(table, stage / f"{name}.csv", places.get(name, 10))
                self.column_types[f"{name}.csv"] = column_types(table)

    @contextlib.contextmanager
    def adding(self) -> Iterator[Path]:
        """Yield an empty folder. Whatever is written there joins the results."""
        with staging_folder(self.path) as stage:
            yield stage
            staged = sorted(path for path in stage.rglob("*") if path.is_file())
            names = [path.relative_to(stage).as_posix() for path in staged]
            self._refuse_inputs(names)
            self._clear(names)
            self._make_room(names)
            self._hashes |= {name: file_hash(stage / name) for name in names}
            write_text(json.dumps(self._hashes), self.path / JOURNAL)
            for name in names:
                with atomic_path(self.path / name) as partial:
                    shutil.move(stage / name, partial)
        if self._write_run:
            self._write_run()

    def record(
        self,
        settings: Mapping[str, Any],
        notices: Collection[Notice] = (),
        *,
        notice_form: Callable[[Notice], Any] = asdict,
        inputs: Collection[Mapping[str, str]] | None = None,
        **details: Any,
    ) -> None:
        """Write run.json, which finishes the folder. It is kept up to date as files are added.

        `inputs` are their names and hashes, if those were taken earlier.
        """

        def write() -> dict[str, Any]:
            every = self.with_notices(notices)
            if notice_form is not asdict:  # text alone would not load as it was
                details["notice_details"] = [asdict(notice) for notice in every]
            run = write_run(
                self.path,
                self._command,
                settings,
                self.inputs if inputs is None else inputs,
                **details,
                notices=[notice_form(notice) for notice in every],
                column_types=self.column_types,
                files=list(self._hashes),
                hashes=self._hashes,
            )
            remove(self.path, JOURNAL)
            return run

        self._write_run = write
        self._run = write()

    def write_report(self, page: "Page") -> None:
        """Call this after `record`, so that no result is lost if a figure fails."""
        with self.adding() as stage:
            page.write(stage, self._run)

    def write_apart(self, name: str, table: pd.DataFrame) -> None:
        """Write a table about a failed run, leaving the previous results unchanged."""
        self._refuse_inputs([name])
        self._make_room([name])
        write_table(table, self.path / name)

    def retire(self, name: str, reason: str) -> None:
        """Rename a file that would mislead beside the new results, if it is there."""
        path = self.path / name
        if path.is_file() and not is_among(path, self.inputs):
            self.notices += keep([path], reason)

    def with_notices(self, notices: Iterable[Notice]) -> tuple[Notice, ...]:
        return tuple(dict.fromkeys([*notices, *self.notices]))

    def _refuse_inputs(self, names: Iterable[str]) -> None:
        for name in names:
            if is_among(self.path / name, self.inputs):
                raise InputError(
                    f"The results would replace {self.path / name}, which is one of the inputs. "
                    f"Choose another {spell('out')}."
                )

    def _clear(self, names: Collection[str]) -> None:
        if not self._is_cleared:
            coming = self._expected.union(names)
            read_before = self._logbook_names - {path.name for path in self.inputs}
            if recorded_run(self.path).is_public and not self.is_public:
                message = "The folder is no longer public: it now holds confidential results."
                self.notices.append(
                    Notice("not-public", message, f"Give {spell('public', True)} to publish.")
                )
            with reporting_failure(self.path):
                self.notices += clear_earlier(
                    self.path, self._command, coming, self.inputs, read_before
                )
            self._is_cleared = True
        clear_partials(self.path, names)

    def _make_room(self, names: Collection[str]) -> None:
        folders = {self.path / parent for name in names for parent in Path(name).parents[:-1]}
        taken = [path for path in folders if not path.is_dir()]
        self._refuse_inputs(os.path.relpath(path, self.path) for path in taken)
        so_far = EarlierRun(self.path, hashes=self._hashes)
        taken += [self.path / name for name in names if not so_far.is_untouched(name)]
        self.notices += keep(
            [path for path in taken if os.path.lexists(path)],
            f"not known to be from `cpue {self._command}`",
        )


class PublicFolder(ResultFolder):
    """A folder that will be published whole, and so may hold nothing from before.

    It replaces an unedited run of the same command, and refuses a folder with any other file.
    """

    is_public = True

    def check(self, *own: Path) -> None:
        """Call before the work; it is called again before writing. `own` are this run's folders."""
        earlier, found = recorded_run(self.path), []
        is_replaced = earlier.command == self._command and not earlier.is_record_edited
        for parent, folders, files in os.walk(self.path):
            links = [name for name in folders if Path(parent, name).is_symlink()]
            folders[:] = [name for name in folders if Path(parent, name) not in own]
            found += [Path(parent, name) for name in (*files, *links) if name not in _HARMLESS]
        names = sorted(path.relative_to(self.path).as_posix() for path in found)
        self._refuse_inputs(name for name in names if name in earlier.hashes)
        if is_replaced:
            names = [name for name in names if name != RUN_FILE and not earlier.is_untouched(name)]
        if names:
            raise InputError(
                f"{self.path} holds {listing(names, 5)}, which may be confidential and would be "
                f"published with the results. Give {spell('public', True)} a new or empty "
                f"{spell('out')}."
            )

    def _clear(self, names: Collection[str]) -> None:
        if not self._is_cleared:
            self.check(*self.path.glob(f".{os.getpid()}.*"))
        super()._clear(names)


def write_new(text: str, path: Path) -> None:
    if os.path.lexists(path):
        raise InputError(
            f"{path} exists, and may hold your edits. Choose a new file for {spell('out')}."
        )
    clear_partials(path.parent, [path.name])
    write_text(text, path)


def write_exports(
    contents: Mapping[Path, bytes], source: Path | None, looks_exported: Callable[[Path], bool]
) -> list[Notice]:
    """Write every file or none. An earlier export is replaced, or kept if it may have been edited.

    `source` is the result folder that they come from.
    """
    for folder in {path.parent for path in contents}:
        lock_folder(folder, shared=True)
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
                f"{path} exists and is not an export, so it was left alone. Choose another "
                f"{spell('out')}."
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
        raise InputError(f"{path} is one of the run's own results. Choose another {spell('out')}.")
    if found in run.input_hashes:
        raise InputError(f"{path} is one of the run's inputs. Choose another {spell('out')}.")


def _hash(path: Path) -> str:
    """Return the file's hash, or an empty string if it is not a readable file."""
    try:
        return file_hash(path) if path.is_file() else ""
    except OSError:
        return ""


def _ledger(folder: Path) -> list[str]:
    try:
        return (folder / LEDGER).read_text(encoding="ascii").split()
    except (OSError, ValueError):
        return []
