"""Year class strengths: known from a table, estimated, or drawn for the future."""

from typing import Any

import numpy as np
import pandas as pd
import pytensor.tensor as pt

from cpue.assessment.age.settings import RecruitmentSettings
from cpue.assessment.inputs.sources import YEAR_HEADERS, Sources, check_unique, table_years
from cpue.assessment.population.builder import Builder
from cpue.assessment.population.model import resample
from cpue.errors import InputError, Notice, listing


class YearClasses:
    """From the oldest below the first year's plus group, to the one spawned in the last year."""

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
        """Draw × year: resampled from each draw's `past` if years are named, else lognormal."""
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
    """Independent, with a mean of 1."""
    return rng.lognormal(-(sd**2) / 2, sd, shape)
