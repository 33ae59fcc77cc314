"""Last year's result folder, and what can be recovered from it."""

import io
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cpue.compat.folders import as_fitted
from cpue.compat.models import draws_for, saved_request
from cpue.errors import InputError
from cpue.fitted import STEP, Fit
from cpue.fitted.model import FIT_FAILURES
from cpue.indices import Index, compute_indices
from cpue.indices.export.series import open_standardisation
from cpue.indices.tables import stored_indices
from cpue.logbook import Logbook
from cpue.logbook.calendar import SEASON
from cpue.models import archive, timeline
from cpue.models.saving import MODEL_FILE, Request, unpack_model
from cpue.options import spell, spell_command
from cpue.results.reading import Stored
from cpue.settings import validate
from cpue.storage import file_hash, read_table
from cpue.tables import TableSettings
from cpue.workflows.standardise.fitting import LiveModel, Standardised, fit_and_index
from cpue.workflows.standardise.settings import Inputs, StandardiseSettings, groomed, read_source

# The settings that can move an index once its scale is set aside.
_FILES = ("grid", "catch_history", "barrier")
SECTIONS = ("read", "rules", "areas", "model", "selection", "index", *_FILES)


class TooLittle(Exception):
    """The folder has an index, but not the records and settings needed to reproduce it."""

    def __init__(self, reason: str, failure: object = "") -> None:
        super().__init__(reason)
        self.failure = str(failure)


@dataclass(frozen=True, eq=False)
class Previous:
    stored: Stored
    indices: tuple[Index, ...]

    @classmethod
    def open(cls, folder: Path) -> "Previous":
        stored = open_standardisation(folder, or_audit=False)
        try:
            indices = stored_indices(stored.table("index"), stored.table("covariance"), {})
        except (KeyError, ValueError) as error:
            raise InputError(
                f"The index in {folder} is not as {spell_command('standardise')} wrote it "
                f"({error}). Give {spell('previous')} an unchanged copy of the folder."
            ) from error
        return cls(stored, indices)

    @property
    def period(self) -> str:
        return self.stored.record.get("period", "year")

    @property
    def is_public(self) -> bool:
        return bool(self.stored.record.get("public"))

    def hash_of(self, name: str | None) -> str | None:
        inputs = self.stored.record["inputs"]
        return next((each["sha256"] for each in inputs if each["file"] == name), None)

    def require_whole(self) -> None:
        if self.is_public:
            raise TooLittle("it is a public folder, with no records and no grooming rules")
        if edited := {"index.csv", "groomed.csv", MODEL_FILE}.intersection(self.stored.edited):
            raise TooLittle(f"its {min(edited)} has been edited")
        if not {"groomed.csv", MODEL_FILE} & self.stored.files.keys():
            raise TooLittle("its records, groomed.csv, are missing")

    @cached_property
    def settings(self) -> StandardiseSettings:
        """As if typed again: run.json spells out defaults, some of which act only when given."""
        recorded = self.stored.record["settings"]
        try:
            values = {name: recorded[name] for name in ("files", *SECTIONS) if name in recorded}
            values = validate(StandardiseSettings, values).model_dump(exclude_defaults=True)
        except InputError as error:
            raise TooLittle("this version cannot read the settings in its run.json") from error
        return validate(StandardiseSettings, as_fitted(values, self.stored.record))

    @cached_property
    def request(self) -> Request | None:
        """All that its model was given, if the folder has a saved model."""
        if MODEL_FILE not in self.stored.files:
            return None
        try:
            return unpack_model(self.stored.files[MODEL_FILE], saved_request)[0]
        except archive.FAULTS as error:
            raise TooLittle(f"its {MODEL_FILE} is damaged") from error

    def logbook(self, like: Logbook) -> Logbook:
        """Its groomed records, typed as this year's are, so that nothing is guessed again."""
        kinds = {name: column.dtype.kind for name, column in like.records.items()}
        text = [str(name) for name, kind in kinds.items() if kind == "O"]
        content = io.BytesIO(self.stored.files["groomed.csv"])
        records = read_table(self.stored.path / "groomed.csv", text, stream=content)
        for name in (name for name in records if kinds.get(name) == "M"):
            records[name] = pd.to_datetime(records[name], format="ISO8601", errors="coerce")
        added = [STEP, SEASON] if self.settings.model.seasons else [STEP]
        records = records.drop(columns=added, errors="ignore")
        return replace(like, records=records, also_caught=(), losses={}, notices=())


