"""Quota reviews: the index that a procedure sees, the quota it sets, and the years it manages."""

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from cpue.compat.models import with_smooths
from cpue.errors import FitError, InputError, listing
from cpue.evaluation.procedure import RAW, TRUTH, Procedure
from cpue.evaluation.rules import Evidence, Functions, Working, span
from cpue.evaluation.settings import EvaluationSettings
from cpue.experiment.scores import FAILED, OK, Record, describe_failure
from cpue.experiment.settings import Candidate
from cpue.experiment.standardisers import REPORTED, checked_estimates, coastline, usual_regions
from cpue.fitted import YEAR, Fit
from cpue.fitted.domain import WHOLE_STOCK
from cpue.indices import compute_indices
from cpue.logbook import Calendar, Logbook
from cpue.models import fit_model
from cpue.simulator import Scenario, Simulator, Year
from cpue.simulator.fishery import START_MONTH

_USUAL_REFERENCE_YEARS = 3


@dataclass(frozen=True)
class Decision:
    level: float  # the relative index in the last year of data
    proposed: float  # tonnes, before the limits
    quota: float
    working: Working


def last_data_year(procedure: Procedure, year: int) -> int:
    return year - 1 - procedure.lag


def decide(procedure: Procedure, evidence: Evidence, functions: Functions) -> Decision:
    """Apply the rule and its limits.

    The index may be on any scale. Data later than the procedure's lag allows are ignored.
    """
    last, working = last_data_year(procedure, evidence.year), Working()
    index, level = evidence.index.loc[:last], np.nan
    working.note("Current quota (t)", evidence.quota)
    if procedure.needs_index:
        index = relative_index(procedure, index, last, working)
        level = float(index[last])
    evidence = replace(evidence, index=index, catch=evidence.catch.loc[:last].copy())
    proposed = procedure.rule.propose(evidence, working, functions)
    quota = procedure.limits.apply(proposed, evidence, working)
    working.note(f"Quota for {evidence.year} (t)", quota)
    return Decision(level, proposed, quota, working)


def relative_index(
    procedure: Procedure, index: pd.Series, last: int, working: Working
) -> pd.Series:
    if last not in index.index:
        raise InputError(
            f"The index has no value for {last}. If the quota was too small to fish, set "
            "limits.minimum, so that some fishing is recorded every year."
        )
    years = index.index[:_USUAL_REFERENCE_YEARS]
    if procedure.reference_years:
        years = pd.RangeIndex(procedure.reference_years[0], procedure.reference_years[1] + 1)
        if len(absent := years.difference(index.index)):
            raise InputError(
                f"The index has no value for the reference years {listing(absent)}. Choose "
                f"reference_years within {span(index.index)}."
            )
    working.note(f"Index in {last}", index[last])
    reference = np.exp(np.log(index[years]).mean())
    return index / working.note(f"Its geometric mean in {span(years)}, the reference", reference)


def zones_of(procedure: Procedure, areas: int) -> dict[str, np.ndarray]:
    """The areas behind each quota that the rule sets: those of each region, or all of them."""
    spatial = procedure.spatial
    if not spatial.rule_by_region:
        return {WHOLE_STOCK: np.ones(areas, bool)}
    return {name: spatial.region_of(areas) == place for place, name in enumerate(spatial.names)}


def true_index(years: Sequence[Year], zone: np.ndarray, scenario: Scenario) -> pd.Series:
    """The true biomass from the logbook's first year, so its reference years match an index's."""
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
        spec, notices = with_smooths(candidate.spec, logbook, areas)
        earlier = self._fit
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
        notices += [*fit.notices, *(notice for index in indices for notice in index.notices)]
        found = {index.region: index.table.set_index(YEAR)["index"] for index in indices}
        return found, sorted({notice.code for notice in notices if notice.warning})


def _as_read(records: pd.DataFrame, regions: np.ndarray | None) -> pd.DataFrame:
    """One year of the simulator's records, as `read_logbook` would give them."""
    page = records[REPORTED].assign(month=records["date"].dt.month.astype(int))
    if regions is not None:
        page["region"] = regions.astype(str)[page["area"] - 1]
    return page.astype({"area": str})


def as_logbook(pages: Sequence[pd.DataFrame]) -> Logbook:
    """Build a logbook directly, as the reader's checks are slow and simulated records need none."""
    records = pd.concat([page for page in pages if len(page)], ignore_index=True)
    roles = {name: name for name in records if name != "month"}
    records = records.assign(source_file="DataFrame", source_line=records.index + 1)
    read = {"rule": ["read"], "removed": 0, "remaining": len(records), "catch_removed": 0.0}
    rejected = pd.DataFrame(columns=["file", "line", "rule"])
    return Logbook(records, pd.DataFrame(read), rejected, roles, Calendar(START_MONTH, False))


KG_IN_A_TONNE = 1000
DEPLETED = 0.2  # an area's share of its unfished biomass
_SHARING_YEARS = 5


