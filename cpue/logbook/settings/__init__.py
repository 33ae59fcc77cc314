"""The settings of reading a logbook."""

from cpue.logbook.settings.extracts import ExtractSettings
from cpue.logbook.settings.reading import ReadSettings
from cpue.logbook.settings.sources import DiveLogger, TimedSwims

__all__ = ["DiveLogger", "ExtractSettings", "ReadSettings", "TimedSwims"]
