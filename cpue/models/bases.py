"""Bases for numeric covariates. Each is set by the fitted records and then fixed."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.polynomial.legendre import legvander

from cpue.errors import InputError
from cpue.models.syntax import Call, Constant, Expression, Name

Basis = Callable[[np.ndarray], np.ndarray]

# Each function's options and their defaults; the first may also be given by position.
_OPTIONS: dict[str, dict[str, Any]] = {
    "poly": {"degree": 1, "raw": 0},
    "s": {"k": 5, "bs": "cr", "period": None},
    "ns": {"df": 3},
    "scale": {},
}


def has_basis(expression: Expression) -> bool:
    return isinstance(expression, Call) and expression.function in _OPTIONS


def make_basis(expression: Expression, x: np.ndarray) -> Basis:
    """The columns that `expression` stands for, as a function of its argument."""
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
    if expression.function == "ns":
        return _natural_spline(distinct, _size(expression, options["df"], 1, len(distinct) - 1) + 1)
    count = _size(expression, options["k"], 3, len(distinct))
    if options["bs"] == "cc":
        return _cyclic_spline(count, _period(expression, options["period"]))
    if options["bs"] in ("cr", "tp") and options["period"] is None:
        return _natural_spline(distinct, count)
    raise InputError(
        f'{expression} is not valid. Use bs="cr", or bs="cc" for a cycle with a period.'
    )


def _options(call: Call) -> dict[str, Any]:
    known = _OPTIONS[call.function]
    given = dict(zip(known, call.arguments[1:2], strict=False)) | dict(call.keywords)
    values = {key: node.value for key, node in given.items() if isinstance(node, Constant)}
    expected = len(call.arguments) - 1 + len(call.keywords)
    if len(values) != expected or not values.keys() <= known.keys():
        options = "".join(f", {key}=…" for key in known)
        raise InputError(f"{call} is not valid. Write {call.function}(column{options}).")
    return known | values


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


def _period(call: Call, period: Any) -> float:
    if period is None and call.arguments[0] == Name("month"):
        return 12.0
    if not isinstance(period, float) or period <= 0:
        raise InputError(f"{call} needs the length of its cycle. Add it, such as period=24.")
    return period


def _polynomial(x: np.ndarray, degree: int) -> Basis:
    """Orthonormal over the records, as R's `poly` is."""
    centre, half = (x.max() + x.min()) / 2, np.ptp(x) / 2
    upper = np.linalg.qr(legvander((x - centre) / half, degree)).R
    weights = np.linalg.inv(upper * np.sign(upper.diagonal())[:, None])[:, 1:]
    return lambda values: legvander((values - centre) / half, degree) @ weights


def _natural_spline(distinct: np.ndarray, count: int) -> Basis:
    """Cubic between knots at quantiles of the distinct values, and straight beyond them."""
    from scipy.interpolate import CubicSpline

    knots = np.quantile(distinct, np.linspace(0, 1, count))
    spline = CubicSpline(knots, np.eye(count)[:, 1:], bc_type="natural")

    def basis(values: np.ndarray) -> np.ndarray:
        inside = np.clip(values, knots[0], knots[-1])
        return spline(inside) + spline(inside, 1) * (values - inside)[:, None]

    return basis


def _cyclic_spline(count: int, period: float) -> Basis:
    from scipy.interpolate import CubicSpline

    heights = np.eye(count)[np.arange(count + 1) % count, 1:]
    return CubicSpline(np.linspace(0, period, count + 1), heights, bc_type="periodic")
