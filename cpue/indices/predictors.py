"""The static predictors behind each index, and whether the records determine them."""

from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from cpue.errors import InputError, listing
from cpue.indices.domain import Domain
from cpue.models import Part
from cpue.models.formula import YEAR, YEAR_TERM
from cpue.models.prediction import StaticPredictor


class IndexPredictors:
    """For one part of a model."""

    def __init__(self, part: Part, domain: Domain) -> None:
        self.part, self._domain = part, domain
        self._year = StaticPredictor.at(part, pd.DataFrame({YEAR: domain.years}))
        self._require_determined(self._year)

    @cached_property
    def cells(self) -> StaticPredictor:
        """Every cell in every year, under standard conditions."""
        predictor = StaticPredictor.at(self.part, self._domain.rows)
        self._require_determined(predictor)
        return predictor

    @cached_property
    def base(self) -> list[StaticPredictor]:
        """The year effect; then, for each region, the mean of its cells on the link scale."""
        regions = range(1, len(self._domain.regions))
        return [self._year, *(self.cells.averaged(self._domain.averaging(r)) for r in regions)]

    @property
    def has_trend(self) -> bool:
        return self.part.field is not None or _varies_by_year(self._year.matrix, self._domain)

    @property
    def has_local_trends(self) -> bool:
        """Whether one cell's trend can differ from another's."""
        if self.part.field and self.part.field.field.shape[1] > 1:
            return True
        cells = len(self._domain.cells)
        first_cells = np.repeat(cells * np.arange(len(self._domain.years)), cells)
        return _varies_by_year(self.cells.matrix - self.cells.matrix[first_cells], self._domain)

    def _require_determined(self, predictor: StaticPredictor) -> None:
        if not _varies_by_year(predictor.undetermined, self._domain):
            return
        design = self.part.design
        terms = [t for t in design.fixed if len(t.kept) < t.candidates.shape[1]]
        labels = listing(term.label for term in terms if term.term != YEAR_TERM)
        unlinked = " ".join(n.message for n in design.notices if n.code == "unlinked-years")
        remedy = (
            "Standardise each group of years as its own series, or match the codes across the break"
            if unlinked
            else "Merge levels so that each has records in every year"
        )
        raise InputError(
            f"The records do not determine the index: {labels} is aliased with the fishing year. "
            f"{unlinked or 'Some of its levels have no records in some years.'} {remedy}; or make "
            "the term a random effect, (1|…), which assumes that its levels are alike on average."
        )


def _varies_by_year(rows: sparse.csr_array, domain: Domain) -> bool:
    cells = rows.shape[0] // len(domain.years)
    change = rows[cells:] - rows[:-cells]
    return bool(np.abs(change.data).max(initial=0) > 1e-6)
