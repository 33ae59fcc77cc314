"""`cpue lengths` as a Python call."""

from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

from cpue.calling import workflow
from cpue.errors import InputError
from cpue.logbook import (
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
from cpue.public.fishers import counted_columns
from cpue.public.settings import PublicSettings, with_public
from cpue.settings import lay_over, plain, read_settings, validate
from cpue.tables import TableSource
from cpue.tables.frames import as_pandas
from cpue.workflows.keywords import AS_SET, FilePath, Names, Progress, Section, given_keywords
from cpue.workflows.output import ResultFolder
from cpue.workflows.publishing.others import publish_lengths
from cpue.workflows.publishing.publisher import Publisher
from cpue.workflows.results.lengths import StandardisedLengths
from cpue.workflows.results.run import Run

_NOT_SETTINGS = ("source", "config", "columns", "areas", "out", "report", "progress")
_OWN_ROLES = ("length", "count", "sample")
_TABLES = (*FILES, "effects.csv", "rejected.csv", "account.csv")


@workflow
def standardise_lengths(
    source: LogbookSource | None = None,
    *,
    config: FilePath | None = None,
    columns: Mapping[str, str] | None = None,
    areas: TableSource | None = None,
    out: FilePath | None = None,
    report: bool = True,
    progress: Progress | None = None,
    bin_width: float | None = AS_SET,
    smallest: float | None = AS_SET,
    largest: float | None = AS_SET,
    length: str | None = AS_SET,
    count: str | None = AS_SET,
    sample: str | None = AS_SET,
    effect_scale: float | None = AS_SET,
    chains: int | None = AS_SET,
    tune: int | None = AS_SET,
    draws: int | None = AS_SET,
    target_accept: float | None = AS_SET,
    seed: int | None = AS_SET,
    read: Section | None = AS_SET,
    files: Sequence[FilePath] | None = AS_SET,
    public: bool | None = AS_SET,
    min_fishers: int | None = AS_SET,
    fishers: Names | None = AS_SET,
) -> StandardisedLengths:
    """Estimate each region and year's length composition, with its covariance.

    The keywords after `progress` are laid over the settings of the same name. None removes one.

    Args:
        source: A file, a table or several, with a `length` and a `fishing_year` or `date`, and
            optionally `region`, `area`, `sample` and `count`.
        config: A TOML file of settings.
        columns: The header that plays each role, such as `{"length": "MM"}`.
        areas: Gives each area's region.
        out: The result folder. Nothing is written without it.
        report: Whether to write `report.html` in `out`.
        progress: Called with a message, and perhaps the steps done and their total.
        bin_width: The width of a length bin. Default: 2.
        smallest: The lower edge of the first bin.
        largest: The lower edge of the plus group.
        length: The column of lengths.
        count: The column of numbers at that length.
        sample: The column that names the sample.
        effect_scale: The scale of the prior on each effect's SD.
        chains: The sampler's chains.
        tune: Its warm-up steps in each chain.
        draws: The draws kept from each chain.
        target_accept: Raise it towards 1 if there are divergences.
        seed: Fixes the random numbers.
        read: How to read the files, as the keywords of `read_logbook`.
        files: The measurements, in place of those of `config`.
        public: Keep no record and no fisher's code, and withhold whatever comes from few fishers.
        min_fishers: With `public`, the fewest fishers behind anything that is shown. Default: 3.
        fishers: With `public`, the columns whose codes are counted.

    Returns:
        The compositions, which a length-based assessment can take.
    """
    options = plain(given_keywords(locals(), *_NOT_SETTINGS, default=AS_SET))
    settings, publishing = _settings(config, columns or {}, options)
    home = Path(config or ".").parent
    if source is None:
        source = [home / name for name in settings.files]
    sources = list(source) if isinstance(source, list | tuple) else [source]
    if not sources:
        raise InputError("No measurements were given. Name at least one file.")
    if areas is None and settings.areas:
        areas = home / settings.areas
    inputs = [Path(path) for path in (config, *sources, areas) if isinstance(path, str | PathLike)]
    if out is not None:  # before the fit, so that a slip here does not waste it
        ResultFolder(out, inputs, command="lengths", expected=_TABLES)

    logbook = read_logbook(sources, settings.read)
    publisher = publishing and Publisher("lengths", out, inputs, publishing)
    if publisher:
        counted_columns(logbook, publisher.settings)
        publisher.learn_codes(logbook, logbook)
    if areas is not None:
        logbook = add_regions(logbook, build_area_map(logbook, as_pandas(areas)))
    samples = count_samples(logbook, settings)
    fit = fit_lengths(samples, settings, progress)
    tables = fit.compositions.table, fit.compositions.covariance, fit.effects
    notices = (*samples.logbook.notices, *fit.notices)
    account = account_of(samples.logbook, notices)
    used = settings.model_dump(mode="json", exclude={"files", "areas"})
    used |= {"smallest": samples.edges[0], "largest": samples.edges[-1]}
    counts = {"rows": len(samples.logbook.records), "samples": len(samples.counts)}
    counts["animals"] = int(samples.counts.sum())
    run = Run.of(used, inputs, sampler=fit.sampler, counts=counts)
    result = StandardisedLengths(*tables, samples.logbook.rejected, notices, account, run=run)
    if publisher:
        return publish_lengths(publisher, result, samples.logbook, report)
    return result if out is None else result.save(out, report=report)


def _settings(
    config: FilePath | None, columns: Mapping[str, str], options: Mapping[str, Any]
) -> tuple[LengthFrequencySettings, PublicSettings | None]:
    values, path = read_settings(config)
    values = with_public(values, options := dict(options))
    publishing = (
        None
        if (table := values.pop("public", None)) is None
        else validate(PublicSettings, table, "Public")
    )
    roles = {
        role if role in _OWN_ROLES else ("read", "columns", role): header
        for role, header in columns.items()
    }
    values = lay_over(values, {**options, **roles})
    return validate(LengthFrequencySettings, values, path or "Lengths"), publishing
