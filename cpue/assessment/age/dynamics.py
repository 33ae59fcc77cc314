"""A year of the age-structured model. Fitting, projections and yields all run these equations.

`xp` is numpy or pytensor.tensor. Numbers lie along the last axis, in classes: immature males,
immature females, mature males and mature females, each by age. Arrays may have leading axes.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cpue.assessment.age.settings import (
    SEXES,
    AgeSettings,
    DoubleGaussianSelectivity,
    LogisticMaturity,
    LogisticSelectivity,
    TableMaturity,
    TableSelectivity,
)
from cpue.assessment.inputs.sources import Sources
from cpue.assessment.population.builder import Builder
from cpue.assessment.population.model import beverton_holt
from cpue.engine.tape import pt
from cpue.errors import InputError
from cpue.series import check_unique

_GRAMS_PER_TONNE = 1e6
_LEAST_BIOMASS = 1e-12


class Biology(NamedTuple):
    """The part of the model that can be estimated."""

    mortality: Any  # by class
    maturation: Any  # by class: the share of the immature that mature on reaching the age
    r0: Any
    steepness: Any
    unfished_parents: Any  # tonnes


class Season(NamedTuple):
    demand: Any  # the sum of the fleets' rates before the cap
    rates: Any  # by fleet: catch taken ÷ `vulnerable`
    vulnerable: Any  # by fleet: tonnes, halfway through natural mortality but before the catch
    loss: Any  # by class: the share caught, of the fish on the ground


class Year(NamedTuple):
    next_numbers: Any
    home: Season
    spawning: Season
    spawning_biomass: Any

    @property
    def losses(self) -> tuple[Any, Any]:
        return self.home.loss, self.spawning.loss

    @property
    def catch(self) -> Any:
        """The tonnes taken."""
        return sum((s.rates * s.vulnerable).sum(axis=-1) for s in (self.home, self.spawning))


class Structure:
    """The part of the model that is fixed by its settings."""

    def __init__(self, settings: AgeSettings) -> None:
        self.settings = settings
        self.ages = ages = np.arange(1, settings.max_age + 1)
        self.age = np.tile(ages, 4)
        self.is_female = np.tile(np.repeat([0.0, 1.0], len(ages)), 2)
        self.is_mature = np.repeat([0.0, 1.0], 2 * len(ages))
        self.weight = np.tile(np.concatenate([self._weights(sex) for sex in SEXES]), 2)
        self.on_spawning_ground = settings.proportion_spawning * self.is_mature
        self.entry = 0.5 * (self.age == 1) * (1 - self.is_mature)
        older = np.eye(len(ages), k=1)
        older[-1, -1] = 1
        self._ageing = np.kron(np.eye(4), older)
        self._maturing = np.kron([[-1.0, 1.0], [0.0, 0.0]], np.eye(2 * len(ages)))
        self.spawner_weight, self.parent_weight = (
            self.weight * (self.is_female if sexes == "female" else 1)
            for sexes in (settings.spawning_biomass_sexes, settings.parents)
        )

    def half_seasons(self, xp: Any, mortality: Any) -> tuple[Any, Any]:
        """Return natural survival through half of each season."""
        share = self.settings.spawning_season
        return xp.exp(-mortality * ((1 - share) / 2)), xp.exp(-mortality * (share / 2))

    def numbers_at(
        self, xp: Any, timing: str, numbers: Any, mortality: Any, home: Any, spawning: Any
    ) -> Any:
        """The numbers at a time of year, from those at its start and each season's `loss`."""
        first, second = self.half_seasons(xp, mortality)
        if timing == "start":
            return numbers
        if timing == "pre-spawning-catch":
            return numbers * first
        if timing == "pre-spawning":
            return numbers * first * (1 - home / 2)
        between = numbers * first**2 * (1 - home)
        if timing == "between":
            return between
        if timing == "spawning-catch":
            return between * second * self.on_spawning_ground
        if timing == "spawners":
            return between * second * self.on_spawning_ground * (1 - spawning / 2)
        if timing == "spawning":
            return between * second * (1 - self.on_spawning_ground * spawning / 2)
        return between * second**2 * (1 - self.on_spawning_ground * spawning)

    def spawners(self, xp: Any, numbers: Any, mortality: Any, home: Any, spawning: Any) -> Any:
        if self.settings.spawning_biomass_timing == "start":
            return numbers * self.on_spawning_ground
        return self.numbers_at(xp, "spawners", numbers, mortality, home, spawning)

    def run_year(
        self, xp: Any, numbers: Any, biology: Biology, catch: Any, selectivity: Any, strength: Any
    ) -> Year:
        """`catch` is season × fleet, and `selectivity` season × fleet × class, after other axes.

        `strength` is that of the year class spawned in this year.
        """
        mortality, caps = biology.mortality, self.settings.max_exploitation
        first, second = self.half_seasons(xp, mortality)
        exposed = numbers * first
        home = self._fish(xp, exposed, catch[..., 0, :], selectivity[..., 0, :, :], caps[0])
        exposed = exposed * (1 - home.loss) * (first * second * self.on_spawning_ground)
        spawning = self._fish(xp, exposed, catch[..., 1, :], selectivity[..., 1, :, :], caps[1])
        spawners = self.spawners(xp, numbers, mortality, home.loss, spawning.loss)
        status = (spawners * self.parent_weight).sum(axis=-1) / biology.unfished_parents
        recruits = biology.r0 * strength * beverton_holt(status, biology.steepness)
        survivors = self.numbers_at(xp, "end", numbers, mortality, home.loss, spawning.loss)
        aged = xp.dot(survivors, self._ageing) + recruits[..., None] * self.entry
        matured = aged + xp.dot(aged * biology.maturation, self._maturing)
        return Year(matured, home, spawning, (spawners * self.spawner_weight).sum(axis=-1))

    def exploitation_rate(self, home_rates: Any, spawning_rates: Any) -> Any:
        """The share of fully selected mature fish that the year's fishing takes."""
        spawning = self.settings.proportion_spawning * spawning_rates.sum(axis=-1)
        return 1 - (1 - home_rates.sum(axis=-1)) * (1 - spawning)

    def _fish(self, xp: Any, numbers: Any, catch: Any, selectivity: Any, cap: float) -> Season:
        biomass = (numbers * self.weight)[..., None, :]
        vulnerable = (selectivity * biomass).sum(axis=-1) + _LEAST_BIOMASS
        wanted = catch / vulnerable
        demand = wanted.sum(axis=-1)
        rates = wanted * (cap / xp.maximum(demand, cap))[..., None]
        return Season(demand, rates, vulnerable, (rates[..., None] * selectivity).sum(axis=-2))

    def _weights(self, sex: str) -> np.ndarray:
        growth = getattr(self.settings, sex)
        length = growth.L_inf * -np.expm1(-growth.k * (self.ages - growth.t0))
        return growth.weight_a * length**growth.weight_b / _GRAMS_PER_TONNE


_LOG_19 = np.log(19)


def read_selectivity(options: TableSelectivity, ages: np.ndarray, sources: Sources) -> np.ndarray:
    """Read selectivity by sex × age, and rescale it to peak at 1."""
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
    """Return selectivity by year × sex × age. Setting `varies` to 0 removes the yearly changes."""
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
    """Return selectivity by sex × age."""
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
    """Return the share immature at each age in an unfished stock. The plus group is all mature."""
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
