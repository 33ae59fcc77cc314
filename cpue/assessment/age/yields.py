"""Sustainable yields: MSY at equilibrium, and MCY and CAY by simulation."""

from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

from cpue.assessment.age.dynamics import Biology, Structure
from cpue.assessment.age.inputs import lognormal_strengths
from cpue.assessment.age.settings import YieldSettings
from cpue.assessment.population import model
from cpue.assessment.population.model import (
    Equilibrium,
    Values,
    YieldCurve,
    bisect,
    equilibrium_recruitment,
)

_HALVINGS = 11


class Policy(NamedTuple):
    level: float  # MCY: catch ÷ B0. CAY: catch ÷ the biomass at the start of the year
    catch: float  # the mean, ÷ B0
    status: float  # the mean spawning biomass ÷ B0
    risk: float


def biology_of(values: Values) -> Biology:
    return Biology(*(values[name] for name in Biology._fields))


def per_recruit(
    structure: Structure, biology: Biology, home: np.ndarray, spawning: np.ndarray
) -> np.ndarray:
    """Return numbers per recruit by draw × class, given each season's constant `loss`."""
    survival = structure.numbers_at(np, "end", 1.0, biology.mortality, home, spawning)
    shape = (len(survival), 2, 2, -1)  # draw, maturity, sex, age
    survival, maturing = survival.reshape(shape), biology.maturation.reshape(shape)[:, 0]
    numbers, arriving = np.zeros_like(survival), np.zeros_like(survival[..., 0])
    arriving[:, 0] = 0.5
    for age in range(numbers.shape[-1]):
        matured = arriving[:, 0] * maturing[..., age]
        numbers[:, 0, :, age] = arriving[:, 0] - matured
        numbers[:, 1, :, age] = arriving[:, 1] + matured
        arriving = numbers[..., age] * survival[..., age]
    numbers[..., -1] /= 1 - survival[..., -1]
    return numbers.reshape(len(numbers), -1)


def equilibrium(structure: Structure, values: Values, rates: np.ndarray) -> Equilibrium:
    """Return the equilibrium under constant exploitation `rates` (draw × season × fleet)."""
    biology = biology_of(values)
    losses = np.einsum("dsf,dsfc->sdc", rates, values["future_selectivity"])
    numbers = per_recruit(structure, biology, *losses)
    spawners = structure.spawners(np, numbers, biology.mortality, *losses)
    parents = biology.r0 * (spawners @ structure.parent_weight) / biology.unfished_parents
    recruits = biology.r0 * equilibrium_recruitment(parents, biology.steepness)
    caught = (losses * _exposed(structure, biology, numbers, losses[0])).sum(axis=0)
    return Equilibrium(
        recruits * (caught @ structure.weight),
        recruits * (spawners @ structure.spawner_weight),
        structure.exploitation_rate(rates[:, 0], rates[:, 1]),
    )


def yield_curve(structure: Structure, values: Values, shares: np.ndarray) -> YieldCurve:
    """Return equilibrium yield as exploitation rises to its caps.

    The fisheries' rates keep the ratios that divide next year's catch by `shares`.
    """
    options = structure.settings
    exposed = _exposed(structure, biology_of(values), values["next_numbers"], 0.0)
    biomass = np.stack(exposed, axis=1) * structure.weight
    pattern = shares / (np.einsum("dsc,dsfc->dsf", biomass, values["future_selectivity"]) + 1e-12)
    pattern /= (pattern.sum(axis=2) / options.max_exploitation).max(axis=1)[:, None, None]

    def fished(effort: np.ndarray) -> Equilibrium:
        return equilibrium(structure, values, effort[:, None, None] * pattern)

    return fished


def at_msy(structure: Structure, values: Values, shares: np.ndarray) -> Equilibrium:
    if structure.settings.msy_seasons == "spawning":
        shares = shares * [[0], [1]]
    return model.at_msy(yield_curve(structure, values, shares), len(values["r0"]))


def _exposed(
    structure: Structure, biology: Biology, numbers: np.ndarray, home: np.ndarray | float
) -> list[np.ndarray]:
    """The numbers that each season's catch is taken from."""
    timings = ("pre-spawning-catch", "spawning-catch")
    return [structure.numbers_at(np, at, numbers, biology.mortality, home, 0.0) for at in timings]


class PolicySimulator:
    """Simulates harvest policies over many years, all with the same random recruitments."""

    def __init__(
        self,
        structure: Structure,
        point: Values,
        shares: np.ndarray,
        options: YieldSettings,
        seed: int,
    ) -> None:
        self.structure, self.shares, self.options = structure, shares, options
        self.biology, self.selectivity = biology_of(point), point["future_selectivity"][0]
        self.b0 = float(point["unfished"].sum())
        nothing = np.zeros(1)
        self.first = self.biology.r0 * per_recruit(structure, self.biology, nothing, nothing)
        shape, rng = (2 * options.years, options.runs), np.random.default_rng(seed)
        self.strengths = lognormal_strengths(structure.settings.recruitment.sd, shape, rng)

    def best(self, highest: float, *, is_constant: bool) -> Policy:
        """The policy with the largest mean catch among those whose risk is acceptable."""

        def run(level: Any) -> Policy:
            return self.simulate(float(level), is_constant=is_constant)

        def is_risky(level: np.ndarray) -> np.ndarray:
            return np.array(run(level).risk > self.options.risk)

        middle = bisect(is_risky, np.array(0.0), np.array(highest), _HALVINGS)
        limit = run(middle - highest / 2 ** (_HALVINGS + 1))  # the safe end of the last interval
        if is_constant or run(0.98 * limit.level).catch <= limit.catch:
            return limit
        options = {"xatol": 0.005 * limit.level}
        bounds = (0, limit.level)
        return run(minimize_scalar(lambda x: -run(x).catch, bounds=bounds, options=options).x)

    def simulate(self, level: float, *, is_constant: bool) -> Policy:
        options, structure = self.options, self.structure
        numbers, record = np.repeat(self.first, options.runs, axis=0), []
        for strength in self.strengths:
            basis = np.full(options.runs, self.b0) if is_constant else numbers @ structure.weight
            catch = level * basis[:, None, None] * self.shares
            year = structure.run_year(np, numbers, self.biology, catch, self.selectivity, strength)
            numbers, status = year.next_numbers, year.spawning_biomass / self.b0
            record.append((year.catch / self.b0, status, status < options.limit))
        return Policy(level, *np.mean(record[options.years :], axis=(0, 2)).tolist())
