"""Write the synthetic examples in data/sources/. Run: python data/make_sources.py [FOLDER]

Nothing here is real. Each example has a truth.csv, the abundance that it was drawn from.
"""

import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd

Tables = dict[str, pd.DataFrame]

SEED = 2026
COAST_WEST, COAST_LAT, AREA_WIDTH, AREAS = 174.0, -41.0, 0.02, 8
LING_YEARS = np.arange(1990, 1999)
LING_ABUNDANCE = np.array([1.3, 1.35, 1.2, 1.05, 0.95, 0.85, 0.7, 0.8, 0.9])


def truth(years: np.ndarray, abundance: np.ndarray) -> pd.DataFrame:
    index = abundance / np.exp(np.log(abundance).mean())
    return pd.DataFrame({"fishing_year": years, "index": index.round(4)})


def coast() -> dict:
    """A row of boxes along a straight coast."""
    features = []
    for area in range(AREAS):
        west, east = (round(COAST_WEST + AREA_WIDTH * edge, 2) for edge in (area, area + 1))
        south, north = COAST_LAT - 0.01, COAST_LAT + 0.01
        ring = [[west, south], [east, south], [east, north], [west, north], [west, south]]
        geometry = {"type": "Polygon", "coordinates": [ring]}
        features.append(
            {"type": "Feature", "properties": {"label": f"A{area + 1}"}, "geometry": geometry}
        )
    return {"type": "FeatureCollection", "features": features}


def dive_logger(rng: np.random.Generator) -> Tables:
    """A row for each dive, and a catch for each diver's day. Real days have far more dives."""
    years, abundance = np.arange(2013, 2017), np.array([1.25, 1.1, 0.8, 0.9])
    skill, density = rng.lognormal(0, 0.2, 8), rng.lognormal(0, 0.15, AREAS)
    dives, days = [], []
    for year, level in zip(years, abundance, strict=True):
        for day in np.sort(rng.choice(365, 45, replace=False)):
            date = pd.Timestamp(year - 1, 10, 1) + pd.Timedelta(days=day)
            diver, count, swell = rng.integers(8), rng.integers(6, 16), rng.integers(0, 5) / 2
            along = np.clip(rng.uniform(0, AREAS) + rng.normal(0, 0.15, count).cumsum(), 0.01, 7.99)
            seconds = rng.integers(25, 70, count)
            starts = 9 * 3600 + (seconds + rng.integers(30, 90, count)).cumsum() - seconds
            dives.append(
                pd.DataFrame(
                    {
                        "diver": f"D{diver + 1}",
                        "datetime": date + pd.to_timedelta(starts, unit="s"),
                        "lat": (COAST_LAT + rng.normal(0, 0.001, count)).round(4),
                        "lon": (COAST_WEST + AREA_WIDTH * along).round(4),
                        "depth": (rng.uniform(2, 7) * rng.lognormal(0, 0.2, count)).round(1),
                        "seconds": seconds,
                    }
                )
            )
            expected = 0.05 * level * skill[diver] * (seconds * density[along.astype(int)]).sum()
            catch = expected * np.exp(-0.15 * swell + rng.normal(0, 0.15))
            days.append((date, f"D{diver + 1}", round(catch, 1), swell, rng.integers(2, 12)))
    catches = pd.DataFrame(days, columns=["date", "diver", "catch", "swell", "visibility"])
    return {"dives": pd.concat(dives), "catches": catches, "truth": truth(years, abundance)}


def timed_swims(rng: np.random.Generator) -> Tables:
    """A row for each patch. The first survey graded its patches; later ones counted them."""
    years, abundance = np.array([1994, 1998, 2002]), np.array([1.4, 1.0, 0.7])
    share, largest = [0.55, 0.25, 0.12, 0.06, 0.02], np.array([2, 9, 18, 35, 64])
    smallest = np.array([1, 5, 11, 21, 41])
    rows = []
    for year, level in zip(years, abundance, strict=True):
        for swim in range(1, 49):
            stratum, visibility = swim % 4 + 1, rng.integers(1, 6)
            rate = 0.03 * level * (0.8 + 0.1 * stratum) * 0.9**visibility
            # No patch is found while the last one is being handled.
            patches = (np.cumsum(rng.exponential(1 / rate, 80) + 7.8) < 600).sum()
            for grade in rng.choice(5, patches, p=share):
                count = rng.integers(smallest[grade], largest[grade] + 1)
                size = (grade + 1, None) if year == years[0] else (None, count)
                rows.append((year, stratum, swim, visibility, *size))
            if not patches:
                rows.append((year, stratum, swim, visibility, None, 0))
    columns = ["fishing_year", "stratum", "swim", "visibility", "patch_type", "count"]
    patches = pd.DataFrame(rows, columns=columns).convert_dtypes()
    return {"patches": patches, "truth": truth(years, abundance)}


