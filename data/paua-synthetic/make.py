"""Make the synthetic pāua examples: `python data/paua-synthetic/make.py [SEED [FOLDER]]`.

Nothing here comes from `cpue`. The dynamics are written again, plainly and slowly, from
FAR 2004/55 §2.2 and FAR 2020/30 §2.2, so that they can check the package's own.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special, stats

EDGES = np.arange(71.0, 182.0, 2)
LENGTHS = EDGES[:-1] + 1
TONNES = 2.99e-8 * LENGTHS**3.303 / 1000
YEARS = np.arange(1985, 2021)
SEED = 2020

SINGLE = {
    "R0": 2.4e6,
    "M": 0.13,
    "g_alpha": 16.0,
    "g_beta": 5.5,
    "growth_shape": 1.8,
    "growth_cv": 0.4,
    "D50": 124.0,
    "D95_50": 6.0,
    "T50": 105.0,
    "T95_50": 20.0,
    "L50": 95.0,
    "L95_50": 10.0,
    "shape[cpue]": 0.8,
}
SPATIAL = {
    "R0": 1.8e6,
    "M": 0.12,
    "steepness": 0.75,
    "D_a": 0.7,
}
REGIONS = pd.DataFrame(
    {
        "share": [0.33, 0.22, 0.3, 0.15],
        "D50": [124.0, 126.0, 123.0, 125.0],
        "D95_50": [5.0, 6.0, 4.5, 5.5],
        "peak_catch": [100.0, 75.0, 55.0, 38.0],
        "catch_cut": [0.4, 0.5, 0.8, 0.7],
    },
    index=["East", "North", "South", "West"],
)
REGIONAL_GROWTH = [
    [0.6, 0.5, 0.3, -0.5, 0.4],
    [1.0, -0.3, -0.6, 0.2, -0.8],
    [-1.0, -0.4, 0.5, 0.7, 0.3],
    [-0.2, 0.8, -0.2, -0.9, 1.0],
]
HARVEST_SIZE_INCREASE = np.where(YEARS >= 2012, 4.0, 0.0)


def ogive(length, half, width):
    return 1 / (1 + 19.0 ** (-(length - half) / width))


def schnute_increment(length, small, large, shape, alpha=75.0, beta=120.0):
    a, b = alpha**shape, beta**shape
    grown_a, grown_b = (alpha + small) ** shape, (beta + large) ** shape
    x = (b - a) / (grown_b - grown_a)
    y = (b * grown_a - a * grown_b) / (grown_a - a + b - grown_b)
    return np.maximum((length**shape / x + y * (1 - 1 / x)) ** (1 / shape) - length, 0)


def normal_transition(increment, cv, least_sd=1.0):
    limits = np.r_[-np.inf, EDGES[1:-1], np.inf]
    return np.array(
        [
            np.diff(stats.norm.cdf(limits, length + mean, max(cv * mean, least_sd)))
            for length, mean in zip(LENGTHS, increment, strict=True)
        ]
    )


def lognormal_transition(log_mean, log_sd, no_growth):
    limits = np.r_[-np.inf, EDGES[1:-1], np.inf]
    rows = [
        np.diff(stats.lognorm.cdf(limits - length, sd, scale=np.exp(mean)))
        for length, mean, sd in zip(LENGTHS, log_mean, log_sd, strict=True)
    ]
    return np.diag(no_growth) + (1 - no_growth)[:, None] * np.array(rows)


def growth_curves(z, lengths=LENGTHS):
    """A made-up growth and maturity model with five standard normal parameters."""
    x = (lengths - 110) / 30
    return {
        "mean_log_increment": 2.15 + 0.12 * z[0] - (0.85 - 0.08 * z[1]) * x - 0.2 * x**2,
        "sd_log_increment": np.exp(-0.9 + 0.1 * z[2] + 0.15 * x),
        "no_growth": special.expit(-3.2 + 0.3 * z[3] - 0.15 * z[0] + 1.6 * x),
        "mature": special.expit(4 + 0.4 * z[4] - 0.3 * z[0] + 7 * x),
    }


def population(growth, m, r0, strength, catch, selectivity, mature, steepness=1.0, lag=2):
    """Mid-season numbers (year × bin), and the trajectory as a table."""
    entry = np.where(np.arange(len(LENGTHS)) < 5, 0.2, 0.0)
    numbers = np.zeros(len(LENGTHS))
    for _ in range(500):
        numbers = numbers * np.exp(-m) @ growth + r0 * entry
    virgin = numbers @ (mature * TONNES)
    mid_season, rows = [], []
    for year, tonnes in enumerate(catch):
        spawners = rows[year - lag]["spawning_biomass"] if year >= lag else virgin
        expected = r0 * spawners / virgin
        expected /= 1 - (5 * steepness - 1) / (4 * steepness) * (1 - spawners / virgin)
        numbers = numbers * np.exp(-m) @ growth + expected * strength[year] * entry
        rate = tonnes / (numbers @ (selectivity[year] * TONNES))
        if rate > 0.8:
            raise ValueError(f"The stock cannot supply the catch of year {year}.")
        mid_season.append(numbers * (1 - rate / 2 * selectivity[year]))
        numbers = numbers * (1 - rate * selectivity[year])
        rows.append(
            {
                "vulnerable_biomass": mid_season[-1] @ (selectivity[year] * TONNES),
                "spawning_biomass": mid_season[-1] @ (mature * TONNES),
                "exploitation_rate": rate,
                "unfished_spawning_biomass": virgin,
            }
        )
    return np.array(mid_season), pd.DataFrame(rows)


def recruitment_strength(rng, sd=0.4):
    """Deviations from 1990 to 2017, and average recruitment in the other years."""
    varies = (YEARS >= 1990) & (YEARS <= 2017)
    return np.where(varies, np.exp(rng.normal(0, sd, len(YEARS)) - sd**2 / 2), 1.0)


def catch_history(rng, peak, cut):
    level = np.interp(YEARS, [1984, 1991, 2003, 2006], [0, peak, peak, peak * cut])
    return np.round(level * rng.lognormal(0, 0.12, len(YEARS)), 1)


def index_table(rng, years, expected, se):
    observed = np.log(expected[years - YEARS[0]]) + rng.normal(0, se, len(years))
    index = np.exp(observed - observed.mean())
    return pd.DataFrame({"fishing_year": years, "index": index, "se_log": se})


def measure(rng, number, selected, **labels):
    counts = rng.multinomial(number, selected / selected.sum())
    table = pd.DataFrame({**labels, "length": LENGTHS.astype(int), "count": counts})
    return table[counts > 0]


def single_area(rng):
    """The six data sets of FAR 2004/55."""
    p = SINGLE
    curve = p["g_alpha"], p["g_beta"], p["growth_shape"]
    growth = normal_transition(schnute_increment(LENGTHS, *curve), p["growth_cv"])
    commercial = ogive(LENGTHS, p["D50"], p["D95_50"])
    divers = ogive(LENGTHS, p["T50"], p["T95_50"])
    mature = ogive(LENGTHS, p["L50"], p["L95_50"])
    catch = catch_history(rng, 360, 0.55)
    numbers, truth = population(
        growth, p["M"], p["R0"], recruitment_strength(rng), catch,
        [commercial] * len(YEARS), mature,
    )  # fmt: skip
    surveyed = numbers * divers * (LENGTHS > 91)
    survey_years = np.arange(1993, 2021, 3)

    released, liberty = rng.uniform(72, 140, 400).round(), rng.uniform(0.9, 1.1, 400).round(2)
    expected = liberty * schnute_increment(released, *curve)
    increment = rng.normal(expected, np.hypot(np.maximum(p["growth_cv"] * expected, 1), 0.25))
    examined = np.full(25, 20)
    vulnerable = truth["vulnerable_biomass"].to_numpy()
    return {
        "catch": pd.DataFrame({"fishing_year": YEARS, "catch": catch}),
        "cpue": index_table(rng, YEARS[3:], vulnerable ** p["shape[cpue]"], 0.08),
        "survey": index_table(rng, survey_years, surveyed.sum(axis=1), 0.12),
        "commercial_lengths": pd.concat(
            measure(rng, 600, numbers[year - YEARS[0]] * commercial, fishing_year=year)
            for year in range(1998, 2021)
        ),
        "survey_lengths": pd.concat(
            measure(rng, 500, surveyed[year - YEARS[0]], fishing_year=year) for year in survey_years
        ),
        "tags": pd.DataFrame(
            {"length": released, "increment": increment.round(1), "years_at_liberty": liberty}
        ),
        "maturity": pd.DataFrame(
            {
                "length": LENGTHS[:25],
                "examined": examined,
                "mature": rng.binomial(examined, mature[:25]),
            }
        ),
        "true_trajectory": truth.assign(region="all", fishing_year=YEARS),
        "true_parameters": pd.DataFrame({"name": list(p), "value": list(p.values())}),
    }


def pcelr_rows(rng, region, biomass, divers):
    """Diver days on PCELR forms, with a catch rate in proportion to biomass."""
    first_area = 10 * REGIONS.index.get_loc(region) + 701
    area_effect = rng.normal(0, 0.12, 6)
    years = np.repeat(np.arange(2002, 2021), 45)
    area, diver = rng.integers(6, size=len(years)), rng.integers(len(divers), size=len(years))
    hours = rng.uniform(2, 7, len(years)).round(1)
    # Catchability wanders from year to year: the process error that an assessment must allow for.
    rate = 40 * (biomass / biomass[-19:].mean() * rng.lognormal(0, 0.04, len(YEARS)))
    noise = area_effect[area] + divers[diver] + rng.normal(0, 0.3, len(years))
    opening = pd.to_datetime([f"{year - 1}-10-01" for year in years])
    return pd.DataFrame(
        {
            "form_type": "PCE",
            "start_datetime": opening + pd.to_timedelta(rng.integers(365, size=len(years)), "D"),
            "primary_method": "DI",
            "vessel_key": 3000 + diver // 2,
            "species_code": "PAU",
            "start_stats_area_code": [f"P{first_area + a}" for a in area],
            "region": region,
            "diver_key": 50000 + diver,
            "fishing_duration": hours,
            "catch_weight": (rate[years - YEARS[0]] * hours * np.exp(noise)).round().astype(int),
        }
    )


def landing_samples(rng, region, selected):
    """Four landings a year, each from one of six areas whose pāua run a little large or small."""
    first_area = 10 * REGIONS.index.get_loc(region) + 701
    tilt = rng.normal(0, 0.1, 6)[:, None] * (LENGTHS - 135) / 10
    for year in range(2006, 2021):
        for landing, area in enumerate(rng.integers(6, size=4)):
            local = selected[year - YEARS[0]] * np.exp(tilt[area])
            shares = rng.dirichlet(400 * local / local.sum() + 1e-12)
            labels = {"region": region, "area": f"P{first_area + area}", "sample": landing + 1}
            yield measure(rng, 150, shares, fishing_year=year, **labels)


def four_regions(rng):
    """The raw data behind FAR 2020/30's inputs: logbooks, catch samples and a growth prior."""
    p, divers = SPATIAL, rng.normal(0, 0.2, 24)
    parts = {name: [] for name in ("catch", "pcelr", "lengths", "true_trajectory", "true_lengths")}
    values = dict(p)
    for (region, own), z in zip(REGIONS.iterrows(), REGIONAL_GROWTH, strict=True):
        *growth, mature = growth_curves(z).values()
        half = own["D50"] + p["D_a"] * HARVEST_SIZE_INCREASE
        selectivity = ogive(LENGTHS, half[:, None], own["D95_50"])
        catch = catch_history(rng, own["peak_catch"], own["catch_cut"])
        numbers, truth = population(
            lognormal_transition(*growth), p["M"],
            p["R0"] * own["share"], recruitment_strength(rng), catch, selectivity,
            mature, p["steepness"],
        )  # fmt: skip
        labels = {"region": region, "fishing_year": YEARS}
        parts["catch"].append(pd.DataFrame({**labels, "catch": catch}))
        parts["true_trajectory"].append(truth.assign(**labels))
        biomass = truth["vulnerable_biomass"].to_numpy()
        parts["pcelr"].append(pcelr_rows(rng, region, biomass, divers))
        parts["lengths"].extend(landing_samples(rng, region, numbers * selectivity))
        shares = pd.DataFrame(numbers * selectivity, YEARS, LENGTHS).loc[2006:, 110:]
        shares = shares.div(shares.sum(axis=1), axis=0).rename_axis("fishing_year")
        shares = shares.melt(var_name="length", value_name="proportion", ignore_index=False)
        parts["true_lengths"].append(shares.reset_index().assign(region=region))
        values |= {f"{name}[{region}]": own[name] for name in REGIONS.columns[:3]}

    tables = {name: pd.concat(frames, ignore_index=True) for name, frames in parts.items()}
    pcelr = tables["pcelr"].sort_values("start_datetime", kind="stable")
    pcelr.insert(1, "event_key", 500001 + np.arange(len(pcelr)))
    pcelr.insert(2, "dcf_key", 100001 + np.arange(len(pcelr)))
    grid = np.arange(70.0, 186.0, 5)
    draws = [
        pd.DataFrame({"draw": draw + 1, "length": grid, **growth_curves(z, grid)})
        for draw, z in enumerate(rng.normal(size=(60, 5)))
    ]
    return tables | {
        "pcelr": pcelr,
        "growth_prior": pd.concat(draws),
        "true_parameters": pd.DataFrame({"name": list(values), "value": list(values.values())}),
    }


def main(seed=SEED, folder=Path(__file__).parent):
    for name, make in (("single", single_area), ("spatial", four_regions)):
        Path(folder, name).mkdir(parents=True, exist_ok=True)
        for stem, table in make(np.random.default_rng(int(seed))).items():
            digits = 10 if stem == "growth_prior" else 5
            path = Path(folder, name, f"{stem}.csv")
            table.to_csv(path, index=False, float_format=f"%.{digits}g", lineterminator="\n")


if __name__ == "__main__":
    main(*sys.argv[1:])
