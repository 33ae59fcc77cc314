"""What a formula's left side says of the catch: a log is undone, and cbind() is a proportion."""

from cpue.errors import InputError
from cpue.expressions import Call, Constant, Expression, Name, Operation, columns_of, walk
from cpue.expressions.trees import bare

_LOGS = ("log", "log10", "log2", "log1p")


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
        case Call(function, (inside, *_), ()) if function in _LOGS:
            return inside
        case Operation("-", left, right) if left is not None:
            above, below = _without_log(left), _without_log(right)
            if (
                above
                and below
                and len({getattr(bare(s), "function", 0) for s in (left, right)}) < 2
            ):
                return Operation("/", _bracketed(above), _bracketed(below))
    return None


def _bracketed(node: Expression) -> Expression:
    return node if isinstance(node, Name | Call) else Call("", (node,))
