"""What the length-based data sets share, with tag recaptures and maturity at length."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import pandas as pd
from scipy.special import xlogy

from cpue.assessment.length import growth
from cpue.assessment.length.parameters import LengthStock, Parameters
from cpue.assessment.length.settings import MATURITY, MaturitySettings, TagSettings
from cpue.assessment.population.builder import Builder
from cpue.assessment.population.likelihoods import normal_log_density
from cpue.assessment.settings import WHOLE_STOCK
from cpue.engine.tape import pt
from cpue.errors import InputError, Notice, listing
from cpue.series import names_whole_stock
from cpue.tables import Table


@dataclass(frozen=True)
class State:
    """The tensors from which data are predicted. Numbers are region × year × bin, at mid-season."""

    parameters: Parameters
    vulnerable: Any
    surveyed: Any  # None unless a survey is fitted
    rate: Any  # region × year


class DataSet(Protocol):
    def fit(self, builder: Builder, state: State) -> None: ...


def read_regions(table: Table, stock: LengthStock) -> pd.Series:
    """Each row's region. A single-area model pools them, as does a table that names none."""
    if not len(table):
        raise InputError(f"{table.name} has no rows. Add some, or remove it from the settings.")
    whole = pd.Series(WHOLE_STOCK, range(len(table)))
    if not table.find("region"):
        return whole
    regions = table.text("region", gaps=False).astype(str)
    regions = regions.mask(names_whole_stock(regions, stock.regions), WHOLE_STOCK)
    if regions.nunique() > 1:
        problem = "would be counted twice, beside the regions. Remove the totals."
        table.check(regions == WHOLE_STOCK, "region", problem)
    if len(stock.regions) == 1:
        return whole
    problem = f"is not one of the model's regions: {listing(stock.regions)}. Correct it."
    table.check(~regions.isin([*stock.regions, WHOLE_STOCK]), "region", problem)
    return regions


def read_lengths(table: Table, stock: LengthStock) -> pd.Series:
    header, limit = table.require_measure("length"), 1.5 * stock.structure.edges[-1]
    length = table.numbers(header, gaps=False) * _length_factor(table, stock)
    problem = f"is not a length from 0 to {limit:g}. Check the units."
    table.check(~length.between(0, limit, "right"), header, problem)
    return length


def read_increments(table: Table, stock: LengthStock) -> pd.Series:
    """Read growth increments, in the same unit as `read_lengths`."""
    header = table.require_measure("increment")
    unit, length_unit = table.unit(header), table.unit(table.require_measure("length"))
    increment = table.numbers(header, gaps=False)
    if unit and length_unit and unit != length_unit:
        increment *= unit.factor / length_unit.factor
        message = f"{table.name}: column {header} was converted to the unit of the lengths."
        stock.sources.notices.append(Notice("length-unit", message, warning=False, topic="units"))
    return increment * _length_factor(table, stock)


def _length_factor(table: Table, stock: LengthStock) -> float:
    """Return the factor that converts lengths to the unit of the bins.

    The bins have no stated unit, so lengths are converted to millimetres only if they then fit the
    bins.
    """
    header, edges = table.require_measure("length"), stock.structure.edges
    unit, usual = table.unit(header), table.numbers(header).median()
    if unit is None or unit.dimension != "length" or usual > edges[-1] / 5:
        return 1.0
    factor = unit.factor * 1000
    if factor == 1 or not edges[-1] / 3 < usual * factor < edges[-1]:
        return 1.0
    message = f"{table.name}: column {header} was converted from {unit.name} to mm."
    evidence = f"The model's bins run from {edges[0]:g} to {edges[-1]:g}."
    stock.sources.notices.append(Notice("length-unit", message, "", False, "units", evidence))
    return factor


def region_positions(
    regions: pd.Series, stock: LengthStock, table: Table, parameters: tuple[str, ...]
) -> np.ndarray:
    """Return the position of the region whose `parameters` each row informs."""
    if (regions != WHOLE_STOCK).all():
        return np.array([stock.regions.index(region) for region in regions])
    if len(stock.regions) > 1 and not set(parameters) <= set(stock.options.shared):
        raise InputError(
            f"{table.name} names no regions, but {listing(parameters)} differ by region. Add a "
            "region column, or list them in length_based.shared."
        )
    return np.zeros(len(regions), dtype=int)


def note_left_out(stock: LengthStock, name: str, left_out: float, total: float, why: str) -> None:
    if left_out >= total / 2:
        raise InputError(
            f"In {name}, {left_out:,.0f} of {total:,.0f} animals are {why}. Check that the "
            "lengths are in the model's units, and the `smallest` settings."
        )
    if left_out:
        message = (
            f"In {name}, {left_out:,.0f} of {total:,.0f} animals are {why} and are not fitted."
        )
        stock.sources.notices.append(Notice("lengths-left-out", message, warning=False))


def normal_proportions(
    builder: Builder, name: str, state: State, observed: np.ndarray, predicted: Any, kappa: Any = 1
) -> tuple[Any, Any, Any]:
    """Log densities, residuals and SDs under FAR 2004/55 eqs 34 and 38."""
    if name not in builder.settings.weights:
        raise InputError(
            f"The normal likelihood of {name} has no scale of its own. Give weights.{name}, such "
            "as 25, and add [reweighting] to tune it."
        )
    scale = state.parameters.get("error_scale", 1.0) / builder.weight(name)
    sd = scale / (kappa * np.sqrt(observed + 0.1))
    residual = (observed - predicted) / sd
    return normal_log_density(residual, sd), residual, sd


_LIBERTY = {"years_at_liberty": 1.0, "days_at_liberty": 365.25}
TAG_HEADERS = ("length", "increment", *_LIBERTY)
MATURITY_HEADERS = ("length", "examined", "mature")
_LONGEST_LIBERTY = 20  # years; larger values are probably in days
_LEAST_SHARE = 1e-9


def read_recaptures(
    table: Table, length: pd.Series, stock: LengthStock
) -> tuple[pd.Series, pd.Series]:
    """Read the growth increments and the years at liberty."""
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
        sd = growth.increment_sd(pt, expected, p["growth_cv"], structure.options.min_growth_sd)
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
        share = growth.ogive(pt, length, half, width) * (1 - 2 * _LEAST_SHARE) + _LEAST_SHARE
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
