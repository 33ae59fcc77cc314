"""A stock's settings, catches and indices."""

from typing import Any

from cpue.assessment.inputs.catches import read_catches
from cpue.assessment.inputs.series import read_series
from cpue.assessment.inputs.sources import Sources
from cpue.errors import InputError


class Stock:
    """It reads and checks all its input when it is made."""

    def __init__(self, settings: Any, sources: Sources) -> None:
        self.settings, self.sources = settings, sources
        self.regions: tuple[str, ...] = settings.region_names()
        self.catches = read_catches(settings, sources)
        self.years = self.catches.years
        self.series = read_series(settings, sources, self.catches)
        current = settings.current_year
        self.current = self.position(self.years[-1] if current is None else current, "current_year")

    def position(self, year: int, setting: str) -> int:
        """Where a year from the settings falls among the model's."""
        if year not in self.years:
            raise InputError(
                f"{setting} has the year {year}, but the catches run from {self.years[0]} to "
                f"{self.years[-1]}. Choose a year among those."
            )
        return int(year - self.years[0])
