import importlib.util

import numpy as np
import pandas as pd
import pytest

from cpue.assessment.fitting.fit import Fit
from cpue.assessment.inputs.sources import Sources
from cpue.assessment.run import load_stock, overridden
from cpue.engine.sampling import Chains
from cpue.settings import read_toml


@pytest.fixture(scope="session")
def synthetic(root):
    return root / "data" / "paua-synthetic"


@pytest.fixture(scope="session")
def oracle(synthetic):
    """The script behind the synthetic data, whose dynamics share no code with the package."""
    spec = importlib.util.spec_from_file_location("make_paua", synthetic / "make.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


@pytest.fixture(scope="session")
def true_values(oracle):
    return {name: value for name, value in oracle.SINGLE.items() if name != "shape[cpue]"}


@pytest.fixture(scope="session")
def stock_of(root):
    """A shipped analysis with changes. `tables` stand in for files."""

    def make(name="paua-single", tables=None, **changes):
        values = overridden(read_toml(root / "analyses" / f"{name}.toml"), changes)
        return load_stock(values, Sources(root / "analyses", tables or {}))

    return make


@pytest.fixture(scope="session")
def outputs_at_start():
    def run(stock):
        density = Fit(stock).density
        return density.outputs(density.start)

    return run


@pytest.fixture(scope="session")
def measurements():
    """Two regions, three years and two areas each; B is not sampled in 2003."""
    rng = np.random.default_rng(0)
    return pd.concat(
        pd.DataFrame(
            {
                "region": region,
                "fishing_year": year,
                "area": f"{region}{landing % 2}",
                "sample": landing,
                "length": rng.integers(125, 135, 30),
            }
        )
        for region, years in {"A": (2001, 2002, 2003), "B": (2001, 2002)}.items()
        for year in years
        for landing in range(3)
    )


@pytest.fixture
def known_draws(monkeypatch):
    """Stand in for NUTS, which takes a minute to compile, with draws that the test can see."""
    rng = np.random.default_rng(1)
    draws = {
        "cells": rng.normal(0, 0.3, (6, 4))
        + rng.normal(0, 0.2, (4, 500, 1, 4))
        + rng.normal(0, 0.1, (4, 500, 6, 4)),
        "sd": rng.lognormal(size=(4, 500, 4)),
        "smoothness": rng.lognormal(size=(4, 500, 4)),
        "concentration": rng.lognormal(size=(4, 500)),
        "areas": rng.normal(0, 0.05, (4, 500, 4, 4)),
        "area_variance": np.full((4, 500, 4), 0.08),
    }
    monkeypatch.setattr("cpue.models.lengths.model.build_model", lambda *_: None)
    monkeypatch.setattr(
        "cpue.models.lengths.model.sample_model", lambda *_, **__: Chains(draws, 0, 0, np.zeros(0))
    )
    return draws
