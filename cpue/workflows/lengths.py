"""`cpue lengths` as a Python call."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from cpue.errors import InputError, Notice
from cpue.logbook import (
    Account,
    LogbookSource,
    account_of,
    add_regions,
    build_area_map,
    read_logbook,
)
from cpue.models.lengths import LengthFrequencySettings
from cpue.models.lengths.compositions import FILES
from cpue.models.lengths.fit import fit_lengths
from cpue.models.lengths.samples import count_samples
from cpue.settings import lay_over, read_settings, validate
from cpue.workflows.output import ResultFolder

_OWN_ROLES = ("length", "count", "sample")
_TABLES = (*FILES, "effects.csv", "rejected.csv", "account.csv")


@dataclass(frozen=True)
class StandardisedLengths:
    """The tables of the result folder, under the names of their files."""

    compositions: pd.DataFrame
    clr_covariance: pd.DataFrame
    effects: pd.DataFrame
    rejected: pd.DataFrame
    notices: tuple[Notice, ...]
    account: Account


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
    settings, home = _settings(config, columns or {}, options), Path(config or ".").parent
    if source is None:
        source = [home / name for name in settings.files]
    sources = list(source) if isinstance(source, list | tuple) else [source]
    if not sources:
        raise InputError("No measurements were given. Name at least one file.")
    if areas is None and settings.areas:
        areas = home / settings.areas
    inputs = [Path(path) for path in (config, *sources, areas) if isinstance(path, str | PathLike)]
    folder = None if out is None else ResultFolder(out, inputs, command="lengths", expected=_TABLES)

    logbook = read_logbook(sources, settings.read)
    if areas is not None:
        logbook = add_regions(logbook, build_area_map(logbook, areas))
    samples = count_samples(logbook, settings)
    fit = fit_lengths(samples, settings, progress)
    tables = fit.compositions.table, fit.compositions.covariance, fit.effects
    notices = (*samples.logbook.notices, *fit.notices)
    account = account_of(samples.logbook, notices)
    result = StandardisedLengths(*tables, samples.logbook.rejected, notices, account)
    if folder is None:
        return result

    written = {Path(name).stem: getattr(result, Path(name).stem) for name in _TABLES}
    folder.write(written | {"account": account.table()})
    used = settings.model_dump(mode="json", exclude={"files", "areas"})
    used |= {"smallest": samples.edges[0], "largest": samples.edges[-1]}
    folder.record(used, result.notices, notice_form=str, sampler=fit.sampler)
    if report:
        from cpue.report.lengths import lengths_page

        folder.write_report(lengths_page(fit, samples, result.notices))
    return replace(result, notices=folder.with_notices(result.notices))


def _settings(
    config: str | Path | None, columns: Mapping[str, str], options: Mapping[str, Any]
) -> LengthFrequencySettings:
    values, path = read_settings(config)
    roles = {
        role if role in _OWN_ROLES else ("read", "columns", role): header
        for role, header in columns.items()
    }
    return validate(
        LengthFrequencySettings, lay_over(values, {**options, **roles}), path or "Lengths"
    )
