"""Long, persistent daily fields, in which a rounding error has many records over which to grow."""

import numpy as np
import pandas as pd
import pytest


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
