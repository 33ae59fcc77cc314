import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cpue.assessment.inputs.sources import Sources
from cpue.assessment.length import growth as curves
from cpue.assessment.length import recursion
from cpue.assessment.length.growth import ARRAYS, read_growth_prior
from cpue.assessment.length.parameters import catch_share_prior
from cpue.assessment.length.recursion import Drivers, run_arrays


def small_drivers(seed, catch=0.1):
    rng = np.random.default_rng(seed)
    return Drivers(
        transition=0.85 * rng.dirichlet(np.ones(6), (2, 6)),
        selectivity=rng.uniform(size=(2, 7, 6)),
        mature_weight=rng.uniform(size=(2, 6)),
        r0=rng.uniform(1, 2, 2),
        strength=rng.lognormal(0, 0.4, (2, 7)),
        steepness=rng.uniform(0.4, 1, 2),
        catch=rng.uniform(0, catch, (2, 7)),
        weight=rng.uniform(0.5, 1, 6),
        entry=rng.dirichlet(np.ones(6)),
    )


@given(st.floats(8, 25), st.floats(1, 7), st.floats(0.3, 3))
def test_schnute_curve_is_the_reports(oracle, small, large, shape):
    ours = curves.schnute_increment(ARRAYS, oracle.LENGTHS, small, large, shape, 75, 120)
    assert ours == pytest.approx(
        oracle.schnute_increment(oracle.LENGTHS, small, large, shape), abs=0.021
    )


def test_transitions_match_scipy(oracle):
    increment = np.linspace(18, 0, 55)
    sd = np.maximum(0.5 * increment, 1)
    normal = curves.normal_transition(ARRAYS, oracle.EDGES, increment[None], sd[None])
    np.testing.assert_allclose(normal[0], oracle.normal_transition(increment, 0.5), atol=1e-12)
    *parts, _ = oracle.growth_curves([1, -1, 0.5, 1, 0]).values()
    lognormal = curves.lognormal_transition(ARRAYS, oracle.EDGES, *(part[None] for part in parts))
    np.testing.assert_allclose(lognormal[0], oracle.lognormal_transition(*parts), atol=1e-12)


@given(st.floats(0.1, 0.3), st.floats(0.4, 1), st.integers(1, 4), st.integers(0, 99))
def test_recursion_matches_the_plain_loop(oracle, m, steepness, lag, seed):
    rng = np.random.default_rng(seed)
    *parts, mature = oracle.growth_curves(rng.normal(size=5)).values()
    growth, strength = oracle.lognormal_transition(*parts), rng.lognormal(0, 0.4, 12)
    catch = rng.uniform(0, 60, 12)
    selectivity = oracle.ogive(oracle.LENGTHS, rng.uniform(120, 128, (12, 1)), 6)
    numbers, table = oracle.population(
        growth, m, 3e6, strength, catch, selectivity, mature, steepness, lag
    )
    regional = (
        np.exp(-m) * growth,
        selectivity,
        mature * oracle.TONNES,
        3e6,
        strength,
        steepness,
        catch,
    )
    drivers = Drivers(*(np.array([x]) for x in regional), oracle.TONNES, 0.2 * (np.arange(55) < 5))
    run = run_arrays(drivers, 0.8, lag, 12)
    np.testing.assert_allclose(run.mid_season[0], numbers, rtol=1e-8, atol=1e-6)
    np.testing.assert_allclose(run.rate[0], table["exploitation_rate"], rtol=1e-8)


@given(st.integers(0, 999), st.sampled_from([0.1, 5.0]), st.integers(1, 3))
def test_adjoint_matches_finite_differences(seed, catch, lag):
    drivers, rng = small_drivers(seed, catch), np.random.default_rng(seed)
    run = run_arrays(drivers, 0.6, lag, 7)
    weights = [rng.normal(size=output.shape) for output in run]
    gradients = recursion.adjoint(*drivers[:6], *drivers[7:], *run[:3], *weights, 0.6, lag)

    def total(name, step):
        moved = drivers._replace(**{name: getattr(drivers, name) + step})
        return sum(
            np.sum(w * x) for w, x in zip(weights, run_arrays(moved, 0.6, lag, 7), strict=True)
        )

    for name, gradient in zip(Drivers._fields, gradients, strict=False):
        step = 1e-7 * rng.normal(size=gradient.shape)
        change = (total(name, step) - total(name, -step)) / 2
        assert np.sum(gradient * step) == pytest.approx(change, rel=1e-4, abs=1e-12), name


def test_the_cap_bends_in_the_fit_and_cuts_in_projections():
    run = run_arrays(small_drivers(0)._replace(catch=np.full((2, 7), 30.0)), 0.8, 1, 3)
    survival = 0.5 * 0.2 * (1 + 1 / (3 - 2 * (1 - run.demand) / 0.2))  # FAR 2004/55 eq. 12
    np.testing.assert_allclose(run.rate[:, :3], 1 - survival[:, :3])
    assert (run.rate[:, 3:] == 0.8).all()
    assert (run.mid_season > 0).all()


def test_nan_passes_through_without_raising():
    drivers = small_drivers(0)
    drivers.transition[0, 2, 3] = np.nan
    numbers = run_arrays(drivers, 0.8, 1, 7).mid_season
    assert np.isnan(numbers[0]).all()
    assert np.isfinite(numbers[1]).all()


def test_growth_prior_keeps_the_draws_covariance(oracle):
    scores = np.random.default_rng(0).normal(size=(30, 5))
    frames = [
        pd.DataFrame({"draw": i, "length": oracle.LENGTHS, **oracle.growth_curves(z)})
        for i, z in enumerate(scores)
    ]
    prior = read_growth_prior("g", oracle.LENGTHS, Sources(tables={"g": pd.concat(frames)}))
    draws = np.array(
        [[f["mean_log_increment"][10], np.log(f["sd_log_increment"][40])] for f in frames]
    )
    loadings = np.array([prior.loadings[0, :, 10], prior.loadings[1, :, 40]])
    assert prior.components == 5
    np.testing.assert_allclose(loadings @ loadings.T, np.cov(draws.T), rtol=1e-2)
    np.testing.assert_allclose(prior.mean[0, 10], draws[:, 0].mean())


def test_share_prior_is_the_catches_clr_moments():
    catch = np.random.default_rng(0).lognormal(size=(3, 20))
    clr = np.log(catch / catch.sum(axis=0))
    clr -= clr.mean(axis=0)
    mean, root = catch_share_prior(np.c_[catch, [0, 1, 1]], 1e-6)
    np.testing.assert_allclose(mean, clr.mean(axis=1))
    np.testing.assert_allclose(root @ root.T, np.cov(clr))


def test_shipped_examples_come_from_the_script(oracle, synthetic, tmp_path):
    oracle.main(folder=tmp_path)
    # Only these draw no random integers, whose stream may change with numpy's version.
    for name in ("single/catch.csv", "single/true_trajectory.csv", "single/cpue.csv"):
        made, shipped = (pd.read_csv(folder / name) for folder in (tmp_path, synthetic))
        pd.testing.assert_frame_equal(made, shipped, rtol=1e-3)
