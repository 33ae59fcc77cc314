"""Penalised smooths, whose smoothness is a hyperparameter like any variance."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg, sparse

from cpue.engine.hyperparameters import standard_deviation
from cpue.engine.matrices import as_sparse, chunks, distinct_rows, row_products
from cpue.engine.priors import Penalties
from cpue.engine.static import Block
from cpue.errors import InputError, listing
from cpue.expressions import Call, Constant, Expression, columns_of, evaluate, option_value
from cpue.expressions.functions import ORDERED, gives_levels
from cpue.models.formula import Term, TermKind, is_factor_role, unwrap_factor
from cpue.models.limits import MOST_SMOOTH_LEVELS, MOST_SMOOTH_SIZE, require_at_most, require_memory
from cpue.models.splines import (
    BASES,
    Margin,
    PenalisedBasis,
    make_margin,
    polynomial_count,
    usual_order,
)
from cpue.models.terms.component import Component, Context, register
from cpue.models.terms.random import RandomTerm
from cpue.models.terms.slopes import Slopes, slopes_term
from cpue.models.terms.variables import Covariate, is_factor, is_known, variable_of

_OPTIONS = ("k", "bs", "by", "fx", "m", "d", "period")
_USUAL_CURVES = (8, 27, 100)  # a thin plate's, beside its polynomials, by dimension
_INSTEAD = {
    "fs": "For a curve for each level, write s(x, by=g) + (1|g).",
    "mrf": "For neighbouring areas, write besag(area).",
    "gp": "For a spatial Gaussian process, write matern(lon, lat).",
    "sos": "For positions on the globe, write matern(lon, lat), which projects them.",
}


@dataclass(frozen=True)
class MarginOptions:
    variables: tuple[Expression, ...]
    basis: str
    size: int
    order: tuple[int, int]
    period: float | None


@dataclass(frozen=True)
class SmoothOptions:
    function: str
    margins: tuple[MarginOptions, ...]
    by: Expression | None
    is_fixed: bool


def read_smooth(call: Call) -> list[Term]:
    given = dict(call.keywords)
    if call.function == "t2":
        raise InputError(f"{call}: t2() is not fitted. Write te(), which spans the same surfaces.")
    if unknown := given.keys() - set(_OPTIONS):
        raise InputError(f"{call}: `{min(unknown)}` is not taken. Use only {listing(_OPTIONS)}.")
    arguments, by = call.arguments, given.pop("by", None)
    if arguments[1:] and isinstance(arguments[-1], Constant):
        arguments, given["k"] = arguments[:-1], arguments[-1]
    if not arguments or not all(map(columns_of, arguments)):
        raise InputError(f"{call} is not valid. Write its columns first, as in s(depth, k=10).")
    values = {key: np.atleast_1d(option_value(node)).tolist() for key, node in given.items()}
    if values.get("bs") == ["re"] and call.function == "s":
        variables = (*arguments, *filter(None, [by]))
        if len(variables) == 1 or all(map(_is_surely_a_group, variables)):
            return [Term.random(variables, call)]
        return [Term(variables, "ridge", call)]
    if len(set(values.get("fx", [0]))) > 1:
        raise InputError(f"{call} fixes only some margins. Give one fx for them all.")
    if levels := [each for each in arguments if gives_levels(each)]:
        raise InputError(f'{call} smooths the factor {levels[0]}. Write bs="re", or by=.')
    margins = _margins(call, arguments, values)
    size = int(np.prod([margin.size for margin in margins], dtype=float))
    require_at_most(size, MOST_SMOOTH_SIZE, f"coefficients in {call}", "Lower k.")
    options = SmoothOptions(call.function, margins, by, bool(values.get("fx", [0])[0]))
    variables = (*arguments, *filter(None, [by]))
    return [Term(variables, "smooth", call, numbers=arguments, options=options)]


def _is_surely_a_group(variable: Expression) -> bool:
    return gives_levels(variable) or is_factor_role(unwrap_factor(variable))


def _margins(
    call: Call, arguments: tuple[Expression, ...], values: dict[str, list[Any]]
) -> tuple[MarginOptions, ...]:
    is_tensor = call.function != "s"
    widths = values.get("d", [1] * len(arguments)) if is_tensor else [len(arguments)]
    if any(width not in range(1, 4) for width in widths) or sum(widths) != len(arguments):
        raise InputError(f"{call} is not valid. A smooth, or each margin in d, has 1 to 3 columns.")

    def each(key: str, usual: Any) -> list[Any]:
        found = values.get(key, [usual])
        if len(found) not in (1, len(widths)):
            raise InputError(f"{call} is not valid. Give one `{key}`, or one for each margin.")
        return found * (len(widths) // len(found))

    margins, start = [], 0
    orders = each("m", 0) if is_tensor else [values.get("m", [0])]
    sizes, bases = each("k", -1), each("bs", "cr" if is_tensor else "tp")
    for width, size, basis, m, period in zip(
        map(int, widths), sizes, bases, orders, each("period", None), strict=True
    ):
        variables, start = arguments[start : start + width], start + width
        basis = "tp" if is_tensor and width > 1 and basis in ("cr", "cs", "ps") else basis
        _require_basis(call, basis, width)
        order = _order(call, basis, width, np.atleast_1d(m).tolist())
        free = polynomial_count(width, order[1]) if basis in ("tp", "ts") else 0
        usual = 5**width if is_tensor else free + _USUAL_CURVES[width - 1] if free else 10
        least = {"cc": 4, "ps": max(order[0] + 2, order[1] + 1)}.get(basis, max(free + 1, 3))
        if isinstance(size, str) or size != int(size):
            raise InputError(f"{call} is not valid. Its k must be a whole number.")
        if period is not None and (isinstance(period, str) or period <= 0 or "cc" not in bases):
            raise InputError(f'{call} is not valid. A period is a positive number, for bs="cc".')
        size = usual if size < 0 else max(int(size), least)
        margins.append(
            MarginOptions(variables, basis, size, order, period if basis == "cc" else None)
        )
    return tuple(margins)


def _require_basis(call: Call, basis: Any, width: int) -> None:
    if basis not in BASES:
        raise InputError(
            f"{call}: the {basis} basis is not fitted. "
            + _INSTEAD.get(basis, f'The bases are {listing(BASES)}, and "re" in s() alone.')
        )
    if width > 1 and basis not in ("tp", "ts"):
        raise InputError(f'{call}: bs="{basis}" takes one column. For more, write te().')


def _order(call: Call, basis: str, width: int, given: list[Any]) -> tuple[int, int]:
    if any(each not in range(5) for each in given):
        raise InputError(f"{call} is not valid. Its m must be a whole number up to 4.")
    first, last = int(given[0]), int(given[-1])
    if basis == "ps":
        return (first, last) if any(given) else (2, 2)
    if len(given) > 1:
        raise InputError(f'{call}: an m of two numbers is fitted only for bs="ps". Give one.')
    return 0, first if 2 * first > width else usual_order(width)


WIGGLINESS = "wiggliness of "
_ROWS_AVERAGED = 400_000


class Smooth(Component):
    """A penalised smooth. With a factor as `by`, each level has its own curve and smoothness."""

    def __init__(self, term: Term, context: Context) -> None:
        frame = context.frame
        super().__init__(term, len(frame))
        self.options: SmoothOptions = term.options
        self.axes = [Covariate(Call("", (each,)), frame) for each in term.numbers]
        self.by = None if self.options.by is None else variable_of(self.options.by, frame)
        self.variables = [*self.axes, *filter(None, [self.by])]
        # As in mgcv, an ordered factor's first level has no smooth: the others are differences.
        self._skipped = int(getattr(self.options.by, "function", "") in ORDERED)
        self.by_levels = list(self.by.labels[self._skipped :]) if self.by else [""]
        if not self.by_levels:
            raise InputError(f"{self.label} has only one level of its `by`. Remove the term.")
        remedy = "Merge levels, or write one smooth and a random slope, as in s(x) + (x|group)."
        require_at_most(len(self.by_levels), MOST_SMOOTH_LEVELS, f"levels in {self.label}", remedy)
        size = np.prod([margin.size for margin in self.options.margins])
        require_memory(70.0 * size * len(frame), f"Lower the k of {self.label}.")

        self.points = self._points(frame)
        own = self._split(self.points)
        margins = [self._margin(*pair) for pair in zip(self.options.margins, own, strict=True)]
        is_centred = self.options.function != "ti" and not isinstance(self.by, Covariate)
        self._basis = PenalisedBasis(margins, own, is_centred)
        is_fixed = self.options.is_fixed or not context.penalised
        self._free = self._basis.fitted.shape[1] if is_fixed else self._basis.free
        if not (is_fixed or self._basis.is_separable):
            raise InputError(
                f"{self.label} has three shrinkage margins or more, which is not fitted. Use the "
                "cr or tp basis for them."
            )
        free, curved = self._by_level(self._basis.fitted, frame)
        self.offer(free)
        if not is_fixed:
            self.random = Block(self.label, curved, self._prior(len(frame)))
        del self._basis.fitted

    def columns(self, frame: pd.DataFrame) -> sparse.csr_array:
        known = np.array([is_known(axis, frame) for axis in self.axes])
        points = self._points(frame)
        values = self.basis_at(points) if known.all() else self._averaged(points, known)
        return sparse.hstack(self._by_level(values, frame), format="csr")

    def basis_at(self, points: np.ndarray) -> np.ndarray:
        return self._basis(self._split(points))

    def names(self) -> list[str]:
        numbers = np.empty(len(self.column_levels), dtype=int)
        for level in range(len(self.by_levels)):
            numbers[self.column_levels == level] = np.arange(self._size) + 1
        pairs = zip(self.column_levels, numbers, strict=True)
        return [":".join(filter(None, (self.by_levels[at], str(n)))) for at, n in pairs]

    @property
    def column_levels(self) -> np.ndarray:
        """The level of `by` to which each of `columns` belongs."""
        levels = np.arange(len(self.by_levels))
        return np.r_[levels.repeat(self._free), levels.repeat(self._size - self._free)]

    @property
    def _size(self) -> int:
        return self._basis.free + self._basis.weights.shape[1]

    def _points(self, frame: pd.DataFrame) -> np.ndarray:
        absent = np.zeros(len(frame))
        values = [
            evaluate(a.expression, frame) if is_known(a, frame) else absent for a in self.axes
        ]
        return np.column_stack(values)

    def _split(self, points: np.ndarray) -> list[np.ndarray]:
        widths = [len(margin.variables) for margin in self.options.margins]
        return np.split(points, np.cumsum(widths)[:-1], axis=1)

    def _margin(self, options: MarginOptions, x: np.ndarray) -> Margin:
        distinct = len(distinct_rows(x)[0]) + (options.period is not None)
        if Term(options.variables).is_of_time and options.basis != "ps" and distinct >= 3:
            # A knot at every step is the most there can be, and a retrospective has fewer steps.
            options = replace(options, size=min(options.size, distinct))
        if distinct < (2 if options.basis == "ps" else options.size):
            names = " and ".join(map(str, options.variables))
            raise InputError(
                f"{self.label} has k = {options.size} for {names}, but only {distinct} distinct "
                f"values. Use factor() instead, or a k of at most {distinct}."
            )
        margin = make_margin(options.basis, x, options.size, options.order, options.period)
        if self.options.function == "ti":
            margin = margin.centred(x)
        is_at_knots = options.basis in ("cr", "cs", "cc") or x.shape[1] > 1
        return margin if self.options.function == "s" or is_at_knots else margin.by_heights(x)

    def _averaged(self, points: np.ndarray, known: np.ndarray) -> np.ndarray:
        """Average the basis over the records' values of the variables that the rows lack."""
        distinct, where = distinct_rows(points)
        others, counts = np.unique(self.points[:, ~known], axis=0, return_counts=True)
        most = max(_ROWS_AVERAGED // len(distinct), 50)
        if len(others) > most:
            ranks = (np.arange(most) + 0.5) / most * counts.sum()
            others, counts = others[np.searchsorted(counts.cumsum(), ranks)], np.ones(most, int)
        means = []
        for rows in chunks(len(distinct), len(others) * self._size):
            every = distinct[rows].repeat(len(others), axis=0)
            every[:, ~known] = np.tile(others, (rows.stop - rows.start, 1))
            values = self.basis_at(every).reshape(-1, len(others), self._size)
            means.append(counts / counts.sum() @ values)
        return np.vstack(means)[where]

    def _by_level(self, values: np.ndarray, frame: pd.DataFrame) -> list[sparse.csr_array]:
        """The unpenalised columns, and the rest."""
        pieces = [as_sparse(piece) for piece in np.split(values, [self._free], axis=1)]
        if self.by is None:
            return pieces
        by = self.by.matrix(frame) if is_known(self.by, frame) else None
        by = sparse.csr_array(self.by.average.repeat(len(frame), axis=0)) if by is None else by
        return [row_products(by[:, self._skipped :], piece) for piece in pieces]

    def _prior(self, count: int) -> Penalties:
        weights, levels = self._basis.weights, len(self.by_levels)
        if isinstance(self.by, Covariate):
            weights = weights * np.mean(np.square(self.by.range))
        # Start as mgcv does, with about half of the curves shrunk away.
        start = float(np.clip(np.log(np.median(weights.sum(axis=0)) * levels / count) / 2, -4, 5))
        margins = [f" along {' and '.join(map(str, m.variables))}" for m in self.options.margins]
        if len(margins) == 1:
            margins = [""]
        names = [
            WIGGLINESS + self.label + (f" for {level}" if level else "") + along
            for level in self.by_levels
            for along in margins
        ]
        known = tuple(replace(standard_deviation(n), start=start, upper=12.0) for n in names)
        return Penalties(known, linalg.block_diag(*[weights] * levels))


def _ridge(term: Term, context: Context) -> list[Component]:
    """Build `s(x, g, bs="re")` as a random intercept or slope, according to the columns' types.

    If no column is a factor and just one holds whole numbers, that one is taken as the group.
    """
    frame = context.frame
    groups = [each for each in term.variables if is_factor(each, frame)]
    if not groups:
        wholes = [v for v in term.variables if not (evaluate(v, frame) % 1).any()]
        groups = wholes if len(wholes) == 1 else []
    numbers = tuple(each for each in term.variables if each not in groups)
    if not groups or term.source is None:
        raise InputError(f"{term.label} does not show which columns are groups. Use factor().")
    if not numbers:
        return [RandomTerm(Term.random(groups, term.source), context)]
    return [Slopes(slopes_term(term.source, [Term(numbers)], Term(tuple(groups)), "us"), context)]


register(
    TermKind(
        "smooth",
        "`s(x)`, `s(x, y)`, `te(x, y)`, `ti(x, y)`, with `k`, `bs`, `by`, `fx`, `m` and `d`",
        "Penalised smooths, as in mgcv",
        lambda term, context: [Smooth(term, context)],
        ("s", "te", "ti", "t2"),
        read_smooth,
        order=1,
        is_selectable=True,
    )
)
register(TermKind("ridge", '`s(x, g, bs="re")`', "mgcv's spelling of `(0 + x|g)`", _ridge, order=2))
