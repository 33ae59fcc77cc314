"""The compiled recursion as a PyTensor operation with a first derivative."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch import basic as numba_backend

from cpue.assessment.length import kernel
from cpue.storage import file_hash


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


class _Kernel(Op):
    __props__ = ("cap", "lag")
    output_ranks: tuple[int, ...]

    def __init__(self, cap: float, lag: int) -> None:
        self.cap, self.lag = float(cap), int(lag)

    def make_node(self, *inputs: Any) -> Apply:
        tensors = [pt.as_tensor(value).astype("float64") for value in inputs]
        outputs = [pt.tensor(dtype="float64", shape=(None,) * rank) for rank in self.output_ranks]
        return Apply(self, tensors, outputs)

    def perform(self, node: Apply, inputs: Sequence[Any], outputs: list[list[Any]]) -> None:
        for cell, value in zip(outputs, self.function()(*_owned(inputs)), strict=True):
            cell[0] = value

    def function(self) -> Callable[..., Any]:
        """The work, as a function that both Python and numba can run."""
        raise NotImplementedError


class _Simulate(_Kernel):
    output_ranks = (3, 2, 2, 2, 2)

    def function(self) -> Callable[..., Any]:
        cap, lag, simulate = self.cap, self.lag, kernel.simulate

        def run(t, v, mature, r0, strength, h, catch, weight, entry):  # type: ignore[no-untyped-def]
            return simulate(
                t.copy(), v.copy(), mature.copy(), r0.copy(), strength.copy(), h.copy(),
                catch.copy(), weight.copy(), entry.copy(), cap, lag, catch.shape[1],
            )  # fmt: skip

        return run

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        given = [
            pt.zeros_like(output) if isinstance(cotangent.type, DisconnectedType) else cotangent
            for output, cotangent in zip(outputs, cotangents, strict=True)
        ]
        gradients = _Adjoint(self.cap, self.lag)(*inputs[:6], *inputs[7:], *outputs[:3], *given)
        return [*gradients, *(grad_not_implemented(self, i, inputs[i]) for i in (6, 7, 8))]

    if not hasattr(Op, "pullback"):  # its name before PyTensor 3
        L_op = pullback


class _Adjoint(_Kernel):
    output_ranks = (3, 3, 2, 1, 2, 1)

    def function(self) -> Callable[..., Any]:
        cap, lag, adjoint = self.cap, self.lag, kernel.adjoint

        def run(t, v, mature, r0, strength, h, weight, entry, n, n0, demand, d1, d2, d3, d4, d5):  # type: ignore[no-untyped-def]
            return adjoint(
                t.copy(), v.copy(), mature.copy(), r0.copy(), strength.copy(), h.copy(),
                weight.copy(), entry.copy(), n.copy(), n0.copy(), demand.copy(),
                d1.copy(), d2.copy(), d3.copy(), d4.copy(), d5.copy(), cap, lag,
            )  # fmt: skip

        return run


def _for_numba(op: _Kernel, *_: Any, **__: Any) -> Callable[..., Any]:
    return numba_backend.numba_njit(op.function())


def _for_numba_cache(op: _Kernel, *_: Any, **__: Any) -> tuple[Callable[..., Any], str]:
    """With a key, PyTensor keeps the whole compiled model for the next run."""
    source = "".join(file_hash(Path(path))[:16] for path in (kernel.__file__, __file__))
    return _for_numba(op), f"{type(op).__name__}_{op.cap.hex()}_{op.lag}_{source}".replace(".", "")


if hasattr(numba_backend, "register_funcify_and_cache_key"):
    numba_backend.register_funcify_and_cache_key(_Kernel)(_for_numba_cache)
else:
    numba_backend.numba_funcify.register(_Kernel)(_for_numba)
