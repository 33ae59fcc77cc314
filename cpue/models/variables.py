"""The variables of a formula, as objects that know their levels or their basis."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from cpue.errors import InputError, listing
from cpue.logbook import Logbook
from cpue.models.arithmetic import evaluate
from cpue.models.bases import has_basis, make_basis
from cpue.models.formula import FACTOR_ROLES, YEAR, Formula, is_factor_role, unwrap_factor
from cpue.models.syntax import Call, Expression, Name, columns_of


class Factor:
    def __init__(
        self, expression: Expression, frame: pd.DataFrame, levels: Sequence[str] | None = None
    ) -> None:
        self.expression = unwrap_factor(expression)
        self.columns = columns_of(expression)
        if levels is None:
            levels = sorted({level_label(v) for v in pd.unique(self._values(frame))}, key=_order)
        self.labels = pd.Index(levels, dtype=object)

    def codes(self, frame: pd.DataFrame) -> np.ndarray:
        """Each row's position in `labels`; −1 for a level that was not fitted."""
        codes, values = pd.factorize(self._values(frame), use_na_sentinel=False)
        return self.labels.get_indexer([level_label(value) for value in values])[codes]

    def matrix(self, frame: pd.DataFrame) -> sparse.csr_array:
        """Indicators. An unseen level gets the average one, and a future year the last year."""
        codes = self.codes(frame)
        if self.expression == Name(YEAR) and (codes < 0).any():
            codes[frame[YEAR].to_numpy(float) > float(self.labels[-1])] = len(self.labels) - 1
        seen = indicators(codes, len(self.labels))
        if (codes >= 0).all():
            return seen
        return seen + indicators(np.where(codes < 0, 0, -1), 1) @ sparse.csr_array(self.average)

    @property
    def average(self) -> np.ndarray:
        return np.full((1, len(self.labels)), 1 / len(self.labels))

    def _values(self, frame: pd.DataFrame) -> Any:
        if isinstance(self.expression, Name):
            return frame[self.expression.column]
        return evaluate(self.expression, frame)


class Covariate:
    def __init__(self, expression: Expression, frame: pd.DataFrame) -> None:
        self.expression = argument_of(expression)
        self.columns = columns_of(expression)
        x = evaluate(self.expression, frame)
        self.range = x.min(), x.max()
        self._basis = make_basis(expression, x)
        self.average = self._basis(x).mean(axis=0, keepdims=True)
        width = self.average.shape[1]
        self.labels = pd.Index([str(i + 1) for i in range(width)] if width > 1 else [""])

    def matrix(self, frame: pd.DataFrame) -> sparse.csr_array:
        return sparse.csr_array(self._basis(evaluate(self.expression, frame)))


Variable = Factor | Covariate


def argument_of(expression: Expression) -> Expression:
    """The plain arithmetic inside `factor()` or a basis function."""
    if isinstance(expression, Call) and has_basis(expression):
        return expression.arguments[0]
    return unwrap_factor(expression)


def is_factor(expression: Expression, frame: pd.DataFrame) -> bool:
    if isinstance(expression, Name):
        return is_factor_role(expression) or frame[expression.column].dtype.kind not in "fiu"
    return unwrap_factor(expression) is not expression


def with_columns_used(logbook: Logbook, formulas: Sequence[Formula], by_roles: bool) -> Logbook:
    """Tell the logbook's account which columns the model uses."""
    columns = [YEAR, *(column for formula in formulas for column in formula.columns)]
    positions = [c for f in formulas for term in f.terms if term.is_field for c in term.columns]
    numbers = [*_numeric_columns(logbook, formulas), *positions]
    return logbook.used_in_model(columns, numbers, by_roles=by_roles)


def _numeric_columns(logbook: Logbook, formulas: Sequence[Formula]) -> list[str]:
    numeric = columns_of(*(formula.response for formula in formulas))
    for term in (term for formula in formulas for term in formula.terms if not term.is_field):
        for variable in term.variables:
            if term.kind == "offset" or not _names_levels(variable, term.kind, logbook):
                numeric += columns_of(variable)
    return list(dict.fromkeys(numeric))


def model_frame(logbook: Logbook, formulas: Sequence[Formula]) -> pd.DataFrame:
    """The records, with each column that a formula treats as a number checked and made one."""
    frame = logbook.records.copy(deep=False)
    for column in _numeric_columns(logbook, formulas):
        if column == YEAR or frame[column].dtype.kind == "M":
            raise InputError(
                f"The formula uses {column} as a number, which would take the trend out of the "
                "index. The fishing year is always a factor: use it, or month, as a plain term."
            )
        numbers = logbook.numbers(column)
        if column not in FACTOR_ROLES:
            frame[column] = numbers
    return frame


def _names_levels(variable: Expression, kind: str, logbook: Logbook) -> bool:
    inner = unwrap_factor(variable)
    if not isinstance(inner, Name):
        return False
    if kind != "fixed" or inner is not variable or is_factor_role(inner):
        return True
    column = logbook.records[inner.column]
    if column.dtype.kind in "fiuM":
        return False
    # Numbers with a stray word among them are a fault in the file, not a factor.
    counts = column.value_counts()
    is_number = counts.index.astype(str).str.fullmatch(r"\s*[+-]?[\d.,]*\d[\d.,]*\s*")
    return bool(counts[is_number].sum() <= counts.sum() / 2)


def indicators(codes: np.ndarray, width: int) -> sparse.csr_array:
    """A one in each row's column; an empty row for a code of −1."""
    seen = codes >= 0
    pointers = np.r_[0, np.cumsum(seen)]
    return sparse.csr_array((np.ones(pointers[-1]), codes[seen], pointers), (len(codes), width))


def level_label(value: object) -> str:
    if isinstance(value, float | np.floating):
        return f"{value + 0.0:.15g}"
    if isinstance(value, pd.Timestamp):
        return value.date().isoformat()
    return str(value)


def _order(label: str) -> tuple[float, str]:
    try:
        return float(np.nan_to_num(float(label), nan=np.inf, posinf=np.inf)), label
    except ValueError:
        return np.inf, label


def require_roles(logbook: Logbook, roles: Sequence[str], purpose: str) -> None:
    missing = [role for role in roles if not logbook.has(role)]
    if missing:
        raise InputError(
            f"{purpose} needs {listing(missing)}, which the logbook lacks. Name the column with "
            f"--column {missing[0]}=HEADER."
        )
