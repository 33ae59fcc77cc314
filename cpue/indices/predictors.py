"""The static predictors behind each index, and whether the records determine them."""

from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from cpue.errors import InputError, listing
from cpue.indices.domain import Domain
from cpue.models import Part
from cpue.models.design import varies_by_year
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
        return self.part.field is not None or self._varies_by_year(self._year.matrix)

    @property
    def has_local_trends(self) -> bool:
        """Whether one cell's trend can differ from another's."""
        if self.part.field and self.part.field.field.shape[1] > 1:
            return True
        cells = len(self._domain.cells)
        first_cells = np.repeat(cells * np.arange(len(self._domain.years)), cells)
        return self._varies_by_year(self.cells.matrix - self.cells.matrix[first_cells])

    def _require_determined(self, predictor: StaticPredictor) -> None:
        if not self._varies_by_year(predictor.undetermined):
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

    def _varies_by_year(self, rows: sparse.csr_array) -> bool:
        return varies_by_year(rows, len(self._domain.years))
