"""Last year's result folder, and what can be recovered from it."""

import io
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from cpue import archive
from cpue.errors import InputError
from cpue.fitted import STEP
from cpue.indices import Index
from cpue.logbook import Logbook
from cpue.models.saving import MODEL_FILE, Request, unpack_model
from cpue.settings import validate
from cpue.storage import read_run, read_table
from cpue.tables import TableSettings
from cpue.workflows.results.stored import Stored
from cpue.workflows.standardisation.inputs import Inputs
from cpue.workflows.standardisation.result import stored_indices
from cpue.workflows.standardisation.settings import StandardiseSettings

# The settings that can move an index once its scale is set aside.
_FILES = ("grid", "catch_history", "barrier")
SECTIONS = ("read", "rules", "areas", "model", "selection", "index", *_FILES)
_RELEASE_1_DRAWS = 1000


class TooLittle(Exception):
    """The folder has an index, but not what it takes to make that again."""

    def __init__(self, reason: str, failure: object = "") -> None:
        super().__init__(reason)
        self.failure = str(failure)


@dataclass(frozen=True, eq=False)
class Previous:
    stored: Stored
    indices: tuple[Index, ...]

    @classmethod
    def open(cls, folder: Path) -> "Previous":
        read_run(folder, "standardise")
        stored = Stored.read(folder)
        try:
            indices = stored_indices(stored.table("index"), stored.table("covariance"), {})
        except (KeyError, ValueError) as error:
            raise InputError(
                f"The index in {folder} is not as `cpue standardise` wrote it ({error}). Give "
                "--previous an unchanged copy of the folder."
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
        settled = {"period": self.period, "smooths": self.stored.record.get("smooths", "fixed")}
        values["model"] = values.get("model", {}) | settled
        index = values.setdefault("index", {})
        if "period" not in self.stored.record and index.get("draws") == _RELEASE_1_DRAWS:
            del index["draws"]
        return validate(StandardiseSettings, values)

    @cached_property
    def request(self) -> Request | None:
        """All that its model was given. Release 1 did not keep that."""
        if MODEL_FILE not in self.stored.files:
            return None
        try:
            return unpack_model(self.stored.files[MODEL_FILE])[0]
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
        records = records.drop(columns=STEP, errors="ignore")
        return replace(like, records=records, also_caught=(), losses={}, notices=())


def open_previous(inputs: Inputs) -> tuple[Inputs, Previous | None]:
    """Last year's index joins the inputs, so that this run's results cannot replace it."""
    if inputs.settings.previous is None:
        return inputs, None
    folder = Path(inputs.settings.previous).expanduser()
    previous = Previous.open(folder)
    return replace(inputs, files=(*inputs.files, folder / "index.csv")), previous


def changed_settings(previous: StandardiseSettings, current: StandardiseSettings) -> pd.DataFrame:
    """Those that bear on the index. A file is compared elsewhere, by its contents."""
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
        values["model"] |= {"model": settings.model.name, "smooths": None}
    return values


def _flat(value: Any, name: str = "") -> Iterator[tuple[str, str]]:
    if isinstance(value, Mapping):
        for key, item in value.items():
            yield from _flat(item, f"{name}.{key}" if name else key)
    elif value is not None and value is not False and value != []:
        yield name, ", ".join(map(str, value)) if isinstance(value, list) else str(value)
