"""Abundance indices, from tables or from the result folder of `cpue standardise`."""

import itertools
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cpue.assessment.inputs.catches import Catches, read_catches
from cpue.assessment.inputs.covariance import read_covariance
from cpue.assessment.inputs.sources import Sources
from cpue.assessment.settings import WHOLE_STOCK, AssessmentSettings, IndexSettings, Prior, uniform
from cpue.errors import InputError, Notice, listing
from cpue.folders import table_warnings
from cpue.indices.export import load_index
from cpue.indices.export.series import INDEX_FILE, MARKS, unobserved
from cpue.indices.index import SURVEY_MEAN
from cpue.options import spell
from cpue.series import INDEX_HEADERS, YEAR_HEADERS, read_index, value_warnings
from cpue.series.uncertainty import log_sd, read_errors
from cpue.storage import read_table
from cpue.tables import Table
from cpue.tables.units import TONNES


def read_multipliers(table: Table, column: str, used: pd.Series) -> pd.Series:
    header = table.require(column)
    values, is_percent = table.percentages(header)
    table.check(used & ~(values > 0), header, "is not a multiplier. Give one above 0.")
    return values / 100 if is_percent else values


def check_creep_once(table: pd.DataFrame, name: str, options: IndexSettings) -> list[Notice]:
    """Check that creep is not removed again from an index made with `cpue standardise --creep`."""
    if options.creep == 0 or "creep" not in table:
        return []
    removed = [value for value in table["creep"].dropna().unique() if value != 0]
    if not removed:
        return []
    message = (
        f"The index {name!r} already had creep taken out (its column creep is {listing(removed)}), "
        f"and indices.{name}.creep applies creep again."
    )
    remedy = f"Remove that setting, or standardise without {spell('creep')}, unless both are meant."
    return [Notice("creep-twice", message, remedy)]


def with_catchability(
    rows: pd.DataFrame, name: str, options: IndexSettings, sources: Sources
) -> pd.DataFrame:
    """Add each row's known `multiplier`, and the label of the `catchability` that it has."""
    years = rows["fishing_year"]
    if options.multiplier_column and "multiplier" not in rows:
        raise InputError(
            f"The index {name!r} is a result folder, which has no column "
            f"{options.multiplier_column!r}. Give the factors in indices.{name}.multiplier."
        )
    if absent := sorted(set(options.multiplier) - set(years) - set(options.omit_years)):
        message = f"The index {name!r} has no value in {listing(absent)}, which have a multiplier."
        sources.notices.append(Notice("multiplier-absent", message, "Check `multiplier`."))
    multiplier = rows.get("multiplier", 1.0) * years.map(options.multiplier).astype(float).fillna(1)
    labels = (name + ", " + rows["region"]).where(rows["region"] != WHOLE_STOCK, name)
    if options.breaks:
        labels += ", from " + _regimes(years, name, options, sources).astype(str)
    return rows.assign(multiplier=multiplier, catchability=labels)


def _regimes(years: pd.Series, name: str, options: IndexSettings, sources: Sources) -> pd.Series:
    """The first year of each row's regime."""
    firsts = np.array([years.min(), *options.breaks])
    regime = np.searchsorted(options.breaks, years, side="right")
    counts = years.groupby(regime).nunique().reindex(range(len(firsts)), fill_value=0).to_numpy()
    if not counts.all():
        raise InputError(
            f"indices.{name}.breaks has {listing(options.breaks)}, which leaves a regime without "
            f"data: the index runs from {years.min()} to {years.max()}. Give the first year of "
            "each later regime."
        )
    if options.q is None and (counts == 1).any():
        message = (
            f"The index {name!r} has one year in the regime from {listing(firsts[counts == 1])}. "
            "With a catchability of its own, that year says nothing about the stock."
        )
        sources.notices.append(Notice("short-regime", message, "Check `breaks`."))
    return pd.Series(firsts[regime], years.index)


