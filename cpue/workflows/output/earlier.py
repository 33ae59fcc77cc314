"""Which of a folder's files an earlier run wrote, and whether they have changed since."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from cpue.storage import RUN_FILE, checksum, file_hash
from cpue.workflows.output.release_one import presumed_hashes

JOURNAL = ".unfinished"  # the files of a run that has not yet listed them in run.json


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
    """The run that run.json describes. Someone else's run.json describes none."""
    record = _read_json(folder / RUN_FILE)
    try:
        command, _ = str(record["command"]), record["package_version"]
        inputs = frozenset(each["sha256"] for each in record["inputs"])
        if "hashes" in record:
            hashes = _inside(record["hashes"])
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
    return EarlierRun(folder, hashes=_inside(journal) if isinstance(journal, dict) else {})


def _inside(hashes: Mapping[str, Any]) -> dict[str, str]:
    return {
        name: str(written)
        for name, written in hashes.items()
        if not Path(name).anchor and ".." not in Path(name).parts
    }


def _read_json(path: Path) -> Any:
    try:
        return json.loads(path.read_bytes())
    except (OSError, ValueError):
        return None
