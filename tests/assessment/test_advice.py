"""Status, rebuilding, profiles and bounds, against closed forms and plain searches."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.optimize import minimize_scalar
from scipy.special import logit

import cpue
from cpue.assessment.fitting.estimates import Estimates
from cpue.assessment.trials.priors import bound_notices
from cpue.errors import InputError

QUICK = {"chains": 2, "tune": 100, "draws": 400, "min_ess": 100, "max_r_hat": 1.05, "retries": 0}


@pytest.fixture(scope="module")
def profiled(small, catch, index):
    settings = small(profile=["B0", "B_current/B0", "q[cpue]"], status={"target": 0.65})
    settings["profile_values"] = {"creep[cpue]": [-0.01, 0.0, 0.02], "r": [0.3, 0.5, 9]}
    return cpue.assess(settings, catch=catch, index=index, mpd=True)


def profile_of(result, name):
    rows = result.tables["profile"].query("parameter == @name")
    return rows.pivot(index="value", columns="data_set", values="negative_log_likelihood")


def cost(index, biomass, log_q=None):
    gap = np.log(index["index"].to_numpy() / biomass)
    return -stats.norm.logpdf(gap, gap.mean() if log_q is None else log_q, 0.05).sum()


def least(function, *bounds):
    return minimize_scalar(function, bounds=bounds, options={"xatol": 1e-7}).fun


def test_a_profile_equals_a_search_at_each_value(profiled, index, schaefer):
    table = profile_of(profiled, "B0")
    expected = [
        least(lambda r, k=k: cost(index, schaefer(r, k)), 350 / k - 0.1, 0.8) for k in table.index
    ]
    assert table["cpue"].tolist() == pytest.approx(expected, abs=0.01)
    assert (table["cpue"] + table["priors"]).tolist() == pytest.approx(table["total"].tolist())
    assert (table["total"].iloc[[0, -1]] > table["total"].min() + 6).all()


@pytest.mark.parametrize("name", ["B_current/B0", "q[cpue]"])
def test_any_quantity_can_be_profiled(name, profiled):
    table, row = profile_of(profiled, name), profiled.quantities.set_index("name").loc[name]
    rise = table["cpue"] - table["cpue"].min()
    at_limits = np.interp(row[["lower", "upper"]].astype(float), rise.index, rise)
    assert at_limits.mean() == pytest.approx(1.92, rel=0.2)
    assert np.ptp(table["priors"]) < 1e-3


def test_a_fixed_parameter_is_profiled_by_refitting(profiled, small, catch, index):
    refit = cpue.assess(
        small(indices={"cpue": {"creep": 0.02}}), catch=catch, index=index, mpd=True
    )
    expected = refit.diagnostics["neg_log_likelihood"]
    assert profile_of(profiled, "creep[cpue]")["cpue"][0.02] == pytest.approx(expected, abs=0.01)


def test_a_value_out_of_reach_is_named(profiled):
    assert list(profile_of(profiled, "r").index) == [0.3, 0.5]
    assert [n.message for n in profiled.notices if n.warning] == [
        "The profile of r has no fit at 9."
    ]


def test_a_profile_says_where_the_sizes_bound_makes_it_rise(small, catch, index):
    """A lower r needs a larger stock: about 1,300 t at 0.2."""
    settings = small(biomass_dynamics={"K": {"upper": 1150, "start": 1000}})
    settings["profile_values"] = {"r": [0.2, 0.4, 0.5]}
    notices = cpue.assess(settings, catch=catch, index=index, mpd=True).notices
    (message,) = (notice.message for notice in notices if notice.code == "profile-bound")
    assert message.startswith("Where r is 0.2, K lies on its prior's bound")


def test_an_unknown_parameter_is_refused_with_the_choices(small, catch, index):
    with pytest.raises(InputError, match=r"no parameter 'M' to profile.*initial_depletion"):
        cpue.assess(small(), catch=catch, index=index, profile="M")


def test_status_at_a_mode_agrees_with_its_limits(profiled):
    status = profiled.quantities.set_index("name").loc["B_current/B0"]
    sd = np.log(status["upper"] / status["lower"]) / (2 * 1.959964)
    expected = stats.lognorm(sd, scale=status["estimate"]).cdf([0.65, 0.2, 0.1])
    assert list(profiled.status) == ["region", "reference", "level", "probability_below"]
    assert list(profiled.status["reference"]) == ["target", "soft limit", "hard limit"]
    assert list(profiled.status["probability_below"]) == pytest.approx(expected, abs=1e-6)
    assert profiled.estimate("U_target") == pytest.approx(profiled.estimate("r") * 0.35)
    assert any("approximate" in notice.message for notice in profiled.notices)


def test_time_to_rebuild_equals_a_plain_projection(catch, schaefer):
    settings = {"biomass_dynamics": {"r": 0.2, "K": 1000}, "status": {"target": 0.5}}
    settings["projections"] = {"years": 6, "catches": [20, 80]}
    history = catch.assign(catch=0.9 * catch["catch"])
    result = cpue.assess(settings, catch=history, mpd=True)
    paths = [schaefer(0.2, 1000, [*history["catch"], *[c] * 20])[12:] for c in (0, 20)]
    expected = [1 + np.argmax(path >= 500) for path in paths]
    rebuild = result.tables["rebuild"]
    assert expected[0] < expected[1]
    assert rebuild["years"].tolist() == [*expected, pd.NA]
    assert set(rebuild["years_without_fishing"]) == {expected[0]}
    below = result.tables["projected_status"].query("catch_level == 20 and reference == 'target'")
    assert list(below["probability_below"]) == list(paths[1][:6] < 500)


def test_a_mode_warns_of_a_bound_that_the_data_do_not_rule_out(small, catch, index):
    settings = small(weights={"cpue": 0.12}, biomass_dynamics={"r": 0.4})
    notices = cpue.assess(settings, catch=catch, index=index.tail(7), mpd=True).notices
    assert any("do not rule out K at its prior's upper bound, 10,000" in str(n) for n in notices)


def test_a_posterior_that_ends_far_above_a_tiny_bound_warns_only_of_the_upper(small_fit):
    prior = {"prior": "uniform", "lower": 1, "upper": 1e6}
    fit = small_fit(biomass_dynamics={"r": 0.4, "K": prior})
    sample = np.c_[logit(np.linspace(0.001, 0.9999, 1000)), np.zeros(1000)]
    (notice,) = bound_notices(Estimates(fit, fit.find_mode(), sample))
    assert "upper bound, 1,000,000," in notice.message


def test_sensitivities_are_sampled_and_warn_of_a_bound(small, catch, index, schaefer):
    settings = small(biomass_dynamics={"r": 0.4}, sampler=QUICK, status={"target": 0.67})
    cut = {"biomass_dynamics": {"K": {"lower": 1005, "upper": 1200, "start": 1050}}}
    settings |= {"sensitivities": {"cut": cut}, "sample_sensitivities": True}
    result = cpue.assess(settings, catch=catch, index=index)
    table = result.tables["sensitivities"].set_index("sensitivity")
    for name, least_size in (("base", 900), ("cut", 1005)):
        sizes = np.linspace(least_size, 1200, 600)
        density = np.exp([-cost(index, schaefer(0.4, k)) for k in sizes]) / sizes
        below = np.array([schaefer(0.4, k)[-1] < 0.67 * k for k in sizes])
        median = np.interp(0.5, density.cumsum() / density.sum(), sizes)
        assert table["B0"][name] == pytest.approx(median, rel=0.005)
        assert table["P(below target)"][name] == pytest.approx(
            np.average(below, weights=density), abs=0.08
        )
    assert table["P(below target)"]["base"] == result.status["probability_below"][0]
    (warning,) = (n.message for n in result.notices if "bound" in n.message)
    assert warning.startswith(
        "The sensitivity 'cut': The posterior of K runs up to its prior's lower"
    )


def test_a_truncated_beta_keeps_its_shape(small_fit):
    prior = {"prior": "beta", "a": 10, "b": 4, "lower": 0.2, "truncated": True}
    model = {"model": "delay-difference", "M": 0.2, "growth_rate": 0.3, "K": 5000, "r": None}
    density = small_fit(indices=None, biomass_dynamics=model | {"steepness": prior}).density
    points = np.array([[-1.0], [0.5], [2.0]])
    steepness = density.outputs_by_draw(points)["parameter:steepness"]
    expected = stats.beta(10, 4).logpdf(steepness) - stats.beta(10, 4).logsf(0.2)
    assert [density.log_density(x)[0] for x in points] == pytest.approx(expected, abs=1e-4)


def test_reference_points_must_be_in_order(small, catch, index):
    with pytest.raises(InputError, match="must rise in that order"):
        cpue.assess(small(status={"target": 0.15}), catch=catch, index=index, mpd=True)