def open_previous(inputs: Inputs) -> tuple[Inputs, Previous | None]:
    """Open last year's folder, and list its index as an input so that it is not replaced."""
    if inputs.settings.previous is None:
        return inputs, None
    folder = Path(inputs.settings.previous).expanduser()
    previous = Previous.open(folder)
    return replace(inputs, files=(*inputs.files, folder / "index.csv")), previous


def changed_settings(previous: StandardiseSettings, current: StandardiseSettings) -> pd.DataFrame:
    """List the changed settings that affect the index. `changed_files` compares files."""
    then, now = (dict(_flat(_bearing(each))) for each in (previous, current))
    rows = [(name, then.get(name, ""), now.get(name, "")) for name in then | now]
    table = pd.DataFrame(rows, columns=["setting", "previous", "current"])
    return table[table["previous"] != table["current"]]


def _bearing(settings: StandardiseSettings) -> dict[str, Any]:
    values = settings.model_dump(mode="json", include=set(SECTIONS) - set(_FILES))
    for name in TableSettings.model_fields:  # they describe this year's files
        del values["read"][name]
    del values["areas"]["file"], values["index"]["reference_year"]
    if rules := values["rules"]:
        values["rules"] = {
            str(at): rule | {"advice": None} for at, rule in enumerate(rules["rule"], 1)
        }
    if values["model"]["formula"] is None:
        values["model"]["model"] = settings.model.name
    formulas = [text for name, text in values["model"].items() if name.endswith("formula")]
    if not (any(formulas) or settings.selection):  # so there is nothing to smooth
        values["model"]["smooths"] = None
    return values


def _flat(value: Any, name: str = "") -> Iterator[tuple[str, str]]:
    if isinstance(value, Mapping):
        for key, item in value.items():
            yield from _flat(item, f"{name}.{key}" if name else key)
    elif value is not None and value is not False and value != []:
        yield name, ", ".join(map(str, value)) if isinstance(value, list) else str(value)


Tell = Callable[[str], None]


@dataclass(frozen=True, eq=False)
class Reruns:
    again: Standardised
    revised: Standardised
    extended: Standardised
    is_borrowed: bool  # whether this year's reading settings and map had to stand in


def rerun(
    previous: Previous,
    inputs: Inputs,
    current: Standardised | None,
    index_type: str,
    tell: Tell,
) -> Reruns:
    """`current` is given if this year's settings are last year's, which saves a fit."""
    failures, is_same = [], _has_same_records(previous, inputs)
    for is_borrowed in (False, True):
        try:
            old = _as_last_year(previous, inputs, index_type, is_borrowed)
            tell("last year's settings on all the records")
            extended = None if is_same else current or _refit(old)
            break
        except FIT_FAILURES as error:
            failures.append(error)
    else:
        raise TooLittle("its settings do not work on this year's records", failures[0])
    try:
        tell("last year's records")
        again = _again(previous, old)
        if extended is None:
            return Reruns(again, again, again, is_borrowed)
        assert old.ungroomed
        is_new = _is_new(old.ungroomed, old.settings.model.formula, again.fit, extended.fit)
        if not is_new.any():
            return Reruns(again, extended, extended, is_borrowed)
        tell("the records of last year's span")
        overlap = old.ungroomed.drop(is_new, "new data", by_design=True, fate="not taken")
        return Reruns(again, _refit(groomed(old, overlap)), extended, is_borrowed)
    except FIT_FAILURES as error:
        raise TooLittle("its model could not be fitted again", error) from error


def changed_files(previous: Previous, inputs: Inputs) -> Iterator[tuple[str, str, str]]:
    """List a changed map or grid. A catch history is listed if only one run has one."""
    for name, (then, now) in _files(previous, inputs).items():
        is_kept = name == "catch_history" and then and now is not None
        if (then or now is not None) and not is_kept and not _is_same_file(previous, then, now):
            label = (
                Path(now).name
                if isinstance(now, str)
                else ""
                if now is None
                else "a table, not compared"
            )
            yield name, then or "", label + (" (changed)" if label == then else "")


