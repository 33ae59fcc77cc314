"""`cpue lengths`: standardise length frequencies, and hold the compositions."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any, Self

import pandas as pd

from cpue.calling import workflow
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
from cpue.models.lengths.model import fit_lengths
from cpue.models.lengths.samples import FILES, count_samples
from cpue.public.fishers import counted_columns
from cpue.public.lengths import publish_lengths
from cpue.public.publisher import Publisher
from cpue.public.settings import PublicSettings, with_public
from cpue.report.page import Page
from cpue.report.summary import Summary
from cpue.results.reading import Run, Stored
from cpue.results.result import Result
from cpue.results.writing import ResultFolder
from cpue.settings import lay_over, plain, read_settings, validate
from cpue.tables import TableSource
from cpue.tables.load import as_pandas
from cpue.workflows.keywords import AS_SET, FilePath, Names, Progress, Section, given_keywords

_NOT_SETTINGS = ("source", "config", "columns", "areas", "out", "report", "progress")
_OWN_ROLES = ("length", "count", "sample")
_TABLES = (*FILES, "effects.csv", "rejected.csv", "account.csv")


@dataclass(frozen=True, eq=False, repr=False)
class StandardisedLengths(Result):
    """A length composition for each region and year. A length-based assessment can take it.

    Attributes:
        compositions: Each bin's standardised and raw proportion, with 95% limits.
        clr_covariance: The covariance of each composition's centred log ratios.
        effects: The sources of variation, with the sampler's checks.
        rejected: Each row that was left out, and why.
        account: How the measurements were read.
    """

    command = "lengths"
    _notice_form = str

    compositions: pd.DataFrame
    clr_covariance: pd.DataFrame
    effects: pd.DataFrame
    rejected: pd.DataFrame
    notices: tuple[Notice, ...]
    account: Account

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """Each table of the result folder, by name."""
        return self._table_fields() | {"account": self.account.table()}

    def residuals(self) -> pd.DataFrame:
        """For each region, year and bin, the `residual` is the raw less the fitted proportion."""
        table = self.compositions.filter(["region", "fishing_year", "length"])
        raw, fitted = self.compositions["raw_proportion"], self.compositions["proportion"]
        return table.assign(observed=raw, fitted=fitted, residual=raw - fitted)

    @property
    def _headline(self) -> str:
        years, bins = self.compositions["fishing_year"], self.compositions["length"].nunique()
        return f"{bins} length bins, {years.min()}-{years.max()}"

    def _summary(self) -> Summary:
        sizes = self.compositions.filter(["region", "fishing_year", "n_samples", "n_measured"])
        tables = {
            "Sources of variation": self.effects.drop(columns="ess_tail", errors="ignore"),
            "Samples and animals": sizes.drop_duplicates(),
        }
        facts = {"Compositions": self._headline, **self.account.headlines()}
        return Summary("Standardised length frequencies", facts, tables, self._announced)

    def _pages(self) -> Iterator[Callable[[], Page]]:
        from cpue.report.lengths import lengths_page

        yield partial(lengths_page, self.tables, self.run.details, self.notices)

    @classmethod
    def _read(cls, stored: Stored) -> Self:
        names = ("compositions", "clr_covariance", "effects")
        compositions, covariance, effects = map(stored.table, names)
        rejected = pd.DataFrame() if stored.record.get("public") else stored.table("rejected")
        return cls(compositions, covariance, effects, rejected, stored.notices, stored.account)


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
    max_share: float | None = AS_SET,
    publish_levels: Names | None = AS_SET,
) -> StandardisedLengths:
    """Estimate each region and year's length composition, with its covariance.

    A keyword replaces the setting of the same name, and None removes that setting.

    Args:
        length: The column of lengths.
        count: The column of numbers at that length.
        sample: The column that names the sample.
        effect_scale: The scale of the prior on each effect's SD.
        chains: The sampler's chains.
        tune: Its warm-up steps in each chain.
        target_accept: Raise it towards 1 if there are divergences.
        read: How to read the files, as the keywords of `read_logbook`.
        files: The measurements, in place of those of `config`.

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
    if out is not None:  # refuse an unsuitable folder before the slow fit
        ResultFolder(out, inputs, command="lengths", expected=_TABLES)

    logbook = read_logbook(sources, settings.read)
    publisher = publishing and Publisher("lengths", out, inputs, publishing, logbook, logbook)
    if publisher:  # refuse before the fit if no column says who fished
        counted_columns(logbook, publisher.settings)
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
        return publish_lengths(publisher, result, samples, report)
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
