"""How often the depletion model's 95% limits hold the truth, with and without adult movement.

python benchmarks/depletion_coverage.py [RUNS]
"""

import sys
import warnings

import numpy as np
import pandas as pd

import cpue

FIRST_SEED = 100  # lower seeds were used while the allowance for movement was designed
AREAS, YEARS, DIVERS, WEEKS = 30, 16, 12, 52
# The share of the coast that the fleet starts on, and the yearly rate of adult movement.
CASES = [(0.3, 0), (0.3, 1), (0.3, 4), (1, 0), (1, 4)]


def fishery(seed: int, reach: float, movement: float) -> tuple[pd.DataFrame, np.ndarray]:
    """A synthetic Schaefer coast that shares no code with the package: records and biomass."""
    rng = np.random.default_rng(seed)
    size = rng.lognormal(0, 0.4, AREAS)
    unfished = 3e4 * size * rng.lognormal(0, 0.3, AREAS)
    growth, skill = 0.3 * rng.lognormal(0, 0.25, AREAS), rng.lognormal(0, 0.2, DIVERS)
    links = (np.eye(AREAS, k=1) + np.eye(AREAS, k=-1)) * np.minimum.outer(unfished, unfished) / 2
    biomass, rows, totals = unfished.copy(), [], np.zeros(YEARS)
    for year in range(YEARS):
        reached = round(AREAS * min(1, reach + (1 - reach) * year / 12))
        shocks = rng.normal(0, 0.04, AREAS) + rng.normal(0, 0.02)
        for week in range(WEEKS):
            density, trips = biomass / size, rng.poisson(20)
            appeal = (size * density**1.5)[:reached]
            area = rng.choice(reached, trips, p=appeal / appeal.sum())
            diver = rng.integers(DIVERS, size=trips)
            catch = 0.004 * density[area] * skill[diver] * rng.lognormal(0, 0.3, trips)
            date = pd.Timestamp(2000 + year, 10, 1) + pd.Timedelta(weeks=week)
            rows += [(date, *row) for row in zip(diver, area + 1, catch, strict=True)]
            biomass = np.maximum(biomass - np.bincount(area, catch, AREAS), 0.01 * unfished)
            left = biomass / unfished
            arriving = movement * (links @ left - links.sum(axis=1) * left)
            biomass += (biomass * (growth * (1 - left) + shocks) + arriving) / WEEKS
            totals[year] += biomass.sum()
    return pd.DataFrame(rows, columns=["date", "diver", "area", "catch"]), totals


def score(records: pd.DataFrame, biomass: np.ndarray) -> dict[str, float]:
    result = cpue.standardise(records, model="depletion", starts_unfished=True)
    table = result.index()
    error, se = np.log(table["index"] / biomass), table["se_log"]
    error -= error.mean()
    centre = np.eye(len(table)) - 1 / len(table)
    allowed = (centre @ result.fit.assumed_covariance("abundance", 0) @ centre).diagonal()
    without = np.sqrt(se**2 - allowed)
    return {
        "covered without": (error.abs() < 1.96 * without).mean(),
        "covered": (error.abs() < 1.96 * se).mean(),
        "SE without": without.mean(),
        "SE": se.mean(),
        "end bias": np.exp(error.iloc[-1] - error.iloc[0]),
    }


def simulated(seed: int, reach: float, movement: float) -> tuple[pd.DataFrame, np.ndarray]:
    """The same case from the package's own simulator."""
    spread = {"expansion_years": 15, "initial_reach": reach} if reach < 1 else {}
    result = cpue.simulate({"mechanisms": {"adult_movement": movement, **spread}}, seed=seed)
    return result.logbook, result.tables["biomass"]["biomass"].to_numpy()


def main(runs: int) -> None:
    warnings.simplefilter("ignore", cpue.CpueWarning)
    seeds = range(FIRST_SEED, FIRST_SEED + runs)
    for source, cases in ((fishery, CASES), (simulated, [(0.3, 4)])):
        for case in cases:
            scores = pd.DataFrame([score(*source(seed, *case)) for seed in seeds])
            print(source.__name__, case, scores.mean().round(3).to_dict(), flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 8)
