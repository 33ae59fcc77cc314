"""Draw an operating model that could have produced a real fishery's index.

Each run fits its own draw of the index and of the areas' relative depletion, under priors whose
centres are drawn too. The spread of those fits approximates the posterior: randomised maximum
likelihood.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import linalg, optimize

from cpue.evaluation.loop import KG_IN_A_TONNE
from cpue.evaluation.real_fishery import USUAL_STOCK, RealFishery
from cpue.evaluation.settings import Conditioning
from cpue.experiment.outcomes import Record
from cpue.intervals import Z95
from cpue.simulator import Controls, KnownCoast, Scenario, Simulator, Year
from cpue.simulator.coast import build_biology, unfished_state
from cpue.simulator.recruitment import shared_multipliers
from cpue.simulator.season import replay

_STEPS = 12  # in a year of the quick model
_MOST_CORRECTIONS = 6  # of the quick model by the whole simulator
_AGREEMENT = 1.0  # of the two, in log likelihood
_AREA_ERROR = 0.15  # a log SD added to the result's own, as its dynamics are not the simulator's
_EMPTY = 0.005  # keeps the log of an emptied area's depletion within reach
_UNTAKEN_SD = 0.01  # of the share of the catch history that the stock could not yield
# Parameters are in prior SDs from the prior's centre. A recruitment shock for each year follows
# these, and then a change in each area's size.
_SCALE, _PRODUCTIVITY, _START, _SHOCKS = range(4)


def conditioned_history(
    fishery: RealFishery, scenario: Scenario, settings: Conditioning
) -> tuple[Simulator, list[Year], Record]:
    """A simulator that has fished the real catches, those years, and an account of the fit."""
    model = _Model(fishery, scenario, settings)
    rng = np.random.default_rng([scenario.seed, 2])
    centre = rng.standard_normal(_SHOCKS + sum(fishery.catches.shape))
    years, areas = len(fishery.index), fishery.areas
    observed = _centred(np.log(np.r_[fishery.index["index"], areas["depletion"]]), years)
    errors = fishery.covariance + settings.index_error**2 * np.eye(years)
    root = linalg.cholesky(errors, lower=True)
    root = linalg.block_diag(root, np.diag(_log_sd(areas, "depletion")))
    wanted, whiten = observed + root @ rng.standard_normal(len(observed)), linalg.inv(root)

    def misfits(values: np.ndarray, correction: np.ndarray) -> np.ndarray:
        seen, untaken = model.quick(values)
        gaps = whiten @ _centred(seen + correction - wanted, years)
        return np.r_[gaps, untaken / _UNTAKEN_SD, values - centre]

    # From a large stock: one that has collapsed gives the search no slope to follow.
    values, correction = centre.copy(), np.zeros(len(observed))
    values[_SCALE] = max(model.roomy_scale, centre[_SCALE])
    tried = []
    for attempt in range(_MOST_CORRECTIONS):
        found = optimize.least_squares(misfits, values, args=[correction], ftol=1e-3)
        simulator, history = model.whole(values := found.x)
        unfished = simulator.areas["unfished_biomass"].to_numpy()
        seen = model.seen(np.array([year.biomass for year in history]), unfished)
        gap = seen - model.quick(values)[0]
        cost = float(np.sum(misfits(values, gap) ** 2) / 2)
        tried.append((cost, simulator, history, model.account(values, history, seen)))
        if attempt and cost < found.cost + _AGREEMENT:
            break
        # Near collapse the gap swings with the fit, so later corrections go only part of the way.
        correction += (gap - correction) / (1 + attempt / 2)
    return min(tried, key=lambda each: each[0])[1:]


def _centred(logs: np.ndarray, years: int) -> np.ndarray:
    """The index, and then the areas' depletion, each about its own mean."""
    return np.r_[logs[:years] - logs[:years].mean(), logs[years:] - logs[years:].mean()]


def _log_sd(areas: pd.DataFrame, name: str) -> np.ndarray:
    own = np.log(areas[f"{name}_upper"] / areas[f"{name}_lower"]).to_numpy() / (2 * Z95)
    return np.hypot(own, _AREA_ERROR)


