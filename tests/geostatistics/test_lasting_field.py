"""A lasting Matérn field with no yearly ones, on synthetic surveys."""

import numpy as np
import pandas as pd
import pytest
from scipy import special
from scipy.spatial.distance import cdist

import cpue
from analyses.synthetic_surveys import Survey
from cpue.errors import InputError
from cpue.indices import compute_indices

LASTING = {"model": "geostatistical", "yearly_fields": "none"}


@pytest.fixture(scope="module")
def tows():
    return Survey("lognormal", 240, 4, reach=40, sds=(1.0, 0.0)).draw()[0]


def test_the_index_is_that_of_generalised_least_squares(fit_frame, tows):
    fit = fit_frame(tows, **LASTING)
    values = fit.hyperparameters().set_index("name")["estimate"]
    assert "yearly field sd" not in values
    x = np.sqrt(8) * cdist(tows[["x", "y"]], tows[["x", "y"]]) / values["field range (km)"] + 1e-12
    covariance = values["spatial sd"] ** 2 * x * special.k1(x)
    covariance += values["residual sd"] ** 2 * np.eye(len(x))
    years = pd.get_dummies(fit.frame["fishing_year"]).to_numpy(float)
    weighted, centring = np.linalg.solve(covariance, years), np.eye(4) - 1 / 4
    errors = np.linalg.inv(years.T @ weighted)
    index = compute_indices(fit, ["abundance"])[0].table
    expected = centring @ errors @ weighted.T @ np.log(fit.catch)
    assert np.log(index["index"]).to_numpy() == pytest.approx(expected, abs=2e-3)
    se = np.sqrt((centring @ errors @ centring).diagonal())
    assert index["se_log"].to_numpy() == pytest.approx(se, rel=0.1)


@pytest.mark.parametrize("knots", [None, 30])
def test_the_term_and_a_saved_fit_give_the_same_predictions(fit_frame, tows, knots, tmp_path):
    result = cpue.standardise(tows, **LASTING, knots=knots, report=False, out=tmp_path / "out")
    formula = 'catch ~ fishing_year + matern(x, y, yearly="none")'
    expected = fit_frame(tows, formula=formula, knots=knots).predict(tows[:5], 20)["expected"]
    for fit in (result.fit, cpue.load(tmp_path / "out").fit):
        assert fit.predict(tows[:5], 20)["expected"].tolist() == pytest.approx(expected.tolist())
        assert not fit.has_local_trends


def test_it_gives_no_trend_by_itself(fit_frame, tows):
    fit = fit_frame(tows, formula='catch ~ matern(x, y, yearly="none")', knots=20)
    with pytest.raises(InputError, match="has no fishing year"):
        compute_indices(fit)


@pytest.mark.parametrize(("kind", "message"), [("off", "unknown `yearly`"), ("ar1", "contradicts")])
def test_a_wrong_kind_is_refused(fit_frame, tows, kind, message):
    formula = f'catch ~ fishing_year + matern(x, y, yearly="{kind}")'
    with pytest.raises(InputError, match=message):
        fit_frame(tows, formula=formula, yearly_fields="none")
