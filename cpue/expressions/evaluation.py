"""Evaluate an expression. As in R, a comparison with a missing value is itself missing."""

import operator
from contextlib import suppress
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from cpue.errors import InputError
from cpue.expressions import functions
from cpue.expressions.functions import (
    ARITHMETIC,
    OF_NUMBERS,
    STATISTICS,
    as_dates,
    is_text,
    matched_codes,
    ordered_codes,
)
from cpue.expressions.syntax import (
    COMPARISONS,
    Call,
    Constant,
    Expression,
    Name,
    Operation,
    bare,
    rewrite,
)
from cpue.tables.cells import parse_text

_ORDERINGS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_MOST_IN_A_LIST = 10_000
_LARGEST_OPTION = 1e15


class AbsentColumnError(InputError):
    """An expression names a column that is not there."""


class AbsentRoleError(AbsentColumnError):
    """An expression needs a role that no column plays."""


def evaluate(expression: Expression, frame: pd.DataFrame) -> np.ndarray:
    """The expression's value in each row, which is not finite where the arithmetic fails."""
    return np.array(Evaluator(frame).number(expression), dtype=float)


def option_value(node: Expression) -> Any:
    """The value of an option such as k=5: a number, some text, or a list of them."""
    values = Evaluator(pd.DataFrame(index=[0])).vector(node)
    numbers = [value for value in values if not isinstance(value, str)]
    if not values or not (np.abs(pd.to_numeric(numbers, errors="coerce")) < _LARGEST_OPTION).all():
        raise InputError(f"{node} cannot be the value of an option. Give it an ordinary number.")
    return values[0] if len(values) == 1 else values


