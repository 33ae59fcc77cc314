"""A length-based model's bins, catches and years, which its data sets are read against."""

import numpy as np

from cpue.assessment.inputs.sources import Sources
from cpue.assessment.inputs.stock import Stock
from cpue.assessment.length.settings import LengthAssessment
from cpue.assessment.length.structure import Structure
from cpue.errors import InputError, listing

UNSEEN_YEARS = 2  # the newest recruits are too small to show in any data
_RESAMPLED_YEARS = 10
_DATA_SETS = ("commercial_lengths", "survey_lengths", "tags", "maturity")


class LengthStock(Stock):
    def __init__(self, settings: LengthAssessment, sources: Sources) -> None:
        super().__init__(settings, sources)
        self.options = options = settings.length_based
        self.catch = self.catches.by_region(self.regions)
        self.structure = Structure(options, len(self.regions), self.years, sources)
        self.reference_positions = self._positions(options.reference_years, "reference_years")
        self.deviation_positions = self._deviation_positions()
        self.resampled_positions = self._resampled_positions()
        self.data_names = [
            name for name in _DATA_SETS if getattr(options, name) and name not in settings.omit
        ]

    def _positions(self, years: tuple[int, ...], setting: str) -> np.ndarray:
        return np.unique([self.position(year, setting) for year in years]).astype(int)

    def _deviation_positions(self) -> np.ndarray:
        if not self.options.recruitment_sd:
            return np.arange(0)
        given = self._positions(self.options.recruitment_years, "length_based.recruitment_years")
        return given if len(given) else np.arange(len(self.years) - UNSEEN_YEARS)

    def _resampled_positions(self) -> np.ndarray:
        years = self.settings.projections.recruitment_years if self.settings.projections else ()
        given = self._positions(years, "projections.recruitment_years")
        if not len(given) or not len(self.deviation_positions):
            return self.deviation_positions[-_RESAMPLED_YEARS:]
        if len(absent := np.setdiff1d(given, self.deviation_positions)):
            raise InputError(
                f"projections.recruitment_years has {listing(self.years[absent])}, for which no "
                "recruitment is estimated. Choose among length_based.recruitment_years."
            )
        return given
