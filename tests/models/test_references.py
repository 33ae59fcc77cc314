"""Against results from R, on public data."""

import numpy as np
import pandas as pd
import pytest

from cpue.indices import compute_indices
from cpue.logbook import read_logbook
from cpue.models import ModelSpec, fit_model

FILES = {
    "urchin": ("urchin_dive_landings.csv", {"fishing_year": "ANO_ARR"}),
    "trawl": ("trawl_shots.csv", {}),
    "cod": ("cod_survey_tows.csv", {"fishing_year": "year", "x": "X", "y": "Y"}),
}
URCHIN = "CAPTURA ~ ANO_ARR + factor(MES_ARR) + log(ESFUERZO)"
TRAWL = "catch_kg ~ Year + factor(Zone) + factor(Month) + DayNight"
CASES = {
    "urchin-glm": ("lognormal", f"{URCHIN} + factor(PUERTO)"),
    "urchin-glmm": ("lognormal", f"{URCHIN} + (1|EMBARC) + (1|PROCED)"),
    "urchin-gamma-glmm": ("gamma", f"{URCHIN} + (1|EMBARC) + (1|PROCED)"),
    "trawl-glm": ("lognormal", f"{TRAWL} + factor(Vessel) + offset(log(Effort))"),
    "trawl-glmm": ("lognormal", f"{TRAWL} + log(Effort) + (1|Vessel) + (1|Zone:Year)"),
    "cod-tweedie-glm": ("tweedie", "density ~ year + depth_scaled + depth_scaled2"),
}


def read(shared_data, name):
    file, columns = FILES[name]
    return read_logbook(shared_data / "public" / file, columns=columns)


@pytest.mark.parametrize("case", CASES)
def test_indices_agree_with_r(shared_data, case):
    family, formula = CASES[case]
    fit = fit_model(
        read(shared_data, case.split("-")[0]), ModelSpec(formula=formula, family=family)
    )
    table = compute_indices(fit)[0].table
    expected = pd.read_csv(shared_data / "reference" / "r_indices.csv").query("case == @case")
    index, se = (1e-5, 1e-4) if family == "lognormal" else (5e-3, 3e-2)
    assert table["fishing_year"].tolist() == expected["fishing_year"].tolist()
    assert table["index"].tolist() == pytest.approx(expected["index"].tolist(), rel=index)
    assert table["se_log"].tolist() == pytest.approx(expected["se_log"].tolist(), rel=se)


def test_cod_index_agrees_with_the_dense_oracle(shared_data, root):
    spec = ModelSpec(formula="density ~ year", family="tweedie", model="geostatistical")
    grid = shared_data / "public" / "cod_survey_grid.csv"
    fit = fit_model(read(shared_data, "cod"), spec, grid=grid)
    table, folder = compute_indices(fit)[0].table, root / "reports" / "cod-oracle"
    total = pd.read_csv(folder / "totals.csv")["total"]
    relative = total / np.exp(np.log(total).mean())
    assert table["index"].tolist() == pytest.approx(relative.tolist(), rel=0.03)
    # One year's total has a Monte Carlo error of 1%, twice that of its index.
    assert (table["total"] / total).mean() == pytest.approx(1, abs=0.02)
    estimates = pd.read_csv(folder / "estimates.csv")["estimate"]
    assert fit.hyperparameters()["estimate"].tolist() == pytest.approx(estimates.tolist(), rel=0.01)


@pytest.mark.parametrize(
    ("model", "expected", "within"),
    [("glm", [0.83, 0.78, 0.81], 0.005), ("space-time", [1] * 3, 0.03)],
)
def test_spatial_bias_on_the_synthetic_coast(shared_data, model, expected, within):
    logbook = read_logbook(shared_data / "synthetic" / "coast_logbook.csv")
    table = compute_indices(fit_model(logbook, ModelSpec(model=model)), draws=40)[0].table
    bias = table["index"] / pd.read_csv(shared_data / "synthetic" / "coast_biomass.csv")["biomass"]
    bias /= bias[0]
    assert [bias.mean(), bias[10], bias[19]] == pytest.approx(expected, abs=within)
