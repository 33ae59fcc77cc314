"""Formulas as in R, expanded into terms."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Literal

from cpue.errors import InputError
from cpue.models.syntax import Call, Constant, Expression, Name, Operation, columns_of, parse

YEAR = "fishing_year"
FACTOR_ROLES = (YEAR, "area", "region", "diver", "vessel", "client", "condition")
FACTOR_FUNCTIONS = ("factor", "as.factor")
_MOST_TERMS = 200

Kind = Literal["fixed", "random", "offset", "besag", "ar1", "matern"]


@dataclass(frozen=True, eq=False)
class Term:
    variables: tuple[Expression, ...]
    kind: Kind = "fixed"

    @property
    def label(self) -> str:
        names = [str(variable) for variable in self.variables]
        if self.kind == "fixed":
            return ":".join(names)
        if self.kind == "random":
            return f"(1|{':'.join(names)})"
        return f"{self.kind}({', '.join(names)})"

    @property
    def columns(self) -> list[str]:
        return columns_of(*self.variables)

    @property
    def is_field(self) -> bool:
        return self.kind in ("ar1", "matern")

    @property
    def identity(self) -> frozenset[Expression]:
        """The variables, in any order, with `factor(vessel)` the same as `vessel`."""
        bare = (unwrap_factor(variable) for variable in self.variables)
        return frozenset(
            inner if self.kind != "fixed" or is_factor_role(inner) else variable
            for inner, variable in zip(bare, self.variables, strict=True)
        )

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Term) and (self.kind, self.identity) == (
            other.kind,
            other.identity,
        )

    def __hash__(self) -> int:
        return hash((self.kind, self.identity))


YEAR_TERM = Term((Name(YEAR),))


@dataclass(frozen=True)
class Formula:
    """There is always an intercept. `str` of a formula parses back to the same formula."""

    response: Expression
    terms: tuple[Term, ...]

    def __str__(self) -> str:
        return f"{self.response} ~ {' + '.join(term.label for term in self.terms) or '1'}"

    @property
    def columns(self) -> list[str]:
        return columns_of(self.response, *(v for term in self.terms for v in term.variables))

    @property
    def field(self) -> Term | None:
        return next((term for term in self.terms if term.is_field), None)

    def of_kind(self, *kinds: Kind) -> list[Term]:
        return [term for term in self.terms if term.kind in kinds]

    def with_terms(self, terms: Iterable[Term]) -> "Formula":
        return replace(self, terms=tuple(dict.fromkeys(terms)))


def unwrap_factor(expression: Expression) -> Expression:
    if isinstance(expression, Call) and expression.function in FACTOR_FUNCTIONS:
        if len(expression.arguments) != 1 or expression.keywords:
            raise InputError(f"{expression} is not valid. Give factor() one column.")
        return expression.arguments[0]
    return expression


def is_factor_role(expression: Expression) -> bool:
    return isinstance(expression, Name) and expression.column in FACTOR_ROLES


def parse_formula(
    text: str, resolve: Callable[[str], str], response: Expression | None = None
) -> Formula:
    """`response` stands in for a missing left side."""
    tree = parse(text, resolve)
    if isinstance(tree, Operation) and tree.symbol == "~":
        response, tree = tree.left or response, tree.right
    if response is None or not columns_of(response):
        raise InputError(
            f"The formula {text!r} names no catch. Put it on the left: catch ~ fishing_year."
        )
    if isinstance(response, Call) and response.function.startswith("log"):
        raise InputError(
            f"The formula's left side is {response}, but it must be the catch on its natural "
            "scale. Remove the log: the family takes it."
        )
    formula = Formula(response, tuple(_expand(tree)))
    if sum(term.is_field for term in formula.terms) > 1:
        raise InputError("The formula has two fields. Keep one ar1() or matern() term.")
    return formula


def parse_terms(text: str, resolve: Callable[[str], str]) -> list[Term]:
    """The terms of a right side alone."""
    return _expand(parse(text, resolve))


def _expand(node: Expression | None) -> list[Term]:
    match node:
        case None | Constant(0.0 | 1.0):
            return []
        case Call("", (inside,)):
            return _expand(inside)
        case Operation("+", left, right):
            return _unique(_expand(left) + _expand(right))
        case Operation("-", left, right):
            removed = _expand(right)
            return [term for term in _expand(left) if term not in removed]
        case Operation(":", left, right):
            return _interact(_expand(left), _expand(right))
        case Operation("*", left, right):
            first, second = _expand(left), _expand(right)
            return _unique(first + second + _interact(first, second))
        case Operation("/", left, right):
            outer = _expand(left)
            whole = Term(tuple(dict.fromkeys(v for term in outer for v in term.variables)))
            return _unique(outer + _interact([whole], _expand(right)))
        case Operation("^", left, Constant(float(order))) if order in range(1, 10):
            terms = base = _expand(left)
            for _ in range(int(order) - 1):
                terms = _unique(terms + _interact(terms, base))
            return terms
        case Operation("|", Constant(1.0), groups):
            return [Term(term.variables, "random") for term in _plain(_expand(groups))]
        case Operation("|"):
            raise InputError(
                f"({node}) is a random slope. Only random intercepts are fitted: (1|g)."
            )
        case Call("offset", (inside,), ()):
            return [Term((inside,), "offset")]
        case Call("besag", (Name("area"),), ()):
            return [Term(node.arguments, "besag")]
        case Call("ar1", (Name("date"),) | (Name("date"), Name("area")), ()):
            return [Term(node.arguments, "ar1")]
        case Call("matern", (Name("x"), Name("y")) | (Name("lon"), Name("lat")), ()):
            return [Term(node.arguments, "matern")]
        case Call("offset" | "besag" | "ar1" | "matern"):
            raise InputError(
                f"{node} is not valid. Write offset(log(effort)), besag(area), ar1(date), "
                "ar1(date, area), matern(x, y) or matern(lon, lat), mapping roles with --column."
            )
        case Name() | Call() if columns_of(node):
            return [Term((node,))]
    raise InputError(f"{node} is not a model term. Put arithmetic inside I(), as in I(depth^2).")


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
            raise InputError(f"{term.label} cannot be part of an interaction. Add it with + alone.")
    return terms


def _unique(terms: list[Term]) -> list[Term]:
    terms = list(dict.fromkeys(terms))
    if len(terms) > _MOST_TERMS:
        raise InputError(f"The formula has over {_MOST_TERMS} terms. Ask for fewer interactions.")
    return terms
