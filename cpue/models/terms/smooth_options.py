"""Read s(), te() and ti() as mgcv does, with its defaults."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cpue.errors import InputError, listing
from cpue.expressions import Call, Constant, Expression, columns_of, option_value
from cpue.expressions.functions import gives_levels
from cpue.models.formula import Term, is_factor_role, unwrap_factor
from cpue.models.limits import MOST_SMOOTH_SIZE, require_at_most
from cpue.models.splines.margins import BASES
from cpue.models.splines.thin_plate import polynomial_count, usual_order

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
