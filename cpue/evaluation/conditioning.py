"""Draw an operating model that could have produced a real fishery's index.

Each run fits its own draw of the index, under priors whose centres are drawn too. The spread of
those fits approximates the posterior: randomised maximum likelihood.
"""

from dataclasses import replace

import numpy as np
from scipy import linalg, optimize

from cpue.evaluation.loop import KG_IN_A_TONNE
from cpue.evaluation.real_fishery import USUAL_STOCK, RealFishery
from cpue.evaluation.settings import Conditioning
from cpue.experiment.outcomes import Record
from cpue.simulator import Controls, KnownCoast, Scenario, Simulator, Year
from cpue.simulator.coast import build_biology, unfished_state
from cpue.simulator.recruitment import shared_multipliers
from cpue.simulator.season import replay

_STEPS = 12  # in a year of the quick model
_CORRECTIONS = 2  # of the quick model by the whole simulator
_UNTAKEN_SD = 0.01  # of the share of the catch history that the stock could not yield
# Parameters are in prior SDs from the prior's centre. Recruitment shocks follow these.
_SCALE, _PRODUCTIVITY, _START, _SHOCKS = range(4)


def conditioned_history(
    fishery: RealFishery, scenario: Scenario, settings: Conditioning
) -> tuple[Simulator, list[Year], Record]:
    """A simulator that has fished the real catches, those years, and an account of the fit."""
    model = _Model(fishery, scenario, settings)
    rng = np.random.default_rng([scenario.seed, 2])
    centre = rng.standard_normal(_SHOCKS + len(fishery.catches))
    observed = _centred(np.log(fishery.index["index"].to_numpy()))
    errors = fishery.covariance + settings.index_error**2 * np.eye(len(observed))
    root = linalg.cholesky(errors, lower=True)
    wanted = observed + root @ rng.standard_normal(len(observed))

    def misfits(values: np.ndarray, correction: np.ndarray) -> np.ndarray:
        index, untaken = model.quick(values)
        gaps = linalg.solve_triangular(root, _centred(index + correction - wanted), lower=True)
        return np.r_[gaps, untaken / _UNTAKEN_SD, values - centre]

    # From a large stock: one that has collapsed gives the search no slope to follow.
    values, correction = centre.copy(), np.zeros(len(observed))
    values[_SCALE] = max(model.roomy_scale, centre[_SCALE])
    for _ in range(1 + _CORRECTIONS):
        values = optimize.least_squares(misfits, values, args=[correction], ftol=1e-4).x
        simulator, years = model.whole(values)
        index = model.index_of(np.array([year.biomass for year in years]))
        correction = index - model.quick(values)[0]
    return simulator, years, model.account(values, simulator, years, index, observed)


def _centred(values: np.ndarray) -> np.ndarray:
    return values - values.mean()


class _Model:
    def __init__(self, fishery: RealFishery, scenario: Scenario, settings: Conditioning) -> None:
        self._fishery, self._scenario, self._settings = fishery, scenario, settings
        self._catches = np.ascontiguousarray(KG_IN_A_TONNE * fishery.catches.to_numpy())
        self._indexed = fishery.index["fishing_year"].to_numpy() - scenario.first_year
        yearly = fishery.catches.sum(axis=1)
        self._median = settings.unfished_tonnes or USUAL_STOCK * yearly.mean()
        self.roomy_scale = min(np.log(yearly.sum() / self._median) / settings.unfished_sd, 3)
        areas = fishery.areas
        self._rates, size = areas["recovery_rate"].to_numpy(), areas["size"].to_numpy()
        self._size = size / size.mean()
        self._density = areas["unfished_biomass_share"].to_numpy() / self._size

    def quick(self, values: np.ndarray) -> tuple[np.ndarray, float]:
        """The log index with no divers and no mechanisms, and the share of the catch not taken."""
        scenario, coast = self._operating_model(values)
        room = coast.size * coast.density / coast.productivity
        biology = build_biology(scenario, coast.productivity, room, _STEPS)
        recruitment = shared_multipliers(scenario.mechanisms, coast.recruitment_shocks)
        state = coast.start_depletion * unfished_state(biology)
        biomass, taken = replay(state, self._catches, recruitment, biology, _STEPS)
        return self.index_of(biomass), 1 - taken / self._catches.sum()

    def whole(self, values: np.ndarray) -> tuple[Simulator, list[Year]]:
        """Divers fish each area's real catch. What they leave is taken at the end of the year."""
        simulator, years = Simulator(*self._operating_model(values)), []
        for catches in self._catches:
            simulator.advance(catches.sum(), Controls(area_limits=catches))
            year = simulator.last_year()
            rest = simulator.remove(np.maximum(catches - year.catch, 0))
            years.append(replace(year, catch=year.catch + rest))
        return simulator, years

    def index_of(self, biomass: np.ndarray) -> np.ndarray:
        """The log index that the result's model would find, where creep or crowding mislead it."""
        mechanisms, years = self._scenario.mechanisms, self._indexed
        creep = np.log1p(mechanisms.catchability_creep) - np.log1p(self._fishery.creep)
        logs = np.log(biomass.sum(axis=1)[years] + 1e-9)
        return _centred((1 - mechanisms.reaggregation) * logs + creep * years)

    def account(
        self,
        values: np.ndarray,
        simulator: Simulator,
        years: list[Year],
        index: np.ndarray,
        observed: np.ndarray,
    ) -> Record:
        level = np.log(self._fishery.index["index"]).mean()
        unfished = simulator.areas["unfished_biomass"].to_numpy()
        coast, indexed = self._operating_model(values)[1], [years[at] for at in self._indexed]
        taken = sum(year.catch.sum() for year in years)
        return {
            "productivity_factor": float(coast.productivity[0] / self._rates[0]),
            "first_depletion": coast.start_depletion,
            "index_error": float(np.sqrt(np.mean((index - observed) ** 2))),
            "catch_not_taken": max(float(1 - taken / self._catches.sum()), 0),
            "index": np.exp(index + level).tolist(),
            "catch_per_record": [float(year.logbook["catch"].mean()) for year in indexed],
            "area_depletion": (indexed[-1].biomass / unfished).tolist(),
        }

    def _operating_model(self, values: np.ndarray) -> tuple[Scenario, KnownCoast]:
        settings, scenario, (mean, sd) = self._settings, self._scenario, self._fishery.start
        values = values.clip(-12, 12)
        tonnes = float(self._median * np.exp(settings.unfished_sd * values[_SCALE]))
        stock = scenario.stock.model_copy(update={"unfished_tonnes": tonnes})
        coast = KnownCoast(
            np.minimum(self._rates * np.exp(settings.productivity_sd * values[_PRODUCTIVITY]), 5),
            self._size,
            self._density,
            float(np.exp(min(mean + sd * values[_START], 0))),
            values[_SHOCKS:],
        )
        return scenario.model_copy(update={"stock": stock}), coast
