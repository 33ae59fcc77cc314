"""Estimate creep and hyperstability from a survey, and correct a logbook's index for them."""

from cpue.survey.correction import Corrected, check_correctable, correct_indices
from cpue.survey.design import survey_needed
from cpue.survey.reading import Survey, SurveySettings, read_survey

__all__ = [
    "Corrected",
    "Survey",
    "SurveySettings",
    "check_correctable",
    "correct_indices",
    "read_survey",
    "survey_needed",
]
