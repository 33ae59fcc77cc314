import numpy as np
import pytest
import xarray
from scipy import stats

from cpue.diagnostics.convergence import convergence_notices, convergence_table, write_draws
from cpue.engine.sampling.model import all_hyperparameters, static_density
from cpue.engine.sampling.nuts import StaticTarget
from cpue.errors import InputError
from cpue.indices import compute_indices
from cpue.logbook import read_logbook
from cpue.models import ModelSpec, fit_model

QUICK = {"engine": "nuts", "chains": 2, "warmup": 100, "samples": 250}


def assert_indices_agree(sampled, approximate, kind, effective_draws):
    """Within four Monte Carlo errors of a mean, and of an SD."""
    ours, theirs = (compute_indices(fit, [kind])[0].table for fit in (sampled, approximate))
    error = 4 / np.sqrt(effective_draws)
    assert (np.abs(np.log(ours["index"] / theirs["index"])) < error * theirs["se_log"]).all()
    np.testing.assert_allclose(ours["se_log"], theirs["se_log"], rtol=error)


@pytest.fixture(scope="module")
def static_fits(fishery, fit_frame):
    frame = fishery()
    return fit_frame(frame, model="glmm-sp", **QUICK), fit_frame(frame, model="glmm-sp")


def test_a_static_model_agrees_with_laplace(static_fits, fishery, fit_frame):
    fits = fit_frame(fishery(), model="glmm-sp", **QUICK | {"samples": 1000}), static_fits[1]
    assert_indices_agree(*fits, "base", 800)
    sampled, approximate = (fit.parts[0].posterior for fit in fits)
    np.testing.assert_allclose(sampled.eta, approximate.eta, atol=0.02)
    np.testing.assert_allclose(sampled.eta_variance, approximate.eta_variance, rtol=0.4)
    for name, estimate in sampled.hyperparameters.items():
        assert estimate.value == pytest.approx(approximate.values[name], rel=0.12)


def test_short_chains_are_reported_and_draws_saved(static_fits, tmp_path):
    sampled, approximate = static_fits
    table = convergence_table(sampled)
    assert len(table) == len(sampled.coefficients()) + 3
    assert table["r_hat"].max() < 1.1
    assert [notice.code for notice in convergence_notices(sampled)] == ["nuts-unconverged"]
    assert convergence_notices(approximate) == []
    write_draws(sampled, tmp_path / "draws.nc")
    with xarray.open_dataset(tmp_path / "draws.nc", group="posterior") as saved:
        draws = saved["catch_effect"].sel(catch_effect_name="log(effort)")
        assert draws.shape == (2, 250)
        assert float(draws.mean()) == pytest.approx(1, abs=0.12)


def test_a_prior_that_moves_a_coefficient_is_reported(fishery, fit_frame):
    frame, gap = fishery(count=200), np.random.default_rng(1).normal(0, 0.01, 200)
    frame = frame.assign(sounding=frame["depth"] + gap, catch=frame["catch"] * np.exp(20 * gap))
    fit = fit_frame(frame, "catch ~ depth + sounding", **QUICK | {"samples": 100})
    assert "pulling depth, sounding" in convergence_notices(fit)[-1].message


def test_a_daily_model_agrees_with_laplace(fishery, fit_frame):
    frame = fishery(count=90, years=3, areas=3, divers=4, sd=0.25)
    days = (frame["date"] - frame["date"].min()).dt.days
    frame["catch"] *= np.exp(0.6 * np.sin(days / 90 + frame["area"].astype(int)))
    sampled, approximate = (fit_frame(frame, model="space-time", **each) for each in (QUICK, {}))
    assert_indices_agree(sampled, approximate, "abundance", 250)
    etas = (fit.parts[0].posterior.eta for fit in (sampled, approximate))
    np.testing.assert_allclose(*etas, atol=0.06)


@pytest.mark.parametrize(
    "family", ["lognormal", "gamma", "poisson", "negative-binomial", "binomial"]
)
def test_the_pymc_density_is_the_documented_one(fishery, fit_frame, family):
    frame, rng = fishery(count=120), np.random.default_rng(0)
    if family not in ("lognormal", "gamma"):
        frame["catch"] = rng.poisson(frame["catch"] / 2) * (frame["fishing_year"] != 2002)
    formula = "catch ~ fishing_year + (1|diver) + offset(log(effort))"
    problem = fit_frame(frame, formula, family=family).parts[0].problem
    known, density = all_hyperparameters(problem), static_density(problem, np.zeros(15))

    def error(theta, effects):
        eta, phi = problem.static.design @ effects + problem.offset, np.exp(theta[1:])
        total = problem.family.kernel(problem.y + problem.nudge, eta, phi).sum()
        total += problem.family.constant(problem.y, phi).sum()
        sd = np.exp(theta.sum() if family == "lognormal" else theta[0])
        total += stats.norm.logpdf(effects, 0, [10] * 5 + [sd] * 10).sum()
        total += stats.norm.logpdf(
            theta, *np.transpose([(h.prior_mean, h.prior_sd) for h in known])
        ).sum()
        return density(theta, effects)[0] - total

    errors = [error(rng.normal(size=len(known)), rng.normal(0, 0.5, 15)) for _ in range(3)]
    assert np.ptp(errors) < 1e-4


@pytest.mark.parametrize("family", ["lognormal", "gamma"])
def test_the_reparameterised_gradient_matches_differences(fishery, fit_frame, family):
    target = StaticTarget(fit_frame(fishery(), model="glmm-sp", family=family).parts[0].problem)
    point = target.centre + np.random.default_rng(0).normal(0, 0.3, len(target.centre))
    slopes = [
        (target.log_density(point + step)[0] - target.log_density(point - step)[0]) / 2e-5
        for step in 1e-5 * np.eye(len(point))
    ]
    np.testing.assert_allclose(target.log_density(point)[1], slopes, atol=1e-5)


@pytest.mark.parametrize(
    ("spec", "reason"),
    [
        ({"family": "tweedie"}, "no Tweedie"),
        ({"model": "glmm-ar"}, "at most 500 records"),
        ({"model": "glmm-ar", "family": "gamma"}, "only with the lognormal"),
    ],
)
def test_what_it_cannot_sample_is_refused(fishery, fit_frame, spec, reason):
    with pytest.raises(InputError, match=reason):
        fit_frame(fishery(), engine="nuts", **spec)


@pytest.mark.slow
@pytest.mark.parametrize("model", ["glm", "glmm", "glmm-region", "glmm-sp"])
def test_full_size_models_converge_and_agree(shared_data, model):
    records = read_logbook(shared_data / "synthetic" / "coast_logbook.csv").records
    logbook = read_logbook(records.assign(region=records["area"].astype(int) // 20))
    sampled, approximate = (
        fit_model(logbook, ModelSpec(model=model, engine=engine, samples=1000))
        for engine in ("nuts", "laplace")
    )
    assert convergence_notices(sampled)[0].code == "nuts"
    assert_indices_agree(sampled, approximate, "base", 1000)


@pytest.mark.slow
@pytest.mark.parametrize("family", ["delta-gamma", "negative-binomial"])
def test_other_families_agree(fishery, fit_frame, family):
    frame = fishery()
    frame["catch"] = np.random.default_rng(0).negative_binomial(4, 4 / (4 + frame["catch"] / 2))
    fits = (fit_frame(frame, family=family, **each) for each in (QUICK, {}))
    assert_indices_agree(*fits, "base", 300)
