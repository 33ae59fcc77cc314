"""The pages of `cpue experiment` and `cpue demo`."""

from cpue.report.experiment.page import experiment_page

__all__ = ["experiment_page"]
