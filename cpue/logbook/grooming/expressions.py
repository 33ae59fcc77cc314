"""A rule's expressions, worked out on a logbook."""

import numpy as np
import pandas as pd

from cpue.errors import InputError
from cpue.expressions import Constant, Evaluator, Expression, Name, Operation, parse, walk
from cpue.expressions.evaluation import AbsentColumnError, AbsentRoleError
from cpue.expressions.functions import ARITHMETIC, check_calls
from cpue.logbook.logbook import Logbook
from cpue.logbook.roles import ROLES

_HINT = "Compare with ==, and put text in 'quotes' and headers that hold spaces in `backticks`."


def parse_rule(text: str) -> Expression:
    tree = parse(text, kind="expression", hint=_HINT)
    check_calls(tree)
    return tree


def evaluate(text: str, logbook: Logbook) -> pd.Series:
    """The expression's value for each record."""
    return _OnLogbook(logbook).value(parse_rule(text))


def holds(text: str, logbook: Logbook) -> np.ndarray:
    """Where a condition is true; not where it is false or unknown."""
    return _OnLogbook(logbook).truth(parse_rule(text)).fillna(False).to_numpy(bool)


def compared_values(text: str) -> list[tuple[str, list[object]]]:
    """Each column that an expression tests with ==, != or `in`, and the values it is tested for."""
    found = []
    for node in walk(parse_rule(text)):
        if isinstance(node, Operation) and node.symbol in ("==", "!=", "%in%"):
            for column, other in ((node.left, node.right), (node.right, node.left)):
                is_sum = isinstance(other, Operation) and other.symbol in ARITHMETIC
                if isinstance(column, Name) and not is_sum:
                    values = [n.value for n in walk(other) if isinstance(n, Constant)]
                    found.append((column.column, list[object](values)))
    return found


def column_for(name: str, logbook: Logbook) -> str:
    try:
        return logbook.column(name)
    except InputError as error:
        raise (AbsentRoleError if name in ROLES else AbsentColumnError)(str(error)) from None


class _OnLogbook(Evaluator):
    def __init__(self, logbook: Logbook) -> None:
        super().__init__(logbook.records)
        self._logbook = logbook

    def column(self, name: str) -> pd.Series:
        return self.frame[column_for(name, self._logbook)]

    def column_numbers(self, name: str) -> pd.Series:
        return self._logbook.numbers(name)
