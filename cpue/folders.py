"""Open a result folder: check its files against their hashes, and pass on its warnings.

`cpue.load` and every command that takes a result folder open it here. Its files are read into
memory, so that a later run cannot change a loaded result.
"""

import io
import re
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, fields, replace
from hashlib import sha256
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from cpue.errors import InputError, Notice, listing
from cpue.options import UNUSED, spell_command
from cpue.storage import RUN_FILE, checksum, read_run, read_table

if TYPE_CHECKING:
    from cpue.logbook import Account

# Every warning is repeated by the commands that use a result, except those with these codes, which
# concern only the run that gave them: its files, its exports and its comparison with last year.
# A variance of zero leaves the index valid.
_NOT_PASSED_ON = re.compile(
    rf"{UNUSED}|file-kept|not-public|update-.*|ss3-.*|jabba-.*|inflate-absent|rule-scale"
    r"|cross-validation-failed|failed-refits|audit-outside-range|zero-variance"
)
_FROM = "From the "
_MADE_BY = {
    "standardise": "standardisation",
    "audit": "audit",
    "evaluate": "evaluation",
    "lengths": "standardisation of lengths",
}
_ATTRIBUTE = "cpue_warnings"  # in the `attrs` of an index that was taken from a result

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
    def read(
        cls, folder: Path, command: str | None = None, unlisted: Iterable[str] = ()
    ) -> "Stored":
        """Read a folder that `command` wrote. `unlisted` names its files if run.json does not."""
        record, files = read_run(folder, command), {}
        try:
            listed = dict.fromkeys(record.get("files") or unlisted, "")
            hashes = inside_folder(record.get("hashes", listed))
        except (TypeError, AttributeError) as error:
            raise InputError(
                f"{folder} is damaged: its {RUN_FILE} does not list its files. Get a new copy, or "
                "run the command again."
            ) from error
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
        if record.get("checksum") not in (None, checksum(record)):
            edited.append(RUN_FILE)
        return cls(folder, record, files, tuple(edited) if "hashes" in record else (), missing)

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
        folder = self.path.absolute().name  # run.json and reports name no path of the user's
        edited = [name for name in self.edited if not name.endswith(".docx")]  # as it should be
        faults = {"have changed since the run": edited, "are missing": self.missing}
        return [
            Notice(
                "folder-changed",
                f"In the folder {folder}, these files {fault}: {listing(names, 6)}.",
                "What is there now was used. Run the command again for the original.",
            )
            for fault, names in faults.items()
            if names
        ]

    def warnings(self, name: str = "") -> list[Notice]:
        """What a command that uses this folder must repeat: changed files, and the run's warnings.

        `name` is the user's name for the series that the folder supplies, if there are several.
        """
        origin = _MADE_BY[self.record["command"]] + (f" for {name!r}" if name else "")
        try:
            return [*self.doubts, *passed_on(self.account.to_announce(self.notices), origin)]
        except (TypeError, AttributeError) as error:
            raise self.damaged(f"its warnings cannot be read ({error})") from error

    def damaged(self, fault: str) -> InputError:
        """The error for a folder that cannot be used."""
        edited = f" These files have been edited: {listing(self.edited)}." if self.edited else ""
        return InputError(
            f"{self.path} is damaged: {fault}.{edited} Get a new copy, or run "
            f"{spell_command(self.record['command'])} again."
        )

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
        names = (name for name in self.files if re.fullmatch(r"figures/.*\.png", name))
        return {Path(name).stem: self.files[name] for name in names}


def _notice(stored: str | Mapping[str, Any]) -> Notice:
    from cpue.logbook.logbook import Doubt

    if isinstance(stored, str):
        return Notice("stored", stored)
    kind = Doubt if "column" in stored else Notice
    return kind(**{each.name: stored[each.name] for each in fields(kind) if each.name in stored})


def passed_on(notices: Iterable[Notice], origin: str) -> list[Notice]:
    """The warnings that a later command must repeat, each saying where it first arose.

    They lose their `cause`, which names a column or record of one run, so that the warnings of two
    indices are never merged.
    """
    return [
        Notice(
            notice.code,
            notice.message if is_passed_on(notice) else f"{_FROM}{origin}: {notice.message}",
            notice.remedy,
            effect=notice.effect,
        )
        for notice in dict.fromkeys(notices)
        if notice.warning and not _NOT_PASSED_ON.fullmatch(notice.code)
    ]


def is_passed_on(notice: Notice) -> bool:
    """Whether a warning was repeated from an earlier command."""
    return notice.message.startswith(tuple(_FROM + name for name in _MADE_BY.values()))


def with_warnings(index: pd.DataFrame, notices: Iterable[Notice]) -> pd.DataFrame:
    """Attach a standardisation's warnings to its index, for `table_warnings` to find."""
    if warnings := passed_on(notices, _MADE_BY["standardise"]):
        index.attrs[_ATTRIBUTE] = [asdict(notice) for notice in warnings]
    return index


def table_warnings(source: Path | pd.DataFrame, name: str = "") -> list[Notice]:
    """The warnings of the standardisation, if any, that a table of an index was taken from.

    `name` is the user's name for the index, if there are several.
    """
    if isinstance(source, pd.DataFrame):
        label = f" for {name!r}:" if name else ":"
        notices = map(_notice, source.attrs.get(_ATTRIBUTE, ()))
        return [replace(each, message=each.message.replace(":", label, 1)) for each in notices]
    try:
        files = read_run(source.parent, "standardise").get("files")
    except InputError:  # the table is not in a result folder
        return []
    is_listed = isinstance(files, list) and source.name in files
    return Stored.read(source.parent).warnings(name) if is_listed else []


def inside_folder(hashes: Mapping[str, Any]) -> dict[str, str]:
    """The hashes of those files that lie inside the folder."""
    return {
        name: str(written)
        for name, written in hashes.items()
        if not Path(name).anchor and ".." not in Path(name).parts
    }
