"""Selectivity and maturity at age, as tensors."""

from typing import Any

import numpy as np
import pandas as pd
import pytensor.tensor as pt

from cpue.assessment.age.ogive_settings import (
    DoubleGaussianSelectivity,
    LogisticMaturity,
    LogisticSelectivity,
    TableMaturity,
    TableSelectivity,
)
from cpue.assessment.age.settings import SEXES
from cpue.assessment.inputs.sources import Sources, check_unique
from cpue.assessment.population.builder import Builder
from cpue.errors import InputError

_LOG_19 = np.log(19)


def read_selectivity(options: TableSelectivity, ages: np.ndarray, sources: Sources) -> np.ndarray:
    """Sex × age, with a peak of 1."""
    table = sources.table(options.file, ["age"])
    given = table.numbers("age", gaps=False)
    table.check((given % 1 != 0) | (given < 0), "age", "is not a whole age. Correct it.")
    check_unique(table, given.to_frame("age"))
    if given.empty or given.max() - given.min() + 1 != len(given):
        raise InputError(f"{table.name} skips an age. Give a row for each, from first to last.")
    curves = []
    for column in (options.male, options.female):
        values = table.numbers(column, gaps=False)
        table.check(~values.between(0, 1e6), column, "is not a selectivity. Give 0 or more.")
        curve = pd.Series(values.to_numpy(), given.astype(int)).sort_index()
        curves.append(np.interp(ages, curve.index, curve, left=0))
    if not np.any(curves):
        raise InputError(f"{table.name} selects no fish of the model's ages. Check its columns.")
    return np.array(curves) / np.max(curves)


def logistic_selectivity(
    builder: Builder, name: str, options: LogisticSelectivity, ages: np.ndarray, varies: Any
) -> Any:
    """Year × sex × age. `varies` is 1, or 0 to switch the yearly changes off."""
    years, labels = builder.stock.years, SEXES if options.by_sex else None
    changed = np.array(options.vary_years)
    acts = years[:, None] >= changed if options.random_walk else years[:, None] == changed
    found = []
    for key, text in (("a50", "Age at 50% selectivity"), ("to95", "Years from 50% to 95%")):
        value = builder.parameter(f"{name}.{key}", getattr(options, key), text, labels)
        value = (value * np.ones(2))[None, :, None]
        if len(changed):
            changes = builder.deviations(f"{name}.{key}.change", options.vary_sd, list(changed))
            value *= pt.exp(varies * pt.dot(acts.astype(float), changes))[:, None, None]
        found.append(value)
    return pt.sigmoid(_LOG_19 * (ages - found[0]) / found[1])


def double_gaussian_selectivity(
    builder: Builder, name: str, options: DoubleGaussianSelectivity, ages: np.ndarray
) -> Any:
    """Sex × age."""
    full, shift, left, right = (
        builder.parameter(f"{name}.{key}", getattr(options, key), text)
        for key, text in (
            ("full", "Females' age at full selectivity"),
            ("male_shift", "Males' age at full selectivity, less that"),
            ("left_variance", "Variance below full selectivity"),
            ("right_variance", "Variance above full selectivity"),
        )
    )
    beyond = ages - (full + shift * np.array([1.0, 0.0]))[:, None]
    return pt.exp(-(beyond**2) / pt.switch(beyond <= 0, left, right))


def immature_shares(
    builder: Builder, sex: str, options: TableMaturity | LogisticMaturity, ages: np.ndarray
) -> Any:
    """By age, when unfished. All of the plus group are mature."""
    if isinstance(options, LogisticMaturity):
        a50 = builder.parameter(f"maturity.a50[{sex}]", options.a50, "Age at 50% maturity")
        to95 = builder.parameter(f"maturity.to95[{sex}]", options.to95, "Years from 50% to 95%")
        oldest = min(options.all_mature_from or ages[-1], ages[-1])
        return pt.sigmoid(-_LOG_19 * (ages - a50) / to95) * (ages < oldest)
    if options.rates:
        given = np.cumprod(1 - np.array(options.rates))
    else:
        given = 1 - np.array(options.proportions)
    shares = np.interp(ages, options.first_age + np.arange(len(given)), given, left=1, right=0)
    return pt.as_tensor(shares * (ages < ages[-1]))


def maturation_rates(immature: Any) -> Any:
    """The share of the immature that mature on reaching each age."""
    before = pt.concatenate([np.ones(1), immature[:-1]])
    return 1 - immature / pt.maximum(before, 1e-100)
