"""Every analytic gradient against central differences, over the whole range of its arguments."""

from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy import sparse, special

from cpue.engine.families import FAMILIES
from cpue.engine.families.discrete import Encounter
from cpue.engine.families.modified import Repeated, ZeroInflated
from cpue.engine.fields.daily import DailyField
from cpue.engine.fields.planner import NoField
from cpue.engine.hyperparameters import correlation, prior_penalty, standard_deviation
from cpue.engine.marginal.laplace import Laplace, Reml
from cpue.engine.problem import Likelihood, Problem
from cpue.engine.static import Block, StaticEffects

KINDS = ["static", "one-site", "daily", "independent", "random-walk", "ar1", "ar1 stretched"]
KINDS += ["independent exact", "ar1 exact stretched", "random-walk exact tiled"]
EVERY_FAMILY = [*FAMILIES.values(), Encounter(), Repeated(FAMILIES["negative-binomial"])]
EVERY_FAMILY += [ZeroInflated(FAMILIES[name]) for name in ("poisson", "nbinom1", "tweedie")]
SEEDS = st.integers(0, 10_000)
EXAMPLES = 4


@pytest.fixture(autouse=True, scope="module")
def bessel_function_for_its_table():
    """The table is good to 2e-7, but at the longest ranges its kinks move a slope by a few %."""

    def exact(x):
        return np.where(x > 0, x * special.k1(np.maximum(x, 1e-300)), 1.0)

    with patch("cpue.engine.fields.matern.correlation", exact):
        yield


def anywhere(hyperparameters, seed, largest_log_sd):
    """Each is at its lower bound, at its upper bound, between them, or near its usual value."""
    rng, theta = np.random.default_rng(seed), []
    for each in hyperparameters:
        lower, upper = each.lower, min(each.upper, largest_log_sd) if each.is_sd else each.upper
        usual = np.clip(rng.normal(each.start), lower, upper)
        theta.append(rng.choice([lower, upper, rng.uniform(lower, upper), usual]))
    return np.array(theta)


def assert_gradient(objective, theta):
    def difference(direction, step):
        after, before = (objective.evaluate(theta + h * direction).value for h in (step, -step))
        return (after - before) / (2 * step)

    gradient = objective.derivatives(objective.evaluate(theta))[0]
    for slope, direction in zip(gradient, np.eye(len(theta)), strict=True):
        expected = pytest.approx(slope, abs=2e-3, rel=2e-3)
        # At a bound, rounding in the likelihood can spoil a short difference. Richardson's
        # extrapolation from two long ones then takes its place.
        if difference(direction, 5e-4) != expected:
            assert (4 * difference(direction, 0.03) - difference(direction, 0.06)) / 3 == expected


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=EXAMPLES)
@given(seed=SEEDS, count=st.integers(20, 130))
def test_reml_gradient_of_each_solver(small_case, kind, seed, count):
    """One area is never fished, nor are two of the years, and few records leave more gaps."""
    objective = Reml(small_case(kind, seed=seed, count=count).problem)
    assert_gradient(objective, anywhere(objective.hyperparameters, seed, 4))


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=EXAMPLES // 2)
@given(seed=SEEDS, family=st.sampled_from(["gamma", "tweedie", "binomial", "negative-binomial"]))
def test_laplace_gradient_of_each_solver(small_case, kind, seed, family):
    problem = small_case(kind, family, seed, count=80).problem
    objective = Laplace(problem)
    own = problem.likelihood.start(problem.y)
    assert_gradient(objective, np.r_[anywhere(problem.hyperparameters, seed, 1), own])


