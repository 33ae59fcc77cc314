"""One procedure in one fishery: review, fish, and review again."""

from collections.abc import Sequence
from copy import deepcopy

import numpy as np
import pandas as pd

from cpue.errors import InputError
from cpue.evaluation.decision import decide, last_data_year, relative_index
from cpue.evaluation.evidence import Evidence, Working
from cpue.evaluation.monitoring import Monitor, true_index, zones_of
from cpue.evaluation.procedure import Procedure
from cpue.evaluation.rules import Functions
from cpue.evaluation.settings import EvaluationSettings
from cpue.experiment.outcomes import FAILED, OK, Record, describe_failure
from cpue.simulator import Simulator, Year

KG_IN_A_TONNE = 1000
DEPLETED = 0.2  # an area's share of its unfished biomass
_SHARING_YEARS = 5


def yearly_record(years: Sequence[Year], unfished: np.ndarray) -> dict[str, list[float]]:
    """What is kept of each year. Weights are in tonnes."""
    return {
        "fishing_year": [year.fishing_year for year in years],
        "quota": [year.quota / KG_IN_A_TONNE for year in years],
        "catch": [float(year.catch.sum()) / KG_IN_A_TONNE for year in years],
        "diver_days": [year.diver_days for year in years],
        "depletion": [float(year.biomass.sum() / unfished.sum()) for year in years],
        "areas_depleted": [float(np.mean(year.biomass < DEPLETED * unfished)) for year in years],
    }


class Manager:
    """Takes over a copy of a fishery whose `history` has been fished."""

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
        """A zone whose index or rule fails keeps its quota."""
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
