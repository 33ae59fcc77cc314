"""The yearly recursion of numbers at length, and its adjoint, for independent regions.

    N[y] = (N[y−1] ∘ (1 − U[y−1] V[y−1])) T + R[y] e

T is survival times the growth transition, V selectivity and e the share of recruits in each bin.
Arrays are float64 and C-contiguous, with axes in the order region, year, bin.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numba import njit

from cpue.engine.tape.graphs import call_routine
from cpue.engine.tape.recorder import Routine

# Sums may be reordered, but NaN must still pass through, so that a sampler can reject it.
_OPTIONS = {"error_model": "numpy", "fastmath": {"reassoc", "contract"}, "no_cfunc_wrapper": True}
_kernel: Any = njit(cache=True, nogil=True, **_OPTIONS)
# Helpers compile faster without a Python wrapper, but only compiled code can then call them.
_helper: Any = njit(no_cpython_wrapper=True, **_OPTIONS)
_LEAST_BIOMASS = 1e-30

Array = np.ndarray


@_kernel
def simulate(
    transition: Array,
    selectivity: Array,
    mature_weight: Array,
    r0: Array,
    strength: Array,
    steepness: Array,
    catch: Array,
    weight: Array,
    entry: Array,
    cap: float,
    lag: int,
    fitted_years: int,
) -> tuple[Array, Array, Array, Array, Array]:
    """Mid-season numbers, unfished numbers, catch ÷ biomass, exploitation rate and recruits.

    The rate bends smoothly above `cap` in the first `fitted_years`, and is cut off at it later.
    """
    regions, years, bins = selectivity.shape
    mid_season, unfished = np.zeros((regions, years, bins)), np.zeros((regions, bins))
    demand, rate = np.zeros((regions, years)), np.zeros((regions, years))
    recruits = np.zeros((regions, years))
    survivors, numbers = np.zeros(bins), np.zeros(bins)
    for r in range(regions):
        _add(unfished[r], r0[r], entry)
        _solve_left(_factorise(transition[r]), unfished[r])
        for k in range(bins):
            survivors[k] = unfished[r, k]
        for y in range(years):
            status = _status(mid_season[r], unfished[r], mature_weight[r], y - lag)
            recruits[r, y] = r0[r] * strength[r, y] * _beverton_holt(status, steepness[r])
            for k in range(bins):
                numbers[k] = recruits[r, y] * entry[k]
            for k in range(bins):
                alive = survivors[k]
                for j in range(bins):
                    numbers[j] += alive * transition[r, k, j]
            demand[r, y] = catch[r, y] / _biomass(numbers, selectivity[r, y], weight)
            u = _capped(demand[r, y], cap)[0] if y < fitted_years else min(demand[r, y], cap)
            rate[r, y] = u
            for k in range(bins):
                mid_season[r, y, k] = numbers[k] * (1 - 0.5 * u * selectivity[r, y, k])
                survivors[k] = numbers[k] * (1 - u * selectivity[r, y, k])
    return mid_season, unfished, demand, rate, recruits


@_kernel
def adjoint(
    transition: Array,
    selectivity: Array,
    mature_weight: Array,
    r0: Array,
    strength: Array,
    steepness: Array,
    weight: Array,
    entry: Array,
    mid_season: Array,
    unfished: Array,
    demand: Array,
    d_mid_season: Array,
    d_unfished: Array,
    d_demand: Array,
    d_rate: Array,
    d_recruits: Array,
    cap: float,
    lag: int,
) -> tuple[Array, Array, Array, Array, Array, Array]:
    """Carry gradients (`d_`) from the outputs of `simulate` back to its first six inputs."""
    regions, years, bins = selectivity.shape
    d_transition, d_selectivity = np.zeros((regions, bins, bins)), np.zeros((regions, years, bins))
    d_mature, d_strength = np.zeros((regions, bins)), np.zeros((regions, years))
    d_r0, d_steepness = np.zeros(regions), np.zeros(regions)
    numbers, d_numbers = np.zeros(bins), np.zeros(bins)
    for r in range(regions):
        d_spawning, d_virgin = np.zeros(years), 0.0
        virgin, h = _dot(unfished[r], mature_weight[r]), steepness[r]
        d_survivors = np.zeros(bins)
        for y in range(years - 1, -1, -1):
            v, d_v = selectivity[r, y], d_selectivity[r, y]
            u, slope = _capped(demand[r, y], cap)
            d_u = d_rate[r, y]
            for k in range(bins):
                numbers[k] = mid_season[r, y, k] / (1 - 0.5 * u * v[k])
            if y < years - 1:  # d_numbers still belongs to the year after
                for k in range(bins):
                    alive, total = numbers[k] * (1 - u * v[k]), 0.0
                    for j in range(bins):
                        d_transition[r, k, j] += alive * d_numbers[j]
                        total += transition[r, k, j] * d_numbers[j]
                    d_survivors[k] = total
            _add(d_mature[r], d_spawning[y], mid_season[r, y])
            for k in range(bins):
                d_mid = d_mid_season[r, y, k] + d_spawning[y] * mature_weight[r, k]
                d_numbers[k] = d_mid * (1 - 0.5 * u * v[k]) + d_survivors[k] * (1 - u * v[k])
                d_removed = -numbers[k] * (0.5 * d_mid + d_survivors[k])
                d_u += d_removed * v[k]
                d_v[k] = d_removed * u
            d_ratio = d_demand[r, y] + d_u * slope
            d_biomass = -d_ratio * demand[r, y] / _biomass(numbers, v, weight)
            for k in range(bins):
                d_numbers[k] += d_biomass * v[k] * weight[k]
                d_v[k] += d_biomass * numbers[k] * weight[k]

            d_recruit = d_recruits[r, y] + _dot(d_numbers, entry)
            status = _status(mid_season[r], unfished[r], mature_weight[r], y - lag)
            d_strength[r, y] = d_recruit * r0[r] * _beverton_holt(status, h)
            d_r0[r] += d_recruit * strength[r, y] * _beverton_holt(status, h)
            if y >= lag:
                common = 4 * d_recruit * r0[r] * strength[r, y]
                common /= (1 - h + (5 * h - 1) * status) ** 2
                d_steepness[r] += common * status * (1 - status)
                d_spawning[y - lag] += common * h * (1 - h) / virgin
                d_virgin -= common * h * (1 - h) * status / virgin

        for k in range(bins):
            d_survivors[k] = d_unfished[r, k] + _dot(transition[r, k], d_numbers)
        _add(d_survivors, d_virgin, mature_weight[r])
        _add(d_mature[r], d_virgin, unfished[r])
        _solve_right(_factorise(transition[r]), d_survivors)
        d_r0[r] += _dot(entry, d_survivors)
        _add(d_numbers, 1.0, d_survivors)
        for k in range(bins):
            _add(d_transition[r, k], unfished[r, k], d_numbers)
    return d_transition, d_selectivity, d_mature, d_r0, d_strength, d_steepness


@_helper
def _capped(demand: float, cap: float) -> tuple[float, float]:
    """The exploitation rate and its slope (FAR 2004/55 eqs 11 and 12)."""
    if demand <= cap:
        return demand, 1.0
    bend = 1 / (3 - 2 * (1 - demand) / (1 - cap))
    return 1 - 0.5 * (1 - cap) * (1 + bend), bend * bend


@_helper
def _beverton_holt(status: float, h: float) -> float:
    return 4 * h * status / (1 - h + (5 * h - 1) * status)


@_helper
def _status(mid_season: Array, unfished: Array, mature_weight: Array, year: int) -> float:
    """Spawning biomass as a share of unfished."""
    if year < 0:
        return 1.0
    return _dot(mid_season[year], mature_weight) / _dot(unfished, mature_weight)


@_helper
def _biomass(numbers: Array, selectivity: Array, weight: Array) -> float:
    total = _LEAST_BIOMASS
    for k in range(len(numbers)):
        total += numbers[k] * selectivity[k] * weight[k]
    return total


@_helper
def _factorise(transition: Array) -> Array:
    """LU of I − T. It is diagonally dominant, so needs no pivoting; LAPACK would raise on NaN."""
    bins = len(transition)
    lu = np.zeros((bins, bins))
    for i in range(bins):
        _add(lu[i], -1.0, transition[i])
        lu[i, i] += 1
        for j in range(i):
            if lu[i, j] != 0:
                lu[i, j] /= lu[j, j]
                _add(lu[i, j + 1 :], -lu[i, j], lu[j, j + 1 :])
    return lu


@_helper
def _solve_left(lu: Array, x: Array) -> None:
    """x ← x (LU)⁻¹."""
    for i in range(len(x)):
        x[i] /= lu[i, i]
        _add(x[i + 1 :], -x[i], lu[i, i + 1 :])
    for i in range(len(x) - 1, 0, -1):
        _add(x[:i], -x[i], lu[i, :i])


@_helper
def _solve_right(lu: Array, x: Array) -> None:
    """x ← (LU)⁻¹ x."""
    for i in range(len(x)):
        x[i] -= _dot(lu[i, :i], x[:i])
    for i in range(len(x) - 1, -1, -1):
        x[i] = (x[i] - _dot(lu[i, i + 1 :], x[i + 1 :])) / lu[i, i]


@_helper
def _add(target: Array, scale: float, source: Array) -> None:
    for k in range(len(target)):
        target[k] += scale * source[k]


@_helper
def _dot(left: Array, right: Array) -> float:
    total = 0.0
    for k in range(len(left)):
        total += left[k] * right[k]
    return total


class Drivers(NamedTuple):
    """What drives the population, as arrays or as tensors."""

    transition: Any  # region × bin × bin, natural survival included
    selectivity: Any  # region × year × bin
    mature_weight: Any  # region × bin, tonnes
    r0: Any  # region
    strength: Any  # region × year: recruitment as a multiple of its expectation
    steepness: Any  # region
    catch: Any  # region × year, tonnes
    weight: Any  # bin, tonnes
    entry: Any  # bin: the share of recruits


class Population(NamedTuple):
    mid_season: Any  # region × year × bin, numbers
    unfished: Any  # region × bin, numbers
    demand: Any  # region × year: catch ÷ vulnerable biomass, before the cap
    rate: Any  # region × year
    recruits: Any  # region × year


def run_tensors(drivers: Drivers, cap: float, lag: int) -> Population:
    return Population(*call_routine(_Simulate(cap, lag), *drivers))


def run_arrays(drivers: Drivers, cap: float, lag: int, fitted_years: int) -> Population:
    return Population(*simulate(*_owned(drivers), cap, lag, fitted_years))


def _owned(arrays: Sequence[Any]) -> list[np.ndarray]:
    """Make writable C-ordered copies, so that numba compiles each kernel for only one signature."""
    return [np.array(array, dtype=np.float64, order="C") for array in arrays]


class _Simulate(Routine):
    output_ranks = (3, 2, 2, 2, 2)

    def __init__(self, cap: float, lag: int) -> None:
        self.cap, self.lag = float(cap), int(lag)

    def forward(self, inputs: list[np.ndarray]) -> Sequence[np.ndarray]:
        return simulate(*inputs, self.cap, self.lag, Drivers(*inputs).catch.shape[1])

    def backward(
        self, inputs: list[np.ndarray], outputs: list[np.ndarray], slopes: list[np.ndarray]
    ) -> Sequence[np.ndarray]:
        return adjoint(*inputs[:6], *inputs[7:], *outputs[:3], *slopes, self.cap, self.lag)
