"""A model's yearly recursion as one PyTensor operation, with its gradient.

The gradient is another such loop, run backwards. The interpreter runs both directly, and for numba
each becomes a plain `scan`, which compiles faster than the gradient that `scan` derives itself.
"""

import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType
from pytensor.graph import Apply, FunctionGraph, Op
from pytensor.graph.replace import clone_replace

from cpue.engine.interpreter import interpret

Year = Callable[[list[Any], list[Any], list[Any]], list[Any]]


def run_years(
    year: Year, first: Sequence[Any], drivers: Sequence[Any], constants: Sequence[Any]
) -> list[Any]:
    """Stack by year the results of `year(state, that year's drivers, constants)`.

    Its first results are the next state. It may use no tensors but its arguments.
    """
    inputs = [pt.as_tensor(value).astype("float64") for value in (*first, *drivers, *constants)]
    return _Loop(year, len(first), len(drivers))(*inputs, return_list=True)


def as_scans(outputs: Sequence[Any]) -> list[Any]:
    """The same graph, with each loop a `scan`."""
    graph = FunctionGraph(outputs=list(outputs), clone=True, copy_inputs=False)
    for node in graph.toposort():
        if isinstance(node.op, _Loop):
            pairs = zip(node.outputs, node.op.scan(node), strict=True)
            graph.replace_all([(old, old.type.filter_variable(new)) for old, new in pairs])
    return list(graph.outputs)


class _Loop(Op):
    def __init__(self, year: Year, states: int, drivers: int) -> None:
        self.year, self.states, self.drivers = year, states, drivers
        self._step: Any = None

    def make_node(self, *inputs: Any) -> Apply:
        _, results = self._one_year(inputs)
        length = inputs[self.states].type.shape[0]
        outputs = [pt.tensor(dtype="float64", shape=(length, *r.type.shape)) for r in results]
        return Apply(self, list(inputs), outputs)

    def perform(self, node: Apply, inputs: Sequence[Any], outputs: list[list[Any]]) -> None:
        self._step = self._step or interpret(*self._one_year(node.inputs))
        state, drivers, constants = self._split(inputs)
        years = []
        for given in zip(*drivers, strict=True):
            years.append(self._step(*state, *given, *constants))
            state = years[-1][: self.states]
        for cell, results in zip(outputs, zip(*years, strict=True), strict=True):
            cell[0] = np.array(results, dtype=float)

    def scan(self, node: Apply) -> list[Any]:
        first, drivers, constants = self._split(node.inputs)
        # `scan` passes the constants themselves. One may depend on another, so a gradient taken
        # with respect to them would count that path twice: the year is built on stand-ins.
        arguments, results = self._one_year(node.inputs)

        def step(*inputs: Any) -> list[Any]:
            given, rest = inputs[: self.drivers], inputs[self.drivers :]
            actual = [*rest[: self.states], *given, *rest[self.states :]]
            return clone_replace(results, dict(zip(arguments, actual, strict=True)))

        starts = [*first, *[None] * (len(node.outputs) - self.states)]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DeprecationWarning)  # of the pair, which old ones need
            stacked, _ = pytensor.scan(step, drivers, starts, constants)
        return stacked if isinstance(stacked, list) else [stacked]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        first, drivers, constants = self._split(inputs)
        used = [i for i, d in enumerate(cotangents) if not isinstance(d.type, DisconnectedType)]
        opening = [
            pt.concatenate([start[None], closing[:-1]])
            for start, closing in zip(first, outputs, strict=False)
        ]

        def year_back(later: list[Any], given: list[Any], fixed: list[Any]) -> list[Any]:
            count = self.states + self.drivers
            arguments = [*given[:count], *fixed]
            results = self._results(arguments)
            weights = [*enumerate(later), *zip(used, given[count:], strict=True)]
            total = sum((results[i] * weight).sum() for i, weight in weights)
            return pytensor.grad(total, arguments, disconnected_inputs="ignore")

        backwards = [
            values[::-1] for values in (*opening, *drivers, *(cotangents[i] for i in used))
        ]
        zeros = [pt.zeros_like(start) for start in first]
        by_state, by_driver, by_constant = self._split(
            run_years(year_back, zeros, backwards, constants)
        )
        return [
            *(values[-1] for values in by_state),
            *(values[::-1] for values in by_driver),
            *(values.sum(axis=0) for values in by_constant),
        ]

    if not hasattr(Op, "pullback"):  # its name before PyTensor 3
        L_op = pullback

    def _split(self, inputs: Sequence[Any]) -> tuple[list[Any], list[Any], list[Any]]:
        end = self.states + self.drivers
        return list(inputs[: self.states]), list(inputs[self.states : end]), list(inputs[end:])

    def _results(self, arguments: Sequence[Any]) -> list[Any]:
        state, given, constants = self._split(arguments)
        results = [pt.as_tensor(r).astype("float64") for r in self.year(state, given, constants)]
        for position, old in enumerate(state):
            results[position] = old.type.filter_variable(results[position])
        return results

    def _one_year(self, inputs: Sequence[Any]) -> tuple[list[Any], list[Any]]:
        first, drivers, constants = self._split(inputs)
        arguments = [value.type() for value in (*first, *(d[0] for d in drivers), *constants)]
        return arguments, self._results(arguments)
