"""The dispersion and zero formulas: fixed terms of the family's own parameters."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from cpue.engine.hyperparameters import Hyperparameter
from cpue.engine.likelihood import Regression
from cpue.expressions import Name
from cpue.models.formula import Formula, Term
from cpue.models.latent.design import Design
from cpue.models.limits import MOST_PARAMETER_COEFFICIENTS, require_at_most
from cpue.models.terms import Context


class ParameterModel:
    """Columns are searched with a range of 1, and their coefficients reported as R's are."""

    def __init__(self, parameter: str, terms: Sequence[Term], context: Context) -> None:
        self.design = Design(Formula(Name(parameter), tuple(terms)), context)
        columns = self.design.static.design[:, 1:]
        require_at_most(
            columns.shape[1],
            MOST_PARAMETER_COEFFICIENTS,
            f"coefficients of the {parameter}",
            "Use fewer terms or levels.",
        )
        columns = columns.toarray()
        self._centre, self._range = columns.mean(axis=0), np.ptp(columns, axis=0)
        names = [
            f"{parameter}: {term.label} {level}".strip()
            for term in self.design.terms[1:]
            for level in term.levels()
        ]
        self.regression = Regression(
            (columns - self._centre) / self._range, tuple(map(_coefficient, names, self._range))
        )

    def at(self, frame: pd.DataFrame) -> np.ndarray:
        """Zero, the mean over the records, for what `frame` lacks."""
        rows = self.design.rows(frame)
        return ((rows.matrix.toarray() + rows.constant)[:, 1:] - self._centre) / self._range


def _coefficient(name: str, scale: float) -> Hyperparameter:
    return Hyperparameter(name, 0.0, -50.0, 50.0, 0.0, 3.0, lambda x: x / scale)
