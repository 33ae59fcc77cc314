"""The compiled recursion, for arrays and for tensors."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from cpue.assessment.length import kernel
from cpue.assessment.tape.operations import Routine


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
    return Population(*_Simulate(cap, lag)(*drivers))


def run_arrays(drivers: Drivers, cap: float, lag: int, fitted_years: int) -> Population:
    return Population(*kernel.simulate(*_owned(drivers), cap, lag, fitted_years))


def _owned(arrays: Sequence[Any]) -> list[np.ndarray]:
    """Writable C-ordered copies, so that numba compiles each kernel for one signature."""
    return [np.array(array, dtype=np.float64, order="C") for array in arrays]


class _Simulate(Routine):
    output_ranks = (3, 2, 2, 2, 2)

    def __init__(self, cap: float, lag: int) -> None:
        self.cap, self.lag = float(cap), int(lag)

    def forward(self, inputs: list[np.ndarray]) -> Sequence[np.ndarray]:
        return kernel.simulate(*inputs, self.cap, self.lag, Drivers(*inputs).catch.shape[1])

    def backward(
        self, inputs: list[np.ndarray], outputs: list[np.ndarray], slopes: list[np.ndarray]
    ) -> Sequence[np.ndarray]:
        return kernel.adjoint(*inputs[:6], *inputs[7:], *outputs[:3], *slopes, self.cap, self.lag)