MAIN_SERIES = "cpue"
_ESTIMATED_ERROR = uniform(0, 2, start=0.2)
_CORRECTIONS = ("fishing_year", "creep", SURVEY_MEAN)  # the columns that show what was corrected
_SAME_SURVEY = 0.04  # the SD of the log ratio between two versions of one survey


@dataclass(frozen=True)
class Series:
    name: str
    settings: IndexSettings
    rows: pd.DataFrame  # region, fishing_year, observed, se_log, multiplier, catchability
    process_error: float | Prior
    covariance: np.ndarray | None = None  # of the rows' logs, if their errors are correlated
    survey: pd.Series | None = None  # the yearly means of any survey that corrected it


def main_series(names: list[str]) -> str:
    """The series that `--index` replaces."""
    return MAIN_SERIES if MAIN_SERIES in names or not names else names[0]


def read_series(settings: AssessmentSettings, sources: Sources, catches: Catches) -> list[Series]:
    main, found = main_series(list(settings.indices)), []
    for name, options in settings.indices.items():
        if name in settings.omit:
            continue
        if name == main and sources.index is not None:
            source = sources.index
            if options.file is not None:
                message = f"The index that was given replaces {options.file} as {name!r}."
                sources.notices.append(Notice("index-replaced", message, warning=False))
        elif options.file is not None:
            source = sources.locate(options.file)
        else:
            flag = f", or give {spell('index')}" if name == main else ""
            raise InputError(f"The index {name!r} has no data. Set indices.{name}.file{flag}.")
        others = [each.column or key for key, each in settings.indices.items() if key != name]
        found.append(_read(name, options, source, settings.region_names(), sources, others))
        _check_years(found[-1], catches)
    sources.notices += check_survey_once(found)
    return found


def check_survey_once(found: list[Series]) -> list[Notice]:
    """Warn if a survey that corrected one index is fitted again, alone or through another index."""
    notices = [
        Notice(
            "survey-covariance",
            f"The index {each.name!r} has a correction whose error is shared between years, but "
            "its years are fitted as independent.",
            f"To allow for that, set indices.{each.name}.covariance = true.",
            warning=False,
        )
        for each in found
        if each.survey is not None and each.covariance is None
    ]
    for first, other in itertools.permutations(found, 2):
        if first.survey is None or (other.survey is not None and other.name < first.name):
            continue
        means, years = other.survey, first.rows["fishing_year"].unique()
        if means is None:
            means = other.rows.groupby("fishing_year")["observed"].mean()
        ratios = np.log(means / first.survey[first.survey > 0]).dropna()
        is_proportional = len(ratios) > 2 and ratios.std() < _SAME_SURVEY
        # Standardising a survey changes its values, but two occasional surveys seldom share years.
        has_same_years = set(means.index) & set(years) == set(first.survey.index)
        is_same = is_proportional or (has_same_years and len(first.survey) <= len(years) / 2)
        said = f"The index {first.name!r} was corrected by a survey"
        if is_same:
            message = (
                f"{said}, and {other.name!r} seems to come from the same survey, of "
                f"{listing(ratios.index)}. Fitting both counts that survey twice."
            )
            remedy = "Leave one out, or fit the survey beside the uncorrected index."
        else:
            message, remedy = f"{said}.", f"Check that {other.name!r} is independent of it."
        notices.append(Notice("survey-twice", message, remedy, warning=is_same))
    return notices


def _survey_means(table: pd.DataFrame) -> pd.Series | None:
    if SURVEY_MEAN not in table or "fishing_year" not in table:
        return None
    return table.groupby("fishing_year")[SURVEY_MEAN].first().dropna()


def read_index_rows(
    options: IndexSettings, source: Path | pd.DataFrame, regions: list[str], sources: Sources
) -> pd.DataFrame:
    """One index on its own, outside an assessment."""
    return _read(MAIN_SERIES, options, source, tuple(regions), sources).rows


