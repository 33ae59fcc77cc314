"""Formulas, terms and named models: from a logbook to a `Fit`."""

from cpue.fitted import Fit, Part
from cpue.models.fitting import fit_model
from cpue.models.spec import ModelSpec

__all__ = ["Fit", "ModelSpec", "Part", "fit_model"]
