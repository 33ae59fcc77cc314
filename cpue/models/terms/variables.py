"""The variables of a formula: factors with their levels, and covariates with their bases."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.polynomial.legendre import legvander
from scipy import sparse

from cpue.engine.matrices import as_sparse
from cpue.errors import InputError
from cpue.expressions import Call, Evaluator, Expression, Name, columns_of, evaluate, option_value
from cpue.expressions.functions import gives_levels
from cpue.models.formula import TIME_COLUMNS, is_factor_role, unwrap_factor
from cpue.models.splines import b_splines, natural_splines, periodic_splines
from cpue.tables.table import given_order, level_codes, level_label

Basis = Callable[[np.ndarray], np.ndarray]

# Each function's options and their defaults; the first may also be given by position.
_SPLINE = {"df": None, "knots": None, "Boundary.knots": None}
_OPTIONS: dict[str, dict[str, Any]] = {
    "poly": {"degree": 1, "raw": 0},
    "s": {"k": 5, "bs": "cr", "period": None},
    "ns": _SPLINE,
    "splines::ns": _SPLINE,
    "bs": _SPLINE | {"degree": 3},
    "scale": {},
}


def has_basis(expression: Expression) -> bool:
    if not (isinstance(expression, Call) and expression.arguments):
        return False
    has_options = len(expression.arguments) + len(expression.keywords) > 1
    return expression.function in _OPTIONS and not (expression.function == "scale" and has_options)


def make_basis(expression: Expression, x: np.ndarray, as_in_r: bool = False) -> Basis:
    """Return a function that turns values of the argument of `expression` into design columns.

    R puts a spline's knots at quantiles of all the values. Unless `as_in_r`, a bare ns() puts them
    at quantiles of the distinct ones.
    """
    if not (isinstance(expression, Call) and has_basis(expression)):
        return lambda values: values[:, None]
    options, distinct = _options(expression), np.unique(x)
    if expression.function == "scale":
        centre, spread = x.mean(), x.std(ddof=1) or 1.0
        return lambda values: (values[:, None] - centre) / spread
    if expression.function == "poly":
        degree = _size(expression, options["degree"], 1, len(distinct) - 1)
        if options["raw"]:
            return lambda values: values[:, None] ** np.arange(1, degree + 1)
        return _polynomial(x, degree)
    if expression.function == "s":
        return _plain_spline(expression, options, distinct)
    by_distinct = expression.function == "ns" and not as_in_r
    if by_distinct and options["df"] is None and options["knots"] is None:
        options["df"] = 3
    return _regression_spline(expression, options, distinct if by_distinct else x, len(distinct))


def _options(call: Call) -> dict[str, Any]:
    known = _OPTIONS[call.function]
    given = call.options(*list(known)[:1], skip=1)
    if len(given) != len(call.arguments) - 1 + len(call.keywords) or given.keys() - known.keys():
        options = "".join(f", {key}=…" for key in known)
        raise InputError(f"{call} is not valid. Write {call.function}(column{options}).")
    return known | {key: option_value(node) for key, node in given.items()}


def _size(call: Call, value: Any, least: int, most: int) -> int:
    if value not in range(least, 51):
        raise InputError(
            f"{call} is not valid. Its size must be a whole number from {least} to 50."
        )
    if value > most:
        raise InputError(
            f"{call} cannot be fitted, because its column has too few distinct values for a curve "
            f"of size {value}. Fit the column with factor() instead"
            + (f", or lower the degree, df or k to {most}." if most >= least else ".")
        )
    return int(value)


def _polynomial(x: np.ndarray, degree: int) -> Basis:
    """A polynomial basis that is orthonormal over the records, like R's `poly`."""
    centre, half = (x.max() + x.min()) / 2, np.ptp(x) / 2
    upper = np.linalg.qr(legvander((x - centre) / half, degree)).R
    weights = np.linalg.inv(upper * np.sign(upper.diagonal())[:, None])[:, 1:]
    return lambda values: legvander((values - centre) / half, degree) @ weights


def _plain_spline(call: Call, options: dict[str, Any], distinct: np.ndarray) -> Basis:
    count = _size(call, options["k"], 3, len(distinct))
    if options["bs"] != "cc":
        return _without_first(natural_splines(np.quantile(distinct, np.linspace(0, 1, count))))
    period = 12.0 if call.arguments[0] == Name("month") else None
    period = period if options["period"] is None else options["period"]
    if not isinstance(period, float) or period <= 0:
        raise InputError(f"{call} needs the length of its cycle. Add it, such as period=24.")
    return _without_first(periodic_splines(np.linspace(0, period, count + 1)))