def _read(
    name: str,
    options: IndexSettings,
    source: Path | pd.DataFrame,
    regions: tuple[str, ...],
    sources: Sources,
    other_series: Collection[str] = (),
) -> Series:
    if isinstance(source, Path) and source.is_dir():
        sources.notices += sources.result(source).warnings(name if other_series else "")
        rows, is_standardised = _from_folder(source, options, regions, sources), True
        given = read_table(source / INDEX_FILE, ["region"])
    else:
        table = sources.table(source, [*YEAR_HEADERS, *INDEX_HEADERS], keep_totals=True)
        sources.notices += table_warnings(source, name if other_series else "")
        rows = _from_table(table, name, options, regions, sources, other_series)
        is_standardised = table.find("index_type") is not None
        given = pd.DataFrame({c: table.values(c) for c in _CORRECTIONS if table.find(c)})
    sources.notices.extend(check_creep_once(given, name, options))
    rows = rows[~rows["fishing_year"].isin(options.omit_years)]
    rows = rows.sort_values(["region", "fishing_year"])
    rows = with_catchability(rows, name, options, sources)
    covariance = read_covariance(rows, name, options, source, sources)
    if covariance is not None:
        rows = rows.assign(se_log=np.sqrt(np.diag(covariance)))
    if options.cv is not None:
        rows = rows.assign(se_log=log_sd(options.cv))
    factors = rows["fishing_year"].map(options.inflate).astype(float).fillna(1.0)
    rows = rows.assign(se_log=rows["se_log"] * factors)
    if covariance is not None:
        covariance = covariance * np.outer(factors, factors)
    if absent := sorted(set(options.inflate) - set(rows["fishing_year"])):
        message = f"The index {name!r} has no value to inflate in {listing(absent)}."
        sources.notices.append(Notice("inflate-absent", message, "Check `inflate`."))
    error = options.process_error
    if error is None:
        # A standardisation's SEs leave out changes in catchability, so alone they are too small.
        is_whole = options.cv is not None or (rows["se_log"].any() and not is_standardised)
        error = 0.0 if is_whole else _ESTIMATED_ERROR
    if error == 0 and not rows["se_log"].all():
        years = rows["fishing_year"][rows["se_log"] == 0]
        raise InputError(
            f"The index {name!r} has no error in {listing(years)}. Give se_log or cv in its "
            f"table, or set indices.{name}.cv or indices.{name}.process_error."
        )
    return Series(name, options, rows, error, covariance, _survey_means(given))


def _from_folder(
    folder: Path, options: IndexSettings, regions: tuple[str, ...], sources: Sources
) -> pd.DataFrame:
    def load(region: str) -> pd.DataFrame:
        series = load_index(sources.result(folder), index_type=options.index_type, region=region)
        sources.notices.extend(series.notices)
        return series.table.rename(columns={"index": "observed"}).assign(region=region)

    whole = load(WHOLE_STOCK)
    sources.record(folder / INDEX_FILE)
    present = read_table(folder / INDEX_FILE, ["region"])["region"]
    chosen = _choose_regions(present, regions, str(folder), sources)
    rows = pd.concat([whole if region == WHOLE_STOCK else load(region) for region in chosen])
    fitted = rows[~rows["fishing_year"].isin(options.omit_years)]
    fitted = fitted[["region", "fishing_year"]].assign(value=fitted["observed"])
    sources.notices += value_warnings(fitted, "The index", breaks=options.breaks)
    return rows[["region", "fishing_year", "observed", "se_log"]].reset_index(drop=True)


