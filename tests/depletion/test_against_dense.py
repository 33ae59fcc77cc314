"""The smoother against ordinary differential equations, differences and dense algebra."""

from copy import copy

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, linalg, optimize

import cpue
from cpue.models.depletion.dynamics import SHARED_NOISE, START, Process, Timeline
from cpue.models.depletion.priors import HIGHEST, LOWEST
from cpue.models.depletion.system import laplace_correction


def random_path(seed, theta=0.5):
    rng = np.random.default_rng(seed)
    area, time = rng.integers(2, size=40), rng.uniform(0, 3, 40)
    removals = {"area": [*area, 0], "time": [*time, -0.6], "catch": rng.uniform(0.5, 1.5, 41)}
    process = Process(pd.DataFrame(removals), rng.normal(0, 0.2, 2), 3)
    path, timeline = process.zeros(), Timeline(process, area, time)
    path.own[:], path.nodes[:] = rng.normal(0, 0.2, (2, 7)), rng.normal(-0.4, 0.2, (2, 4))
    path.shared[:] = [3.5, -1, 0.3, theta, 0.7, *rng.normal(0, 0.05, 3)]
    for _ in range(30):
        path, _, met = timeline.through_nodes(path)
        path = path._replace(met=met)
    return process, timeline, timeline.through_nodes(path)[0], area, time


def nudged(timeline, path, column, step):
    own, shared, nodes = path.own.copy(), path.shared.copy(), path.nodes.copy()
    if column < START:
        own[:, column] += step
    elif column < own.shape[1]:
        nodes[:, column - START] += step
    else:
        shared[column - own.shape[1]] += step
    return timeline.through_nodes(path._replace(own=own, shared=shared, nodes=nodes))


@pytest.mark.parametrize("theta", [-1, 0.01, 1])
def test_a_path_solves_the_equations_with_each_catch_taken_whole(theta):
    process, timeline, path, area, time = random_path(0, theta)
    (k, a, r, start, *noise), (mean_a, mean_r, delta, _, lag, *coast) = path.own[0], path.shared

    def slopes(t, state):
        growth = np.exp(r + mean_r) * (1 - np.exp(theta * (state[0] - k - state[1]))) / theta
        drift = noise[int(t)] + coast[int(t)] if t >= 0 else 0
        return growth + drift, np.exp(r + mean_r + lag) * np.expm1(-state[1])

    catches = process.removals.query("area == 0").set_index("time")["catch"]
    state, now, seen = np.array([k - delta, -delta / (1 + np.exp(lag))]), -1, {}
    for then in sorted([*catches.index, 0, 1, 2]):
        state = integrate.solve_ivp(slopes, (now + 1e-12, then - 1e-12), state, rtol=1e-9).y[:, -1]
        state[0] += start * (then == 0)
        seen[then], now = state[0], then
        state += np.log1p(-catches.get(then, 0) / np.exp(state[0] + a + mean_a + process.sizes[0]))
    expected = [seen[each] for each in time[area == 0]]
    assert timeline.values(path)[area == 0] == pytest.approx(expected, abs=5e-4)


@settings(max_examples=8, derandomize=True, deadline=None)
@given(st.integers(0, 1000), st.floats(-1, 1).filter(lambda theta: abs(theta) > 0.01))
def test_slopes_match_differences(seed, theta):
    _, timeline, path, *_ = random_path(seed, theta)
    at = timeline.linearised(path)
    for column in range(at.slopes.shape[1]):
        (up, high, _), (down, low, _) = (nudged(timeline, path, column, h) for h in (1e-3, -1e-3))
        assert (high - low) / 2e-3 == pytest.approx(at.slopes[:, column], abs=5e-4)
        assert (up.own - down.own) / 2e-3 == pytest.approx(at.change[:, :, column], abs=5e-4)


def test_the_pull_is_the_slope_of_half_the_log_determinant():
    _, timeline, path, area, _ = random_path(3)
    precision = np.diag([1, 2, 3, 5, 20, 20, 20.0])

    def charge(path):
        at, total = timeline.linearised(path), 0
        for each in range(2):
            by_noise = at.slopes[area == each, :7] @ np.linalg.inv(at.change[each, :, :7])
            total += np.linalg.slogdet(by_noise.T @ by_noise + precision)[1] / 2
        return total

    correction = laplace_correction(
        timeline, path, timeline.linearised(path), np.ones(40), precision
    )
    found = [*correction.own[:, :START].sum(axis=0), *correction.shared[:SHARED_NOISE]]
    for column, slope in zip([0, 1, 2, 7, 8, 9, 10, 11], found, strict=True):
        up, down = (charge(nudged(timeline, path, column, h)[0]) for h in (1e-3, -1e-3))
        assert slope == pytest.approx((up - down) / 2e-3, abs=2e-3)


@pytest.fixture(scope="module")
def fit(coast):
    records = coast(2, areas=3, years=4, catchability=0.004)[0].iloc[::3]
    weights = np.random.default_rng(0).uniform(0.5, 2, len(records))
    records = records.assign(catch=3 * records["catch"], w=weights)
    return cpue.standardise(records, model="depletion", weights="w", draws=20).fit