def long_problem(seed, sites, family, count=3000):
    """A fleet that spreads along the coast for five years, while half of it closes midway."""
    rng, days = np.random.default_rng(seed), np.arange(1800)
    day = rng.integers(len(days), size=count)
    site = rng.integers(1 + day * sites // len(days))
    site = np.where(day > 900, np.maximum(site, sites // 2), site)
    steps = rng.normal(0, 0.02, (len(days), sites + 1))
    eta = (steps[:, 1:] + steps[:, :1]).cumsum(axis=0)[day, site]
    y = FAMILIES[family].sample(eta, (0.2,) if family == "lognormal" else (25.0,), rng)
    static = StaticEffects([Block("fixed", sparse.csr_array(np.ones((count, 1))))])
    field = DailyField(days, day, site, sites)
    return Problem(
        y, np.zeros(count), Likelihood(FAMILIES[family]), static, field or NoField(static)
    )


@pytest.mark.parametrize("family", ["lognormal", "gamma"])
@settings(max_examples=2 * EXAMPLES)
@given(
    seed=SEEDS,
    sites=st.integers(2, 20),
    log_sd=st.floats(-1, 3),
    log_range=st.floats(5, np.log(1e6)),
    logit=st.floats(-9, 9),
)
@example(seed=0, sites=8, log_sd=2.0, log_range=7.5, logit=0.0)
def test_daily_gradient_over_many_records_at_long_ranges(
    family, seed, sites, log_sd, log_range, logit
):
    """A recursion that magnifies rounding errors looks right on a few hundred records."""
    problem, theta = long_problem(seed, sites, family), np.array([log_sd, log_range, logit])
    if family == "lognormal":
        assert_gradient(Reml(problem), theta)
    else:
        assert_gradient(Laplace(problem), np.r_[theta, 3.0])


@pytest.mark.parametrize("name", FAMILIES)
@settings(max_examples=EXAMPLES // 2)
@given(seed=SEEDS)
def test_laplace_gradient_of_each_family(small_case, name, seed):
    rng, family = np.random.default_rng(seed), FAMILIES[name]
    base = small_case("static", seed=seed).problem
    own = np.array([rng.normal(each.prior_mean, 0.5) for each in family.hyperparameters])
    y = family.sample(np.log(base.y) / 2, Likelihood(family).parameters(own), rng)
    objective = Laplace(
        Problem(y, base.offset, Likelihood(family), base.static, NoField(base.static))
    )
    assert_gradient(objective, np.r_[anywhere(base.hyperparameters, seed, 1), own])


@pytest.mark.parametrize("family", EVERY_FAMILY, ids=lambda each: each.name)
@settings(max_examples=2 * EXAMPLES)
@given(seed=SEEDS)
def test_each_derivative_of_a_family_is_the_slope_of_the_one_before(family, seed):
    rng, known = np.random.default_rng(seed), family.hyperparameters
    weights = np.full(30, 2.0) if isinstance(family, Repeated) else None
    likelihood, eta = Likelihood(family, weights), rng.uniform(-6, 6, 30)
    usual = likelihood.parameters(np.array([each.start for each in known]))
    y = family.sample(eta, usual, rng)
    phi = likelihood.parameters(anywhere(known, seed, np.inf).clip(-3, 8))

    def ladder(at):
        score, weight, slope = family.derivatives(y, at, phi)
        return np.array([family.kernel(y, at, phi), score, -weight, -slope])

    differences, centre = (ladder(eta + 1e-5) - ladder(eta - 1e-5)) / 2e-5, ladder(eta)
    assert differences[:3] == pytest.approx(centre[1:], rel=1e-4, abs=1e-4)


@given(SEEDS)
def test_gradient_and_hessian_of_the_hyperparameters_priors(seed):
    known = (standard_deviation("sd"), correlation("correlation"))
    theta = anywhere(known, seed, np.inf)
    _, gradient, hessian = prior_penalty(known, theta)
    for position, step in enumerate(1e-4 * np.eye(2)):
        after, before = prior_penalty(known, theta + step), prior_penalty(known, theta - step)
        assert gradient[position] == pytest.approx((after[0] - before[0]) / 2e-4, abs=1e-6)
        assert hessian[position] == pytest.approx((after[1] - before[1]) / 2e-4, abs=1e-6)


@pytest.mark.parametrize(
    ("family", "own"),
    [
        (FAMILIES["gamma"], [14.0]),
        (FAMILIES["negative-binomial"], [10.0]),
        (FAMILIES["nbinom1"], [-7.0]),
        (FAMILIES["tweedie"], [0.0, -4.0]),
        (FAMILIES["tweedie"], [-1.0, 4.0]),
        (FAMILIES["student-t"], [-1.0, 6.0]),
        (FAMILIES["generalised-gamma"], [-1.0, 3.0]),
        (FAMILIES["generalised-gamma"], [-1.0, -3.0]),
        (ZeroInflated(FAMILIES["poisson"]), [-12.0]),
    ],
    ids=lambda each: getattr(each, "name", ""),
)
@settings(max_examples=EXAMPLES // 2)
@given(seed=SEEDS)
def test_laplace_gradient_with_a_family_at_its_bound(small_case, family, own, seed):
    rng, base = np.random.default_rng(seed), small_case("static", seed=seed).problem
    eta = base.offset + base.static.predict(rng.normal(0, 0.3, base.static.size)) + 1
    y = family.sample(eta, Likelihood(family).parameters(np.array(own)), rng)
    objective = Laplace(
        Problem(y, base.offset, Likelihood(family), base.static, NoField(base.static))
    )
    assert_gradient(objective, np.r_[rng.uniform(-2, 0, 2), own])


@pytest.fixture(
    scope="module",
    params=[
        {"formula": "catch ~ fishing_year + (1 + depth|diver) + besag(area)"},
        {"formula": "catch ~ fishing_year + s(depth) + te(effort, x)", "smooths": "penalised"},
        {"formula": "catch ~ rw(fishing_year) + (1|area:fishing_year)"},
        {"formula": "catch ~ ar1(date, area) + matern(x, y)", "knots": 6},
        {"model": "depletion"},
    ],
    ids=["slopes", "smooths", "random walk", "two fields", "depletion"],
)
def model_objective(request, fishery, fit_frame):
    """Of a model built as a user's is, on a coast of which a third closes after two years."""
    records = fishery(count=200, years=4).query("fishing_year < 2003 or area > '2'")
    x, y = np.random.default_rng(0).uniform(0, 50, (2, len(records)))
    return fit_frame(records.assign(x=x, y=y), **request.param).parts[0].posterior._objective


@settings(max_examples=EXAMPLES)
@given(seed=SEEDS)
def test_gradient_of_each_kind_of_term_and_of_the_depletion_model(model_objective, seed):
    assert_gradient(model_objective, anywhere(model_objective.hyperparameters, seed, 3))