def _from_table(
    table: Table,
    name: str,
    options: IndexSettings,
    regions: tuple[str, ...],
    sources: Sources,
    other_series: Collection[str],
) -> pd.DataFrame:
    is_own = options.column and (sources.index is None or table.find(options.column))
    series = read_index(
        table,
        parts=("region", "index_type"),
        column=options.column if is_own else None,
        name=name,
        other_series=other_series,
        regions=regions,
    )
    header, rows = series.header, series.rows.rename(columns={"value": "observed"})
    used = rows["observed"].notna() & ~rows["fishing_year"].isin(options.omit_years)
    if "index_type" in rows and len(rows):
        wanted = options.index_type or rows["index_type"].iloc[0]
        if wanted not in (types := list(rows["index_type"].unique())):
            raise InputError(f"{table.name} has no {wanted!r} index. Choose: {listing(types)}.")
        used &= rows["index_type"] == wanted
    if not used.any():
        raise InputError(f"{table.name} has no value to fit in its column {header}. Add some.")
    rows["region"] = rows.get("region", WHOLE_STOCK)
    used &= rows["region"].isin(_choose_regions(rows["region"][used], regions, table.name, sources))
    if table.find("index_type"):  # the index.csv of a standardisation
        marks = {mark: table.values(mark) for mark in MARKS if table.find(mark)}
        left_out, notices = unobserved(rows.assign(**marks)[used])
        used &= ~left_out.reindex(used.index, fill_value=False)
        sources.notices.extend(notices)
    sources.notices += series.check_index(used, options.breaks)
    rows["se_log"] = 0.0
    if not options.cv and not options.covariance:
        rows["se_log"], notices = read_errors(table, header, used, bool(is_own))
        sources.notices.extend(notices)
    unit = series.unit
    if options.q is not None and unit and unit.dimension == "mass" and unit != TONNES:
        message = f"{table.name}: column {header} is in {unit.name}, but biomass is in tonnes."
        remedy = f"Check that indices.{name}.q allows for that, or give the index in tonnes."
        sources.notices.append(Notice("index-unit", message, remedy, topic="units"))
    if options.multiplier_column:
        rows["multiplier"] = read_multipliers(table, options.multiplier_column, used)
    return rows[used].filter(["region", "fishing_year", "observed", "se_log", "multiplier"])


def _choose_regions(
    present: pd.Series, regions: tuple[str, ...], name: str, sources: Sources
) -> list[str]:
    """The model's own regions if the index has them, and otherwise the whole stock."""
    seen = list(present.unique())
    if regions == (WHOLE_STOCK,):
        if WHOLE_STOCK in seen:
            return [WHOLE_STOCK]
    elif seen == [WHOLE_STOCK]:
        message = f"{name} has no regions, so it is fitted to the regions' total biomass."
        remedy = "For an index in each region, standardise with the model glmm-region."
        sources.notices.append(Notice("index-whole-stock", message, remedy, warning=False))
        return seen
    elif set(seen) <= {*regions, WHOLE_STOCK}:
        return [region for region in regions if region in seen]
    raise InputError(
        f"{name} has an index for the regions {listing(seen)}, but the model's are "
        f"{listing(regions)}. Make the names agree; the whole stock is {WHOLE_STOCK!r}."
    )


def _check_years(series: Series, catches: Catches) -> None:
    years, first, last = series.rows["fishing_year"], catches.years[0], catches.years[-1]
    if outside := sorted(set(years) - set(catches.years)):
        raise InputError(
            f"The index {series.name!r} has values for {listing(outside)}, but the catches in "
            f"{catches.name} run from {first} to {last}. Extend the catches, or list those years "
            f"in indices.{series.name}.omit_years. Check that both name a year by its end."
        )
    if years.nunique() < (2 if series.settings.q is None else 1):
        raise InputError(
            f"The index {series.name!r} has {years.nunique()} year(s), which say nothing unless "
            "q is known. Give more years, or give q a value or a prior."
        )


class Stock:
    """A stock's catches and indices, which are all read and checked when it is created."""

    def __init__(self, settings: Any, sources: Sources) -> None:
        self.settings, self.sources = settings, sources
        self.regions: tuple[str, ...] = settings.region_names()
        self.catches = read_catches(settings, sources)
        self.years = self.catches.years
        self.series = read_series(settings, sources, self.catches)
        current = settings.current_year
        self.current = self.position(self.years[-1] if current is None else current, "current_year")

    def position(self, year: int, setting: str) -> int:
        """Return the position of a year from the settings among the model's years."""
        if year not in self.years:
            raise InputError(
                f"{setting} has the year {year}, but the catches run from {self.years[0]} to "
                f"{self.years[-1]}. Choose a year among those."
            )
        return int(year - self.years[0])