def _files(previous: Previous, inputs: Inputs) -> dict[str, tuple[str | None, Any]]:
    """The name of each of last year's files, and this year's file or table."""
    settings = previous.settings
    return {
        "areas": (settings.areas.file, inputs.area_source),
        "grid": (settings.grid, inputs.grid),
        "barrier": (settings.barrier, inputs.barrier),
        "catch_history": (settings.catch_history, inputs.catch_history),
    }


def _is_same_file(previous: Previous, then: str | None, now: Any) -> bool:
    is_file = isinstance(now, str | PathLike)
    return is_file and previous.hash_of(then) == file_hash(Path(now).expanduser())


def _has_same_records(previous: Previous, inputs: Inputs) -> bool:
    """Whether both runs read identical files, so that any difference is due to cpue."""
    then, now = previous.settings, inputs.settings
    sources = inputs.source if isinstance(inputs.source, list | tuple) else [inputs.source]
    if not all(each is None or isinstance(each, str | PathLike) for each in sources):
        return False
    if any(
        getattr(then.read, name) != getattr(now.read, name) for name in TableSettings.model_fields
    ):
        return False
    is_same_history = inputs.catch_history is None or _is_same_file(
        previous, then.catch_history, inputs.catch_history
    )
    hashes = [file_hash(Path(name).expanduser()) for name in now.files]
    return is_same_history and hashes == [previous.hash_of(name) for name in then.files]


def _as_last_year(previous: Previous, inputs: Inputs, index_type: str, is_borrowed: bool) -> Inputs:
    """This year's records, groomed as last year's were, with last year's settings and files."""
    then, now = previous.settings, inputs.settings
    read = now.read
    if not (is_borrowed or isinstance(inputs.source, Logbook)):
        read = then.read.model_copy(
            update={name: getattr(now.read, name) for name in TableSettings.model_fields}
        )
    index = then.index.model_copy(update={"types": (index_type,), "reference_year": None})
    settings = then.model_copy(update={"read": read, "index": index, "files": now.files})
    files = {
        name: _last_years(previous, name, *pair, is_borrowed)
        for name, pair in _files(previous, inputs).items()
    }
    old = replace(inputs, settings=settings, area_source=files.pop("areas"), **files)
    is_read_alike = read.model_dump() == now.read.model_dump()
    as_read = inputs.ungroomed if is_read_alike else read_source(inputs.source, settings)
    assert as_read
    return groomed(replace(old, ungroomed=as_read), as_read)


def _last_years(
    previous: Previous, name: str, then: str | None, now: Any, is_borrowed: bool
) -> Any:
    """Return last year's copy of a file if its folder kept one, or else this year's."""
    request, is_table = previous.request, not isinstance(now, str | None)
    kept = getattr(request, name) if request else None
    if not then and not (kept is not None and (is_table or name != "areas")):
        return now if is_table and not request else None
    is_current = is_borrowed or name == "catch_history" or _is_same_file(previous, then, now)
    if now is not None and (is_current or kept is None):
        return now
    if kept is None:
        raise TooLittle(f"it has no copy of its {name.replace('_', ' ')} file")
    return kept


def _refit(inputs: Inputs) -> Standardised:
    return fit_and_index(inputs, with_robust=False)


def _again(previous: Previous, old: Inputs) -> Standardised:
    if (request := previous.request) is None:
        plain = replace(old, settings=old.settings.model_copy(update={"rules": None}))
        return _refit(groomed(plain, previous.logbook(old.logbook)))
    fit, wanted = request.fit(), old.settings.index
    indices = compute_indices(fit, wanted.types, draws=draws_for(fit, wanted.draws))
    return Standardised(LiveModel(request, fit), tuple(indices), {}, ())


def _is_new(logbook: Logbook, formula: str | None, then: Fit, now: Fit) -> np.ndarray:
    """Mark the records that are later than last year's, or in a period new to the index."""
    periods = then.periods
    seasons = dict(periods.calendar.seasons)
    dated = timeline.with_seasons(timeline.with_formula_year(logbook, formula), seasons)
    records = timeline.with_periods(dated, periods.kind).records
    times = records[periods.column]
    is_new = (times > periods.times[-1]) | times.isin(
        np.setdiff1d(now.periods.times, periods.times)
    )
    if logbook.has("date") and then.logbook.has("date"):
        is_new |= records["date"] > then.logbook.records["date"].max()
    return pd.Series(is_new).fillna(False).to_numpy(bool)
