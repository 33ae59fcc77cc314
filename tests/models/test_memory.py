"""A study makes thousands of fits, and the garbage collector cannot be relied on between them."""

import gc
import weakref

import numpy as np
import pandas as pd
import pytest

from cpue.indices import compute_indices


@pytest.mark.parametrize(
    "spec",
    [
        {"model": "glm"},
        {"model": "glmm", "family": "gamma"},
        {"model": "space-time"},
        {"model": "geostatistical"},
        {"model": "geostatistical", "knots": 10},
    ],
)
def test_a_dropped_fit_is_freed_at_once(fit_frame, spec):
    rng, count = np.random.default_rng(0), 300
    days = pd.Timestamp("2001-10-01") + pd.to_timedelta(rng.integers(0, 1090, count), "D")
    area, vessel = rng.integers(1, 5, (2, count))
    x, y = rng.uniform(0, 50, (2, count))
    columns = {"date": days, "area": area, "vessel": vessel, "x": x, "y": y}
    frame = pd.DataFrame(columns).assign(catch=rng.lognormal(0.3 * area + 0.2 * vessel, 0.5))
    compute_indices(fit_frame(frame, **spec), draws=20)  # compiling keeps its callers alive
    gc.disable()
    try:
        fit = fit_frame(frame, **spec)
        compute_indices(fit, draws=20)
        design = weakref.ref(fit.parts[0].design)
        del fit
        assert design() is None
    finally:
        gc.enable()
