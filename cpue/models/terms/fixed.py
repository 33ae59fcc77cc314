"""Fixed terms and offsets."""

from collections.abc import Sequence
from functools import reduce

import numpy as np
import pandas as pd
from scipy import sparse

from cpue.engine.matrices import as_sparse, row_products
from cpue.errors import InputError
from cpue.expressions import Call
from cpue.models.formula import Term, TermKind
from cpue.models.terms.component import Component, Context, register
from cpue.models.terms.variables import (
    Covariate,
    Factor,
    indicators,
    is_known,
    joined_labels,
    variable_of,
)

_MOST_COLUMNS = 2_000_000


class Contrasts:
    """Treatment contrasts, as in R.

    A factor loses its first level if the model already has the same term without that factor.
    """

    def __init__(self, term: Term, context: Context, earlier: Sequence[Term]) -> None:
        self.variables = [variable_of(v, context.frame, context.penalised) for v in term.variables]
        self._skipped = []
        for expression, variable in zip(term.variables, self.variables, strict=True):
            margin = Term(tuple(other for other in term.variables if other != expression))
            self._skipped.append(int(isinstance(variable, Factor) and margin in earlier))
        self._widths = [
            len(v.labels) - n for v, n in zip(self.variables, self._skipped, strict=True)
        ]
        if np.prod(self._widths, dtype=float) > _MOST_COLUMNS:
            raise InputError(f"{term.label} has too many levels to fit. Try (1|{term.label}).")

    def matrix(self, frame: pd.DataFrame) -> sparse.csr_array:
        ones, pieces = indicators(np.zeros(len(frame), dtype=int), 1), []
        for v, skipped in zip(self.variables, self._skipped, strict=True):
            whole = v.matrix(frame) if is_known(v, frame) else ones @ sparse.csr_array(v.average)
            pieces.append(whole[:, skipped:] if skipped else whole)
        return reduce(row_products, pieces) if pieces else ones

    def names(self) -> list[str]:
        if not self.variables:
            return [""]
        where = np.unravel_index(np.arange(np.prod(self._widths, dtype=int)), self._widths)
        shifted = [at + skipped for at, skipped in zip(where, self._skipped, strict=True)]
        return joined_labels(self.variables, shifted)


class FixedTerm(Component):
    def __init__(self, term: Term, context: Context) -> None:
        super().__init__(term, len(context.frame))
        self._contrasts = Contrasts(term, context, context.earlier)
        self.variables = self._contrasts.variables
        self.centre: np.ndarray | None = None
        self.offer(self.columns(context.frame))
        if self.variables and all(isinstance(v, Covariate) for v in self.variables):
            # Centring keeps priors and rounding free of a covariate's origin, such as a latitude's.
            values = self.candidates.toarray()
            self.centre = values[0] + (values - values[0]).mean(axis=0)
            self.offer(as_sparse(values - self.centre))

    @property
    def is_categorical(self) -> bool:
        return bool(self.variables) and all(isinstance(v, Factor) for v in self.variables)

    def columns(self, frame: pd.DataFrame) -> sparse.csr_array:
        matrix = self._contrasts.matrix(frame)
        return matrix if self.centre is None else as_sparse(matrix.toarray() - self.centre)

    def names(self) -> list[str]:
        return self._contrasts.names()


def _read_offset(call: Call) -> list[Term]:
    is_valid = len(call.arguments) == 1 and not call.keywords
    return [Term(call.arguments, "offset", call, numbers=call.arguments)] * is_valid


register(
    TermKind(
        "fixed",
        "`vessel`, `factor(month)`, `log(effort)`, `poly(depth, 3)`, `ns(depth, df=4)`, `a*b`",
        "Factors, covariates, unpenalised splines and their interactions",
        lambda term, context: [FixedTerm(term, context)],
        is_selectable=True,
    )
)
register(
    TermKind(
        "offset",
        "`offset(log(effort))`",
        "Catch in proportion to effort",
        lambda term, context: [],
        ("offset",),
        _read_offset,
    )
)