def test_the_system_matches_dense_algebra(fit):
    posterior = fit.parts[0].posterior
    reml, theta = posterior._objective, posterior.state.theta
    free = copy(reml)
    free.box = np.tile([[-np.inf], [np.inf]], SHARED_NOISE)
    state, records, (areas, width) = free.evaluate(theta), reml.records, reml.own.shape
    size, shared = reml.static.size, len(reml.shared)

    own = np.einsum("ia,ij->iaj", np.eye(areas)[records.area], records.slopes[:, :width])
    static = reml.static.predict(np.eye(size))
    design = np.hstack([static, own.reshape(len(own), -1), records.slopes[:, width:]])
    change = np.eye(design.shape[1])
    change[size:-shared, size:-shared] = linalg.block_diag(*reml.change[:, :, :width])
    change[size:-shared, -shared:] = reml.change[:, :, width:].reshape(-1, shared)
    blocks = (
        np.linalg.inv(p.covariance(theta[at]))
        for p, at in zip(reml.priors, reml.splits[1:], strict=True)
    )
    of_areas, of_noise = blocks
    of_static = np.diag(np.r_[0, [np.exp(-2 * theta[0])] * (size - 1)])
    prior = linalg.block_diag(of_static, *[of_areas] * areas, np.diag(reml.known), of_noise)
    now = np.r_[np.zeros(size), reml.own.ravel(), reml.shared]
    correction = np.r_[np.zeros(size), reml.correction.own.ravel(), reml.correction.shared]
    precision = design.T * reml.weights @ design + change.T @ prior @ change
    covariance = np.linalg.inv(precision)
    mode = covariance @ (
        design.T * reml.weights @ reml.response - change.T @ prior @ now - correction
    )

    system = state.conditional
    assert np.r_[state.mode.coefficients, state.mode.field] == pytest.approx(mode, abs=1e-6)
    log_det = np.linalg.slogdet(precision)[1] - np.linalg.slogdet(prior[1:, 1:])[1]
    assert system.log_det == pytest.approx(log_det)
    assert system.variance() == pytest.approx((design @ covariance * design).sum(axis=1))
    assert system.solve(reml.response).eta == pytest.approx(
        design @ covariance @ design.T @ reml.response
    )
    draws = np.vstack([(each := system.sample(20_000, np.random.default_rng(1)))[0], each[1].T])
    assert draws.std(axis=1) == pytest.approx(np.sqrt(covariance.diagonal()), rel=0.03)
    slopes = optimize.approx_fprime(theta, lambda t: free.evaluate(t).value, 1e-5)
    assert free.derivatives(state)[0] == pytest.approx(slopes, abs=0.01)


def test_the_smoother_matches_a_dense_fit_of_the_nonlinear_model(fit):
    """A general optimiser, on Euler steps that take out the catches themselves."""
    ground, posterior, frame = fit.ground, fit.parts[0].posterior, fit.frame
    reml, theta, sd = posterior._objective, posterior.state.theta, posterior.state.scale
    area, time = ground.names.get_indexer(frame["area"]), ground.clock.times(frame)
    catch, size = frame["catch"].to_numpy(), reml.static.size
    static, events = reml.static.predict(np.eye(size)), np.unique([*time, *np.arange(0, 4, 0.02)])
    means = posterior.path.shared - reml.shared
    covariances = [
        p.covariance(theta[at]) for p, at in zip(reml.priors, reml.splits[1:], strict=True)
    ]
    prior = linalg.block_diag(
        np.diag(np.r_[1e8, [np.exp(2 * theta[0])] * (size - 1)]),
        *[covariances[0]] * 3,
        np.diag(1 / reml.known),
        covariances[1],
    )
    root, centre = np.linalg.inv(np.linalg.cholesky(prior)), np.r_[np.zeros(size + 24), means]

    def predict(values):
        own, shared = values[size:-9].reshape(3, 8, -1), values[-9:]
        k, a, rate = own[:, 0], own[:, 1] + shared[0], np.exp(own[:, 2] + shared[1])
        x, n = k - shared[2] + own[:, 3], 0 * k - shared[2] / (1 + np.exp(shared[4]))
        eta = static @ values[:size]
        for now, gap in zip(events, np.diff(events, append=4), strict=True):
            for row in np.flatnonzero(time == now):
                eta[row] += x[area[row]]
                step = np.log1p(-np.minimum(catch[row] * np.exp(-x - a)[area[row]], 0.9))
                x[area[row]] += step
                n[area[row]] += step
            x += gap * (own[:, 4 + int(now)] + shared[5 + int(now)])
            x += gap * rate * (1 - np.exp(shared[3] * (x - k - n))) / shared[3]
            n += gap * rate * np.exp(shared[4]) * np.expm1(-n)
        return eta

    def errors(values):
        of_records = (predict(values) - np.log(catch)[:, None]) * np.sqrt(reml.weights)[:, None]
        return np.vstack([of_records, root @ (values - centre[:, None])]) / sd

    def jacobian(values):
        table = errors(values[:, None] + 1e-6 * np.eye(len(values), len(values) + 1))
        return (table[:, :-1] - table[:, -1:]) / 1e-6

    start = centre + np.r_[np.log(catch).mean(), np.zeros(len(centre) - 1)]
    start[-6], bounds = 0.1, np.tile([[-np.inf], [np.inf]], len(start))
    bounds[:, -9:-4] = LOWEST, HIGHEST
    best = optimize.least_squares(
        lambda v: errors(v[:, None])[:, 0], start, jacobian, bounds, ftol=1e-5
    )
    slopes = best.jac[: len(catch)] * sd / np.sqrt(reml.weights)[:, None]
    spread = np.sqrt((slopes @ np.linalg.inv(best.jac.T @ best.jac) * slopes).sum(axis=1))
    assert np.abs((posterior.eta - predict(best.x[:, None])[:, 0]) / spread).max() < 0.5
    assert np.sqrt(posterior.eta_variance) == pytest.approx(spread, rel=0.1)
