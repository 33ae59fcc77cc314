"""Record a PyTensor graph on a tape. Parts that depend on no input are computed at once.

This is the only file that uses PyTensor's internals, so look here first when its version changes.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any

import numpy as np
import pytensor
from pytensor.compile import SharedVariable
from pytensor.graph import Apply, Constant, FunctionGraph, Op
from pytensor.graph.rewriting.basic import MergeOptimizer
from pytensor.tensor.elemwise import CAReduce, Elemwise

from cpue.engine.tape import machine, pt
from cpue.engine.tape.recorder import ONE, ZERO, LinearMap, LogGamma, Recorder, Routine

# Operations are recognised by class name, because PyTensor moves classes between its modules.
_SCALAR = {
    "Add": machine.ADD, "Sub": machine.SUBTRACT, "Mul": machine.MULTIPLY,
    "TrueDiv": machine.DIVIDE, "Pow": machine.POWER, "Maximum": machine.MAXIMUM,
    "Minimum": machine.MINIMUM, "AND": machine.MULTIPLY, "OR": machine.MAXIMUM,
    "LT": machine.LESS, "LE": machine.AT_MOST, "EQ": machine.EQUAL, "Exp": machine.EXP,
    "Log": machine.LOG, "Log1p": machine.LOG1P, "Sqrt": machine.SQRT,
    "Sigmoid": machine.SIGMOID, "Softplus": machine.SOFTPLUS, "Erf": machine.ERF,
}  # fmt: skip
_MIRRORED = {"GT": machine.LESS, "GE": machine.AT_MOST}
_REARRANGING = {"DimShuffle", "Reshape", "Subtensor", "AdvancedSubtensor", "AdvancedSubtensor1"}
_UNCHANGING = {"SpecifyShape", "ScalarFromTensor", "TensorFromScalar", "Unbroadcast", "ViewOp"}
_MOST_PRODUCTS = 4000  # a matrix product with more terms is faster in NumPy than on the tape


Year = Callable[[list[Any], list[Any], list[Any]], list[Any]]


@contextmanager
def without_compiler() -> Iterator[None]:
    """Make PyTensor use Python for whatever it evaluates itself, such as starting values."""
    flags = {"mode": "FAST_COMPILE", "cxx": "", "traceback__limit": 0}
    with pytensor.config.change_flags(**flags), np.errstate(all="ignore"):
        yield


def call_routine(routine: Routine, *inputs: Any) -> list[Any]:
    """Add a call to `routine` to a graph, and return its outputs as tensors."""
    return _RoutineCall(routine)(*inputs, return_list=True)


def run_years(
    year: Year, first: Sequence[Any], drivers: Sequence[Any], constants: Sequence[Any]
) -> list[Any]:
    """Call `year(state, that year's drivers, constants)` for each year, and stack its results.

    The first results of `year` are the next year's state. It may use no tensors but its arguments.
    """
    groups = [
        [pt.as_tensor(value).astype("float64") for value in group]
        for group in (first, drivers, constants)
    ]
    return _Loop(year, *groups)(*(value for group in groups for value in group), return_list=True)


class _Recorded(Op):
    def perform(self, *_: Any) -> None:
        raise NotImplementedError("This operation runs only on a tape.")


class _Loop(_Recorded):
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


class _RoutineCall(_Recorded):
    def __init__(self, routine: Routine) -> None:
        self.routine = routine

    def make_node(self, *inputs: Any) -> Apply:
        tensors = [pt.as_tensor(value).astype("float64") for value in inputs]
        shapes = [(None,) * rank for rank in self.routine.output_ranks]
        return Apply(self, tensors, [pt.tensor(dtype="float64", shape=shape) for shape in shapes])


@dataclass(frozen=True)
class _Unknown:
    """An array that depends on the tape's inputs."""

    slots: np.ndarray


class Graph:
    """A graph to record. Its shared data become constants, unless they are given as inputs."""

    def __init__(self, outputs: Sequence[Any]) -> None:
        graph = FunctionGraph(outputs=list(outputs), clone=True, copy_inputs=False)
        MergeOptimizer().rewrite(graph)
        self._nodes, self._outputs = graph.toposort(), list(graph.outputs)

    def record(self, tape: Recorder, inputs: Mapping[Any, np.ndarray]) -> list[np.ndarray]:
        """Record the graph, given the slots of its inputs, and return the slots of its outputs."""
        known: dict[Any, Any] = {name: _Unknown(slots) for name, slots in inputs.items()}

        def value(variable: Any) -> Any:
            if variable in known:
                return known[variable]
            assert isinstance(variable, Constant | SharedVariable)
            return variable.data if isinstance(variable, Constant) else variable.get_value()

        for node in self._nodes:
            found = _translate(tape, node, [value(variable) for variable in node.inputs])
            known.update(zip(node.outputs, found, strict=True))
        return [_slots(tape, value(variable)) for variable in self._outputs]


def _is_known(value: Any) -> bool:
    return not isinstance(value, _Unknown)


def _slots(tape: Recorder, value: Any) -> np.ndarray:
    return value.slots if isinstance(value, _Unknown) else tape.constant(value)


