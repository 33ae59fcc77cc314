"""Fits that must converge: long, persistent daily fields, and a small part of `make sweep`."""

import numpy as np
import pandas as pd
import pytest

from analyses import sweep
from cpue.errors import FitError, InputError


def persistent_logbook(seed, count=6000, areas=8, years=6):
    """Log catch rates take random walks, whose daily steps are half shared between the areas."""
    rng = np.random.default_rng(seed)
    steps = rng.normal(0, 0.02, (365 * years, areas + 1))
    paths = (steps[:, 1:] + steps[:, :1]).cumsum(axis=0)
    day, area = rng.integers(365 * years, size=count), rng.integers(areas, size=count)
    diver = rng.integers(10, size=count)
    return pd.DataFrame(
        {
            "date": pd.Timestamp("2000-10-01") + pd.to_timedelta(day, "D"),
            "diver": [f"D{number}" for number in diver],
            "area": area + 1,
            "catch": rng.lognormal(5 + paths[day, area] + rng.normal(0, 0.2, 10)[diver], 0.15),
        }
    )


@pytest.mark.parametrize("model", ["space-time", "glmm-sp-ar"])
def test_a_persistent_field_converges_to_the_true_variances(fit_frame, model):
    found = fit_frame(persistent_logbook(0), model=model).parts[0].posterior.values
    assert found["residual sd"] == pytest.approx(0.15, rel=0.05)
    daily_step = found["field sd"] * np.sqrt(2 / found["field range (days)"])
    assert daily_step == pytest.approx(0.02 * np.sqrt(2), rel=0.1)


@pytest.mark.parametrize("seed", ["12", "41"])
def test_every_named_model_fits_a_part_of_the_sweep(capsys, seed):
    """On these two fisheries, a daily field stalls if rounding errors grow in its gradient."""
    assert sweep.main([seed]) == 0, capsys.readouterr().out


@pytest.mark.parametrize(
    ("error", "model", "code"),
    [(InputError, "geostatistical", 0), (FitError, "geostatistical", 1), (InputError, "glmm", 1)],
)
def test_the_sweep_excuses_only_a_refusal_with_a_cause(monkeypatch, capsys, error, model, code):
    """This fishery has four areas, which are too few for a spatial field."""

    def fail(*_):
        raise error("The message.")

    monkeypatch.setattr(sweep, "fit_and_index", fail)
    assert sweep.main(["3", "--model", model]) == code
    assert f"seed 3, {model}, lognormal: The message." in capsys.readouterr().out
