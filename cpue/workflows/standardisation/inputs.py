"""Read and groom what a standardisation fits."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from os import PathLike, fspath
from pathlib import Path
from typing import Any

import pandas as pd

from cpue.diagnostics.groups import check_columns
from cpue.errors import InputError
from cpue.logbook import (
    AreaMap,
    Logbook,
    LogbookSource,
    apply_rules,
    build_area_map,
    load_rules,
    preset_names,
    read_logbook,
)
from cpue.logbook.areas.placing import place_records
from cpue.tables.frames import as_pandas
from cpue.workflows.standardisation.settings import Config, StandardiseSettings, build_settings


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


def load_inputs(
    source: Logbook | LogbookSource | None, config: Config | None, options: Mapping[str, Any]
) -> Inputs:
    """`options` override `config`. Tables may stand in for the files that they name."""
    options = {name: as_pandas(value) for name, value in options.items()}
    tables = {
        name: options.pop(name)
        for name in ("areas", "grid", "catch_history", "barrier")
        if isinstance(options.get(name), pd.DataFrame | AreaMap)
    }
    if isinstance(options.get("previous"), PathLike):  # perhaps a result
        options["previous"] = fspath(options["previous"])
    sources = list(source) if isinstance(source, list | tuple) else [source]
    if source is not None:
        options["files"] = [each for each in sources if isinstance(each, str | PathLike)]
    settings = build_settings(config, options)
    files = _files(settings, config, tables)
    if settings.rules is not None:  # a fault in the rules should not wait for a long read
        settings = settings.model_copy(update={"rules": load_rules(settings.rules)})
    logbook, grid = read_source(source, settings), tables.get("grid", settings.grid)
    history = tables.get("catch_history", settings.catch_history)
    area_source = tables.get("areas", settings.areas.file)
    ungroomed = logbook if settings.public or settings.previous else None
    inputs = Inputs(settings, logbook, None, grid, files, history, source, area_source, ungroomed)
    return groomed(replace(inputs, barrier=tables.get("barrier", settings.barrier)), logbook)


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
        raise InputError("No logbook was given. Name a file, or list `files` in a --config file.")
    return read_logbook(list(settings.files) if source is None else source, settings.read)


def _check_errors(logbook: Logbook, settings: StandardiseSettings) -> None:
    """Refuse before the fit what would be refused after it."""
    for name in settings.index.cluster:
        if not logbook.has(logbook.resolve(name)):
            raise InputError(f"The column {name!r} is empty. Name another with --cluster.")
    if settings.index.errors == "robust" and settings.model.engine == "nuts":
        raise InputError(
            "There are no cluster-robust errors for the NUTS engine. Use --engine laplace, or "
            "--errors model."
        )


def _area_map(logbook: Logbook, source: Any, settings: StandardiseSettings) -> AreaMap | None:
    options = settings.areas.model_dump(exclude={"file"}, exclude_unset=True)
    if isinstance(source, AreaMap) or (source is None and not options):
        return source
    return build_area_map(logbook, source, **options)


def _files(
    settings: StandardiseSettings, config: Config | None, tables: Mapping[str, Any]
) -> tuple[Path, ...]:
    named = {"areas": settings.areas.file, "grid": settings.grid}
    named |= {"catch_history": settings.catch_history, "barrier": settings.barrier}
    paths = [
        *settings.files,
        *(path for name, path in named.items() if name not in tables),
        None if settings.rules in preset_names() else settings.rules,
        settings.export.merge_into,
        config,
    ]
    return tuple(Path(path).expanduser() for path in paths if isinstance(path, str | PathLike))