def _translate(tape: Recorder, node: Apply, given: list[Any]) -> list[Any]:
    op, name = node.op, type(node.op).__name__
    if isinstance(op, _Loop):
        return _unroll(tape, op, given)
    if isinstance(op, _RoutineCall):
        return [_Unknown(x) for x in tape.call(op.routine, [_slots(tape, x) for x in given])]
    if name in _UNCHANGING:
        return given[:1]
    if name == "CheckParameterValue":
        valid = reduce(partial(tape.apply, machine.MULTIPLY), (_slots(tape, x) for x in given[1:]))
        if valid == ONE:
            return given[:1]
        return [_Unknown(tape.choose(valid, _slots(tape, given[0]), tape.constant(np.log(0))))]
    if all(map(_is_known, given)):
        return _perform(node, given)
    if name in ("Shape", "Shape_i"):
        return _perform(node, [given[0].slots])
    if isinstance(op, Elemwise) and _scalar_name(op) == "Second" and _is_known(given[1]):
        return [np.broadcast_arrays(given[0].slots, given[1])[1]]
    return [_Unknown(np.asarray(_record(tape, node, given)))]


def _record(tape: Recorder, node: Apply, given: list[Any]) -> np.ndarray:
    op, slots = node.op, partial(_slots, tape)
    name = type(getattr(op, "core_op", op)).__name__
    if isinstance(op, Elemwise):
        if _scalar_name(op) == "Pow" and _is_known(given[1]) and np.all(given[1] == 2):
            return tape.apply(machine.MULTIPLY, given[0].slots, given[0].slots)
        return _elementwise(tape, _scalar_name(op), *map(slots, given))
    if isinstance(op, CAReduce):
        axes = range(given[0].slots.ndim) if op.axis is None else op.axis
        return tape.reduce(_SCALAR[_scalar_name(op)], given[0].slots, list(axes))
    if name in _REARRANGING:
        return _perform(node, [slots(given[0]).astype(float), *given[1:]])[0].astype(int)
    if name == "Dot":
        if _is_large_map(*given):
            return tape.call(LinearMap(given[0]), [given[1].slots])[0]
        if _is_known(given[1]) and given[0].slots.ndim == given[1].ndim == 2:
            transposed = given[1].T, _Unknown(given[0].slots.T)
            if _is_large_map(*transposed) and given[0].slots.size > _MOST_PRODUCTS:
                return tape.call(LinearMap(transposed[0]), [transposed[1].slots])[0].T
        return tape.matmul(*map(slots, given))
    if name == "Join":
        return np.concatenate([slots(value) for value in given[1:]], axis=int(given[0]))
    if name == "MakeVector":
        return np.array([slots(value) for value in given])
    if name == "Alloc":
        return np.broadcast_to(given[0].slots, [int(size) for size in given[1:]])
    raise NotImplementedError(f"A tape cannot record {op}.")


def _is_large_map(left: Any, right: Any) -> bool:
    if isinstance(left, _Unknown) or left.ndim < 2 or left.shape[:-2] != right.slots.shape[:-2]:
        return False
    return right.slots.ndim > 1 and np.count_nonzero(left) * right.slots.shape[-1] > _MOST_PRODUCTS


def _scalar_name(op: Any) -> str:
    return type(op.scalar_op).__name__.removeprefix("Scalar")


def _elementwise(tape: Recorder, name: str, first: np.ndarray, *rest: np.ndarray) -> np.ndarray:
    if name in _SCALAR:
        return reduce(partial(tape.apply, _SCALAR[name]), rest or [ZERO], first)
    if name in _MIRRORED:
        return tape.apply(_MIRRORED[name], rest[0], first)
    if name == "Neg":
        return tape.apply(machine.SUBTRACT, ZERO, first)
    if name == "GammaLn":
        return tape.call(LogGamma(), [np.asarray(first)])[0]
    if name == "Reciprocal":
        return tape.apply(machine.DIVIDE, ONE, first)
    if name == "Sqr":
        return tape.apply(machine.MULTIPLY, first, first)
    if name == "Switch":
        return tape.choose(first, *rest)
    if name == "Second":
        return np.broadcast_arrays(first, rest[0])[1]
    if name in ("Identity", "Cast"):
        return first
    raise NotImplementedError(f"A tape cannot record {name}.")


def _unroll(tape: Recorder, loop: _Loop, given: list[Any]) -> list[Any]:
    graph, end, years = Graph(loop.results), loop.states + loop.drivers, []
    given = [_slots(tape, value) for value in given]
    state = given[: loop.states]
    for drivers in zip(*given[loop.states : end], strict=True):
        arguments = map(np.asarray, (*state, *drivers, *given[end:]))
        years.append(graph.record(tape, dict(zip(loop.arguments, arguments, strict=True))))
        state = years[-1][: loop.states]
    return [_Unknown(np.stack(results)) for results in zip(*years, strict=True)]


def _perform(node: Apply, given: list[Any]) -> list[Any]:
    cells: list[list[Any]] = [[None] for _ in node.outputs]
    arrays = [
        np.asarray(value) if hasattr(variable.type, "broadcastable") else value
        for value, variable in zip(given, node.inputs, strict=True)
    ]
    node.op.perform(node, arrays, cells)
    return [cell[0] for cell in cells]
