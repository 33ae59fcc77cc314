"""Evaluate an expression on columns. Only the functions listed here can run."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from cpue.errors import InputError, listing
from cpue.models.syntax import Call, Constant, Expression, Name, Operation

_OF_ONE: dict[str, Callable[..., Any]] = {
    "": np.positive,
    "I": np.positive,
    "as.numeric": np.positive,
    "log": np.log,
    "log10": np.log10,
    "log2": np.log2,
    "log1p": np.log1p,
    "exp": np.exp,
    "sqrt": np.sqrt,
    "abs": np.abs,
    "floor": np.floor,
    "ceiling": np.ceil,
    "round": np.round,
    "sin": np.sin,
    "cos": np.cos,
}
_OF_TWO: dict[str, Callable[..., Any]] = {"pmin": np.minimum, "pmax": np.maximum}
_OPERATORS: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "<": np.less,
    ">": np.greater,
    "<=": np.less_equal,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
}


def evaluate(expression: Expression, frame: pd.DataFrame) -> np.ndarray:
    """One float a row; not finite where the arithmetic fails."""
    with np.errstate(all="ignore"):
        return np.broadcast_to(_evaluate(expression, frame), len(frame)).astype(float)


def _evaluate(node: Expression, frame: pd.DataFrame) -> Any:
    match node:
        case Name(column):
            return pd.to_numeric(frame[column], errors="coerce").to_numpy(float, na_value=np.nan)
        case Constant(float(value)):
            return value
        case Operation("-", None, right):
            return -_evaluate(right, frame)
        case Operation(symbol, left, right) if left is not None and symbol in _OPERATORS:
            return 1.0 * _OPERATORS[symbol](_evaluate(left, frame), _evaluate(right, frame))
        case Call(function, (only,), ()) if function in _OF_ONE:
            return _OF_ONE[function](_evaluate(only, frame))
        case Call(function, (first, second), ()) if function in _OF_TWO:
            return _OF_TWO[function](_evaluate(first, frame), _evaluate(second, frame))
    functions = listing(filter(None, _OF_ONE | _OF_TWO), 20)
    raise InputError(
        f"The formula cannot use {node} there. A term may be factor(), poly(), s(), ns(), scale() "
        f"or offset(), round numeric arithmetic with {functions}."
    )
