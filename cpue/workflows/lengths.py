"""`cpue lengths` as a Python call."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from cpue.errors import InputError, Notice
from cpue.logbook import LogbookSource, read_logbook
from cpue.models.lengths import LengthFrequencySettings
from cpue.models.lengths.fit import LengthFit, fit_lengths
from cpue.models.lengths.samples import Samples, count_samples
from cpue.settings import read_toml, validate
from cpue.storage import write_run, write_table

_OWN_ROLES = ("length", "count", "sample")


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
    out: str | Path | None = None,
    report: bool = True,
    progress: Callable[..., None] | None = None,
    **options: Any,
) -> StandardisedLengths:
    """Estimate each region and year's length composition, with its clr covariance.

    `source` is a file, a DataFrame or several, with a `length` and a `fishing_year` or `date`,
    and optionally `region`, `area`, `sample` and `count`. `columns` maps those roles to other
    headers. `options` are settings, such as `bin_width=5`, and override those of `config`.
    """
    settings = _settings(config, dict(columns or {}), options)
    if source is None:
        source = [Path(config or ".").parent / name for name in settings.files]
    sources = list(source) if isinstance(source, list | tuple) else [source]
    if not sources:
        raise InputError("No measurements were given. Name at least one file.")
    samples = count_samples(read_logbook(sources, settings.read), settings)
    fit = fit_lengths(samples, settings, progress)
    notices = (*samples.logbook.notices, *fit.notices)
    if out is not None:
        inputs = [Path(path) for path in (config, *sources) if isinstance(path, str | PathLike)]
        run = _write(fit, samples, settings, inputs, Path(out))
        if report:
            from cpue.report.lengths import lengths_page

            lengths_page(fit, samples, notices).write(out, run)
    tables = fit.compositions.table, fit.compositions.covariance, fit.effects
    return StandardisedLengths(*tables, samples.logbook.rejected, notices)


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
    fit: LengthFit,
    samples: Samples,
    settings: LengthFrequencySettings,
    inputs: list[Path],
    out: Path,
) -> dict[str, Any]:
    fit.compositions.write(out)
    write_table(fit.effects, out / "effects.csv")
    write_table(samples.logbook.rejected, out / "rejected.csv")
    used = {"smallest": samples.edges[0], "largest": samples.edges[-1]}
    record = settings.model_dump(mode="json", exclude={"files"}) | used
    return write_run(out, "lengths", record, inputs, sampler=fit.sampler)
