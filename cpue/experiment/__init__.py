"""Simulation experiments that score indices against the truth, in parallel and resumably."""

from cpue.experiment.results import Experiment
from cpue.experiment.settings import ExperimentSettings
from cpue.experiment.standardisers import Standardiser

__all__ = ["Experiment", "ExperimentSettings", "Standardiser"]
