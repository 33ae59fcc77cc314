"""The settings for length frequencies, counts by sample and bin, and stored compositions."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from pydantic import Field

from cpue.errors import InputError, Notice
from cpue.logbook import Logbook, ReadSettings
from cpue.options import spell, spell_command
from cpue.settings import Settings
from cpue.storage import read_run, read_table


class LengthFrequencySettings(Settings):
    """Which columns hold the measurements, how they are binned, and how long to sample."""

    files: tuple[str, ...] = Field((), description="The measurements, if not given as arguments.")
    read: ReadSettings = Field(
        ReadSettings(), description="How to read the files, and which columns play the roles."
    )
    areas: str | None = None
    length: str | None = Field(None, description="The column of lengths. Default: `length`.")
    count: str | None = Field(
        None,
        description="The column of numbers at that length. Default: `count`, or one animal a row.",
    )
    sample: str | None = Field(
        None,
        description="The column that names the sample within a year and area. Default: `sample` "
        "or `landing`, or else each date.",
    )
    bin_width: float = Field(2.0, gt=0)
    smallest: float | None = Field(None, ge=0)
    largest: float | None = Field(None, gt=0)
    effect_scale: float = Field(
        0.5, gt=0, description="The scale of the half-normal prior on each effect's SD."
    )
    chains: int = Field(4, ge=2, description="The number of NUTS chains.")
    tune: int = Field(400, ge=10, description="Warm-up steps in each chain.")
    draws: int = Field(750, ge=10)
    target_accept: float = Field(
        0.85, gt=0, lt=1, description="Raise it towards 1 if there are divergences."
    )
    seed: int = Field(0, ge=0)


WHOLE_STOCK = "all"
FILES = ("compositions.csv", "clr_covariance.csv")
_KEYS = ["region", "fishing_year", "length"]


@dataclass(frozen=True)
class Compositions:
    """A bin is named by its lower edge, `length`. The first and last are open-ended.

    `clr` is the centred log-ratio of the proportions. The table `covariance` has its covariance in
    each year, and that of `unshrunk_clr` in two parts: the year's own error, and the error that all
    of a region's years share.
    """

    table: pd.DataFrame
    covariance: pd.DataFrame

    @property
    def edges(self) -> np.ndarray:
        return np.unique(self.table["length"]).astype(float)

    def clr(self, region: str, column: str = "clr") -> pd.DataFrame:
        """Year × bin, for the years in which the region was sampled."""
        rows = self.table[(self.table["region"] == region) & (self.table["n_samples"] > 0)]
        return rows.pivot(index="fishing_year", columns="length", values=column)

    def matrix(self, region: str, fishing_year: int, part: str = "covariance") -> np.ndarray:
        table = self.covariance
        rows = table[(table["region"] == region) & (table["fishing_year"] == fishing_year)]
        return rows.pivot(index="length", columns="other_length", values=part).to_numpy()


def read_compositions(folder: str | Path) -> Compositions:
    """Read the result folder of `cpue lengths`."""
    run = read_run(folder, "lengths")
    table, covariance = (read_table(Path(folder, name), text=["region"]) for name in FILES)
    if run.get("public") and len(table) < table.filter(_KEYS).nunique().prod():
        raise InputError(
            f"{folder} withholds some years. Give a folder made without {spell('public', True)}."
        )
    cells = _check(table, _KEYS, ["clr", "n_samples", "unshrunk_clr"], Path(folder, FILES[0]))
    numbers = ["covariance", "unshrunk_own", "unshrunk_shared"]
    if _check(covariance, [*_KEYS, "other_length"], numbers, Path(folder, FILES[1])) != cells:
        raise InputError(
            f"The two tables in {folder} do not match. Run {spell_command('lengths')} again."
        )
    return Compositions(table, covariance)


def _check(table: pd.DataFrame, keys: list[str], numbers: list[str], path: Path) -> list[set]:
    """The regions, years and lengths of a table that has one full row for each combination."""
    if not (
        {*keys, *numbers} <= {*table}
        and all(table[name].dtype.kind in "if" for name in keys[1:] + numbers)
        and np.isfinite(table[numbers[0]]).all()
        and not table.duplicated(keys).any()
        and 0 < len(table) == table[keys].nunique().prod()
    ):
        raise InputError(
            f"{path} has been changed or cut short. Run {spell_command('lengths')} again."
        )
    return [set(table[name]) for name in _KEYS]


_GRID_EDGE = 71.0  # the pāua assessments' first edge, so that default bins line up with theirs
_TAIL = 0.005
_ROWS_THAT_REPEAT = 10
_FEWEST_BINS, _MOST_BINS = 3, 100
USUAL_HEADERS = {
    "length": ("length", "length_mm", "shell_length", "lgth"),
    "count": ("count", "number", "frequency", "freq", "n"),
    "sample": ("sample", "sample_id", "sample_no", "landing", "landing_id", "landing_no"),
}


@dataclass(frozen=True)
class Samples:
    """`labels` has the `region`, `fishing_year` and `area` of each row of `counts`."""

    labels: pd.DataFrame
    counts: np.ndarray  # sample × bin
    edges: np.ndarray  # each bin's lower edge
    logbook: Logbook  # the account of rows used and rejected
    animals: np.ndarray  # the number measured on each of the logbook's rows


def count_samples(logbook: Logbook, settings: LengthFrequencySettings) -> Samples:
    length = _column(logbook, settings, "length") or logbook.resolve("length")
    count, sample = (_column(logbook, settings, role) for role in ("count", "sample"))
    logbook = _complete_rows(logbook, length, count, sample)
    groups = ["fishing_year", "region", "area", sample or "date"]
    used = [column for column in (length, count, *groups) if column and logbook.has(column)]
    logbook = logbook.used_in_model(used, [length])
    records, lengths = logbook.records, logbook.numbers(length)
    numbers = logbook.numbers(count) if count else pd.Series(1.0, records.index)
    _refuse(logbook, ~lengths.between(0, np.inf, "neither"), length, "is not a positive length.")
    if count:
        is_count = (numbers >= 0) & (numbers % 1 == 0)
        _refuse(logbook, ~is_count, count, "is not a whole number of animals measured.")
    if not numbers.sum():
        raise InputError("No animal has a length and a fishing year. Check the columns.")
    if logbook.has("region"):
        _check_regions(logbook)

    edges = _edges(lengths.to_numpy(), numbers.to_numpy(), settings)
    within = sample or ("date" if logbook.has("date") else None)
    keys = pd.DataFrame(
        {
            "region": records["region"] if logbook.has("region") else WHOLE_STOCK,
            "fishing_year": records["fishing_year"].astype(int),
            "area": records["area"].fillna("") if logbook.has("area") else "",
            "sample": pd.factorize(records[within], sort=True)[0] if within else 0,
        }
    )
    if not count:
        check_not_tallied(keys, lengths.to_numpy(), str(records["source_file"].iloc[0]))
    groups = keys.groupby(list(keys), sort=True)
    counts = np.zeros((groups.ngroups, len(edges)), dtype=np.int64)
    bins = np.maximum(np.searchsorted(edges, lengths + 1e-9, side="right") - 1, 0)
    np.add.at(counts, (groups.ngroup().to_numpy(), bins), numbers.to_numpy(np.int64))
    measured = counts.sum(axis=1) > 0
    labels = groups.size().index.to_frame(index=False)[measured].reset_index(drop=True)
    _check_design(labels)
    notices = _notices(counts, edges, count, within)
    labels, logbook = labels.drop(columns="sample"), logbook.noting(*notices)
    return Samples(labels, counts[measured], edges, logbook, numbers.to_numpy(float))


def check_not_tallied(samples: pd.DataFrame, lengths: np.ndarray, name: str) -> None:
    """Refuse what looks like a tally of lengths whose column of counts was not recognised."""
    is_large = len(samples) >= _ROWS_THAT_REPEAT * len(samples.drop_duplicates())
    is_rounded = (lengths % 0.5 == 0).all()
    if is_large and is_rounded and not samples.assign(length=lengths).duplicated().any():
        raise InputError(
            f"{name} has one row for each length, but no column of numbers. Name that column "
            "`count`; if each row is one animal, add a `count` of 1."
        )


def _column(logbook: Logbook, settings: LengthFrequencySettings, role: str) -> str | None:
    if name := getattr(settings, role):
        return None if name.lower() == "none" else logbook.resolve(name)
    return next(filter(None, map(logbook.find, USUAL_HEADERS[role])), None)


def _complete_rows(logbook: Logbook, length: str, count: str | None, sample: str | None) -> Logbook:
    logbook.resolve("fishing_year")
    read = len(logbook.records)
    region = "region" if logbook.has("region") else None
    for column in filter(None, (length, count, "fishing_year", region, sample)):
        if (gaps := logbook.records[column].isna()).any():
            logbook = logbook.drop(gaps, f"no {column}")
    if lost := read - len(logbook.records):
        message = f"{lost:,} of {read:,} rows have a gap and were left out."
        logbook = logbook.noting(Notice("incomplete-rows", message, "rejected.csv lists them."))
    return logbook


def _refuse(logbook: Logbook, faulty: pd.Series, column: str, problem: str) -> None:
    if faulty.any():
        raise logbook.fault(int(np.argmax(faulty)), column, f"{problem} Correct it.")


def _check_regions(logbook: Logbook) -> None:
    names = logbook.records["region"]
    plain = names.str.casefold().str.strip(" .")
    usual = names.groupby(plain).transform(lambda spellings: spellings.mode().iloc[0])
    _refuse(logbook, names != usual, "region", "is spelt another way in other rows.")
    if names.nunique() > 1:
        _refuse(logbook, plain == WHOLE_STOCK, "region", "names the whole stock.")


def _edges(
    lengths: np.ndarray, numbers: np.ndarray, settings: LengthFrequencySettings
) -> np.ndarray:
    width, given = settings.bin_width, (settings.smallest, settings.largest)
    origin = next(edge for edge in (*given, _GRID_EDGE) if edge is not None)
    tails = np.quantile(lengths, [_TAIL, 1 - _TAIL], weights=numbers, method="inverted_cdf")
    low, high = (
        origin + width * np.floor((tail - origin) / width + 1e-9) if edge is None else edge
        for edge, tail in zip(given, tails, strict=True)
    )
    steps = (high - low) / width
    if abs(steps - round(steps)) > 1e-6:
        raise InputError(
            f"Bins of width {width:g} do not fit between {low:g} and {high:g}. Change one of them."
        )
    if not _FEWEST_BINS <= round(steps) + 1 <= _MOST_BINS:
        raise InputError(
            f"Lengths from {low:g} to {high:g} make {max(round(steps) + 1, 0)} bins of width "
            f"{width:g}, and the model takes {_FEWEST_BINS} to {_MOST_BINS}. Check the units, or "
            f"set {spell('bin_width')}, {spell('smallest')} and {spell('largest')}."
        )
    return low + width * np.arange(round(steps) + 1)


def _check_design(labels: pd.DataFrame) -> None:
    if labels["fishing_year"].nunique() < 2:
        raise InputError(
            f"All samples are from {labels['fishing_year'].iloc[0]}. Standardising needs at "
            "least two fishing years."
        )
    if not labels.duplicated(["region", "fishing_year"]).any():
        raise InputError(
            "Each year and region has one sample, so sampling error cannot be told from real "
            f"change. Name the column of landings with {spell('columns', {'sample': 'NAME'})}."
        )


def _notices(
    counts: np.ndarray, edges: np.ndarray, count: str | None, within: str | None
) -> list[Notice]:
    reading = (
        f"Each row is {f'`{count}` animals' if count else 'one animal'}, and a sample is one "
        f"{f'`{within}`' if within else 'year'} in one area."
    )
    notices = [Notice("sample-unit", reading, f"{spell('columns')} changes this.", warning=False)]
    if empty := [f"{edge:g}" for edge in edges[counts.sum(axis=0) == 0]]:
        message = f"No animal is in {len(empty)} of the bins, the first starting at {empty[0]}."
        remedy = "Their proportions rest on the prior. Use wider bins or a narrower range."
        notices.append(Notice("empty-bins", message, remedy))
    return notices
