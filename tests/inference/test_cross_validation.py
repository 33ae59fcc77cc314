import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats

from cpue.diagnostics.cross_validation import CrossValidationSettings, cross_validate, make_folds
from cpue.errors import InputError
from cpue.logbook import read_logbook
from cpue.models import ModelSpec, fit_model

MIXED = "catch ~ fishing_year + (1|diver) + (1|area) + offset(log(effort))"


def validated(fit, **settings):
    return cross_validate(fit, CrossValidationSettings(**settings))


def test_a_fold_matches_statsmodels_with_its_offset(fishery, fit_frame):
    frame = fishery().assign(z=lambda f: np.log(f["catch"] / f["effort"]))
    fit = fit_frame(frame, "catch ~ fishing_year + area + offset(log(effort))")
    records = validated(fit, draws=4000).records
    held = (records["fold"] == "2").to_numpy()
    peer = smf.ols("z ~ C(fishing_year) + area", frame[~held]).fit().get_prediction(frame[held])
    mean, sd = peer.predicted_mean + np.log(frame["effort"][held]), peer.se_obs
    exact = -stats.lognorm.logpdf(frame["catch"][held], sd, scale=np.exp(mean))
    np.testing.assert_allclose(records["log_score"][held], exact, atol=0.01)
    np.testing.assert_allclose(records["expected"][held], np.exp(mean + sd**2 / 2), rtol=1e-3)


@pytest.mark.parametrize("family", ["delta-gamma", "negative-binomial"])
def test_random_folds_come_close_to_leave_one_out(fishery, fit_frame, family):
    frame = fishery()
    frame["catch"] = np.random.default_rng(0).poisson(frame["catch"])
    fit = fit_frame(frame, MIXED, family=family)
    overall = validated(fit).folds.iloc[-1]
    assert overall["n_records"] == 600
    assert overall["mean_log_score"] == pytest.approx(fit.scores().log_scores.mean(), abs=0.03)
    assert overall["predicted_over_observed"] == pytest.approx(1, abs=0.05)


def test_the_future_is_never_seen(fishery, fit_frame):
    frame = fishery(count=300)
    changed = frame.assign(catch=frame["catch"] * np.where(frame["fishing_year"] > 2003, 9, 1))
    first, second = (
        validated(fit_frame(each, model="space-time"), scheme="future", folds=2, draws=40).records
        for each in (frame, changed)
    )
    is_next = first["fold"] == "2004"
    assert set(first["fold"]) == {"2004", "2005"}
    np.testing.assert_allclose(first["expected"][is_next], second["expected"][is_next])
    assert (second["expected"][~is_next] > 2 * first["expected"][~is_next]).all()


def test_blocks_are_runs_of_areas_and_harder_than_random_folds(fishery, fit_frame):
    fit = fit_frame(fishery(areas=12), model="glmm-sp")
    blocked = validated(fit, scheme="space", folds=3)
    area = fit.frame["area"].astype(int)
    assert (blocked.records["fold"].astype(int) == (area - 1) // 4 + 1).all()
    scores = [each.folds["mean_log_score"].iloc[-1] for each in (validated(fit), blocked)]
    assert scores[0] + 0.1 < scores[1]


def test_a_spatial_field_predicts_held_out_ground(fishery, fit_frame):
    frame, rng = fishery(count=200, years=2), np.random.default_rng(0)
    frame["lat"], frame["lon"] = rng.uniform(-44, -43, 200), rng.uniform(179.5, 180.5, 200)
    frame["catch"] *= np.exp(4 * (frame["lat"] + 43.5))
    scores = [
        validated(fit_frame(frame, formula, knots=15), scheme="space", folds=2, blocks=8, draws=60)
        .folds["mean_log_score"]
        .iloc[-1]
        for formula in (MIXED, f"{MIXED} + matern(lon, lat)")
    ]
    assert scores[1] < scores[0] - 0.2


def test_a_failed_fold_is_shown_and_voids_the_total(fishery, fit_frame):
    frame = fishery(years=3)
    frame = pd.concat(
        [frame[frame["fishing_year"] == 2001][:1], frame[frame["fishing_year"] > 2001]]
    )
    checked = validated(fit_frame(frame, MIXED), scheme="future", folds=2)
    assert checked.folds["status"].str.startswith("failed").tolist() == [True, False, True]
    assert np.isnan(checked.folds["mean_log_score"].iloc[-1])
    assert checked.notices[0].warning


def test_impossible_folds_are_refused(fishery):
    logbook = read_logbook(fishery().drop(columns="area"))
    for scheme, message in (("future", "needs 5 fishing years"), ("space", "position or an area")):
        with pytest.raises(InputError, match=message):
            make_folds(logbook, None, CrossValidationSettings(scheme=scheme), 1)


def test_an_unseen_vessel_is_drawn_from_the_fleet(fishery):
    frame = fishery(divers=40).rename(columns={"diver": "Boat", "catch": "Kilos"})
    logbook = read_logbook(frame, columns={"vessel": "Boat", "catch": "Kilos"})
    fit = fit_model(
        logbook, ModelSpec(formula="catch ~ fishing_year + (1|vessel) + offset(log(effort))")
    )
    new = pd.DataFrame({"fishing_year": 2001, "Boat": ["D1", "D1", "new"], "effort": [1, 3, 1]})
    table = fit.predict(new.set_axis([7, 8, 9]), draws=4000)
    posterior = fit.parts[0].posterior
    variance = posterior.values["sd (1|vessel)"] ** 2 + posterior.effect_variance[0]
    mean = np.exp(posterior.effects[0] + (variance + posterior.phi[0] ** 2) / 2)
    assert table["unseen"].to_dict() == {7: "", 8: "", 9: "(1|vessel)"}
    assert table["expected"][8] == pytest.approx(3 * table["expected"][7])
    assert table["expected"][9] == pytest.approx(mean, rel=0.01)
    width = np.log(table["upper"][9] / table["lower"][9])
    assert width == pytest.approx(3.92 * np.sqrt(variance), rel=0.06)


def test_records_that_cannot_be_predicted_are_named(fishery, fit_frame):
    frame = fishery(count=100)
    fit = fit_frame(frame, MIXED)
    with pytest.raises(InputError, match="No column is named 'effort'"):
        fit.predict(frame.drop(columns="effort"))
    with pytest.raises(InputError, match=r"leaves log\(effort\) undefined"):
        fit.predict(frame.assign(effort=0.0))
