"""Stepwise selection of a model's terms, as in FAR 2004/55 and FAR 2000/37."""

from cpue.models.selection.choose import Selection, select_terms
from cpue.models.selection.stepwise import SelectionSettings

__all__ = ["Selection", "SelectionSettings", "select_terms"]
