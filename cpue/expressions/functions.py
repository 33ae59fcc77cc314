"""The functions that an expression may call. Only these can run."""

import operator
import re
import unicodedata
from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from cpue.errors import InputError, listing
from cpue.expressions.syntax import Call, Constant, Expression, Name, Operation, bare, walk
from cpue.tables.cells import cell_text, parse_text

ARITHMETIC: dict[str, Callable[..., Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": operator.pow,
    "%%": operator.mod,
    "%/%": operator.floordiv,
}
# Name -> the function, and the fewest and most numbers that it takes.
OF_NUMBERS: dict[str, tuple[Callable[..., Any], int, int]] = {
    **{name: (getattr(np, name), 1, 1) for name in ("log10", "log2", "log1p", "exp", "sqrt")},
    **{name: (getattr(np, name), 1, 1) for name in ("abs", "floor", "trunc", "sin", "cos")},
    "log": (lambda x, base=np.e: np.log(x) / np.log(base), 1, 2),
    "ceiling": (np.ceil, 1, 1),
    "round": (lambda x, digits=0: np.round(x * 10.0**digits) / 10.0**digits, 1, 2),
    "pmin": (np.minimum, 2, 2),
    "pmax": (np.maximum, 2, 2),
    "as.numeric": (np.positive, 1, 1),
    "as.integer": (np.trunc, 1, 1),
}
STATISTICS = {"mean": "mean", "median": "median", "sd": "std", "min": "min", "max": "max"}
ORDERED = ("ordered", "as.ordered")
AS_LEVELS = ("factor", "as.factor", "C", "as.character", *ORDERED, "relevel")
JOINED_LEVELS = ("interaction", "paste", "paste0")
_OTHERS = {
    **dict.fromkeys(("", "I", "missing", "is.na", "day_of_year", *STATISTICS), (1, 1)),
    **dict.fromkeys(("factor", "as.factor", "C", "as.character", *ORDERED), (1, 1)),
    **dict.fromkeys(("first", *JOINED_LEVELS), (1, 99)),
    **{"relevel": (1, 2), "scale": (1, 3), "cut": (1, 2), "ifelse": (3, 3)},
    **{"count_distinct": (2, 99), "c": (0, 999), "seq": (0, 3), "quantile": (1, 2)},
}
_KEYWORDS = {
    **dict.fromkeys(STATISTICS, ("na.rm",)),
    **dict.fromkeys(JOINED_LEVELS, ("sep", "drop")),
    "log": ("base",),
    "round": ("digits",),
    "relevel": ("ref",),
    "scale": ("center", "scale"),
    "cut": ("breaks", "right", "include.lowest", "labels", "dig.lab"),
    "seq": ("from", "to", "by", "length.out", "length"),
    "quantile": ("probs", "na.rm"),
}
_ARGUMENTS = {name: (least, most) for name, (_, least, most) in OF_NUMBERS.items()} | _OTHERS
NAMES = tuple(sorted(filter(None, _ARGUMENTS), key=str.lower))


def check_call(call: Call) -> None:
    if call.function not in _ARGUMENTS:
        raise InputError(
            f"{call} uses {call.function}(), an unknown function in arithmetic. Use one of: "
            f"{listing(NAMES, 60)}. A smooth, spline or offset must be a term by itself."
        )
    least, most = _ARGUMENTS[call.function]
    most -= len(call.keywords) * (call.function in ("log", "round"))
    if not least <= len(call.arguments) <= most:
        raise InputError(f"{call} gives {call.function}() the wrong number of arguments.")
    if unknown := dict(call.keywords).keys() - set(_KEYWORDS.get(call.function, ())):
        raise InputError(f"{call} is not valid: `{min(unknown)}` is not taken here. Remove it.")


def check_calls(expression: Expression) -> None:
    for node in walk(expression):
        if isinstance(node, Call):
            check_call(node)


def gives_levels(node: Expression) -> bool:
    """Whether the expression is a factor, whatever the types of its columns."""
    node = bare(node)
    if isinstance(node, Call) and node.function == "ifelse":
        return any(map(_is_text, node.arguments[1:]))
    return isinstance(node, Call) and node.function in (*AS_LEVELS, *JOINED_LEVELS, "cut")


def numeric_columns(node: Expression | None, is_number: bool = True) -> list[str]:
    """The columns that must be numeric. `is_number` says whether the whole expression must be."""
    if isinstance(node, Name):
        return [node.column] if is_number else []
    if isinstance(node, Operation):
        sides = [side for side in (node.left, node.right) if side]
        is_arithmetic = node.symbol in ARITHMETIC
        return [column for side in sides for column in numeric_columns(side, is_arithmetic)]
    if not isinstance(node, Call):
        return []
    if node.function in OF_NUMBERS or node.function in (*STATISTICS, "scale", "cut"):
        is_number = True
    elif node.function not in ("", "I", *AS_LEVELS):
        is_number = False
    return [column for each in node.arguments for column in numeric_columns(each, is_number)]


def cut(x: pd.Series, breaks: np.ndarray, right: bool, include_lowest: bool) -> pd.Series:
    """Divide values into classes, as R's cut() does. A value outside them all is missing."""
    breaks = np.unique(breaks)
    if len(breaks) < 2:
        raise InputError("cut() needs two breaks or more, as in cut(depth, c(0, 50, 100)).")
    codes = np.searchsorted(breaks, x, side="left" if right else "right") - 1
    if include_lowest:
        codes[x == breaks[0 if right else -1]] = 0 if right else len(breaks) - 2
    ends = "(]" if right else "[)"
    digits = next(n for n in range(3, 18) if len({f"{b:.{n}g}" for b in breaks}) == len(breaks))
    edges = [f"{float(f'{edge:.{digits}g}'):.15g}" for edge in breaks]
    names = [f"{ends[0]}{a},{b}{ends[1]}" for a, b in pairwise(edges)]
    codes[codes >= len(names)] = -1
    return pd.Series(pd.Categorical.from_codes(codes, names, ordered=True), index=x.index)


def _is_text(node: Expression) -> bool:
    return (isinstance(node, Constant) and isinstance(node.value, str)) or gives_levels(node)


def is_text(values: pd.Series) -> bool:
    return bool(values.dtype.kind == "O")


def comparable(value: object) -> str:
    """Codes match whatever their case or leading zeros."""
    text = unicodedata.normalize("NFKC", cell_text(value))
    return re.sub(r"^0+(?=\d)", "", text.strip().casefold())


def matched_codes(*sides: pd.Series) -> list[pd.Series]:
    """Number the codes of each side, so that matching codes get the same number."""
    numbers: dict[str, int] = {}
    matched = []
    for side in sides:
        positions, codes = pd.factorize(side)
        found = [numbers.setdefault(comparable(code), len(numbers)) for code in codes]
        matched.append(pd.Series(np.array([*found, np.nan])[positions], index=side.index))
    return matched


def ordered_codes(*sides: pd.Series) -> list[pd.Series]:
    """Numbers if the codes are all digits, so that 9 comes before 10; otherwise text."""
    texts = [parse_text(side) for side in sides]
    if all(text.dropna().str.isdecimal().all() for text in texts):
        return [text.astype(float) for text in texts]
    return [text.str.upper() for text in texts]


def as_dates(values: pd.Series) -> pd.Series:
    if values.dtype.kind == "M":
        return values
    dates = pd.to_datetime(values.astype(str), format="%Y-%m-%d", errors="coerce")
    if (dates.isna() & values.notna()).any():
        raise InputError("A date can only be compared with a date. Write it as '2005-03-14'.")
    return dates
