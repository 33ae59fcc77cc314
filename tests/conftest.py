import os

# Test workers share the cores, so each keeps to one BLAS thread.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("OMP_NUM_THREADS", "1")

from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import settings

settings.register_profile("quick", max_examples=25, derandomize=True, deadline=None, database=None)
settings.load_profile("quick")

ROOT = Path(__file__).resolve().parents[1]


@pytest.fixture(scope="session")
def root():
    return ROOT


@pytest.fixture(scope="session")
def shared_data():
    folder = ROOT.parent / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("../shared/data is absent")
    return folder


@pytest.fixture
def cli(capsys):
    """Run the command line in this process; gives `code`, `out` and `err`."""
    from cpue.cli.app import main

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        return SimpleNamespace(code=stop.value.code, out=out, err=err)

    return run


@pytest.fixture(scope="session")
def fishery():
    """Makes synthetic records with known year, diver, area and effort effects.

    `eta` is the true linear predictor and `year_effect` the true log index; `catch` is lognormal.
    """
    import numpy as np
    import pandas as pd

    def make(seed=0, count=600, years=5, divers=10, areas=6, sd=0.4):
        rng = np.random.default_rng(seed)
        days = rng.integers(365 * years, size=count)
        dates = pd.Timestamp("2000-10-01") + pd.to_timedelta(days, "D")
        year = dates.year + (dates.month >= 10)
        diver, area = rng.integers(divers, size=count), rng.integers(areas, size=count)
        effort, year_effect = rng.uniform(1, 6, count), rng.normal(0, 0.3, years)[year - 2001]
        eta = year_effect + rng.normal(0, 0.3, divers)[diver] + rng.normal(0, 0.4, areas)[area]
        eta += np.log(effort)
        return pd.DataFrame(
            {
                "date": dates,
                "fishing_year": year,
                "diver": [f"D{number}" for number in diver],
                "area": (area + 1).astype(str),
                "effort": effort,
                "depth": rng.uniform(2, 20, count),
                "eta": eta,
                "year_effect": year_effect,
                "catch": rng.lognormal(eta, sd),
            }
        )

    return make


@pytest.fixture(scope="session")
def fit_frame():
    """Fits a DataFrame, reading smooths as bare keywords do; keywords go to `ModelSpec`."""
    from cpue.compat.models import with_smooths
    from cpue.logbook import read_logbook
    from cpue.models import ModelSpec, fit_model

    def fit(frame, formula=None, areas=None, grid=None, **spec):
        logbook = read_logbook(frame)
        stated, _ = with_smooths(ModelSpec(formula=formula, **spec), logbook, areas)
        return fit_model(logbook, stated, areas, grid=grid)

    return fit
