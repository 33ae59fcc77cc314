"""Work out a rule's expression. A comparison with a gap is neither true nor false, as in R."""

import ast
import operator
import re
import unicodedata
from collections.abc import Callable
from contextlib import suppress
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from cpue.errors import InputError
from cpue.logbook.grooming.syntax import ARITHMETIC, MATHS, ORDERINGS, parse
from cpue.logbook.logbook import Logbook
from cpue.logbook.roles import ROLES
from cpue.tables.cells import cell_text, parse_text


class AbsentColumnError(InputError):
    """An expression names a column that is not there."""


class AbsentRoleError(AbsentColumnError):
    """An expression needs a role that no column plays."""


def evaluate(text: str, logbook: Logbook) -> pd.Series:
    """The expression's value for each record."""
    with np.errstate(all="ignore"):
        return _Evaluator(logbook).value(parse(text))


def holds(text: str, logbook: Logbook) -> np.ndarray:
    """Where a condition is true; not where it is false or unknown."""
    with np.errstate(all="ignore"):
        return _Evaluator(logbook).truth(parse(text)).fillna(False).to_numpy(bool)


def is_text(values: pd.Series) -> bool:
    return bool(values.dtype.kind == "O")


def comparable(value: object) -> str:
    """Codes match whatever their case or leading zeros."""
    text = unicodedata.normalize("NFKC", cell_text(value))
    return re.sub(r"^0+(?=\d)", "", text.strip().casefold())


def column_for(name: str, logbook: Logbook) -> str:
    try:
        return logbook.column(name)
    except InputError as error:
        raise (AbsentRoleError if name in ROLES else AbsentColumnError)(str(error)) from None


class _Evaluator:
    def __init__(self, logbook: Logbook) -> None:
        self.logbook = logbook
        self.index = logbook.records.index

    def value(self, node: ast.expr) -> pd.Series:
        match node:
            case ast.Constant(value=constant):
                return pd.Series(constant, index=self.index)
            case ast.Name(id=name):
                return self.logbook.records[column_for(name, self.logbook)]
            case ast.BinOp(left=left, op=sign, right=right):
                return ARITHMETIC[type(sign)](self.number(left), self.number(right))
            case ast.UnaryOp(op=ast.USub(), operand=operand):
                return -self.number(operand)
            case ast.UnaryOp(operand=operand):
                return ~self.truth(operand)
            case ast.BoolOp(op=word, values=parts):
                join = operator.and_ if isinstance(word, ast.And) else operator.or_
                return reduce(join, map(self.truth, parts))
            case ast.Compare(left=left, ops=signs, comparators=rights):
                steps = map(self.compare, [left, *rights], signs, rights)
                return reduce(operator.and_, steps)
            case ast.Call(func=ast.Name(id=name), args=arguments) if name != "c":
                return self.call(name, arguments)
        raise InputError("A list can only follow `in`, as in area in ['017', '018'].")

    def number(self, node: ast.expr) -> pd.Series:
        values = self.value(node)
        if isinstance(node, ast.Name) and values.dtype.kind != "M":
            return self.logbook.numbers(node.id)
        if values.dtype.kind not in "biuf":
            raise InputError(f"{ast.unparse(node)} is not a number. Take it out of the sum.")
        return values.astype(float)

    def truth(self, node: ast.expr) -> pd.Series:
        values = self.value(node)
        if values.dtype.kind != "b":
            raise InputError(f"{ast.unparse(node)} is not a condition. Compare it with something.")
        return values.astype("boolean")

    def compare(self, left: ast.expr, sign: ast.cmpop, right: ast.expr) -> pd.Series:
        if isinstance(sign, ast.In | ast.NotIn):
            items = right.args if isinstance(right, ast.Call) else getattr(right, "elts", [right])
            nothing = pd.Series(False, index=self.index, dtype="boolean")
            found = reduce(operator.or_, (self.compare(left, ast.Eq(), i) for i in items), nothing)
            return found if isinstance(sign, ast.In) else ~found
        a, b = self.value(left), self.value(right)
        test: Callable[[Any, Any], Any] = ORDERINGS.get(type(sign)) or (
            operator.eq if isinstance(sign, ast.Eq) else operator.ne
        )
        if "M" in (a.dtype.kind, b.dtype.kind):
            a, b = _dates(a), _dates(b)
        elif type(sign) not in ORDERINGS and (is_text(a) or is_text(b)):
            a, b = _matched_codes(a, b)
        elif is_text(a) and is_text(b):
            a, b = _ordered_codes(a, b)
        else:
            # Rounded, so that 2.1 / 0.7 is not more than 3.
            a, b = self.number(left).round(9), self.number(right).round(9)
        return test(a, b).astype("boolean").mask(a.isna() | b.isna())

    def call(self, name: str, arguments: list[ast.expr]) -> pd.Series:
        if name in MATHS:
            return MATHS[name](self.number(arguments[0]))
        if name == "day_of_year":
            return _dates(self.value(arguments[0])).dt.day_of_year
        if name == "count_distinct":
            counted, *groups = map(self.value, arguments)
            counts = counted.groupby(groups).transform("nunique").reindex(self.index)
            return counts.where(counts > 0)
        if name == "first":
            return self.first(arguments)
        try:
            return self.value(arguments[0]).isna()
        except AbsentRoleError:
            return pd.Series(True, index=self.index)

    def first(self, arguments: list[ast.expr]) -> pd.Series:
        """The first value that is not a gap, passing over columns that are not there."""
        present = []
        for argument in arguments:
            with suppress(AbsentColumnError):
                present.append(self.value(argument))
        if not present:
            return pd.Series(np.nan, index=self.index)
        if len(set(map(is_text, present))) > 1:
            present = [parse_text(values) for values in present]
        elif len({values.dtype.kind == "b" for values in present}) > 1:
            raise InputError("first() is given both conditions and values. Give it one kind.")
        return reduce(lambda found, fallback: found.where(found.notna(), fallback), present)


def _matched_codes(*sides: pd.Series) -> list[pd.Series]:
    """Numbers that are equal where the codes match."""
    numbers: dict[str, int] = {}
    matched = []
    for side in sides:
        positions, codes = pd.factorize(side)
        found = [numbers.setdefault(comparable(code), len(numbers)) for code in codes]
        matched.append(pd.Series(np.array([*found, np.nan])[positions], index=side.index))
    return matched


def _ordered_codes(*sides: pd.Series) -> list[pd.Series]:
    """Numbers if the codes are all digits, so that 9 comes before 10; otherwise text."""
    texts = [parse_text(side) for side in sides]
    if all(text.dropna().str.isdecimal().all() for text in texts):
        return [text.astype(float) for text in texts]
    return [text.str.upper() for text in texts]


def _dates(values: pd.Series) -> pd.Series:
    if values.dtype.kind == "M":
        return values
    dates = pd.to_datetime(values.astype(str), format="%Y-%m-%d", errors="coerce")
    if (dates.isna() & values.notna()).any():
        raise InputError("A date can only be compared with a date. Write it as '2005-03-14'.")
    return dates
