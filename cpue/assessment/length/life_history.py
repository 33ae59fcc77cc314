"""Tag recaptures and maturity at length."""

import pandas as pd
import pytensor.tensor as pt
from scipy.special import xlogy

from cpue.assessment.length import curves
from cpue.assessment.length.observations import (
    State,
    normal_proportions,
    note_left_out,
    read_increments,
    read_lengths,
    read_regions,
    region_positions,
)
from cpue.assessment.length.settings import MATURITY, MaturitySettings, TagSettings
from cpue.assessment.length.stock import LengthStock
from cpue.assessment.population.builder import Builder
from cpue.assessment.population.likelihoods import normal_log_density
from cpue.errors import InputError
from cpue.tables import Table

_LIBERTY = {"years_at_liberty": 1.0, "days_at_liberty": 365.25}
TAG_HEADERS = ("length", "increment", *_LIBERTY)
MATURITY_HEADERS = ("length", "examined", "mature")
_LONGEST_LIBERTY = 20  # years; more is surely days
_LEAST_SHARE = 1e-9


def read_recaptures(
    table: Table, length: pd.Series, stock: LengthStock
) -> tuple[pd.Series, pd.Series]:
    """Increments, and years at liberty."""
    increment = read_increments(table, stock)
    problem = "is too large for an increment. Give the change in length since release."
    table.check(~(increment.abs() < length), table.require_measure("increment"), problem)
    table.require(*_LIBERTY)
    unit = next(unit for unit in _LIBERTY if table.find(unit))
    years = table.numbers(unit, gaps=False) / _LIBERTY[unit]
    problem = f"is not a time of 0 to {_LONGEST_LIBERTY} years. Check the units."
    table.check(~years.between(0, _LONGEST_LIBERTY, "right"), unit, problem)
    return increment, years


def read_counts_mature(table: Table) -> tuple[pd.Series, pd.Series]:
    """The numbers examined, and found mature."""
    header = table.require("examined", "number")
    examined, mature = (table.numbers(column, gaps=False) for column in (header, "mature"))
    table.check(~examined.between(0, 1e9), header, "is not a count. Correct it.")
    is_count = mature.between(0, examined) & (mature % 1 == 0)
    table.check(~is_count, "mature", "is not a count of those examined. Correct it.")
    return examined, mature


class Tags:
    def __init__(self, name: str, options: TagSettings, stock: LengthStock) -> None:
        self.name, self.options, self.structure = name, options, stock.structure
        table = stock.sources.table(options.file, TAG_HEADERS)
        regions, length = read_regions(table, stock), read_lengths(table, stock)
        increment, years = read_recaptures(table, length, stock)

        used = (length >= stock.structure.edges[0]).to_numpy()
        note_left_out(stock, table.name, (~used).sum(), len(used), "below the first bin")
        self.rows = pd.DataFrame({"region": regions, "length": length, "observed": increment})[used]
        self.years = years.to_numpy()[used]
        self.region = region_positions(regions, stock, table, ("g_alpha", "g_beta"))[used]

    def fit(self, builder: Builder, state: State) -> None:
        p, structure = state.parameters, self.structure
        length, observed = (self.rows[name].to_numpy() for name in ("length", "observed"))
        expected = self.years * structure.increment(pt, p, length, self.region)
        sd = curves.increment_sd(pt, expected, p["growth_cv"], structure.options.min_growth_sd)
        sd = pt.sqrt(sd**2 + self.options.observation_sd**2)
        residual = (observed - expected) / sd
        builder.observe(
            self.name,
            self.rows,
            log_likelihood=normal_log_density(residual, sd),
            predicted=expected,
            residual=residual,
        )


class Maturity:
    def __init__(self, name: str, options: MaturitySettings, stock: LengthStock) -> None:
        self.name, self.options, self.structure = name, options, stock.structure
        table = stock.sources.table(options.file, MATURITY_HEADERS)
        regions, length = read_regions(table, stock), read_lengths(table, stock)
        examined, mature = read_counts_mature(table)
        used = (examined > 0).to_numpy()
        if not used.any():
            raise InputError(f"{table.name} has no animals. Add some, or remove it.")
        rows = {"region": regions, "length": length, "observed": mature / examined}
        self.rows, self.examined = pd.DataFrame(rows)[used], examined.to_numpy()[used]
        self.region = region_positions(regions, stock, table, MATURITY)[used]

    def fit(self, builder: Builder, state: State) -> None:
        half, width = (
            self.structure.by_region(state.parameters[name])[self.region] for name in MATURITY
        )
        length, observed = (self.rows[name].to_numpy() for name in ("length", "observed"))
        share = curves.ogive(pt, length, half, width) * (1 - 2 * _LEAST_SHARE) + _LEAST_SHARE
        if self.options.likelihood == "normal":
            density, residual, _ = normal_proportions(builder, self.name, state, observed, share)
        else:
            size = self.examined * builder.weight(self.name) ** 2
            perfect = xlogy(observed, observed) + xlogy(1 - observed, 1 - observed)
            density = size * (
                observed * pt.log(share) + (1 - observed) * pt.log1p(-share) - perfect
            )
            residual = (observed - share) * pt.sqrt(size / (share * (1 - share)))
        builder.observe(
            self.name, self.rows, log_likelihood=density, predicted=share, residual=residual
        )
