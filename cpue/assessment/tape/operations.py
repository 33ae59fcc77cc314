"""The PyTensor operations that a tape adds: a loop over years, and routines with own gradients."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph import Apply, Op

Year = Callable[[list[Any], list[Any], list[Any]], list[Any]]


def run_years(
    year: Year, first: Sequence[Any], drivers: Sequence[Any], constants: Sequence[Any]
) -> list[Any]:
    """Stack by year the results of `year(state, that year's drivers, constants)`.

    Its first results are the next state. It may use no tensors but its arguments.
    """
    groups = [
        [pt.as_tensor(value).astype("float64") for value in group]
        for group in (first, drivers, constants)
    ]
    return Loop(year, *groups)(*(value for group in groups for value in group), return_list=True)


class _Recorded(Op):
    def perform(self, *_: Any) -> None:
        raise NotImplementedError("This operation runs only on a tape.")


class Loop(_Recorded):
    """Holds one year's graph, from `arguments` to `results`, which the tape repeats."""

    def __init__(self, year: Year, first: list[Any], drivers: list[Any], constants: list[Any]):
        self.states, self.drivers = len(first), len(drivers)
        groups = [
            [value.type() for value in group]
            for group in (first, [driver[0] for driver in drivers], constants)
        ]
        self.arguments = [value for group in groups for value in group]
        self.results = [pt.as_tensor(result) for result in year(*groups)]

    def make_node(self, *inputs: Any) -> Apply:
        years = inputs[self.states].type.shape[0]
        outputs = [pt.tensor(dtype="float64", shape=(years, *r.type.shape)) for r in self.results]
        return Apply(self, list(inputs), outputs)


class Routine(_Recorded):
    """Work that is quicker in code of its own than on the tape. Arrays are C-ordered floats."""

    output_ranks: tuple[int, ...]

    def make_node(self, *inputs: Any) -> Apply:
        tensors = [pt.as_tensor(value).astype("float64") for value in inputs]
        outputs = [pt.tensor(dtype="float64", shape=(None,) * rank) for rank in self.output_ranks]
        return Apply(self, tensors, outputs)

    def forward(self, inputs: list[np.ndarray]) -> Sequence[np.ndarray]:
        raise NotImplementedError

    def backward(
        self, inputs: list[np.ndarray], outputs: list[np.ndarray], slopes: list[np.ndarray]
    ) -> Sequence[np.ndarray]:
        """From the outputs' slopes to those of the first inputs. The rest must be constants."""
        raise NotImplementedError


class LinearMap(Routine):
    """A large constant matrix, or a stack of them, times a matrix or a stack."""

    def __init__(self, matrices: np.ndarray) -> None:
        self.matrices = np.ascontiguousarray(matrices, dtype=float)

    def forward(self, inputs: list[np.ndarray]) -> Sequence[np.ndarray]:
        with np.errstate(all="ignore"):
            return [self.matrices @ inputs[0]]

    def backward(
        self, inputs: list[np.ndarray], outputs: list[np.ndarray], slopes: list[np.ndarray]
    ) -> Sequence[np.ndarray]:
        with np.errstate(all="ignore"):
            return [self.matrices.swapaxes(-1, -2) @ slopes[0]]