class _Model:
    def __init__(self, fishery: RealFishery, scenario: Scenario, settings: Conditioning) -> None:
        self._fishery, self._scenario, self._settings = fishery, scenario, settings
        self._catches = np.ascontiguousarray(KG_IN_A_TONNE * fishery.catches.to_numpy())
        self._indexed = fishery.index["fishing_year"].to_numpy() - scenario.first_year
        yearly = fishery.catches.sum(axis=1)
        self._median = settings.unfished_tonnes or USUAL_STOCK * yearly.mean()
        self.roomy_scale = min(np.log(yearly.sum() / self._median) / settings.unfished_sd, 3)
        areas = fishery.areas
        self._rates, self._size = areas["recovery_rate"].to_numpy(), areas["size"].to_numpy()
        usual = np.average(self._rates, weights=areas["unfished_biomass_share"])
        self._rates = self._rates * (settings.productivity or usual) / usual
        self._size_sd = _log_sd(areas, "unfished_biomass_share")
        self._density = areas["unfished_biomass_share"].to_numpy() / self._size

    def quick(self, values: np.ndarray) -> tuple[np.ndarray, float]:
        """What is `seen` with no divers or mechanisms, and the share of the catch not taken."""
        scenario, coast = self._operating_model(values)
        room = coast.size * coast.density / coast.productivity
        biology = build_biology(scenario, coast.productivity, room, _STEPS)
        recruitment = shared_multipliers(scenario.mechanisms, coast.recruitment_shocks)
        state = coast.start_depletion * unfished_state(biology)
        biomass, taken = replay(state, self._catches, recruitment, biology, _STEPS)
        return self.seen(biomass, biology.unfished), 1 - taken / self._catches.sum()

    def whole(self, values: np.ndarray) -> tuple[Simulator, list[Year]]:
        """Divers fish each area's real catch. What they leave is taken at the end of the year."""
        simulator, years = Simulator(*self._operating_model(values)), []
        for catches in self._catches:
            simulator.advance(catches.sum(), Controls(area_limits=catches))
            year = simulator.last_year()
            rest = simulator.remove(np.maximum(catches - year.catch, 0))
            years.append(replace(year, catch=year.catch + rest))
        return simulator, years

    def seen(self, biomass: np.ndarray, unfished: np.ndarray) -> np.ndarray:
        """The log index, and then each area's log depletion, as the result's model would see them.

        Creep and re-aggregation mislead it.
        """
        mechanisms, years = self._scenario.mechanisms, self._indexed
        creep = np.log1p(mechanisms.catchability_creep) - np.log1p(self._fishery.creep)
        whole, areas = biomass.sum(axis=1)[years] / unfished.sum(), biomass[years[-1]] / unfished
        logs = (1 - mechanisms.reaggregation) * np.log(np.hypot(np.r_[whole, areas], _EMPTY))
        return logs + creep * np.r_[years, np.full(len(unfished), years[-1])]

    def account(self, values: np.ndarray, history: list[Year], seen: np.ndarray) -> Record:
        observed = np.log(self._fishery.index["index"].to_numpy())
        index, areas = np.split(seen, [len(observed)])
        index = index - index.mean() + observed.mean()
        coast, taken = self._operating_model(values)[1], sum(year.catch.sum() for year in history)
        return {
            "productivity": float(
                np.average(coast.productivity, weights=coast.size * coast.density)
            ),
            "first_depletion": coast.start_depletion,
            "index_error": float(np.sqrt(np.mean((index - observed) ** 2))),
            "catch_not_taken": max(float(1 - taken / self._catches.sum()), 0),
            "index": np.exp(index).tolist(),
            "catch_per_record": [
                float(history[at].logbook["catch"].mean()) for at in self._indexed
            ],
            "area_depletion": np.exp(areas).tolist(),
        }

    def _operating_model(self, values: np.ndarray) -> tuple[Scenario, KnownCoast]:
        settings, scenario, (mean, sd) = self._settings, self._scenario, self._fishery.start
        values = values.clip(-12, 12)
        tonnes = float(self._median * np.exp(settings.unfished_sd * values[_SCALE]))
        stock = scenario.stock.model_copy(update={"unfished_tonnes": tonnes})
        shocks, sizes = np.split(values[_SHOCKS:], [len(self._catches)])
        size = self._size * np.exp(self._size_sd * sizes)
        coast = KnownCoast(
            np.minimum(self._rates * np.exp(settings.productivity_sd * values[_PRODUCTIVITY]), 5),
            size / size.mean(),
            self._density,
            float(np.exp(min(mean + sd * values[_START], 0))),
            shocks,
        )
        return scenario.model_copy(update={"stock": stock}), coast
