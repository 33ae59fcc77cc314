"""Run a tape forwards for its values, and backwards for a gradient.

Slot i holds `op(values[left[i]], values[right[i]])`. Each row of `blocks` is an operation and the
run of slots that it fills. An operation of one argument ignores the right.
"""

import math
from typing import Any

import numpy as np
from numba import njit

ADD, SUBTRACT, MULTIPLY, DIVIDE, POWER, MAXIMUM, MINIMUM, LESS, AT_MOST, EQUAL = range(10)
KEEP_IF, EXP, LOG, LOG1P, SQRT, SIGMOID, SOFTPLUS, ERF = range(10, 18)

_compiled: Any = njit(cache=True, nogil=True, error_model="numpy", no_cfunc_wrapper=True)
_ERF_SLOPE = 2 / math.sqrt(math.pi)


@_compiled
def forward(blocks: np.ndarray, left: np.ndarray, right: np.ndarray, values: np.ndarray) -> None:
    for block in range(len(blocks)):
        op, slots = blocks[block, 0], range(blocks[block, 1], blocks[block, 2])
        if op == MULTIPLY:
            for i in slots:
                values[i] = values[left[i]] * values[right[i]]
        elif op == ADD:
            for i in slots:
                values[i] = values[left[i]] + values[right[i]]
        elif op == SUBTRACT:
            for i in slots:
                values[i] = values[left[i]] - values[right[i]]
        else:
            for i in slots:
                values[i] = _value(op, values[left[i]], values[right[i]])


@_compiled
def backward(
    blocks: np.ndarray, left: np.ndarray, right: np.ndarray, values: np.ndarray, slopes: np.ndarray
) -> None:
    """Pass each slot's slope on to its arguments.

    A slope of 0 passes nothing on, so a NaN in a branch that was not taken does no harm.
    """
    for block in range(len(blocks) - 1, -1, -1):
        op, slots = blocks[block, 0], range(blocks[block, 1], blocks[block, 2])
        if op == MULTIPLY:
            for i in slots:
                if slopes[i] != 0:
                    slopes[left[i]] += slopes[i] * values[right[i]]
                    slopes[right[i]] += slopes[i] * values[left[i]]
        elif op <= SUBTRACT:
            sign = 1.0 if op == ADD else -1.0
            for i in slots:
                slopes[left[i]] += slopes[i]
                slopes[right[i]] += sign * slopes[i]
        else:
            for i in slots:
                if slopes[i] != 0:
                    by_left, by_right = _partials(op, values[left[i]], values[right[i]], values[i])
                    slopes[left[i]] += slopes[i] * by_left
                    slopes[right[i]] += slopes[i] * by_right


@_compiled
def add_at(slopes: np.ndarray, slots: np.ndarray, extra: np.ndarray) -> None:
    for i in range(len(slots)):
        slopes[slots[i]] += extra[i]


@_compiled
def _value(op: int, a: float, b: float) -> float:
    if op == DIVIDE:
        return a / b
    if op == EXP:
        return math.exp(a)
    if op == LOG:
        return np.log(a)
    if op == ERF:
        return math.erf(a)
    if op == SIGMOID:
        return 1 / (1 + math.exp(-a))
    if op == SOFTPLUS:
        return a + math.log1p(math.exp(-a)) if a > 0 else math.log1p(math.exp(a))
    if op == SQRT:
        return np.sqrt(a)
    if op == LOG1P:
        return np.log1p(a)
    if op == POWER:
        return a**b
    if op == MAXIMUM:
        return a if a >= b or a != a else b
    if op == MINIMUM:
        return a if a <= b or a != a else b
    if op == KEEP_IF:
        return a if b != 0 else 0.0
    return 1.0 if (a < b and op != EQUAL) or (a == b and op != LESS) else 0.0


@_compiled
def _partials(op: int, a: float, b: float, value: float) -> tuple[float, float]:
    if op == DIVIDE:
        return 1 / b, -value / b
    if op == EXP:
        return value, 0.0
    if op == LOG:
        return 1 / a, 0.0
    if op == ERF:
        return _ERF_SLOPE * math.exp(-a * a), 0.0
    if op == SIGMOID:
        return value * (1 - value), 0.0
    if op == SOFTPLUS:
        return 1 / (1 + math.exp(-a)), 0.0
    if op == SQRT:
        return 0.5 / value, 0.0
    if op == LOG1P:
        return 1 / (1 + a), 0.0
    if op == POWER:
        return b * a ** (b - 1), value * np.log(a) if a > 0 else 0.0
    if op in (MAXIMUM, MINIMUM):
        return (1.0, 0.0) if value == a else (0.0, 1.0)
    return 1.0 if op == KEEP_IF and b != 0 else 0.0, 0.0
