"""mgcv's gamma. tests/parity compares the indices that it gives with mgcv's."""

import numpy as np
import pytest

import cpue
from cpue.engine.marginal.laplace import Laplace, Reml
from cpue.errors import InputError

FORMULA = "catch ~ fishing_year + s(depth) + (1|diver)"


@pytest.fixture(scope="module")
def records(fishery):
    frame = fishery(count=300).drop(columns=["eta", "year_effect"])
    return frame.assign(catch=frame["catch"] * np.exp(0.6 * np.sin(frame["depth"] / 2)))


@pytest.mark.parametrize("family", ["lognormal", "gamma"])
def test_the_gradient_matches_differences(records, fit_frame, family):
    part = fit_frame(records, FORMULA, family=family, gamma=2).parts[0]
    objective = (Reml if family == "lognormal" else Laplace)(part.problem)
    theta = part.posterior.state.theta + 0.3
    differences = [
        (objective.evaluate(theta + step).value - objective.evaluate(theta - step).value) / 2e-4
        for step in 1e-4 * np.eye(len(theta))
    ]
    gradient = objective.derivatives(objective.evaluate(theta))[0]
    assert gradient == pytest.approx(differences, rel=1e-3, abs=1e-3)


def test_it_penalises_a_plain_smooth_and_lowers_its_freedom(records):
    usual = cpue.standardise(records, formula=FORMULA, smooths="penalised")
    smoother = cpue.standardise(records, formula=FORMULA, gamma=2)
    assert smoother.tables["smooths"]["edf"][0] < usual.tables["smooths"]["edf"][0] - 0.3
    first, second = (each.fit.scores().log_marginal_likelihood for each in (usual, smoother))
    assert first == pytest.approx(second)


def test_it_is_never_ignored_in_silence(records, fit_frame):
    fit = fit_frame(records, "catch ~ fishing_year + (1|diver)", gamma=1.4)
    assert [n.code for n in fit.notices if n.warning] == ["option-unused"]
    with pytest.raises(InputError, match="too few"):
        fit_frame(records, FORMULA, gamma=100)
