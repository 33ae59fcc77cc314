"""`cpue lengths` as a Python call."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from cpue.errors import InputError, Notice
from cpue.logbook import LogbookSource, add_regions, build_area_map, read_logbook
from cpue.models.lengths import LengthFrequencySettings
from cpue.models.lengths.compositions import FILES
from cpue.models.lengths.fit import LengthFit, fit_lengths
from cpue.models.lengths.samples import Samples, count_samples
from cpue.settings import read_toml, validate
from cpue.storage import write_run, write_table
from cpue.workflows.folder import ResultFolder

_OWN_ROLES = ("length", "count", "sample")
_TABLES = (*FILES, "effects.csv", "rejected.csv")


@dataclass(frozen=True)
class StandardisedLengths:
    """The tables of the result folder, under the names of their files."""

    compositions: pd.DataFrame
    clr_covariance: pd.DataFrame
    effects: pd.DataFrame
    rejected: pd.DataFrame
    notices: tuple[Notice, ...]


def standardise_lengths(
    source: LogbookSource | None = None,
    *,
    config: str | Path | None = None,
    columns: Mapping[str, str] | None = None,
    areas: str | Path | None = None,
    out: str | Path | None = None,
    report: bool = True,
    progress: Callable[..., None] | None = None,
    **options: Any,
) -> StandardisedLengths:
    """Estimate each region and year's length composition, with its clr covariance.

    `source` is a file, a DataFrame or several, with a `length` and a `fishing_year` or `date`,
    and optionally `region`, `area`, `sample` and `count`. `columns` maps those roles to other
    headers. `areas` is a file that gives each area's region. `options` are settings, such as
    `bin_width=5`, and override those of `config`.
    """
    settings, home = _settings(config, dict(columns or {}), options), Path(config or ".").parent
    if source is None:
        source = [home / name for name in settings.files]
    sources = list(source) if isinstance(source, list | tuple) else [source]
    if not sources:
        raise InputError("No measurements were given. Name at least one file.")
    if areas is None and settings.areas:
        areas = home / settings.areas
    inputs = [Path(path) for path in (config, *sources, areas) if isinstance(path, str | PathLike)]
    folder = None if out is None else ResultFolder(out, inputs, command="lengths")
    if folder:
        folder.require_free(_TABLES)

    logbook = read_logbook(sources, settings.read)
    if areas is not None:
        logbook = add_regions(logbook, build_area_map(logbook, areas))
    samples = count_samples(logbook, settings)
    fit = fit_lengths(samples, settings, progress)
    tables = fit.compositions.table, fit.compositions.covariance, fit.effects
    result = StandardisedLengths(
        *tables, samples.logbook.rejected, (*samples.logbook.notices, *fit.notices)
    )
    if folder:
        record = _write(result, folder, fit, samples, settings, inputs)
        if report:
            from cpue.report.lengths import lengths_page

            page = lengths_page(fit, samples, result.notices)
            folder.claim(page.files())
            page.write(folder.path, record())
        folder.finish()
    return result


def _settings(
    config: str | Path | None, columns: dict[str, str], options: dict[str, Any]
) -> LengthFrequencySettings:
    values = read_toml(config) if config else {}
    read = validate(LengthFrequencySettings, values, config).read.model_dump(exclude_unset=True)
    read |= dict(options.pop("read", {}))
    own = {role: columns.pop(role) for role in _OWN_ROLES if role in columns}
    read["columns"] = read.get("columns", {}) | columns
    return validate(LengthFrequencySettings, values | options | own | {"read": read}, "Lengths")


def _write(
    result: StandardisedLengths,
    folder: ResultFolder,
    fit: LengthFit,
    samples: Samples,
    settings: LengthFrequencySettings,
    inputs: list[Path],
) -> Callable[[], dict[str, Any]]:
    """Write the tables and run.json, and return a call that brings run.json up to date."""
    folder.clear()
    folder.claim(_TABLES)
    for name in _TABLES:
        write_table(getattr(result, Path(name).stem), folder.path / name)
    used = settings.model_dump(mode="json", exclude={"files", "areas"})
    used |= {"smallest": samples.edges[0], "largest": samples.edges[-1]}
    details = {"sampler": fit.sampler, "notices": list(map(str, result.notices))}
    record = partial(write_run, folder.path, "lengths", used, inputs, **details, files=folder.files)
    record()  # before the report, so that a failed figure loses no result
    return record
