import numpy as np
import pandas as pd
import pytest

import cpue


def make_coast(seed=0, areas=12, years=12, closed=(), catchability=0.012, creep=0.0, late=()):
    """A synthetic Schaefer coast that shares no code with the package. Give records and biomass.

    Areas differ in size and density, and those in `closed` rest for the second half. Those in
    `late` are fished only in the second half.
    """
    rng = np.random.default_rng(seed)
    size, unfished = np.exp(rng.normal(0, 0.5, areas)), 2e4 * np.exp(rng.normal(0, 0.3, areas))
    density, skill, rows, totals = unfished.copy(), np.exp(rng.normal(0, 0.2, 6)), [], []
    dates = pd.date_range("2000-10-01", f"{2000 + years}-09-30")
    year = dates.year + (dates.month > 9) - 2001
    shocks, favour = rng.normal(0, 0.03, (years, areas)), np.exp(rng.normal(0, 0.5, (years, areas)))
    for date, now in zip(dates, year, strict=True):
        totals.append(density @ size)
        if rng.random() < 0.7:
            weights = size * favour[now]
            weights[list(closed)] *= now < years // 2
            weights[list(late)] *= now >= years // 2
            area, diver = rng.choice(areas, p=weights / weights.sum()), rng.integers(6)
            rate = catchability * (1 + creep) ** now * skill[diver] * density[area]
            catch = rate * np.exp(rng.normal(0, 0.2))
            density[area] -= min(catch / size[area], density[area] / 2)
            rows.append((date, f"D{diver}", area + 1, catch))
        density *= 1 + (0.35 * (1 - density / unfished) + shocks[now]) / 365
    records = pd.DataFrame(rows, columns=["date", "diver", "area", "catch"])
    biomass = pd.Series(totals).groupby(np.asarray(year)).mean().to_numpy()
    return records, biomass / np.exp(np.log(biomass).mean()), size


@pytest.fixture(scope="session")
def coast():
    return make_coast


@pytest.fixture(scope="session")
def small():
    return make_coast(1, areas=6, years=6)[0]


@pytest.fixture(scope="session")
def closure():
    records, biomass, size = make_coast(closed=range(4))
    records["region"] = np.where(records["area"] <= 4, "reserve", "open")
    result = cpue.standardise(records, model="depletion", starts_unfished=True)
    return records, biomass, size, result
