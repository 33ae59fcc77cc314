"""Read a formula's left side, and expand its right side into terms as R does."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from cpue.errors import InputError
from cpue.expressions import (
    Call,
    Constant,
    Expression,
    Name,
    Operation,
    columns_of,
    option_value,
    parse,
    walk,
)
from cpue.expressions.functions import check_call
from cpue.expressions.syntax import bare
from cpue.fitted import STEP, YEAR
from cpue.models.formula.structure import TERMS, Formula, Term
from cpue.options import spell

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
    """The natural log of the base of a logged left side, or 1. Offsets must use that base."""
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
    """The constant that is added to the response, such as the 1 in `cpue + 1`."""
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


_MOST_TERMS = 200


@dataclass(frozen=True)
class Reading:
    """How names and calls are to be understood."""

    resolve: Callable[[str], str] = str
    prepare: Callable[[Expression], Expression] = lambda tree: tree
    plain_splines: bool = False  # whether s(x) is an unpenalised basis, as ns(x) is


def parse_formula(text: str, reading: Reading, catch: Expression | None = None) -> Formula:
    """Parse a whole formula. `catch` is the response if the formula has no left side."""
    left, right = sides(reading.prepare(parse(text, reading.resolve)))
    left = left or catch
    if left is None or not columns_of(left):
        raise InputError(
            f"The formula {text!r} names no catch. Put it on the left: catch ~ fishing_year."
        )
    response, weights = read_left_side(left)
    terms = tuple(_right_side_terms(right, reading))
    return Formula(response, terms, None if response is left else left, weights)


def parse_terms(text: str, reading: Reading | None = None) -> list[Term]:
    """The terms of a right side, with or without its ~."""
    reading = reading or Reading()
    return _right_side_terms(sides(reading.prepare(parse(text, reading.resolve)))[1], reading)


def sides(tree: Expression) -> tuple[Expression | None, Expression]:
    if isinstance(tree, Operation) and tree.symbol == "~":
        return tree.left, tree.right
    return None, tree


def has_intercept(node: Expression | None) -> bool:
    match node and bare(node):
        case Constant(0.0) | Operation("-", _, Constant(1.0)):
            return False
        case Operation("+", left, right):
            return has_intercept(left) and has_intercept(right)
    return True


def expand(node: Expression | None, plain_splines: bool = False) -> list[Term]:
    def terms_of(side: Expression | None) -> list[Term]:
        return expand(side, plain_splines)

    match node:
        case None | Constant(0.0 | 1.0):
            return []
        case Call("", (inside,)):
            return terms_of(inside)
        case Operation("+", left, right):
            return _unique(terms_of(left) + terms_of(right))
        case Operation("-", left, right):
            removed = terms_of(right)
            offsets = [term for term in removed if term.kind == "offset"]  # R ignores their sign
            return _unique([term for term in terms_of(left) if term not in removed] + offsets)
        case Operation(":", left, right):
            return _interact(terms_of(left), terms_of(right))
        case Operation("*", left, right):
            first, second = terms_of(left), terms_of(right)
            return _unique(first + second + _interact(first, second))
        case Operation("/", left, right):
            outer = terms_of(left)
            whole = Term(tuple(dict.fromkeys(v for term in outer for v in term.variables)))
            return _unique(outer + _interact([whole], terms_of(right)))
        case Operation("^", left, Constant(float(order))) if order in range(1, 10):
            terms = base = terms_of(left)
            for _ in range(int(order) - 1):
                terms = _unique(terms + _interact(terms, base))
            return terms
        case Operation("|" | "||"):
            return _read(Call("|", (node,)))
        case Name() | Call() if columns_of(node):
            is_plain = isinstance(node, Name) or (plain_splines and is_plain_spline(node))
            return [Term((node,))] if is_plain or not isinstance(node, Call) else _read(node)
    raise InputError(f"{node} is not a model term. Put arithmetic inside I(), as in I(depth^2).")


def plain_terms(node: Expression | None) -> list[Term]:
    """Expand an expression in which only columns, factors and their interactions are allowed."""
    return _plain(expand(node))


def _right_side_terms(right: Expression, reading: Reading) -> list[Term]:
    """A bar binds more loosely than +, so without brackets it takes in the terms on either side."""
    if isinstance(inside := bare(right), Operation) and inside.symbol in ("|", "||"):
        # Brackets round the whole right side are the same mistake, if they enclose the year.
        slopes = [each for each in _summands(inside.left) if columns_of(each)]
        right = inside if len(slopes) > 1 and YEAR in columns_of(*slopes) else right
    if isinstance(right, Operation) and right.symbol in ("|", "||"):
        before, after = _summands(right.left), _summands(right.right)
        slopes = before[1:] if isinstance(before[0], Constant) else before
        if len(slopes) > 1 or len(after) > 1:
            raise InputError(
                f"The {right.symbol} in {right} lacks brackets of its own, so every term before it "
                "would be a random slope, and every term after it a group. Put each random effect "
                f"in its own brackets, as in ({before[-1]}{right.symbol}{after[0]})."
            )
    return expand(right, reading.plain_splines)


def _summands(node: Expression | None) -> list[Expression]:
    if isinstance(node, Operation) and node.symbol in ("+", "-", "*", "|", "||"):
        return _summands(node.left) + _summands(node.right)
    return [] if node is None else [node]


def _read(call: Call) -> list[Term]:
    """Read a call as the first kind of term that recognises it, or else as a covariate."""
    for kind in TERMS.values():
        if kind.read and call.function in kind.functions and (terms := kind.read(call)):
            return terms
    kinds = [kind.usage for kind in TERMS.values() if call.function in kind.functions]
    if kinds:
        raise InputError(
            f"{call} is not valid. Write {'; '.join(kinds).replace('`', '')}, mapping roles with "
            f"{spell('columns')}."
        )
    return [Term((call,))]


def _interact(first: list[Term], second: list[Term]) -> list[Term]:
    return _unique(
        [
            Term(tuple(dict.fromkeys(one.variables + other.variables)))
            for one in _plain(first)
            for other in _plain(second)
        ]
    )


def _plain(terms: list[Term]) -> list[Term]:
    for term in terms:
        if term.kind != "fixed":
            remedy = "Write te(a, b) or s(a, by=b)." if term.kind == "smooth" else ""
            raise InputError(
                f"{term.label} cannot be part of an interaction. {remedy or 'Add it with + alone.'}"
            )
    return terms


def _unique(terms: list[Term]) -> list[Term]:
    terms = list(dict.fromkeys(terms))
    if len(terms) > _MOST_TERMS:
        raise InputError(f"The formula has over {_MOST_TERMS} terms. Ask for fewer interactions.")
    return terms


_OF_ONE = "I as.numeric log log10 log2 log1p exp sqrt abs floor ceiling round sin cos"
_FUNCTIONS = {**dict.fromkeys(["", *_OF_ONE.split()], 1), "pmin": 2, "pmax": 2}
_OPERATORS = ("+", "-", "*", "/", "^", "<", ">", "<=", ">=", "==", "!=")
SIMPLE_BASES = {"poly": ("degree", "raw"), "s": ("k", "bs", "period"), "ns": ("df",), "scale": ()}


def is_plain_spline(node: Expression) -> bool:
    """Whether it is an s() that `smooths = "fixed"` reads as a cubic regression spline."""
    if not (isinstance(node, Call) and node.function == "s" and is_simple_basis(node)):
        return False
    given = {k: v.value for k, v in node.options("k", skip=1).items() if isinstance(v, Constant)}
    if given.get("k", 5) not in range(3, 51):
        return False
    if given.get("bs") == "cc":
        return "period" in given or node.arguments[0] == Name("month")
    return given.get("bs", "cr") in ("cr", "tp") and "period" not in given


def is_simple_basis(call: Call) -> bool:
    """Whether it has one simple argument, and only those options that `SIMPLE_BASES` lists."""
    known = SIMPLE_BASES[call.function]
    given = call.options(*known[:1], skip=1)
    return (
        len(given) == len(call.arguments) - 1 + len(call.keywords)
        and all(key in known and isinstance(value, Constant) for key, value in given.items())
        and is_simple_arithmetic(call.arguments[0])
    )


def is_simple_arithmetic(expression: Expression) -> bool:
    """Whether it uses only numbers, columns other than the year, and elementary functions."""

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
