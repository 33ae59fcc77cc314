"""An index's errors should not depend on chance: the order of the rows, the seed or the threads."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cpue import parallel
from cpue.indices import compute_indices
from cpue.indices.sampling import Controlled
from cpue.models import splines

MODELS = [
    ("space-time", "lognormal"),
    ("glmm-sp-ar", "gamma"),
    ("glmm-ar", "delta-lognormal"),
    ("glmm", "delta-gamma"),
    ("glm", "binomial"),
    ("glmm-sp", "delta-poisson-link-gamma"),
]
UNCONTROLLED = [("geostatistical", "tweedie"), ("depletion", "lognormal")]


@pytest.fixture(scope="module")
def records(fishery):
    """Areas have trends of their own, area 3 is never fished, and many records share a day."""

    def make(family):
        frame, rng = fishery(count=900, years=3).query("area != '3'"), np.random.default_rng(1)
        time = (frame["date"] - frame["date"].min()).dt.days / 365
        catch = frame["catch"] * np.exp(0.15 * time * (frame["area"].astype(int) - 4))
        if family not in ("lognormal", "gamma"):
            catch *= rng.logistic(frame["eta"]) > 0.5
        dates = frame["date"].dt.to_period("M").dt.start_time
        x, y = rng.uniform(0, 50, (2, len(frame)))
        catch = (catch > 0).astype(int) if family == "binomial" else catch
        return frame.assign(catch=catch, date=dates, x=x, y=y)

    return make


def errors(fit, **options):
    kinds = [kind for kind in ("base", "abundance", "eoy") if kind in fit.index_types]
    indices = compute_indices(fit, kinds, **options)
    tables = [table for each in indices for table in (each.table, each.parts) if table is not None]
    return np.concatenate([table["se_log"] for table in tables])


@pytest.mark.parametrize(
    ("model", "family"),
    [*MODELS, *(pytest.param(*each, marks=pytest.mark.slow) for each in UNCONTROLLED)],
)
def test_shuffling_the_rows_moves_no_error(records, fit_frame, model, family):
    frame = records(family)
    first, second = (
        errors(fit_frame(rows, model=model, family=family), draws=200)
        for rows in (frame, frame.sample(frac=1, random_state=1))
    )
    assert second == pytest.approx(first, rel=0.02)


@pytest.mark.parametrize(("model", "family"), [MODELS[0], *MODELS[3:5]])
def test_another_seed_barely_moves_the_errors(records, fit_frame, model, family):
    fit = fit_frame(records(family), model=model, family=family)
    moves = errors(fit, seed=1) / errors(fit, seed=2) - 1
    assert np.sqrt(np.mean(moves**2)) < 0.02  # a thousand plain draws would give 4.5%


@pytest.mark.parametrize(
    ("model", "family"),
    [MODELS[3], *(pytest.param(*each, marks=pytest.mark.slow) for each in MODELS[:3] + MODELS[4:])],
)
def test_corrected_errors_are_those_of_very_many_plain_draws(records, fit_frame, model, family):
    fit = fit_frame(records(family), model=model, family=family)
    plain = errors(fit, draws=40_000, seed=2, rough_errors=True)
    gaps = errors(fit) / plain - 1  # each side has up to 1% of noise
    assert np.sqrt(np.mean(gaps**2)) < 0.015
    assert np.abs(gaps).max() < 0.04


@pytest.mark.parametrize(
    "spec",
    [
        {"model": "space-time"},
        {"formula": "catch ~ fishing_year + s(depth, effort, k=20) + (1|diver)", "family": "gamma"},
    ],
)
def test_the_number_of_threads_changes_nothing(fishery, fit_frame, monkeypatch, spec):
    frame, found = fishery(count=9000, years=3, divers=50), []
    for cores in (1, 3):
        monkeypatch.setattr(parallel, "core_count", lambda cores=cores: cores)
        splines._leading.cache_clear()
        fit = fit_frame(frame, **spec)
        found.append((compute_indices(fit, draws=48)[0].table, fit.hyperparameters()))
    assert all(first.equals(second) for first, second in zip(*found, strict=True))


def mirrored(normals, function):
    return function(np.stack([normals, -normals], axis=1).reshape(-1, normals.shape[1]))


def test_a_control_finds_the_variance_of_a_lognormal_and_knows_its_noise():
    sd, rng = 0.2, np.random.default_rng(0)
    normals = rng.normal(0, sd, (100, 400))
    controlled = Controlled(mirrored(normals, np.exp), normals, sd**2 * np.eye(400))
    ratios = np.sqrt(controlled.covariance().diagonal() / (np.expm1(sd**2) * np.exp(sd**2)))
    assert ratios.mean() == pytest.approx(1, abs=0.002)
    assert ratios.std() < 0.01  # plain draws would leave 7%
    assert 0.5 < np.sqrt(np.mean(controlled.noise() ** 2)) / ratios.std() < 1.5


@given(st.integers(0, 1000), st.integers(3, 30), st.integers(2, 30))
def test_a_corrected_covariance_is_never_negative(seed, pairs, periods):
    normals = np.random.default_rng(seed).normal(size=(pairs, periods))
    draws = mirrored(normals, lambda z: np.exp(z) + np.roll(z, 1, axis=1))
    covariance = Controlled(draws, normals, np.eye(periods)).covariance()
    assert np.linalg.eigvalsh(covariance).min() > -1e-9
    assert (covariance.diagonal() > 0).all()
