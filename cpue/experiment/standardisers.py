"""Compute indices from a simulated logbook, with a built-in model or the user's own function."""

from collections.abc import Callable, Collection, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from cpue.compat.models import with_smooths
from cpue.errors import InputError, Notice, listing
from cpue.experiment.settings import Candidate, ExperimentSettings
from cpue.fitted import Fit
from cpue.indices import Index, compute_indices
from cpue.logbook import AreaMap, Logbook, read_logbook
from cpue.models import fit_model
from cpue.models.recipe import make_recipe
from cpue.simulator import Fishery
from cpue.survey import check_correctable, correct_indices, read_survey
from cpue.tables.load import as_pandas

Standardiser: TypeAlias = Callable[[pd.DataFrame], pd.DataFrame | pd.Series]

# The columns that a real logbook would hold. Standardisers never see the true values.
REPORTED = ["date", "fishing_year", "diver", "area", "catch"]
_REGIONS = 5


def coastline(areas: int, name: Callable[[int], str] = str) -> AreaMap:
    """Every simulated area, fished or not, with its two neighbours."""
    positions = np.arange(areas)
    edges = np.column_stack([positions[:-1], positions[1:]])
    return AreaMap(tuple(map(name, range(1, areas + 1))), edges, np.ones(areas))


def check_candidate(candidate: Candidate, index_types: Sequence[str] = ()) -> None:
    """Refuse a formula that no run could fit, before any is started."""
    sample = pd.DataFrame(
        {
            "date": pd.to_datetime(["2002-01-01", "2003-01-01"]),
            "diver": ["D1", "D2"],
            "area": [1, 2],
        }
    )
    try:
        logbook = _as_logbook(sample.assign(catch=1.0), candidate, 2)
        make_recipe(logbook, with_smooths(candidate.spec, logbook)[0])
        if candidate.survey:
            check_correctable(candidate.spec, index_types, candidate.period)
    except InputError as error:
        raise InputError(f"Model {candidate.title!r}: {error}") from error


class Fitter:
    """Fits the candidates to one fishery, without repeating the work that they share."""

    def __init__(self, fishery: Fishery, settings: ExperimentSettings) -> None:
        self._fishery, self._settings = fishery, settings
        self._logbooks: dict[bool, Logbook] = {}  # with and without regions
        self._last: dict[object, tuple[Fit, list[Index], list[Notice]]] = {}

    def __call__(self, candidate: Candidate) -> tuple[dict[str, pd.DataFrame], list[str]]:
        """Return the whole-stock estimates by index type, and the codes of the fit's warnings."""
        # A survey-corrected model reuses the fit of the same model, if that came just before it.
        spec = candidate.spec.model_dump_json(exclude_unset=True)  # its seasons cannot be hashed
        key = spec, candidate.true_landings, self._settings.index_types(candidate)
        if key not in self._last:
            self._last.clear()
            self._last[key] = self._fit(candidate)
        fit, indices, notices = self._last[key]
        if candidate.survey:
            if self._fishery.survey is None:
                raise InputError("This case has no survey. Set survey.sites above 0.")
            survey = read_survey(self._fishery.survey, fit.logbook.calendar)
            corrected = correct_indices(fit, indices, survey)
            indices, notices = corrected.indices, notices + corrected.notices
        warnings = sorted({notice.code for notice in notices if notice.warning})
        return {index.index_type: estimates_of(index) for index in indices}, warnings

    def _fit(self, candidate: Candidate) -> tuple[Fit, list[Index], list[Notice]]:
        fishery, settings = self._fishery, self._settings
        areas = fishery.scenario.stock.areas
        key = usual_regions(candidate, areas) is not None
        if key not in self._logbooks:
            self._logbooks[key] = _as_logbook(fishery.logbook[REPORTED], candidate, areas)
        logbook = self._logbooks[key]
        history = fishery.biomass[["fishing_year", "catch"]] if candidate.true_landings else None
        spec, notices = with_smooths(candidate.spec, logbook)
        fit = fit_model(logbook, spec, areas=coastline(areas), catch_history=history)
        types = settings.index_types(candidate)
        indices = compute_indices(
            fit, types, draws=settings.draws, seed=fishery.scenario.seed, rough_errors=True
        )
        indices = [index for index in indices if index.region == "all"]
        notices += [*fit.notices, *(notice for index in indices for notice in index.notices)]
        return fit, indices, notices


def estimates_of(index: Index) -> pd.DataFrame:
    """`fishing_year`, `index`, `se_log` and, if the index refers to a day, `date`."""
    table = index.table[["fishing_year", "index", "se_log"]]
    return table if index.days is None else table.assign(date=index.days.to_numpy())


def call_plug_in(fishery: Fishery, standardiser: Standardiser) -> pd.DataFrame:
    estimates = standardiser(fishery.logbook[REPORTED].copy())
    return checked_estimates(estimates, fishery.biomass["fishing_year"])


def checked_estimates(table: Any, simulated: Collection[int]) -> pd.DataFrame:
    """Check the result of a user's function, and convert it to the form of `estimates_of`."""
    if isinstance(table, pd.Series):
        table = pd.DataFrame({"fishing_year": table.index, "index": table.to_numpy()})
    table = as_pandas(table)
    if isinstance(table, pd.DataFrame) and table.index.name == "fishing_year":
        table = table.reset_index(drop="fishing_year" in table)
    if not isinstance(table, pd.DataFrame) or not {"fishing_year", "index"} <= set(table):
        seen = (
            f"columns {listing(table)}" if isinstance(table, pd.DataFrame) else type(table).__name__
        )
        raise InputError(
            f"The standardiser returned {seen}. Return a Series by fishing year, or a DataFrame "
            "with fishing_year and index."
        )
    table = table.reindex(columns=["fishing_year", "index", "se_log", *table.filter(["date"])])
    table = table.astype({"index": float, "se_log": float}).dropna(subset="index")
    years = table["fishing_year"]
    for is_faulty, fault in (
        (~years.isin(simulated), "is not a simulated fishing year"),
        (years.duplicated(), "appears twice"),
        (~table["index"].between(0, np.inf, inclusive="neither"), "has no positive, finite index"),
        (table["se_log"] < 0, "has a negative se_log"),
    ):
        if is_faulty.any():
            raise InputError(
                f"In what the standardiser returned, {years[is_faulty].iloc[0]} {fault}. Return "
                "one row a year, with the index on its natural scale."
            )
    return table.astype({"fishing_year": int}).sort_values("fishing_year", ignore_index=True)


def usual_regions(candidate: Candidate, areas: int) -> np.ndarray | None:
    """Each area's region, if the model needs them: equal stretches of the coast."""
    needs_regions = candidate.model == "glmm-region" or "region" in (candidate.formula or "")
    return np.arange(areas) * _REGIONS // areas + 1 if needs_regions else None


def _as_logbook(records: pd.DataFrame, candidate: Candidate, areas: int) -> Logbook:
    if (regions := usual_regions(candidate, areas)) is not None:
        records = records.assign(region=regions[records["area"] - 1])
    return read_logbook(records)
