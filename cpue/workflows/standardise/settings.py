"""The settings of a standardisation, and the reading and grooming of the files that they name."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from os import PathLike, fspath
from pathlib import Path
from typing import Annotated, Any, Literal

import pandas as pd
from pydantic import AfterValidator, BeforeValidator, Field

from cpue.compat.defaults import with_defaults
from cpue.diagnostics.cross_validation import CrossValidationSettings
from cpue.diagnostics.settings import DiagnosticSettings, check_columns
from cpue.errors import InputError, Notice, listing
from cpue.indices.export import FORMATS, ExportSettings
from cpue.logbook import (
    AreaMap,
    AreaSettings,
    Logbook,
    LogbookSource,
    ReadSettings,
    RuleSet,
    apply_rules,
    build_area_map,
    load_rules,
    preset_names,
    read_logbook,
)
from cpue.logbook.areas.polygons import place_records
from cpue.models import ModelSpec
from cpue.models.selection import SelectionSettings
from cpue.options import given_in, options_of, spell, spell_command, unused_notices
from cpue.public.settings import PublicSettings, with_public
from cpue.settings import Settings, comma_list, given, lay_over, plain, read_settings, validate
from cpue.survey import SurveySettings
from cpue.tables.load import as_pandas

Config = str | PathLike[str] | Mapping[str, Any]


def _known_formats(formats: tuple[str, ...]) -> tuple[str, ...]:
    if not set(formats) <= set(FORMATS):
        raise ValueError(f"use only {listing(FORMATS)}")
    return formats


class AreaOptions(AreaSettings):
    """The areas that an index sums over."""

    file: str | None = None


class IndexSettings(Settings):
    """Which indices to compute."""

    types: Annotated[
        tuple[Literal["base", "area", "max", "eoy", "abundance"], ...], BeforeValidator(comma_list)
    ] = ()
    reference_year: int | None = None
    draws: int | None = Field(None, ge=20, le=100_000)
    errors: Literal["model", "robust"] = "model"
    cluster: Annotated[tuple[str, ...], BeforeValidator(comma_list)] = ()


class ExportOptions(ExportSettings):
    """Exports to write into the result folder."""

    formats: Annotated[
        tuple[str, ...], BeforeValidator(comma_list), AfterValidator(_known_formats)
    ] = ()

    def unused(self) -> list[Notice]:
        """Warn of the settings that none of the formats uses."""
        return unused_notices("export", given_in(self), self.formats)


class StandardiseSettings(Settings):
    """A standardisation, from files to exports. Paths are relative to the TOML file."""

    title: str = "Standardised CPUE"
    description: str = ""
    files: tuple[str, ...] = ()
    rules: str | RuleSet | None = None
    grid: str | None = None
    barrier: str | None = None
    catch_history: str | None = None
    survey: str | None = None
    read: ReadSettings = Field(default_factory=ReadSettings, description="How to read the files.")
    areas: AreaOptions = Field(default_factory=AreaOptions, description="The stock's areas.")
    model: ModelSpec = Field(default_factory=ModelSpec, description="The model.")
    selection: SelectionSettings | None = None
    index: IndexSettings = Field(default_factory=IndexSettings, description="The indices.")
    diagnostics: DiagnosticSettings = Field(
        default_factory=DiagnosticSettings, description="The diagnostics."
    )
    cross_validation: CrossValidationSettings | None = None
    export: ExportOptions = Field(default_factory=ExportOptions, description="The exports.")
    survey_read: SurveySettings | None = None
    previous: str | None = None
    public: PublicSettings | None = None


# Where each flag, or keyword of `standardise`, belongs among the settings.
_PLACES = {
    name: tuple(option.setting.split("."))
    for name, option in options_of("standardise").items()
    if option.setting and name not in ("public", *PublicSettings.model_fields)
}
_PATHS: tuple[tuple[str, ...], ...] = (
    ("files",),
    ("rules",),
    ("grid",),
    ("barrier",),
    ("catch_history",),
    ("survey",),
    ("areas", "file"),
)
_PATHS += (("export", "merge_into"), ("previous",))


def build_settings(config: Config | None, options: Mapping[str, Any]) -> StandardiseSettings:
    """The settings of `config`, with `options` laid over them."""
    values, path = read_settings(config)
    source = path or "Standardising"
    if "series" in values:
        raise InputError(
            f"{source} has [series] tables, so it is a project. Use {spell_command('run')}."
        )
    if path:
        anchor_paths(values, path.parent)
    for section, key in (("model", "model"), ("areas", "file"), ("index", "types")):
        if isinstance(values.get(section), str | list):  # short for a table with that one key
            values[section] = {key: values[section]}
    values = with_public(values, options := dict(options))
    for name in options:
        if name not in _PLACES:
            raise InputError(f"There is no option {name!r}. Use one of: {listing(_PLACES, 60)}.")
    values = lay_over(values, {_PLACES[name]: plain(new) for name, new in given(**options).items()})
    if isinstance(values.get("files"), str):
        values["files"] = [values["files"]]
    if isinstance(values.get("rules"), dict):  # alone, so that a fault is not reported twice
        values["rules"] = validate(RuleSet, values["rules"], f"{source}, rules")
    return validate(StandardiseSettings, with_defaults("standardise", values, source), source)


def recorded_settings(settings: StandardiseSettings) -> dict[str, Any]:
    """For run.json, which names files but not the folders that they were in."""
    values = settings.model_dump(mode="json")
    for place in _PATHS:
        _change_paths(values, place, lambda path: Path(path).name)
    if not settings.export.formats:
        del values["export"]
    return values


def stored_settings(values: Mapping[str, Any], source: object) -> StandardiseSettings:
    """From run.json. A section that this cpue cannot read takes its defaults."""
    known = {}
    for name, value in values.items():
        with suppress(InputError):
            validate(StandardiseSettings, {name: value})
            known[name] = value
    return validate(StandardiseSettings, known | {"model": values["model"]}, source)


def anchor_paths(values: dict[str, Any], folder: Path) -> None:
    for place in (*_PATHS, ("areas",)):
        if not (place == ("rules",) and values.get("rules") in preset_names()):
            _change_paths(values, place, lambda path: str(folder / Path(path).expanduser()))


def _change_paths(values: Any, place: tuple[str, ...], change: Any) -> None:
    for section in place[:-1]:
        values = values.get(section)
    value = values.get(place[-1]) if isinstance(values, dict) else None
    if isinstance(value, str):
        values[place[-1]] = change(value)
    elif isinstance(value, list):
        values[place[-1]] = [change(each) if isinstance(each, str) else each for each in value]


@dataclass(frozen=True, eq=False)
class Inputs:
    settings: StandardiseSettings
    logbook: Logbook  # groomed
    areas: AreaMap | None  # None leaves it to the model
    grid: pd.DataFrame | str | None
    files: tuple[Path, ...]  # every file that was read, for run.json
    catch_history: pd.DataFrame | str | None
    source: Logbook | LogbookSource | None = None  # as it was given
    area_source: Any = None
    ungroomed: Logbook | None = None  # kept only for --public and --previous
    barrier: Any = None  # a file or a GeoDataFrame
    survey: pd.DataFrame | str | None = None

    @property
    def given_options(self) -> list[str]:
        """The options that the user chose, whether as flags, as keywords or in a file."""
        names = list(given(catch_history=self.catch_history, barrier=self.barrier))
        for name, (*table, key) in _PLACES.items():
            settings = getattr(self.settings, table[0]) if table else self.settings
            if settings is not None and key in given_in(settings):
                names.append(name)
        return list(dict.fromkeys(names))


def load_inputs(
    source: Logbook | LogbookSource | None, config: Config | None, options: Mapping[str, Any]
) -> Inputs:
    """`options` override `config`. Tables may stand in for the files that they name."""
    options = {name: as_pandas(value) for name, value in options.items()}
    tables = {
        name: options.pop(name)
        for name in ("areas", "grid", "catch_history", "barrier", "survey")
        if isinstance(options.get(name), pd.DataFrame | AreaMap)
    }
    if isinstance(options.get("previous"), PathLike):  # perhaps a result
        options["previous"] = fspath(options["previous"])
    sources = list(source) if isinstance(source, list | tuple) else [source]
    if source is not None:
        options["files"] = [each for each in sources if isinstance(each, str | PathLike)]
    settings = build_settings(config, options)
    files = input_files(settings, config, tables)
    if settings.rules is not None:  # a fault in the rules should not wait for a long read
        settings = settings.model_copy(update={"rules": load_rules(settings.rules)})
    logbook, grid = read_source(source, settings), tables.get("grid", settings.grid)
    history = tables.get("catch_history", settings.catch_history)
    area_source = tables.get("areas", settings.areas.file)
    ungroomed = logbook if settings.public or settings.previous else None
    inputs = Inputs(settings, logbook, None, grid, files, history, source, area_source, ungroomed)
    others = {name: tables.get(name, getattr(settings, name)) for name in ("barrier", "survey")}
    return groomed(replace(inputs, **others), logbook)


def groomed(inputs: Inputs, as_read: Logbook) -> Inputs:
    """`inputs` with these records, groomed and mapped by its settings."""
    settings = inputs.settings
    logbook = place_records(as_read, inputs.area_source, settings.areas)
    logbook = apply_rules(logbook, settings.rules)
    check_columns(logbook, settings.diagnostics)
    _check_errors(logbook, settings)
    return replace(inputs, logbook=logbook, areas=_area_map(logbook, inputs.area_source, settings))


def read_source(source: Logbook | LogbookSource | None, settings: StandardiseSettings) -> Logbook:
    if isinstance(source, Logbook):
        if settings.read.model_fields_set:
            raise InputError(
                "This logbook has been read already, so settings such as `columns` cannot apply. "
                "Give them to read_logbook, or give standardise the file or DataFrame."
            )
        return source
    if source is None and not settings.files:
        raise InputError(
            f"No logbook was given. Name a file, or list `files` in a {spell('config')} file."
        )
    return read_logbook(list(settings.files) if source is None else source, settings.read)


def _check_errors(logbook: Logbook, settings: StandardiseSettings) -> None:
    """Refuse before the fit what would be refused after it."""
    for name in settings.index.cluster:
        if not logbook.has(logbook.resolve(name)):
            raise InputError(f"The column {name!r} is empty. Name another with {spell('cluster')}.")
    if settings.index.errors == "robust" and settings.model.engine == "nuts":
        raise InputError(
            "There are no cluster-robust errors for the NUTS engine. Use "
            f"{spell('engine', 'laplace')}, or {spell('errors', 'model')}."
        )


def _area_map(logbook: Logbook, source: Any, settings: StandardiseSettings) -> AreaMap | None:
    options = settings.areas.model_dump(exclude={"file"}, exclude_unset=True)
    if isinstance(source, AreaMap) or (source is None and not options):
        return source
    return build_area_map(logbook, source, **options)


def input_files(
    settings: StandardiseSettings, config: Config | None, tables: Mapping[str, Any]
) -> tuple[Path, ...]:
    named = {"areas": settings.areas.file, "grid": settings.grid, "survey": settings.survey}
    named |= {"catch_history": settings.catch_history, "barrier": settings.barrier}
    paths = [
        *settings.files,
        *(path for name, path in named.items() if name not in tables),
        None if settings.rules in preset_names() else settings.rules,
        settings.export.merge_into,
        config,
    ]
    return tuple(Path(path).expanduser() for path in paths if isinstance(path, str | PathLike))