def ling_fleet(rng: np.random.Generator, count: int, method: str) -> tuple[Tables, np.ndarray]:
    """Events and vessels, and each event's relative catch rate. Larger vessels arrive later."""
    length = np.sort(rng.uniform(*((14, 30) if method == "BLL" else (40, 95)), 14)).round(1)
    vessels = pd.DataFrame(
        {
            "vessel_key": np.arange(4001, 4015),
            "history_start_datetime": "1985-01-01",
            "history_end_datetime": "2005-12-31",
            "flag_nationality_code": "NZL" if method == "BLL" else rng.choice(["NZL", "JPN"], 14),
            "overall_length_metres": length,
            "gross_tonnes": (0.02 * length**2.6 * rng.lognormal(0, 0.2, 14)).round().astype(int),
        }
    )
    days = np.sort(rng.integers(0, 365 * len(LING_YEARS), count))
    dates = pd.Timestamp(LING_YEARS[0], 1, 1) + pd.to_timedelta(days, unit="D")
    vessel = (rng.integers(0, 10, count) + (dates.year - LING_YEARS[0]) // 2).to_numpy()
    area = rng.integers(32, 37, count)
    events = pd.DataFrame(
        {
            "event_key": np.arange(1, count + 1),
            "start_datetime": dates,
            "vessel_key": 4001 + vessel,
            "primary_method": method,
            "start_stats_area_code": [f"{code:03}" for code in area],
        }
    )
    season = np.exp(0.3 * np.cos(2 * np.pi * (dates.month.to_numpy() - 9) / 12))
    rate = LING_ABUNDANCE[dates.year - LING_YEARS[0]] * season * 0.9 ** (area - 32)
    tables = {"fishing_event": events, "vessel_history": vessels}
    tables["truth"] = truth(LING_YEARS, LING_ABUNDANCE)
    return tables, rate * length[vessel] / length.mean() * rng.lognormal(0, 0.4, count)


def subcatch(**catches: np.ndarray) -> pd.DataFrame:
    """A row for each species that an event caught."""
    wide = pd.DataFrame(catches).round().astype(int).rename(index=lambda row: row + 1)
    rows = wide.rename_axis(index="event_key", columns="species_code").stack()
    return rows[rows > 0].reset_index(name="catch_weight")


def ling_longline(rng: np.random.Generator, count: int = 900) -> Tables:
    tables, rate = ling_fleet(rng, count, "BLL")
    sets = rng.integers(1, 4, count)
    hooks = sets * rng.integers(8, 25, count) * 100
    ling = 0.4 * hooks * rate * (rng.random(count) > 0.015)
    hooks[rng.choice(count, 6)], sets[rng.choice(count, 3)] = 15, 40  # slips, for the rules to find
    tables["fishing_event"] = tables["fishing_event"].assign(
        form_type="CEL", target_species="LIN", effort_num=sets, total_hook_num=hooks
    )
    shark = rng.exponential(60, count) * (rng.random(count) < 0.3)
    return tables | {"estimated_subcatch": subcatch(LIN=ling, SCH=shark)}


def ling_trawl(rng: np.random.Generator, count: int = 1100) -> Tables:
    tables, rate = ling_fleet(rng, count, "BT")
    hours, knots = rng.uniform(1.5, 6, count).round(1), rng.uniform(3.5, 4.8, count).round(1)
    depth = rng.integers(300, 700, count)
    ling = 25 * hours * knots * rate * np.exp(-(((depth - 480) / 250) ** 2))
    tables["fishing_event"] = tables["fishing_event"].assign(
        target_species="HOK", fishing_duration=hours, effort_speed=knots, bottom_depth=depth
    )
    hoki = rng.lognormal(8.5, 0.7, count).round(-2)
    return tables | {
        "estimated_subcatch": subcatch(HOK=hoki, LIN=ling * (rng.random(count) > 0.12))
    }


def main(folder: Path) -> None:
    for number, make in enumerate((dive_logger, timed_swims, ling_longline, ling_trawl)):
        example = folder / make.__name__.replace("_", "-")
        example.mkdir(parents=True, exist_ok=True)
        for name, table in make(np.random.default_rng([SEED, number])).items():
            table.to_csv(example / f"{name}.csv", index=False, lineterminator="\n")
    (folder / "dive-logger" / "areas.geojson").write_bytes(json.dumps(coast()).encode() + b"\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent / "sources")
