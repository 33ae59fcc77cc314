"""The catches, biology and year class strengths of an age-structured model, read and checked."""

from typing import Any

import numpy as np
import pandas as pd

from cpue.assessment.age.dynamics import Structure, read_selectivity
from cpue.assessment.age.observations import MATURITY, read_composition, read_maturity
from cpue.assessment.age.settings import (
    SEASONS,
    AgeAssessment,
    AgeSettings,
    LogisticSelectivity,
    RecruitmentSettings,
    Selectivity,
    TableSelectivity,
    View,
)
from cpue.assessment.inputs.catches import Catches
from cpue.assessment.inputs.series import Stock
from cpue.assessment.inputs.sources import Sources
from cpue.assessment.population.builder import Builder
from cpue.assessment.population.model import (
    Values,
    resample,
)
from cpue.engine.tape import pt
from cpue.errors import InputError, Notice, listing
from cpue.series import YEAR_HEADERS, check_unique, table_years

_RECENT_YEARS = 5


def catch_by_fishery(catches: Catches, options: AgeSettings) -> np.ndarray:
    """Return catch by year × season × fleet.

    With no spawning season, it is all in the first season.
    """
    rows, fleets = catches.rows, list(options.fleets)
    if len(fleets) > 1 or "fleet" in rows:
        catches.check_names("fleet", fleets)
    else:
        rows = rows.assign(fleet=fleets[0])
    if not options.spawning_season:
        rows = rows.assign(season=SEASONS[0])
    elif "season" not in rows:
        raise InputError(
            f"{catches.name} has no season column. Add one, of {' and '.join(SEASONS)}; or set "
            "age_structured.spawning_season = 0 for a year of one season."
        )
    elif unknown := set(rows["season"]) - set(SEASONS):
        raise InputError(
            f"{catches.name} has the season {listing(sorted(unknown))}. "
            f"Write {' or '.join(SEASONS)}."
        )
    cells = [
        [catches.by_year(rows[(rows["season"] == s) & (rows["fleet"] == f)]) for f in fleets]
        for s in SEASONS
    ]
    return np.ascontiguousarray(np.moveaxis(np.array(cells), -1, 0))


def future_shares(catch: np.ndarray, options: AgeSettings) -> np.ndarray:
    """Return the shares of future catch by season × fleet, which sum to 1."""
    if options.future_shares:
        shares = np.transpose([options.future_shares.get(name, (0, 0)) for name in options.fleets])
        if not options.spawning_season:
            shares = np.stack([shares.sum(axis=0), 0 * shares[1]])
    else:
        shares = catch[catch.any(axis=(1, 2))][-_RECENT_YEARS:].sum(axis=0)
    if options.msy_seasons == "spawning" and not shares[1].any():
        raise InputError(
            'msy_seasons is "spawning", but no future catch is taken then. Set future_shares, or '
            "remove msy_seasons."
        )
    return shares / shares.sum()


class YearClasses:
    """The year classes, from the oldest below the first plus group to the one spawned in the last
    year.
    """

    def __init__(
        self, options: RecruitmentSettings, years: np.ndarray, max_age: int, sources: Sources
    ) -> None:
        self.options = options
        lag = int(options.named_by == "recruitment")
        self.names = np.arange(years[0] - max_age + 1, years[-1] + 1) + lag
        self.known = self._read(sources) if options.file else pd.Series(dtype=float)
        self.positions(options.years, "recruitment.years")
        self.specified = {*options.years, *self.known.index}
        if both := sorted(set(options.years) & set(self.known.index)):
            raise InputError(
                f"The year classes {listing(both)} are both estimated and given in "
                f"{options.file}. Remove them from one."
            )

    def positions(self, year_classes: tuple[int, ...], setting: str) -> np.ndarray:
        if outside := sorted(set(year_classes) - set(self.names)):
            raise InputError(
                f"{setting} has {listing(outside)}, but the model's year classes run from "
                f"{self.names[0]} to {self.names[-1]}. Choose among those."
            )
        return np.array(year_classes, dtype=int) - self.names[0]

    def strengths(self, builder: Builder) -> Any:
        options, correction = self.options, -(self.options.sd**2) / 2
        known = self.known * np.exp(correction if options.bias_correction else 0)
        strengths = pt.as_tensor(known.reindex(self.names, fill_value=1.0).to_numpy(dtype=float))
        if not options.years:
            return strengths
        logs = builder.deviations("recruitment", options.sd, options.years)
        logs += 0 if options.bias_correction is False else correction
        places = self.names[:, None] == np.array(options.years)
        return strengths * pt.exp(pt.dot(places.astype(float), logs))

    def future(
        self, past: np.ndarray, resampled: tuple[int, ...], count: int, rng: np.random.Generator
    ) -> np.ndarray:
        """Return future strengths by draw × year.

        They are resampled from `past` if years are named, and are otherwise lognormal.
        """
        if resampled:
            positions = self.positions(resampled, "projections.recruitment_years")
            return resample(past, positions, count, rng)
        return lognormal_strengths(self.options.sd, (len(past), count), rng)

    def _read(self, sources: Sources) -> pd.Series:
        table = sources.table(str(self.options.file), ["year_class", *YEAR_HEADERS])
        years, column = table_years(table, "year_class"), self.options.column
        check_unique(table, pd.DataFrame({"year_class": years}))
        values = table.numbers(column)
        problem = "is not a strength. Give a multiple of average recruitment, above 0."
        table.check(values.notna() & ~values.between(1e-9, 1e3), column, problem)
        known = pd.Series(values.to_numpy(), years).dropna()
        if outside := sorted(set(known.index) - set(self.names)):
            message = f"The year classes {listing(outside)} of {table.name} are not in the model."
            sources.notices.append(Notice("year-classes-unused", message, "Check their years."))
        return known


def lognormal_strengths(sd: float, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    """Draw independent year class strengths with a mean of 1."""
    return rng.lognormal(-(sd**2) / 2, sd, shape)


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
        """Read only the selectivities in use, because the others could not be estimated."""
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
