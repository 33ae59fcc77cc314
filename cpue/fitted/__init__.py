"""What indices, diagnostics and reports may know of a fitted model, whatever its kind."""

from cpue.fitted.domain import Domain
from cpue.fitted.model import Fit, IndexBatch, Part, Scores
from cpue.fitted.periods import STEP, YEAR, Periods, time_column

__all__ = [
    "STEP",
    "YEAR",
    "Domain",
    "Fit",
    "IndexBatch",
    "Part",
    "Periods",
    "Scores",
    "time_column",
]
