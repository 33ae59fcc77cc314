"""Write the synthetic hoki data beside this file: python data/hoki/generate.py

The biology is the eastern stock's in Table 1 of FAR 2002/23; everything else is invented. This
shares no code with cpue, so that it can check the assessment model.
"""

from pathlib import Path

import numpy as np
import pandas as pd

YEARS, AGES, SEXES = range(1971, 1999), np.arange(1, 14), ("male", "female")
SAMPLED, FIRST_CLASS, LAST_CLASS = range(1988, 1999), 1975, 1995
B0, STEEPNESS, SPAWNING, SEASON, RECRUITMENT_SD = 1_300_000, 0.9, 0.77, 0.25, 0.7
M, MATURE_AT = np.array([[0.30], [0.24]]), np.array([[3.0], [4.0]])
LENGTH = [89.5 * (1 - np.exp(-0.232 * (AGES + 1.23))), 101.8 * (1 - np.exp(-0.161 * (AGES + 2.18)))]
WEIGHT = 0.004 * np.array(LENGTH) ** 2.95 / 1e6
CATCH = {
    "pre-spawning": np.interp(YEARS, [1971, 1985, 1990, 1998], [5, 20, 40, 80]).round() * 1000,
    "spawning": np.interp(YEARS, [1971, 1985, 1988, 1998], [5, 20, 130, 90]).round() * 1000,
}
# The planted change: the spawning fishery's age at 50% selectivity falls, then partly recovers.
PLANTED_A50 = np.interp(YEARS, [1989, 1993, 1995, 1998], [5.0, 3.5, 3.5, 4.3])


def logistic(a50, to95):
    return 1 / (1 + 19.0 ** ((a50 - AGES) / to95))


def one_year_older(numbers):
    older = np.roll(numbers, 1, axis=1)
    older[:, 0], older[:, -1] = 0, numbers[:, -2] + numbers[:, -1]
    return older


def run_stock(strengths, a50):
    """Yield each year's true state."""
    is_mature = np.where(AGES >= 6, 1, logistic(MATURE_AT, 1.0))
    immature_before = np.c_[np.ones(2), 1 - is_mature[:, :-1]]
    maturing = 1 - (1 - is_mature) / np.where(immature_before > 0, immature_before, 1)
    alive = 0.5 * np.exp(-M * (AGES - 1))
    alive[:, -1:] /= 1 - np.exp(-M)
    by_sex = (alive * is_mature * np.exp(-M * (1 - SEASON / 2)) * SPAWNING * WEIGHT).sum(axis=1)
    r0 = B0 / by_sex.sum()
    immature, mature = r0 * alive * (1 - is_mature), r0 * alive * is_mature
    for i, year in enumerate(YEARS):
        state = {"year": year, "share_mature": mature[1] / (immature + mature)[1]}
        mature = mature * np.exp(-M * (1 - SEASON) / 2)
        mature = mature * (1 - CATCH["pre-spawning"][i] / (mature * WEIGHT).sum())
        mature = mature * np.exp(-M / 2)
        selected = SPAWNING * mature * logistic(a50[i], 2.0)
        caught = selected * CATCH["spawning"][i] / (selected * WEIGHT).sum()
        spawners = SPAWNING * mature - caught / 2
        immature, mature = immature * np.exp(-M), (mature - caught) * np.exp(-M * SEASON / 2)
        yield state | {
            "spawning_biomass": (spawners * WEIGHT).sum(),
            "exploitable": (spawners * logistic(a50[i], 2.0) * WEIGHT).sum(),
            "adults": (mature * WEIGHT)[:, 4:].sum(),
            "age_2": (immature + mature)[:, 1].sum(),
            "caught": caught,
        }
        status = (spawners * WEIGHT)[1].sum() / (r0 * by_sex[1])
        immature, mature = one_year_older(immature), one_year_older(mature)
        recruits = r0 * 4 * STEEPNESS * status / (1 - STEEPNESS + (5 * STEEPNESS - 1) * status)
        immature[:, 0] = recruits * strengths.get(year, 1) / 2
        immature, mature = immature * (1 - maturing), mature + immature * maturing


def read_ages(caught):
    """Ages 3 to 10+, with 15% of fish aged 6 or more read a year young, and 15% a year old."""
    moved = 0.15 * caught * (AGES >= 6)
    read = caught - 2 * moved + np.roll(moved, -1, axis=1) + one_year_older(moved)
    return np.c_[read[:, 2:9], read[:, 9:].sum(axis=1)]


def simulate(seed=1, planted=True):
    """The tables by name, and the truth among them."""
    rng = np.random.default_rng(seed)
    classes = range(FIRST_CLASS, LAST_CLASS + 1)
    logs = rng.normal(-(RECRUITMENT_SD**2) / 2, RECRUITMENT_SD, len(classes))
    strengths = dict(zip(classes, np.exp(logs), strict=True))
    a50 = PLANTED_A50 if planted else np.full(len(YEARS), 5.0)
    states = pd.DataFrame(run_stock(strengths, a50)).set_index("year").rename_axis("fishing_year")

    def observe(column, q, log_sd, years):
        return q * states[column][list(years)] * rng.lognormal(0, log_sd, len(years))

    indices = {
        "cpue": observe("exploitable", 3e-6, 0.15, range(1987, 1999)),
        "acoustic": observe("spawning_biomass", 0.8, 0.2, [1988, *range(1991, 1999)]),
        "trawl": observe("adults", 0.1, 0.2, range(1992, 1999)),
        "age_2": observe("age_2", 1e-4, 0.3, range(1992, 1999)),
    }
    ages, maturity = [], []
    for year in SAMPLED:
        read = read_ages(states["caught"][year])
        counts = rng.multinomial(400, read.ravel() / read.sum()).reshape(read.shape)
        ages += [(year, SEXES[s], a + 3, n / 400) for (s, a), n in np.ndenumerate(counts)]
    for year in (1992, 1993):
        seen = rng.binomial(150, 0.7 * states["share_mature"][year]) / 150
        maturity += [(year, age, seen[age - 1]) for age in range(3, 10)]
    catch = pd.DataFrame(CATCH, index=states.index).rename_axis(columns="season")
    truth = states[["spawning_biomass"]].assign(a50=a50, year_class_strength=pd.Series(strengths))
    return {
        "catch": catch.stack().reset_index(name="catch"),
        "indices": pd.DataFrame(indices).rename_axis("fishing_year").reset_index(),
        "ages": pd.DataFrame(ages, columns=["fishing_year", "sex", "age", "proportion"]),
        "maturity": pd.DataFrame(maturity, columns=["fishing_year", "age", "proportion"]),
        "truth": truth.reset_index(),
    }


if __name__ == "__main__":
    for name, table in simulate().items():
        path = Path(__file__).with_name(f"{name}.csv")
        table.to_csv(path, index=False, float_format="%.7g", lineterminator="\n")