def yearly_record(years: Sequence[Year], unfished: np.ndarray) -> dict[str, list[float]]:
    """The values that are stored for each year. Weights are in tonnes."""
    return {
        "fishing_year": [year.fishing_year for year in years],
        "quota": [year.quota / KG_IN_A_TONNE for year in years],
        "catch": [float(year.catch.sum()) / KG_IN_A_TONNE for year in years],
        "diver_days": [year.diver_days for year in years],
        "depletion": [float(year.biomass.sum() / unfished.sum()) for year in years],
        "areas_depleted": [float(np.mean(year.biomass < DEPLETED * unfished)) for year in years],
    }


class Manager:
    """Applies a procedure to a copy of a fishery whose `history` has been fished."""

    def __init__(
        self,
        procedure: Procedure,
        simulator: Simulator,
        history: Sequence[Year],
        settings: EvaluationSettings,
        functions: Functions,
    ) -> None:
        self._procedure, self._functions = procedure, functions
        self._simulator, self._years = deepcopy(simulator), list(history)
        self._scenario = simulator.scenario
        self._monitor = Monitor(procedure, self._scenario, functions, settings.draws)
        self._zones = zones_of(procedure, self._scenario.stock.areas)
        self._regional_shares = self._settle_shares()
        shares = self._regional_shares if procedure.spatial.rule_by_region else [1.0]
        self._shares = dict(zip(self._zones, map(float, shares), strict=True))
        start = settings.starting_quota
        self._start = history[-1].quota / KG_IN_A_TONNE if start is None else start
        self._quotas = {name: share * self._start for name, share in self._shares.items()}

    def run(self) -> Record:
        spatial, first = self._procedure.spatial, len(self._years)
        reviews: list[Record] = []
        for done in range(self._scenario.years - first):
            if done % self._procedure.interval == 0:
                reviews += self._review()
            quotas = KG_IN_A_TONNE * np.array(list(self._quotas.values()))
            by_region = quotas if spatial.rule_by_region else quotas * self._regional_shares
            controls = spatial.controls(by_region, self._scenario.stock.areas, done)
            self._simulator.advance(quotas.sum(), controls)
            self._years.append(self._simulator.last_year())
        unfished = self._simulator.areas["unfished_biomass"].to_numpy()
        return {"years": yearly_record(self._years[first:], unfished), "reviews": reviews}

    @property
    def _known(self) -> list[Year]:
        return self._years[: len(self._years) - self._procedure.lag]

    def _settle_shares(self) -> np.ndarray:
        spatial = self._procedure.spatial
        by_area = np.sum([year.catch for year in self._known[-_SHARING_YEARS:]], axis=0)
        region = spatial.region_of(len(by_area))
        amounts = np.array(spatial.shares or np.bincount(region, by_area + (not by_area.any())))
        return amounts / amounts.sum()

    def _review(self) -> list[Record]:
        """Review each zone's quota, leaving it unchanged if the index or the rule fails."""
        year, known = self._years[-1].fishing_year + 1, self._known
        indices: dict[str, pd.Series] = {}
        warnings: list[str] = []
        failure = None
        try:
            if self._procedure.needs_index:
                indices, warnings = self._monitor.indices(known)
        except MemoryError:
            raise
        except Exception as error:
            failure = _failure(error)
        reviews = []
        for name in self._zones:
            index = indices.get(name, pd.Series(dtype=float))
            outcome = failure or self._decide(year, name, index, warnings)
            new = {"fishing_year": year, "region": name, "quota": self._quotas[name]}
            reviews.append(new | outcome)
        return reviews

    def _decide(self, year: int, name: str, index: pd.Series, warnings: list[str]) -> Record:
        procedure, zone, share = self._procedure, self._zones[name], self._shares[name]
        catch = {each.fishing_year: each.catch[zone].sum() / KG_IN_A_TONNE for each in self._known}
        evidence = Evidence(
            year, index, pd.Series(catch), self._quotas[name], share * self._start, name, share
        )
        try:
            decision = decide(procedure, evidence, self._functions)
        except MemoryError:
            raise
        except Exception as error:
            return _failure(error)
        self._quotas[name] = decision.quota
        codes = {*warnings, *(notice.code for notice in decision.working.notices if notice.warning)}
        outcome = {"status": OK, "warnings": " ".join(sorted(codes)), "proposed": decision.proposed}
        if not procedure.needs_index:
            return outcome
        last = last_data_year(procedure, year)
        truth = true_index(self._known, zone, self._scenario).reindex(index.index).dropna()
        try:
            true_level = float(relative_index(procedure, truth, last, Working())[last])
        except InputError:  # a user's index may reach back before the logbook
            true_level = np.nan
        return outcome | {"index": decision.level, "true_index": true_level}


def _failure(error: Exception) -> Record:
    return {"status": FAILED, "message": describe_failure(error)}
