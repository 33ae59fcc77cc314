"""The data of an age-structured model, read and checked."""

from typing import Any

import numpy as np

from cpue.assessment.age.dynamics import Structure
from cpue.assessment.age.fisheries import catch_by_fishery, future_shares
from cpue.assessment.age.observations import MATURITY, read_composition, read_maturity
from cpue.assessment.age.ogive_settings import LogisticSelectivity, Selectivity, TableSelectivity
from cpue.assessment.age.ogives import read_selectivity
from cpue.assessment.age.settings import AgeAssessment, View
from cpue.assessment.age.year_classes import YearClasses
from cpue.assessment.inputs.sources import Sources
from cpue.assessment.inputs.stock import Stock
from cpue.assessment.population.model import (
    Values,
)
from cpue.errors import Notice


class AgeStock(Stock):
    def __init__(self, settings: AgeAssessment, sources: Sources) -> None:
        super().__init__(settings, sources)
        self.options = options = settings.age_structured
        self.structure = Structure(options)
        self.catch = catch_by_fishery(self.catches, options)
        self.shares = future_shares(self.catch, options)
        totals = self.catch.sum(axis=0)
        self.main_fishery = divmod(int(totals.argmax()), totals.shape[1])
        self.year_classes = YearClasses(options.recruitment, self.years, options.max_age, sources)
        if settings.projections:
            resampled = settings.projections.recruitment_years
            self.year_classes.positions(resampled, "projections.recruitment_years")
        self.compositions = [
            read_composition(name, own, self)
            for name, own in options.compositions.items()
            if name not in settings.omit
        ]
        maturity = None if MATURITY in settings.omit else options.maturity_data
        self.maturity = None if maturity is None else read_maturity(maturity, self)
        self._read_selectivities()
        self._warn_of_unselective_indices()

    def next_start_biomass(self, values: Values) -> Any:
        """The biomass of all fish at the start of the year after the current one."""
        if self.current + 1 < len(self.years):
            return values["start_biomass"][..., 0, self.current + 1]
        return values["next_numbers"] @ self.structure.weight

    def _read_selectivities(self) -> None:
        """Only those in use, as the others' parameters could not be estimated."""
        views: list[View] = [self.settings.indices[series.name] for series in self.series]
        used = {view.selectivity for view in (*views, *(c.options for c in self.compositions))}
        for fleet in self.options.fleets.values():
            used |= {fleet.selectivity, fleet.spawning_selectivity}
        self.selectivities: dict[str, Selectivity] = {
            name: own for name, own in self.options.selectivities.items() if name in used
        }
        self.selectivity_tables, self.vary_years = {}, []
        for name, own in self.selectivities.items():
            if isinstance(own, TableSelectivity):
                ages = self.structure.ages
                self.selectivity_tables[name] = read_selectivity(own, ages, self.sources)
            elif isinstance(own, LogisticSelectivity) and own.vary_years:
                setting = f"selectivities.{name}.vary_years"
                self.vary_years.append([self.position(year, setting) for year in own.vary_years])
        # The future has the mean selectivity of the years in which it varied.
        self.typical_years = np.unique(np.concatenate(self.vary_years or [[0]]))

    def _warn_of_unselective_indices(self) -> None:
        for series in self.series:
            if not series.settings.model_fields_set & set(View.model_fields):
                message = f"The index {series.name!r} is taken to follow all fish from age 1."
                remedy = f"For a fleet's CPUE, name its selectivity in [indices.{series.name}]."
                self.sources.notices.append(Notice("index-unselective", message, remedy))
