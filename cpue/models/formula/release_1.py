"""Which formulas release 1 accepted. They keep their numbers, so their s() and ns() their bases."""

from cpue.expressions import Call, Constant, Expression, Name, Operation, walk
from cpue.expressions.syntax import bare
from cpue.fitted import STEP, YEAR
from cpue.models.formula.structure import Formula

_OF_ONE = "I as.numeric log log10 log2 log1p exp sqrt abs floor ceiling round sin cos"
_FUNCTIONS = {**dict.fromkeys(["", *_OF_ONE.split()], 1), "pmin": 2, "pmax": 2}
_OPERATORS = ("+", "-", "*", "/", "^", "<", ">", "<=", ">=", "==", "!=")
_FAMILIES = ("lognormal", "gamma", "tweedie", "binomial", "poisson", "negative-binomial")
_KINDS = {"fixed", "random", "offset", "besag", "ar1", "matern"}
_BASES = {"poly": ("degree", "raw"), "s": ("k", "bs", "period"), "ns": ("df",), "scale": ()}


def was_accepted(tree: Expression) -> bool:
    """For a whole formula, or a right side alone."""
    match tree:
        case Operation("~", left, right):
            is_logged = isinstance(left, Call) and left.function.startswith("log")
            return not is_logged and (left is None or _is_sum(left)) and was_accepted(right)
        case Operation("|", left, right):
            return left == Constant(1.0, "1") and was_accepted(right)
        case Operation("+" | "-" | "*" | "/" | ":" | "^", left, right):
            return (left is None or was_accepted(left)) and was_accepted(right)
        case Call("", (inside,)):
            return was_accepted(inside)
        case Call("matern", _, (("by", _),)):
            return False
        case Name() | Call("besag" | "matern", _) | Call("ar1", (Name("date"), *_)):
            return True
        case Call("factor" | "as.factor" | "offset", (inside,), ()):
            return isinstance(inside, Name) or _is_sum(inside)
        case Call(function) if function in _BASES:
            return _is_basis(tree) and (function != "s" or is_plain_spline(tree))
    return _is_sum(tree)


def is_plain_spline(node: Expression) -> bool:
    """Whether it is an s() that has an unpenalised basis of release 1."""
    if not (isinstance(node, Call) and node.function == "s" and _is_basis(node)):
        return False
    given = {k: v.value for k, v in node.options("k", skip=1).items() if isinstance(v, Constant)}
    if given.get("k", 5) not in range(3, 51):
        return False
    if given.get("bs") == "cc":
        return "period" in given or node.arguments[0] == Name("month")
    return given.get("bs", "cr") in ("cr", "tp") and "period" not in given


def _is_basis(call: Call) -> bool:
    known = _BASES[call.function]
    given = call.options(*known[:1], skip=1)
    return (
        len(given) == len(call.arguments) - 1 + len(call.keywords)
        and all(key in known and isinstance(value, Constant) for key, value in given.items())
        and _is_sum(call.arguments[0])
    )


def _is_sum(expression: Expression) -> bool:
    def is_allowed(node: Expression) -> bool:
        if isinstance(node, Call):
            return _FUNCTIONS.get(node.function) == len(node.arguments) and not node.keywords
        if isinstance(node, Operation):
            return node.symbol in _OPERATORS
        return (
            node.column not in (YEAR, STEP)
            if isinstance(node, Name)
            else not isinstance(node.value, str)
        )

    return all(map(is_allowed, walk(bare(expression))))


def was_fitted(formula: Formula, family: str) -> bool:
    """Whether release 1 could fit this part of a model."""
    is_plain = formula.weights is None and formula.left is None and not formula.dispersion
    kinds = {term.kind for term in formula.terms if not isinstance(term.source, Call)}
    kinds |= {term.source.function for term in formula.terms if isinstance(term.source, Call)}
    return is_plain and family in _FAMILIES and kinds <= _KINDS
