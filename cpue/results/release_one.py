"""Release 1 recorded no hashes, and for some commands no files. Its folders go by their dates."""

import base64
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from cpue.storage import file_hash

_GROOMING = ("groomed", "grooming", "rejected")
_UNLISTED_TABLES = {
    "groom": _GROOMING,
    "simulate": ("logbook", "biomass", "areas", "daily_biomass"),
    "demo": (*_GROOMING, "pcelr", "biomass", "index", "bias"),
    "experiment": ("summary", "bias", "subsets", "runs", "predictors", "indices", "biomass"),
}
_TABLES_OF_SETTINGS = {
    "hypotheses": ("hypotheses",),
    "assessment": ("depletion", "depletion_summary"),
}
# How long after its record a run could write a file. Copying a folder takes a moment too.
_SECONDS_AFTER = {"demo": 120, "experiment": 120}
_MOMENT = 2


def presumed_hashes(
    folder: Path, record_name: str, listed: Iterable[object] | None, record: Mapping[str, Any]
) -> dict[str, str]:
    """Each file's hash as it is now, unless it is newer than the record and so has been edited."""
    latest = (folder / record_name).stat().st_mtime
    latest += _SECONDS_AFTER.get(record.get("command", ""), _MOMENT)
    hashes = {}
    for name in _unlisted(folder, record) if listed is None else map(str, listed):
        path = folder / name
        if path.parent.resolve().is_relative_to(folder.resolve()):
            is_as_written = path.is_file() and path.stat().st_mtime <= latest
            hashes[name] = file_hash(path) if is_as_written else ""
    return hashes


def _unlisted(folder: Path, record: Mapping[str, Any]) -> list[str]:
    tables = list(_UNLISTED_TABLES.get(record["command"], ()))
    for setting, names in _TABLES_OF_SETTINGS.items():
        tables += names if record["settings"].get(setting) else ()
    return [*(f"{name}.csv" for name in tables), *_report_files(folder, record["command"])]


def _report_files(folder: Path, command: str) -> list[str]:
    """A report names its command, and embeds each of its figures."""
    path = folder / "report.html"
    page = path.read_bytes() if path.is_file() else b""
    if f"with the command “{command}”".encode() not in page:
        return []
    figures = [
        f"figures/{figure.name}"
        for figure in folder.glob("figures/*.png")
        if figure.is_file() and base64.b64encode(figure.read_bytes()) in page
    ]
    return [path.name, *figures]
