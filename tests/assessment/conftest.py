import runpy

import numpy as np
import pandas as pd
import pytest

from cpue.assessment.fitting.fit import Fit
from cpue.assessment.inputs.sources import Sources
from cpue.assessment.run import load_stock, overridden
from cpue.settings import read_toml

CATCH = np.array([60, 120, 180, 200, 170, 120, 60, 40, 40, 60, 80, 90.0])
YEARS = np.arange(2001, 2013)


def schaefer_biomass(r, k, catch=CATCH):
    """Mid-season biomass, written apart from the model."""
    biomass = [k + 0 * r]
    for tonnes in catch:
        biomass.append(biomass[-1] + r * biomass[-1] * (1 - biomass[-1] / k) - tonnes)
    return (np.array(biomass[:-1]) + np.array(biomass[1:])) / 2


@pytest.fixture(scope="session")
def schaefer():
    return schaefer_biomass


@pytest.fixture(scope="session")
def catch():
    return pd.DataFrame({"fishing_year": YEARS, "catch": CATCH})


@pytest.fixture(scope="session")
def index():
    """From r = 0.4 and K = 1000."""
    noise = np.random.default_rng(3).lognormal(0, 0.05, len(YEARS))
    values = schaefer_biomass(0.4, 1000) * noise / 700
    return pd.DataFrame({"fishing_year": YEARS, "index": values, "se_log": 0.05})


@pytest.fixture(scope="session")
def small():
    """Settings for `catch` and `index`, with flat priors and any changes."""
    model = {
        "r": {"prior": "log-uniform", "lower": 0.05, "upper": 1.5, "start": 0.3},
        "K": {"prior": "log-uniform", "lower": 300, "upper": 10_000, "start": 1500},
    }
    base = {"biomass_dynamics": model, "indices": {"cpue": {}}, "starts": 1}
    return lambda **changes: overridden(base, changes)


@pytest.fixture(scope="session")
def small_fit(small, catch, index):
    return lambda **changes: Fit(load_stock(small(**changes), Sources(catch=catch, index=index)))


@pytest.fixture(scope="session")
def analysis(root):
    """The stock of a shipped analysis, with any changes."""

    def load(name, tables=None, **changes):
        values = overridden(read_toml(root / "analyses" / f"{name}.toml"), changes)
        return load_stock(values, Sources(root / "analyses", tables or {}))

    return load


@pytest.fixture(scope="session")
def hoki_generator(root):
    return runpy.run_path(str(root / "data" / "hoki" / "generate.py"))
