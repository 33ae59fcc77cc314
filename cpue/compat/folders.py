"""Supply what release 1's result folders did not record.

They have no hashes of their files, no column types and no saved model. For some commands they do
not even list their files.
"""

import base64
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from cpue.settings import validate
from cpue.storage import file_hash

if TYPE_CHECKING:
    from cpue.models.saving import Request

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
_RECORDED_DRAWS = 1000  # the default, which release 1 recorded as if the user had chosen it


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


def as_fitted(values: Mapping[str, Any], record: Mapping[str, Any]) -> dict[str, Any]:
    """A standardisation's settings, with the `smooths` and `period` that run.json says it used."""
    used = {"period": record.get("period", "year"), "smooths": record.get("smooths", "fixed")}
    index = dict(values.get("index", {}))
    if "period" not in record and index.get("draws") == _RECORDED_DRAWS:
        del index["draws"]
    return {**values, "model": values.get("model", {}) | used, "index": index}


def request_from_tables(record: Mapping[str, Any], groomed_csv: bytes) -> "Request":
    """What is needed to fit the model of a folder that did not save it."""
    # Every command writes a folder, and most should not wait for these imports.
    from cpue.logbook import read_logbook
    from cpue.models.saving import Request
    from cpue.models.space.geography import usual_knots
    from cpue.models.spec import ModelSpec
    from cpue.tables import FileCopy

    settings, formulas = record["settings"], record["formulas"]
    # A recorded formula already holds the named model's terms, and those that selection chose.
    values = settings["model"] | {"formula": [*formulas.values()][-1]}
    values |= {"smooths": record.get("smooths", "fixed")}
    if "presence" in formulas:
        values |= {"presence_formula": formulas["presence"], "zero_formula": None}
    if values["model"] != "depletion":
        values["model"] = None
    groomed = FileCopy("groomed.csv", groomed_csv)
    logbook = read_logbook(groomed, year_start_month=record["year_start_month"])
    logbook = replace(logbook, roles=logbook.roles | settings["read"]["columns"])
    if any("matern(" in formula for formula in formulas.values()):  # release 1 always had knots
        values["knots"] = values.get("knots") or usual_knots(len(logbook.records))
    return Request(logbook, validate(ModelSpec, values, "run.json"))


def with_text_columns(table: pd.DataFrame) -> pd.DataFrame:
    """An experiment's table, in which empty warnings and messages may have been read as numbers."""
    words = table.filter(["warnings", "message"])
    return table.assign(**words.astype(object).fillna("").astype(str))