class Evaluator:
    def __init__(self, frame: pd.DataFrame) -> None:
        self.frame = frame

    def column(self, name: str) -> pd.Series:
        if name not in self.frame:
            raise AbsentColumnError(f"The column {name} cannot stand there. Write a number.")
        return self.frame[name]

    def column_numbers(self, name: str) -> pd.Series:
        return pd.to_numeric(self.column(name), errors="coerce")

    def settled(self, expression: Expression) -> Expression:
        """Fix the expression's means, scales and breaks from these rows, for use on new data."""

        def settle(node: Expression) -> Expression:
            if isinstance(node, Call) and node.function in (
                *STATISTICS,
                "scale",
                "cut",
                "quantile",
            ):
                return replace(node, settled=self._statistics(node))
            return node

        return rewrite(expression, settle)

    @np.errstate(all="ignore")
    def value(self, node: Expression) -> pd.Series:
        match node:
            case Constant(constant):
                return pd.Series(constant, index=self.frame.index)
            case Name(column):
                return self.column(column)
            case Operation("-", None, right):
                return -self.number(right)
            case Operation("!", None, right):
                return ~self.truth(right)
            case Operation(symbol, left, right) if left is not None:
                if symbol in ARITHMETIC:
                    return ARITHMETIC[symbol](self.number(left), self.number(right))
                if symbol in ("&", "|", "||"):
                    join = operator.and_ if symbol == "&" else operator.or_
                    return join(self.truth(left), self.truth(right))
                if symbol in COMPARISONS:
                    return self._compare(left, symbol, right)
            case Call(function) if function not in ("c", "seq", "quantile"):
                return self._call(node)
        raise InputError(f"{node} cannot stand there. A list follows `in`, as in area in [17, 18].")

    def number(self, node: Expression) -> pd.Series:
        inner = bare(node)
        while isinstance(inner, Call) and inner.function in functions.AS_LEVELS:
            inner = bare(inner.arguments[0])
        values = self.value(inner)
        if isinstance(inner, Name) and values.dtype.kind not in "Mf":
            values = self.column_numbers(inner.column)
        if values.dtype.kind not in "biuf":
            raise InputError(f"{node} is not a number. Take it out of the sum.")
        return values.astype(float)

    def truth(self, node: Expression) -> pd.Series:
        values = self.value(node)
        if values.dtype.kind != "b":
            raise InputError(f"{node} is not a condition. Compare it with something.")
        return values.astype("boolean")

    def vector(self, node: Expression) -> list[Any]:
        """The items of c(), seq(), a:b or quantile(), or else a list of one value."""
        match bare(node):
            case Constant(constant):
                return [constant]
            case Call("c", items):
                return [each for item in items for each in self.vector(item)]
            case Call("quantile") as call:
                return list(self._statistics(call))
            case Call("seq") as call:
                given = call.options("from", "to", "by")
                return _sequence(node, {key: self._scalar(each) for key, each in given.items()})
            case Operation(":", left, right) if left is not None:
                return _sequence(node, {"from": self._scalar(left), "to": self._scalar(right)})
        return self.value(node).iloc[:1].tolist()

    def _scalar(self, node: Expression) -> Any:
        """An argument that must be a finite number, TRUE or FALSE."""
        value = next(iter(self.vector(node)), None)
        if not isinstance(value, int | float) or not np.isfinite(value):
            raise InputError(f"{node} cannot stand there. Write one number, TRUE or FALSE.")
        return value

    def _compare(self, left: Expression, symbol: str, right: Expression) -> pd.Series:
        if isinstance(left, Operation) and left.symbol in COMPARISONS:  # 10 <= x <= 200
            return self.truth(left) & self._compare(left.right, symbol, right)
        if symbol == "%in%":
            nothing = pd.Series(False, index=self.frame.index, dtype="boolean")
            matches = (self._compare(left, "==", item) for item in self._items(right))
            return reduce(operator.or_, matches, nothing)
        a, b = self.value(left), self.value(right)
        if "M" in (a.dtype.kind, b.dtype.kind):
            a, b = as_dates(a), as_dates(b)
        elif symbol not in _ORDERINGS and (is_text(a) or is_text(b)):
            a, b = matched_codes(a, b)
        elif is_text(a) and is_text(b):
            a, b = ordered_codes(a, b)
        else:
            # Rounded, so that 2.1 / 0.7 is not more than 3.
            a, b = self.number(left).round(9), self.number(right).round(9)
        test = _ORDERINGS.get(symbol) or (operator.eq if symbol == "==" else operator.ne)
        return test(a, b).astype("boolean").mask(a.isna() | b.isna())

    def _items(self, node: Expression) -> list[Expression]:
        match bare(node):
            case Call("c", items):
                return [each for item in items for each in self._items(item)]
            case Call("seq") | Operation(":"):
                return [Constant(value, str(value)) for value in self.vector(node)]
        return [node]

    def _call(self, call: Call) -> pd.Series:
        functions.check_call(call)
        name, arguments = call.function, call.arguments
        if name in OF_NUMBERS:
            return OF_NUMBERS[name][0](
                *map(self.number, (*arguments, *dict(call.keywords).values()))
            )
        if name in STATISTICS:
            return pd.Series(self._statistics(call), index=self.frame.index)
        if name in functions.JOINED_LEVELS:
            texts = (parse_text(self.value(each)).set_axis(self.frame.index) for each in arguments)
            return reduce(lambda first, second: first + ":" + second, texts)
        match name:
            case "scale":
                centre, spread = self._statistics(call)
                return (self.number(arguments[0]) - centre) / spread
            case "cut":
                flags = {"right": True, "include.lowest": False}
                flags |= {key: self._scalar(v) for key, v in call.keywords if key in flags}
                x = self.number(arguments[0])
                return functions.cut(x, self._statistics(call), *flags.values())
            case "ifelse":
                test, (yes, no) = self.truth(arguments[0]), map(self.value, arguments[1:])
                return yes.where(test.fillna(False), no).mask(test.isna())
            case "day_of_year":
                return as_dates(self.value(arguments[0])).dt.day_of_year
            case "count_distinct":
                counted, *groups = map(self.value, arguments)
                counts = counted.groupby(groups).transform("nunique").reindex(self.frame.index)
                return counts.where(counts > 0)
            case "first":
                return self._first(arguments)
            case "missing" | "is.na":
                with suppress(AbsentRoleError):
                    return self.value(arguments[0]).isna()
                return pd.Series(True, index=self.frame.index)
        return self.value(arguments[0])

    def _statistics(self, call: Call) -> Any:
        if call.settled is not None:
            return call.settled
        functions.check_call(call)
        x = self.number(call.arguments[0])
        x = x[np.isfinite(x)]
        if call.function in STATISTICS:
            return float(getattr(x, STATISTICS[call.function])())
        if call.function == "scale":
            given = {k: self._scalar(v) for k, v in call.options("center", "scale", skip=1).items()}
            centre, spread = given.get("center", True), given.get("scale", True)
            centre = x.mean() if centre is True else float(centre)
            usual = np.sqrt(((x - centre) ** 2).sum() / max(len(x) - 1, 1))
            return centre, (usual if spread is True else float(spread)) or 1.0
        key = "breaks" if call.function == "cut" else "probs"
        wanted = call.options(key, skip=1).get(key)
        values = np.linspace(0, 1, 5) if wanted is None else np.array(self.vector(wanted))
        if values.dtype.kind != "f" or (wanted is None and key == "breaks"):
            raise InputError(f"{call} needs numbers for its `{key}`, as in {key}=c(0, 0.5, 1).")
        if key == "probs":
            return x.quantile(values.clip(0, 1)).to_numpy()
        if len(values) > 1:
            return values
        breaks = np.linspace(x.min(), x.max(), int(np.clip(values[0], 1, _MOST_IN_A_LIST)) + 1)
        breaks[[0, -1]] += np.array([-1, 1]) * (x.max() - x.min()) / 1000
        return breaks

    def _first(self, arguments: tuple[Expression, ...]) -> pd.Series:
        """The first value that is not missing, ignoring columns that the table lacks."""
        present = []
        for argument in arguments:
            with suppress(AbsentColumnError):
                present.append(self.value(argument))
        if not present:
            return pd.Series(np.nan, index=self.frame.index)
        if len(set(map(is_text, present))) > 1:
            present = [parse_text(values) for values in present]
        elif len({values.dtype.kind == "b" for values in present}) > 1:
            raise InputError("first() is given both conditions and values. Give it one kind.")
        return reduce(lambda found, fallback: found.where(found.notna(), fallback), present)


def _sequence(node: Expression, given: dict[str, Any]) -> list[float]:
    if not {"from", "to"} <= given.keys():
        raise InputError(f"{node} is not valid. Write it as seq(0, 500, by=50).")
    span, count = given["to"] - given["from"], given.get("length.out", given.get("length"))
    step = span / max(count - 1, 1) if count else given.get("by", np.sign(span) or 1.0)
    if not (step and 0 <= span / step < _MOST_IN_A_LIST):
        raise InputError(f"{node} must have from 1 to {_MOST_IN_A_LIST:,} values. Check its step.")
    return [float(given["from"] + n * step) for n in range(int(span / step + 1e-9) + 1)]
