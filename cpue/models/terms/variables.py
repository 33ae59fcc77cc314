"""The variables of a formula, as objects that know their levels or their basis."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from cpue.engine.matrices import as_sparse
from cpue.expressions import Call, Evaluator, Expression, Name, columns_of, evaluate
from cpue.expressions.functions import gives_levels
from cpue.models.formula import TIME_COLUMNS, is_factor_role, unwrap_factor
from cpue.models.terms.bases import has_basis, make_basis
from cpue.tables.levels import given_order, level_codes, level_label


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
        """Each row's position in `labels`; −1 for a level that was not fitted."""
        if frame is self._frame:
            return self._codes.copy()
        codes, values = pd.factorize(self._values(frame), use_na_sentinel=False)
        return self.labels.get_indexer([level_label(value) for value in values])[codes]

    def matrix(self, frame: pd.DataFrame) -> sparse.csr_array:
        """Indicators. An unseen level gets the average one, and a future year the last year."""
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
    """The plain arithmetic inside `factor()` or a basis function."""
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
    """A one in each row's column; an empty row for a code of −1."""
    seen = codes >= 0
    pointers = np.r_[0, np.cumsum(seen)]
    return sparse.csr_array((np.ones(pointers[-1]), codes[seen], pointers), (len(codes), width))
