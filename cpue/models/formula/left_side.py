"""What a formula's left side says of the catch: a log is undone, and cbind() is a proportion."""

import math

from cpue.errors import InputError
from cpue.expressions import (
    Call,
    Constant,
    Expression,
    Name,
    Operation,
    columns_of,
    option_value,
    walk,
)
from cpue.expressions.functions import check_call
from cpue.expressions.trees import bare

_LOGS = {"log": math.e, "log10": 10.0, "log2": 2.0, "log1p": math.e}


def read_left_side(left: Expression) -> tuple[Expression, Expression | None]:
    """The response on its natural scale, and its number of trials if it is a proportion."""
    match bare(left):
        case Call("cbind", (caught, missed), ()):
            trials = _bracketed(Operation("+", caught, _bracketed(missed)))
            return Operation("/", _bracketed(caught), trials), trials
    if (natural := _without_log(left)) is not None:
        return bare(natural), None
    calls = {node.function for node in walk(left) if isinstance(node, Call)}
    if calls & {*_LOGS, "cbind"}:
        raise InputError(
            f"The formula's left side, {left}, cannot be taken back to a catch. Write the catch "
            "itself, one log of it as in log(catch/effort), or cbind(caught, missed)."
        )
    return left, None


def is_logged(left: Expression | None) -> bool:
    return left is not None and _without_log(left) is not None


def log_unit(left: Expression | None) -> float:
    """One unit of the left side, in natural logs. Offsets are in the same units."""
    match left and bare(left):
        case Operation("-", above, _):
            return log_unit(above)
        case Call(function) as call if function in _LOGS:
            given = call.options("base", skip=1).get("base")
            base = _LOGS[function] if given is None else option_value(given)
            if not isinstance(base, float) or base <= 1:
                raise InputError(f"{call} is not valid. Its base must be a number above 1.")
            return math.log(base)
    return 1.0


def added_constant(response: Expression) -> Expression | None:
    """The c of `cpue + c`."""
    if isinstance(response, Operation) and response.symbol == "+" and response.left:
        for side in (response.right, response.left):
            is_settled = any(isinstance(n, Call) and n.settled is not None for n in walk(side))
            if is_settled or not columns_of(side):
                return side
    return None


def _without_log(node: Expression) -> Expression | None:
    match bare(node):
        case Call("log1p", (inside,), ()):
            return Operation("+", inside, Constant(1.0, "1"))
        case Call(function, (inside, *_)) as call if function in _LOGS:
            check_call(call)
            return inside
        case Operation("-", left, right) if left is not None:
            above, below = _without_log(left), _without_log(right)
            if above and below and log_unit(left) == log_unit(right):
                return Operation("/", _bracketed(above), _bracketed(below))
    return None


def _bracketed(node: Expression) -> Expression:
    return node if isinstance(node, Name | Call) else Call("", (node,))
