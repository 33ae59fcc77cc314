"""Unpenalised bases for numeric covariates. Each is set by the fitted records and then fixed."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.polynomial.legendre import legvander

from cpue.errors import InputError
from cpue.expressions import Call, Expression, Name, option_value
from cpue.models.splines.curves import b_splines, natural_splines, periodic_splines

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
    """The columns that `expression` stands for, as a function of its argument.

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
    is_release_1 = expression.function == "ns" and not as_in_r
    if is_release_1 and options["df"] is None and options["knots"] is None:
        options["df"] = 3
    return _regression_spline(expression, options, distinct if is_release_1 else x, len(distinct))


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
            f"{call} asks for more shape than its few distinct values allow. Use factor() instead, "
            f"or a size of at most {most}."
        )
    return int(value)


def _polynomial(x: np.ndarray, degree: int) -> Basis:
    """Orthonormal over the records, as R's `poly` is."""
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
    """The intercept takes its place."""
    return lambda values: basis(values)[:, 1:]
