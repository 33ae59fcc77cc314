"""A formula, its terms, and the registry of the kinds of term."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from cpue.expressions import Call, Expression, Name, columns_of
from cpue.expressions.functions import AS_LEVELS, check_call
from cpue.fitted import STEP, YEAR

TIME_COLUMNS = (YEAR, STEP)
FACTOR_ROLES = (*TIME_COLUMNS, "area", "region", "diver", "vessel", "client", "condition")


@dataclass(frozen=True)
class TermKind:
    name: str
    usage: str  # for docs and errors
    summary: str
    build: Callable[["Term", Any], Sequence[Any]]  # its components, from a `terms.Context`
    functions: tuple[str, ...] = ()  # the calls that `read` turns into terms
    read: Callable[[Call], list["Term"]] | None = None
    order: int = 0  # its place in the design; of two aliased terms, the later is dropped
    is_field: bool = False
    is_selectable: bool = False  # offered by default in a stepwise selection


TERMS: dict[str, TermKind] = {}


@dataclass(frozen=True, eq=False)
class Term:
    """One term of a formula, which reads the `variables`.

    Those in `numbers` are always numeric, and those in `groups` are always factors. The others
    follow their columns' types.
    """

    variables: tuple[Expression, ...]
    kind: str = "fixed"
    source: Expression | None = None  # the term as written, if `variables` alone do not describe it
    numbers: tuple[Expression, ...] = ()
    groups: tuple[Expression, ...] = ()
    options: Any = None  # whatever else its kind read from `source`

    @classmethod
    def random(cls, groups: Sequence[Expression], source: Expression | None = None) -> "Term":
        return cls(tuple(groups), "random", source, groups=tuple(groups))

    @property
    def label(self) -> str:
        if self.source is not None:
            return str(self.source)
        names = ":".join(map(str, self.variables))
        return f"(1|{names})" if self.kind == "random" else names

    @property
    def columns(self) -> list[str]:
        return columns_of(*self.variables)

    @property
    def is_field(self) -> bool:
        return TERMS[self.kind].is_field

    @property
    def is_of_time(self) -> bool:
        """Whether it is a function of the fishing year or period alone."""
        return bool(self.columns) and set(self.columns) <= set(TIME_COLUMNS)

    @property
    def involves_time(self) -> bool:
        return bool(set(self.columns) & set(TIME_COLUMNS))

    @property
    def identity(self) -> frozenset[Expression]:
        """The variables, in any order, with `factor(vessel)` the same as `vessel`."""
        if self.source is not None and self.kind != "random":
            return frozenset([self.source])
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


def time_term(period: str = "year") -> Term:
    """The factor whose levels are the index's years, quarters or months."""
    return Term((Name(YEAR) if period == "year" else Name(STEP, "period"),))


@dataclass(frozen=True)
class Formula:
    """A model formula, which always has an intercept. Its `str` parses back to the same terms."""

    response: Expression  # the catch on its natural scale, or a proportion
    terms: tuple[Term, ...]
    left: Expression | None = None  # as written, if that was a log or cbind()
    weights: Expression | None = None
    dispersion: tuple[Term, ...] = ()
    zero: tuple[Term, ...] = ()

    def __str__(self) -> str:
        return f"{self.left or self.response} ~ {right_side(self.terms)}"

    @property
    def response_columns(self) -> list[str]:
        return columns_of(self.response)

    @property
    def all_terms(self) -> tuple[Term, ...]:
        return (*self.terms, *self.dispersion, *self.zero)

    @property
    def columns(self) -> list[str]:
        variables = (variable for term in self.all_terms for variable in term.variables)
        return columns_of(self.response, *variables, *filter(None, [self.weights]))

    @property
    def groups(self) -> list[str]:
        terms = self.of_kind("random")
        return [t.columns[0] for t in terms if len(t.columns) == 1 and not t.is_of_time]

    @property
    def fields(self) -> list[Term]:
        return [term for term in self.terms if term.is_field]

    @property
    def is_gam(self) -> bool:
        """Whether it is mgcv's kind of model: one with s(), te() or ti(), and with no field."""
        functions = {getattr(term.source, "function", "") for term in self.terms}
        return bool(functions & {"s", "te", "ti"}) and not self.fields

    def of_kind(self, *kinds: str) -> list[Term]:
        return [term for term in self.terms if term.kind in kinds]

    def with_terms(self, terms: Iterable[Term]) -> "Formula":
        return replace(self, terms=tuple(dict.fromkeys(terms)))


def right_side(terms: Iterable[Term]) -> str:
    return " + ".join(term.label for term in terms) or "1"


def unwrap_factor(expression: Expression) -> Expression:
    while isinstance(expression, Call) and expression.function in AS_LEVELS:
        check_call(expression)
        expression = expression.arguments[0]
    return expression


def is_factor_role(expression: Expression) -> bool:
    return isinstance(expression, Name) and expression.column in FACTOR_ROLES
