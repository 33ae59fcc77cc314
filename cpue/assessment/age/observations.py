"""Data at age: proportions in catches and surveys, and shares mature."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from cpue.assessment.age.dynamics import Structure
from cpue.assessment.age.settings import (
    SEXES,
    AgeingErrorSettings,
    CompositionSettings,
    MaturityDataSettings,
)
from cpue.assessment.inputs.series import Stock
from cpue.assessment.population.builder import Builder
from cpue.assessment.population.likelihoods import Means, normal_log_density
from cpue.assessment.settings import WHOLE_STOCK, Prior
from cpue.engine.tape import pt
from cpue.errors import InputError
from cpue.logbook import Table
from cpue.series import YEAR_HEADERS, check_unique, table_years

MATURITY = "maturity"
UNSEXED = "both"
_SEX_CODES = {"m": "male", "f": "female", "male": "male", "female": "female"}
_SMALL_PROPORTION = 1e-3  # added before taking logs, so that a zero can be fitted


@dataclass(frozen=True)
class Composition:
    name: str
    options: CompositionSettings
    observed: pd.DataFrame  # year × (sex, age); each row sums to 1
    sample_size: np.ndarray | None  # by year


def read_composition(name: str, options: CompositionSettings, stock: Stock) -> Composition:
    table, rows = _read_at_age(options.file, stock, UNSEXED)
    table.check(~rows["observed"].between(0, 1e15), "proportion", "is negative. Correct it.")
    totals = rows.groupby("fishing_year")["observed"].transform("sum")
    table.check(totals == 0, "proportion", "is in a year with no fish. Remove that year.")
    is_seen = rows["age"].between(options.min_age, options.max_age or np.inf)
    table.check(~is_seen, "age", "is outside this data set's min_age and max_age. Widen them.")
    ages = range(rows["age"].min(), rows["age"].max() + 1)
    classes = pd.MultiIndex.from_product([rows["sex"].unique(), ages], names=["sex", "age"])
    observed = rows.assign(observed=rows["observed"] / totals)
    observed = observed.pivot(index="fishing_year", columns=["sex", "age"], values="observed")
    observed = observed.reindex(columns=classes).fillna(0.0)
    if len(classes) < 2:
        raise InputError(f"{table.name} has one class of fish. Proportions need at least two.")
    sizes = None
    if options.sample_size is not None:
        sizes = np.full(len(observed), options.sample_size)
    elif options.likelihood == "robust-normal":
        if not table.find("sample_size"):
            raise InputError(
                f"{table.name} has no sample_size column. Add one, or set "
                f"age_structured.compositions.{name}.sample_size."
            )
        given = table.numbers("sample_size", gaps=False)
        by_year = given.groupby(rows["fishing_year"])
        is_faulty = ~given.between(1e-9, 1e9) | (given != by_year.transform("first"))
        table.check(is_faulty, "sample_size", "must be positive, and the same throughout a year.")
        sizes = by_year.first().to_numpy()
    return Composition(name, options, observed, sizes)


def read_maturity(options: MaturityDataSettings, stock: Stock) -> pd.DataFrame:
    table, rows = _read_at_age(options.file, stock, "female")
    table.check(~rows["observed"].between(0, 1), "proportion", "is not from 0 to 1. Correct it.")
    return rows


def _read_at_age(file: str, stock: Stock, usual_sex: str) -> tuple[Table, pd.DataFrame]:
    table = stock.sources.table(file, [*YEAR_HEADERS, "age", "proportion"])
    if not len(table):
        raise InputError(f"{table.name} has no rows. Add some, or list it in `omit`.")
    years, max_age = table_years(table), stock.settings.age_structured.max_age
    problem = f"is outside the catches' years, {stock.years[0]} to {stock.years[-1]}. Extend them."
    table.check(~np.isin(years, stock.years), table.require(*YEAR_HEADERS), problem)
    ages = table.numbers("age", gaps=False)
    problem = f"is not a whole age from 1 to max_age, {max_age}. Pool the ages, or raise max_age."
    table.check(~ages.isin(range(1, max_age + 1)), "age", problem)
    rows = pd.DataFrame({"fishing_year": years, "sex": usual_sex, "age": ages.astype(int)})
    if table.find("sex"):
        rows["sex"] = table.text("sex", gaps=False).astype(str).str.lower().map(_SEX_CODES)
        table.check(rows["sex"].isna(), "sex", "is not a sex. Write male or female.")
    check_unique(table, rows)
    return table, rows.assign(observed=table.numbers("proportion", gaps=False))


def misreading(error: AgeingErrorSettings | None, max_age: int) -> np.ndarray:
    """Return the ageing error matrix, true age × read age.

    A fish in the plus group that is read as older stays in that group.
    """
    matrix = np.eye(max_age)
    if error is None:
        return matrix
    share = error.share
    for true in range(error.from_age - 1, max_age):
        matrix[true, true] -= 2 * share
        matrix[true, true - 1] += share
        matrix[true, min(true + 1, max_age - 1)] += share
    return matrix


def fit_composition(builder: Builder, data: Composition, structure: Structure, seen: Any) -> None:
    """Fit proportions at age. `seen` holds the numbers available to the gear, by year × class."""
    name, observed, options = data.name, data.observed.to_numpy(), data.options
    years = data.observed.index.to_numpy()
    numbers = pt.dot(seen[years - builder.stock.years[0]], _classifier(data, structure))
    predicted = numbers / numbers.sum(axis=1, keepdims=True)
    if is_robust := options.likelihood == "robust-normal":
        variance = predicted * (1 - predicted) + 0.1 / observed.shape[1]
        sd = pt.sqrt(variance / np.asarray(data.sample_size)[:, None])
        gap = observed - predicted
    else:
        scale = builder.parameter(f"sd[{name}]", options.sd, "Scale of the proportions' errors")
        sd = scale / pt.sqrt(predicted + _SMALL_PROPORTION)
        gap = np.log(observed + _SMALL_PROPORTION) - pt.log(predicted + _SMALL_PROPORTION)
    sd /= builder.weight(name)
    means = Means(
        data.observed.columns.get_level_values("age").to_numpy(float), observed, predicted
    )
    if is_robust:
        size = np.asarray(data.sample_size) * builder.weight(name) ** 2
    else:
        size = means.equivalent_size(sd * (predicted + _SMALL_PROPORTION))
    means.keep(builder, name, pd.DataFrame({"region": WHOLE_STOCK, "fishing_year": years}), size)
    keys = [(year, *column) for year in years for column in data.observed.columns]
    rows = pd.DataFrame(keys, columns=["fishing_year", "sex", "age"])
    builder.observe(
        name,
        rows.assign(observed=observed.ravel()),
        log_likelihood=builder.in_use(years)[:, None]
        * normal_log_density(gap / sd, sd, robust=is_robust),
        predicted=predicted,
        residual=gap / sd,
        has_own_error=not is_robust and isinstance(options.sd, Prior),
    )


def _classifier(data: Composition, structure: Structure) -> np.ndarray:
    """Return the matrix that maps the model's classes to the data's, through ageing error and
    pooling.
    """
    read = misreading(structure.settings.ageing_error, len(structure.ages))[structure.age - 1]
    oldest = data.observed.columns.get_level_values("age").max()
    columns = []
    for sex, age in data.observed.columns:
        is_sex = 1 if sex == UNSEXED else structure.is_female == SEXES.index(sex)
        columns.append(is_sex * read[:, np.minimum(structure.ages, oldest) == age].sum(axis=1))
    return np.transpose(columns)


def fit_maturity(builder: Builder, rows: pd.DataFrame, structure: Structure, numbers: Any) -> None:
    """Fit the shares mature. `numbers` is by year × class, at the start of the year."""
    options, ages = structure.settings.maturity_data, len(structure.ages)
    assert options is not None
    sexes = np.array([SEXES.index(sex) for sex in rows["sex"]])
    years = rows["fishing_year"].to_numpy()
    cells = 4 * ages * (years - builder.stock.years[0]) + ages * sexes + rows["age"].to_numpy() - 1
    immature, mature = numbers.ravel()[cells], numbers.ravel()[cells + 2 * ages]
    scale = builder.parameter("maturity.scale", options.scale, "Share of mature fish seen as such")
    predicted = scale * mature / (immature + mature)
    sd = builder.parameter(f"sd[{MATURITY}]", options.sd, "SD of an observed share mature")
    sd /= builder.weight(MATURITY)
    residual = (rows["observed"].to_numpy() - predicted) / sd
    builder.observe(
        MATURITY,
        rows,
        log_likelihood=builder.in_use(years) * normal_log_density(residual, sd),
        predicted=predicted,
        residual=residual,
        has_own_error=isinstance(options.sd, Prior),
    )
