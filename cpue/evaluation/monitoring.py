"""The index that a procedure sees, from the years that it is allowed to know."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from cpue.errors import FitError, InputError
from cpue.evaluation.procedure import RAW, TRUTH, Procedure
from cpue.evaluation.rules import Functions
from cpue.experiment.settings import Candidate
from cpue.experiment.standardisers import REPORTED, checked_estimates, coastline, usual_regions
from cpue.fitted import YEAR, Fit
from cpue.fitted.domain import WHOLE_STOCK
from cpue.indices import compute_indices
from cpue.logbook import Calendar, Logbook
from cpue.models import fit_model
from cpue.simulator import Scenario, Year
from cpue.simulator.fishery import START_MONTH


def zones_of(procedure: Procedure, areas: int) -> dict[str, np.ndarray]:
    """The areas behind each quota that the rule sets: those of each region, or all of them."""
    spatial = procedure.spatial
    if not spatial.rule_by_region:
        return {WHOLE_STOCK: np.ones(areas, bool)}
    return {name: spatial.region_of(areas) == place for place, name in enumerate(spatial.names)}


def true_index(years: Sequence[Year], zone: np.ndarray, scenario: Scenario) -> pd.Series:
    """From the logbook's first year, so that it has the same reference years as any other."""
    logged = years[scenario.mechanisms.logbook_after :]
    return pd.Series({year.fishing_year: year.biomass[zone].sum() for year in logged}, dtype=float)


class Monitor:
    """Standardises one fishery at each review. Each fit starts from the one before."""

    def __init__(
        self, procedure: Procedure, scenario: Scenario, functions: Functions, draws: int
    ) -> None:
        self._procedure, self._scenario = procedure, scenario
        self._functions, self._draws = functions, draws
        self._zones = zones_of(procedure, scenario.stock.areas)
        self._candidate = procedure.candidate
        self._pages: list[pd.DataFrame] = []
        self._fit: Fit | None = None

    def indices(self, years: Sequence[Year]) -> tuple[dict[str, pd.Series], list[str]]:
        """Each zone's index by fishing year, and the codes of the fit's warnings."""
        zones = self._zones.items()
        if self._procedure.index == TRUTH:
            return {name: true_index(years, zone, self._scenario) for name, zone in zones}, []
        if all(year.logbook.empty for year in years):
            raise InputError("No fishing was recorded. Raise the history's quota.")
        if self._candidate:
            return self._from_model(self._candidate, years)
        records = pd.concat([year.logbook[REPORTED] for year in years], ignore_index=True)
        area = records["area"].to_numpy() - 1
        return {name: self._from_records(records[zone[area]], years) for name, zone in zones}, []

    def _from_records(self, records: pd.DataFrame, years: Sequence[Year]) -> pd.Series:
        if self._procedure.index == RAW or records.empty:
            return records.groupby(YEAR)["catch"].mean()
        estimates = self._functions[self._procedure.index](records.reset_index(drop=True))
        table = checked_estimates(estimates, [year.fishing_year for year in years])
        return table.set_index(YEAR)["index"]

    def _from_model(
        self, candidate: Candidate, years: Sequence[Year]
    ) -> tuple[dict[str, pd.Series], list[str]]:
        procedure, count = self._procedure, self._scenario.stock.areas
        areas, regions = coastline(count), usual_regions(candidate, count)
        if procedure.spatial.rule_by_region:
            regions = np.array(procedure.spatial.names)[procedure.spatial.region_of(count)]
            areas = replace(areas, regions=tuple(regions.tolist()))
        self._pages += [_as_read(year.logbook, regions) for year in years[len(self._pages) :]]
        logbook, landings = as_logbook(self._pages[: len(years)]), None
        if procedure.landings and candidate.named.uses_removals:
            rows = [(year.fishing_year, year.catch.sum()) for year in years]
            landings = pd.DataFrame(rows, columns=[YEAR, "catch_kg"])
            logbook = replace(logbook, units={"catch": "kg"})
        spec, earlier = candidate.spec, self._fit
        try:
            fit = fit_model(logbook, spec, areas, catch_history=landings, earlier=earlier)
        except FitError:
            if earlier is None:
                raise
            fit = fit_model(logbook, spec, areas, catch_history=landings)
        self._fit = fit
        if procedure.spatial.rule_by_region and not fit.has_local_trends:
            raise InputError("The model has one trend for all regions. Remove rule_by_region.")
        kinds = [procedure.index_type or fit.default_index]
        indices = compute_indices(fit, kinds, draws=self._draws, seed=self._scenario.seed)
        notices = [*fit.notices, *(notice for index in indices for notice in index.notices)]
        found = {index.region: index.table.set_index(YEAR)["index"] for index in indices}
        return found, sorted({notice.code for notice in notices if notice.warning})


def _as_read(records: pd.DataFrame, regions: np.ndarray | None) -> pd.DataFrame:
    """One year of the simulator's records, as `read_logbook` would give them."""
    page = records[REPORTED].assign(month=records["date"].dt.month.astype(int))
    if regions is not None:
        page["region"] = regions.astype(str)[page["area"] - 1]
    return page.astype({"area": str})


def as_logbook(pages: Sequence[pd.DataFrame]) -> Logbook:
    """The reader's checks would cost more than most fits, and simulated records need none."""
    records = pd.concat([page for page in pages if len(page)], ignore_index=True)
    roles = {name: name for name in records if name != "month"}
    records = records.assign(source_file="DataFrame", source_line=records.index + 1)
    read = {"rule": ["read"], "removed": 0, "remaining": len(records), "catch_removed": 0.0}
    rejected = pd.DataFrame(columns=["file", "line", "rule"])
    return Logbook(records, pd.DataFrame(read), rejected, roles, Calendar(START_MONTH, False))
