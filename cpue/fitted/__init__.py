"""The interface through which indices, diagnostics and reports use any kind of fitted model."""

from cpue.fitted.domain import STEP, YEAR, Domain, Periods, time_column
from cpue.fitted.model import Fit, FitWithRemovals, IndexBatch, Part, Scores

__all__ = [
    "STEP",
    "YEAR",
    "Domain",
    "Fit",
    "FitWithRemovals",
    "IndexBatch",
    "Part",
    "Periods",
    "Scores",
    "time_column",
]
