"""The provenance of a result, as its run.json records it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from cpue.folders import Stored
from cpue.storage import input_record
from cpue.version import __version__

__all__ = ["Run", "Stored"]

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
