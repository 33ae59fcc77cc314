"""Run a PyTensor graph in NumPy as it stands, with no wait for rewriting or compiling.

PyTensor's own Python mode is five to ten times slower on small arrays, and takes seconds to start.
"""

import operator
from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any

import numpy as np
from pymc.logprob.utils import CheckParameterValue
from pytensor import scalar
from pytensor.compile import SharedVariable
from pytensor.graph import Apply, Constant, FunctionGraph
from pytensor.graph.rewriting.basic import MergeOptimizer
from pytensor.tensor.elemwise import DimShuffle, Elemwise
from pytensor.tensor.math import Sum

Function = Callable[..., list[Any]]


def interpret(inputs: Sequence[Any], outputs: Sequence[Any]) -> Function:
    """A function of `inputs`, in their variables' dtypes. It reads shared data at each call."""
    graph = FunctionGraph(outputs=list(outputs), clone=True, copy_inputs=False)
    MergeOptimizer().rewrite(graph)
    slots = {variable: slot for slot, variable in enumerate({*inputs, *graph.variables})}
    known = {variable: variable.data for variable in slots if isinstance(variable, Constant)}
    steps = []
    for node in graph.toposort():
        if all(variable in known for variable in node.inputs):
            found = _perform(node, *(known[variable] for variable in node.inputs))
            known |= dict(zip(node.outputs, found, strict=True))
        else:
            direct, targets = _direct(node), [slots[variable] for variable in node.outputs]
            sources = [slots[variable] for variable in node.inputs]
            steps.append((direct, node, sources, targets))
    blank = [known.get(variable) for variable in slots]
    shared = [(slot, data) for data, slot in slots.items() if isinstance(data, SharedVariable)]
    given, wanted = ([slots[variable] for variable in group] for group in (inputs, graph.outputs))

    def function(*arguments: Any) -> list[Any]:
        values = blank.copy()
        for slot, argument in zip(given, arguments, strict=True):
            values[slot] = argument
        for slot, data in shared:
            values[slot] = data.get_value(borrow=True)
        for direct, node, sources, targets in steps:
            operands = [values[slot] for slot in sources]
            if direct:
                values[targets[0]] = direct(*operands)
            else:
                for slot, value in zip(targets, _perform(node, *operands), strict=True):
                    values[slot] = value
        return [values[slot] for slot in wanted]

    return function


def _perform(node: Apply, *operands: Any) -> list[Any]:
    cells: list[list[Any]] = [[None] for _ in node.outputs]
    arrays = [
        np.asarray(value) if hasattr(variable.type, "broadcastable") else value
        for value, variable in zip(operands, node.inputs, strict=True)
    ]
    node.op.perform(node, arrays, cells)
    return [cell[0] for cell in cells]


def _direct(node: Apply) -> Callable[..., Any] | None:
    """A plain NumPy call for the commonest operations, where it gives the same dtype."""
    op = node.op
    if isinstance(op, CheckParameterValue):
        return lambda value, *valid: value if all(valid) else np.full_like(value, -np.inf)
    if isinstance(op, DimShuffle) and not op.drop:
        spread = tuple(None if axis == "x" else slice(None) for axis in op.new_order)
        return lambda value: np.asarray(value).transpose(op.shuffle)[spread]
    if not any(getattr(variable, "dtype", "") == "float64" for variable in node.inputs):
        return None
    if isinstance(op, Sum):
        return partial(np.add.reduce, axis=op.axis)
    return _elementwise(op.scalar_op, node) if isinstance(op, Elemwise) else None


def _elementwise(op: Any, node: Apply) -> Callable[..., Any] | None:
    if isinstance(op, scalar.Add | scalar.Mul):
        pairwise = operator.add if isinstance(op, scalar.Add) else operator.mul
        return pairwise if len(node.inputs) == 2 else lambda *terms: reduce(pairwise, terms)
    if isinstance(op, scalar.Second):
        dtype = node.outputs[0].dtype
        return lambda like, value: np.full(np.broadcast(like, value).shape, value, dtype)
    if isinstance(op, scalar.Identity):
        return lambda value: value
    name = (getattr(op, "nfunc_spec", None) or [""])[0]
    return getattr(np, name, None) if node.outputs[0].dtype in ("float64", "bool") else None
