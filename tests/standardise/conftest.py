import numpy as np
import pandas as pd
import pytest

import cpue

YEARS = np.arange(2011, 2019)
HOSTILE = [
    "<script>document.title='hacked'</script>",
    '"><img src=x onerror=document.title=1>',
    "=HYPERLINK(A1)",
    "$\\frac{a$ {{7*7}}",
    "_Te Pāua ../漁",
    "017",
]


def make_records(seed=0, count=900, vessels=6, noise=0.3):
    """A synthetic logbook whose fleet drifts to better vessels and deeper water."""
    rng = np.random.default_rng(seed)
    year = rng.integers(len(YEARS), size=count)
    vessel = np.clip(np.round(rng.normal(year * vessels / 8, vessels / 3)), 0, vessels - 1)
    area = rng.integers(1, 6, count)
    depth = rng.normal(50 + 3 * year, 10)
    effort = rng.uniform(1, 6, count).round(1)
    log_rate = 4 - 0.08 * year + 0.6 * vessel / vessels + 0.1 * area + 0.01 * depth
    return pd.DataFrame(
        {
            "date": pd.to_datetime([f"{y - 1}-10-01" for y in YEARS[year]])
            + pd.to_timedelta(rng.integers(365, size=count), "D"),
            "vessel": [f"V{int(v)}" for v in vessel],
            "area": area,
            "depth": depth,
            "x": 10 * area + rng.uniform(0, 10, count),
            "y": rng.uniform(0, 30, count),
            "effort": effort,
            "catch": effort * np.exp(log_rate + rng.normal(0, noise, count)),
        }
    )


@pytest.fixture(scope="session")
def simulate_records():
    return make_records


@pytest.fixture
def records():
    return make_records()


@pytest.fixture
def logbook_file(tmp_path, records):
    records.to_csv(tmp_path / "logbook.csv", index=False)
    return tmp_path / "logbook.csv"


@pytest.fixture(scope="session")
def hostile_names():
    return HOSTILE


@pytest.fixture(scope="session")
def hostile_run(tmp_path_factory):
    """One full report, in which every name that a user controls looks dangerous."""
    folder = tmp_path_factory.mktemp("hostile")
    records = make_records().drop(columns=["x", "y"])
    records["vessel"] = [HOSTILE[int(name[1])] for name in records["vessel"]]
    records["region"] = np.where(records["area"] > 2, HOSTILE[0], HOSTILE[2])
    records.loc[:3, "catch"] = np.nan
    records.rename(columns={"depth": "<i>$d^$"}).to_csv(folder / "a&b.csv", index=False)
    cpue.standardise(
        folder / "a&b.csv",
        formula="catch ~ fishing_year + vessel + `<i>$d^$` + offset(log(effort))",
        model="glmm-region",
        select="aic",
        cross_validate="future",
        retrospective_years=2,
        title=HOSTILE[1],
        description=HOSTILE[0],
        export="ss3,casal2,casal,jabba,spict,xlsx",
        out=folder / "out",
    )
    return folder / "out"