def _regression_spline(call: Call, options: dict[str, Any], x: np.ndarray, distinct: int) -> Basis:
    degree = _size(call, options.get("degree", 1), 1, distinct - 1)
    if options["knots"] is None:
        size = _size(call, options["df"] or degree, degree, distinct - 1)
        inner = np.quantile(x, np.linspace(0, 1, size - degree + 2)[1:-1])
    else:
        inner = np.atleast_1d(options["knots"])
    ends = np.atleast_1d(options["Boundary.knots"] or [x.min(), x.max()])
    knots = np.r_[ends[:1], np.sort(inner), ends[1:]]
    if knots.dtype.kind != "f" or len(ends) != 2 or (np.diff(knots) <= 0).any():
        raise InputError(
            f"{call} has knots that are tied, or outside its values. Ask for fewer, or give them, "
            "as in knots=c(50, 100)."
        )
    if call.function != "bs":
        return _without_first(natural_splines(knots))
    return _without_first(b_splines(np.pad(knots, degree, "edge"), degree))


def _without_first(basis: Basis) -> Basis:
    """Drop the basis's first column, because the full basis is aliased with the intercept."""
    return lambda values: basis(values)[:, 1:]


class Factor:
    def __init__(
        self, expression: Expression, frame: pd.DataFrame, levels: Sequence[str] | None = None
    ) -> None:
        self.expression = unwrap_factor(expression)
        self.columns = columns_of(expression)
        order = given_order(frame, self.columns[0]) if self.columns else ()
        codes, found = level_codes(self._values(frame), order)
        self.labels = found if levels is None else pd.Index(levels)
        self._frame, self._codes = frame, np.append(self.labels.get_indexer(found), -1)[codes]

    def codes(self, frame: pd.DataFrame) -> np.ndarray:
        """Each row's position in `labels`, or −1 for a level that was not fitted."""
        if frame is self._frame:
            return self._codes.copy()
        codes, values = pd.factorize(self._values(frame), use_na_sentinel=False)
        return self.labels.get_indexer([level_label(value) for value in values])[codes]

    def matrix(self, frame: pd.DataFrame) -> sparse.csr_array:
        """Return an indicator column for each level.

        A level that was not fitted gets the average of the fitted levels. A year after the last
        fitted year is treated as that year.
        """
        codes = self.codes(frame)
        if self.expression in [*map(Name, TIME_COLUMNS)] and (codes < 0).any():
            is_later = evaluate(self.expression, frame) > float(self.labels[-1])
            codes[is_later] = len(self.labels) - 1
        seen = indicators(codes, len(self.labels))
        if (codes >= 0).all():
            return seen
        return seen + indicators(np.where(codes < 0, 0, -1), 1) @ sparse.csr_array(self.average)

    @property
    def average(self) -> np.ndarray:
        return np.full((1, len(self.labels)), 1 / len(self.labels))

    def _values(self, frame: pd.DataFrame) -> Any:
        values = Evaluator(frame).value(self.expression)
        return values.astype(float) if values.dtype.kind == "b" else values


class Covariate:
    def __init__(self, expression: Expression, frame: pd.DataFrame, as_in_r: bool = True) -> None:
        self.expression = argument_of(expression)
        self.columns = columns_of(self.expression)
        x = evaluate(self.expression, frame)
        self.range = x.min(), x.max()
        self._basis = make_basis(expression, x, as_in_r)
        self.average = self._basis(x).mean(axis=0, keepdims=True)
        width = self.average.shape[1]
        self.labels = pd.Index([str(i + 1) for i in range(width)] if width > 1 else [""])

    def matrix(self, frame: pd.DataFrame) -> sparse.csr_array:
        return as_sparse(self._basis(evaluate(self.expression, frame)))


Variable = Factor | Covariate


def argument_of(expression: Expression) -> Expression:
    """The expression inside `factor()` or a basis function, such as `depth` in `ns(depth)`."""
    if isinstance(expression, Call) and has_basis(expression):
        return expression.arguments[0]
    return unwrap_factor(expression)


def is_factor(expression: Expression, frame: pd.DataFrame) -> bool:
    if isinstance(expression, Name):
        return is_factor_role(expression) or frame[expression.column].dtype.kind not in "fiu"
    return gives_levels(expression)


def variable_of(expression: Expression, frame: pd.DataFrame, as_in_r: bool = True) -> Variable:
    if is_factor(expression, frame):
        return Factor(expression, frame)
    return Covariate(expression, frame, as_in_r)


def is_known(variable: Variable, frame: pd.DataFrame) -> bool:
    return all(column in frame for column in variable.columns)


def group_codes(variables: Sequence[Variable], frame: pd.DataFrame) -> np.ndarray:
    """Number the combinations of the factors among `variables`, from 0."""
    combined = np.zeros(len(frame), dtype=np.int64)
    for variable in variables:
        if isinstance(variable, Factor):
            combined = pd.factorize(combined * len(variable.labels) + variable.codes(frame))[0]
    return combined


def joined_labels(variables: Sequence[Variable], positions: Sequence[np.ndarray]) -> list[str]:
    labels = [variable.labels[at] for variable, at in zip(variables, positions, strict=True)]
    return [":".join(filter(None, parts)) for parts in zip(*labels, strict=True)]


def indicators(codes: np.ndarray, width: int) -> sparse.csr_array:
    """An indicator matrix with a 1 in the column of each row's code. A code of −1 gives zeros."""
    seen = codes >= 0
    pointers = np.r_[0, np.cumsum(seen)]
    return sparse.csr_array((np.ones(pointers[-1]), codes[seen], pointers), (len(codes), width))
