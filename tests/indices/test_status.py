"""Status from the index alone, against simulation from the index's own distribution."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from cpue.errors import InputError
from cpue.indices.index import rescale
from cpue.indices.status import StatusRule, index_status

YEARS = np.arange(2001, 2009)
LOGS = np.log([1.5, 1.1, 1.3, 0.9, 0.7, 0.62, 0.35, 0.6])
COVARIANCE = 0.02 * 0.6 ** np.abs(YEARS[:, None] - YEARS)
CATCH = pd.Series([90.0, 100, 110, 100, 60, 55, 0, 70], YEARS)


def status(logs=LOGS, covariance=COVARIANCE, catch=CATCH, **rule):
    index = pd.DataFrame({"fishing_year": YEARS, "index": np.exp(logs)})
    rule = StatusRule(**{"reference_period": "2001-2003"} | rule)
    return index_status(index, covariance, rule, catch)


@pytest.mark.parametrize("mean", ["geometric", "arithmetic"])
def test_the_chances_match_simulated_indices(mean):
    table, notices = status(mean=mean, target=1.1, process_error=0.1)
    covariance = COVARIANCE + np.log(1.01) * np.eye(8)
    draws = np.exp(np.random.default_rng(1).multivariate_normal(LOGS, covariance, 100_000))
    average = stats.gmean if mean == "geometric" else np.mean
    relative = draws / (1.1 * average(draws[:, :3], axis=1))[:, None]
    for level, share in {"target": 1, "soft_limit": 0.5, "hard_limit": 0.25}.items():
        expected = (relative < share).mean(axis=0)
        np.testing.assert_allclose(table[f"p_below_{level}"], expected, atol=0.02)
    rates = CATCH.to_numpy() / draws
    expected = (rates > average(rates[:, :3], axis=1)[:, None]).mean(axis=0)
    np.testing.assert_allclose(table["p_exploitation_above"], expected, atol=0.025)
    rate = CATCH.to_numpy() / np.exp(LOGS)
    np.testing.assert_allclose(table["relative_exploitation"], rate / average(rate[:3]))
    assert not notices


@given(st.integers(0, 7), st.floats(0.001, 1000))
def test_the_scale_of_the_index_and_the_unit_of_catch_make_no_difference(anchor, unit):
    logs, covariance = rescale(LOGS, COVARIANCE, np.arange(8) == anchor)
    pd.testing.assert_frame_equal(
        status(logs, covariance, CATCH * unit)[0].drop(columns="catch"),
        status()[0].drop(columns="catch"),
        atol=1e-9,
    )


def test_a_lone_reference_year_is_exactly_at_its_target():
    first = status(reference_period=2001)[0].iloc[0]
    assert (first["relative_index"], first["se_log"], first["p_below_target"]) == (1, 0, 0)


def test_missing_reference_years_are_reported():
    assert [n.code for n in status(reference_period="1999-2002")[1]] == ["reference-years-absent"]
    table, (notice,) = status(reference_period="2006-2007")
    assert "no catch in 2007" in notice.message and "relative_exploitation" not in table
    with pytest.raises(InputError, match="runs from 2001 to 2008"):
        status(reference_period="1990-1995")
