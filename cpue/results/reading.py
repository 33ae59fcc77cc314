"""Read a result folder into memory, so that a later run cannot change a loaded result."""

import io
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields
from hashlib import sha256
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from cpue.errors import InputError, Notice, listing
from cpue.results.overwriting import recorded_run
from cpue.storage import input_record, read_run, read_table
from cpue.version import __version__

if TYPE_CHECKING:
    from cpue.logbook import Account

# For folders that record no column types: these hold codes, such as 017, and never amounts.
_CODES = ["region", "area", "level", "unit", "diver", "vessel", "client", "model", "case", "term"]
_CODES += ["condition", "data_set", "name", "file", "source_file", "rule", "sensitivity"]


@dataclass(frozen=True, eq=False, repr=False)
class Stored:
    """`record` is run.json, and `files` holds the contents of each file that it lists."""

    path: Path
    record: Mapping[str, Any]
    files: Mapping[str, bytes]
    edited: tuple[str, ...]
    missing: tuple[str, ...]

    @classmethod
    def read(cls, folder: Path, command: str | None = None) -> "Stored":
        record, hashes, files = read_run(folder, command), recorded_run(folder).hashes, {}
        for name in hashes:
            if (folder / name).is_file():
                try:
                    files[name] = (folder / name).read_bytes()
                except OSError as error:
                    raise InputError(
                        f"Cannot read {folder / name}: {error.strerror}. Check its permissions."
                    ) from error
        edited = [name for name in files if sha256(files[name]).hexdigest() != hashes[name]]
        missing = tuple(name for name in hashes if name not in files)
        return cls(folder, record, files, tuple(edited) * ("hashes" in record), missing)

    @property
    def notices(self) -> tuple[Notice, ...]:
        """The warnings and notes that the run recorded."""
        return tuple(
            map(_notice, self.record.get("notice_details") or self.record.get("notices", ()))
        )

    @property
    def account(self) -> "Account":
        """How the records were read. It is empty if the folder has no account.csv."""
        from cpue.logbook import Account

        table, known = self.get("account"), {(n.code, n.message): n for n in self.notices}
        summary, notices = [], []
        for row in () if table is None else table.fillna("").itertuples():
            if (row.code, row.statement) in known:
                notices.append(known[row.code, row.statement])
            else:
                words = (row.code, row.statement, row.remedy)
                summary.append(Notice(*words, row.kind == "warning", row.topic, row.evidence))
        return Account(tuple(summary), tuple(notices))

    @property
    def doubts(self) -> list[Notice]:
        """Warnings about files that have been changed or removed since the run."""
        faults = {"have changed since the run": self.edited, "are missing": self.missing}
        return [
            Notice(
                "folder-changed",
                f"In {self.path}, these files {fault}: {listing(names, 6)}.",
                "The result holds what is there now. Run the command again for the original.",
            )
            for fault, names in faults.items()
            if names
        ]

    def table(self, name: str) -> pd.DataFrame:
        """NAME.csv, with the column types that it was written from."""
        file = f"{name}.csv"
        if file not in self.files:
            raise InputError(f"{self.path / file} is missing. Run the command that makes it.")
        types = "" if file in self.edited else self.record.get("column_types", {}).get(file, "")
        content = self.files[file]
        if file in self.edited:  # a spreadsheet may have left empty rows
            content = re.sub(rb"(?m)^,+\r?$", b"", content)
        return read_table(self.path / file, _CODES, types, io.BytesIO(content))

    def get(self, name: str) -> pd.DataFrame | None:
        return self.table(name) if f"{name}.csv" in self.files else None

    def tables(self, folder: str = ".") -> dict[str, pd.DataFrame]:
        """Every table in the folder itself, or in one of its own, by name."""
        paths = [Path(name) for name in self.files if name.endswith(".csv")]
        return {
            path.stem: self.table(path.with_suffix("").as_posix())
            for path in paths
            if path.parent == Path(folder)
        }

    @property
    def pictures(self) -> dict[str, bytes]:
        """The report's figures as PNG, by name."""
        names = (name for name in self.files if name.startswith("figures/"))
        return {Path(name).stem: self.files[name] for name in names}


def _notice(stored: str | Mapping[str, Any]) -> Notice:
    from cpue.logbook.logbook import Doubt

    if isinstance(stored, str):
        return Notice("stored", stored)
    kind = Doubt if "column" in stored else Notice
    return kind(**{each.name: stored[each.name] for each in fields(kind) if each.name in stored})


# The keys of run.json that describe the folder, and not the run.
_OF_THE_FOLDER = {"format_version", "command", "checksum", "files", "hashes", "column_types"}
_OF_THE_FOLDER |= {"notices", "notice_details"}


@dataclass(frozen=True)
class Run:
    """The provenance of a result.

    Attributes:
        settings: Every setting, as plain values.
        inputs: The name and SHA-256 of each file that was read.
        details: What the run settled, such as the formulas as fitted.
        package_version: The version of cpue that made the result.
        paths: Where the inputs were, so that saving never replaces one.
    """

    settings: Mapping[str, Any] = field(default_factory=dict)
    inputs: tuple[Mapping[str, str], ...] = ()
    details: Mapping[str, Any] = field(default_factory=dict)
    package_version: str = __version__
    paths: tuple[Path, ...] = ()

    @classmethod
    def of(cls, settings: Mapping[str, Any], inputs: Iterable[Path] = (), **details: Any) -> "Run":
        """Hash the inputs now: they may have changed by the time that the result is saved."""
        paths = tuple(path.expanduser().absolute() for path in inputs)
        return cls(settings, tuple(map(input_record, paths)), details, paths=paths)

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> "Run":
        rest = {key: value for key, value in record.items() if key not in _OF_THE_FOLDER}
        settings, inputs = rest.pop("settings"), tuple(rest.pop("inputs"))
        version = rest.pop("package_version")
        return cls(settings, inputs, rest, version)
