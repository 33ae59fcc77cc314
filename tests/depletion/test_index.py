import numpy as np
import pandas as pd
import pytest

import cpue
from cpue.fitted import FitWithRemovals
from cpue.models import limits
from cpue.models.depletion import priors
from cpue.models.depletion.dynamics import DELTA, MEAN_R


def bias(result, biomass):
    ratio = result.index()["index"].to_numpy() / biomass
    return ratio / ratio[0]


def test_it_follows_a_closure_that_misleads_a_glmm(closure):
    records, biomass, _, result = closure
    table = result.index()
    assert table["index_type"].iloc[0] == "abundance"
    assert bias(result, biomass) == pytest.approx(1, abs=0.08)
    assert ((table["lower"] < biomass) & (biomass < table["upper"])).mean() >= 0.85
    assert bias(cpue.standardise(records), biomass)[-1] < 0.8


def test_it_finds_each_areas_size_and_which_have_recovered(closure):
    _, _, size, result = closure
    areas = result.tables["area_depletion"]
    assert np.corrcoef(np.log(areas["size"]), np.log(size))[0, 1] > 0.9
    assert areas["depletion"][:4].min() > areas["depletion"][4:].max()
    reserve, fished = (result.index(region=name)["index"] for name in ("reserve", "open"))
    assert reserve.iloc[-1] > 1.3 * reserve[5] and fished.iloc[-1] < fished[5]
    assert result.index()["unfished_share"].iloc[-1] > 0.3
    assert result.tables["removals_effect"]["explained_share"][0] > 0.5


def test_other_models_point_to_it_on_unfished_ground(closure):
    notices = cpue.standardise(closure[0], index="abundance").notices
    assert any(each.warning and 'model="depletion"' in each.remedy for each in notices)


def test_predictions_match_the_fit_and_stay_within_it(closure):
    records, _, _, result = closure
    part, some = result.fit.parts[0], records[::100]
    expected = np.exp(part.posterior.eta + part.posterior.phi[0] ** 2 / 2)[::100]
    assert result.predict(some)["expected"].to_numpy() == pytest.approx(expected, rel=0.01)
    with pytest.raises(cpue.InputError, match="not an area of the fit"):
        result.predict(some.assign(area=99))
    with pytest.raises(cpue.InputError, match="outside the years"):
        result.predict(some.assign(date=pd.Timestamp("2030-01-01")))


def test_gamma_errors_and_a_covariate_are_estimated_with_the_dynamics(coast):
    records, biomass, _ = coast(3, areas=6, years=8)
    rng = np.random.default_rng(0)
    records["swell"] = rng.normal(records["date"].dt.year - 2004, 2) / 3
    records["rate"] = (
        records["catch"] * np.exp(-0.2 * records["swell"]) * rng.gamma(25, 0.04, len(records))
    )
    options = {"formula": "rate ~ swell + (1|diver)", "family": "gamma"}
    result = cpue.standardise(records, model="depletion", **options)
    slope = result.tables["coefficients"].set_index("term")["estimate"]["swell"]
    assert slope == pytest.approx(-0.2, abs=0.025)
    assert bias(result, biomass) == pytest.approx(1, abs=0.08)
    assert result.tables["residuals"]["residual"].std() == pytest.approx(1, abs=0.06)
    assert result.tables["residuals"]["residual"].mean() == pytest.approx(0, abs=0.06)
    assert np.isfinite(result.fit.scores().log_scores.mean())


def test_it_warns_when_catches_explain_nothing(coast):
    records = coast(4, areas=6, years=8, catchability=1e-5)[0]
    records["catch"] *= np.exp(0.3 * np.sin((records["date"] - records["date"][0]).dt.days / 460))
    result = cpue.standardise(records, model="depletion", draws=20)
    assert any(each.warning and "catches explain" in each.message for each in result.notices)
    assert result.tables["area_depletion"]["rests_on_priors"].all()


def test_well_determined_areas_are_not_marked(closure):
    result = closure[-1]
    assert not result.tables["area_depletion"]["rests_on_priors"].any()
    assert not any("priors" in each.message + each.remedy for each in result.notices)


def test_a_steady_decline_leaves_depletion_to_the_priors(monkeypatch):
    """It fits a large, depleted stock as well as a small, full one. A refit confirms the mark."""
    biomass = [700.0]
    for _ in range(17):
        biomass.append(biomass[-1] * (1.2 - 0.2 * biomass[-1] / 1000) - 65)
    effort = 65 / np.array(biomass) * np.random.default_rng(0).lognormal(0, 0.05, 18)
    totals = pd.DataFrame({"year": 1990 + np.arange(18), "area": 1, "catch": 65, "effort": effort})

    def fit():
        return cpue.standardise(totals, model="depletion", formula="catch ~ offset(log(effort))")

    result = fit()
    (area,) = result.tables["area_depletion"].itertuples()
    assert area.rests_on_priors
    assert any(each.warning and "priors" in each.message + each.remedy for each in result.notices)
    moved = priors._SHARED.copy()
    moved[DELTA, 0] += moved[DELTA, 1]
    monkeypatch.setattr(priors, "_SHARED", moved)
    shift = np.log(area.depletion / fit().tables["area_depletion"]["depletion"][0])
    assert shift > area.prior_sensitivity > 0.1


def test_prior_sensitivity_is_what_refits_with_moved_priors_give(monkeypatch, small):
    def fit():
        return cpue.standardise(small, model="depletion", draws=20).tables["area_depletion"]

    table, usual, shifts = fit(), priors._SHARED, []
    for parameter in (MEAN_R, DELTA):  # the others matter little here
        moved = usual.copy()
        moved[parameter, 0] += moved[parameter, 1]
        monkeypatch.setattr(priors, "_SHARED", moved)
        shifts.append(np.log(fit()["depletion"] / table["depletion"]))
    assert table["prior_sensitivity"].mean() == pytest.approx(np.hypot(*shifts).mean(), rel=0.25)


def test_limits_allow_for_movement_only_where_ground_opens_late(coast, closure):
    assert not closure[-1].fit.assumed_covariance("abundance", 0).any()
    records = coast(2, areas=6, years=8, late=[4, 5])[0]
    result = cpue.standardise(records, model="depletion", starts_unfished=True)
    sd = np.sqrt(result.fit.assumed_covariance("abundance", 0).diagonal())
    assert (sd[:4] > 0.02).all() and not sd[4:].any()
    assert (result.index()["se_log"] > np.abs(sd - sd.mean())).all()


def test_a_large_fleet_is_refused_before_it_runs_out_of_memory(monkeypatch, small):
    """Measured fits hold about 16 dense matrices, each with a row for every fisher."""
    fleet = pd.concat([small] * 2, ignore_index=True).assign(diver=lambda t: t.index % 1500)
    monkeypatch.setattr(limits, "available_memory", lambda: 15 * 8 * 1500**2)
    with pytest.raises(cpue.InputError, match=r"needs about 0\.3 GB"):
        cpue.standardise(fleet, model="depletion")


@pytest.mark.parametrize("model", ["glmm", "depletion"])
def test_a_known_creep_is_taken_out_and_labelled(coast, model):
    records, biomass, _ = coast(5, areas=6, years=8, catchability=0.004, creep=0.05)
    result = cpue.standardise(records, model=model, creep=0.05)
    assert bias(result, biomass) == pytest.approx(1, abs=0.08)
    assert set(result.index()["model"]) == {f"{model} with 5% creep"}
    assert set(result.index()["creep"]) == {0.05}


@pytest.mark.parametrize(
    "options", [{}, {"index": "abundance", "family": "gamma"}, {"period": "quarter"}]
)
def test_creep_divides_an_index_and_leaves_its_errors(small, options):
    plain, crept = (cpue.standardise(small, creep=c, **options).index() for c in (0, 0.02))
    time = plain.get("decimal_year", plain["fishing_year"])
    assert (plain["index"] / crept["index"]).to_numpy() == pytest.approx(
        1.02 ** (time - time.mean())
    )
    assert crept["se_log"].to_numpy() == pytest.approx(plain["se_log"])


def test_years_alone_and_quarters_give_the_same_trend_as_dates(small):
    def log_index(records, **options):
        table = cpue.standardise(records, model="depletion", **options).index()
        return np.log(table["index"]).groupby(table["fishing_year"]).mean().to_numpy()

    year = small["date"].dt.year + (small["date"].dt.month > 9)
    dated, undated = log_index(small), small.drop(columns="date").assign(fishing_year=year)
    assert log_index(undated) == pytest.approx(dated, abs=0.04)
    assert log_index(small, period="quarter") == pytest.approx(dated, abs=0.01)


def test_selection_and_comparison_keep_the_dynamics(small):
    records = small.assign(noise=np.random.default_rng(0).normal(size=len(small)))
    formula = "catch ~ fishing_year + area + noise + (1|diver)"
    chosen = cpue.standardise(records, model="depletion", formula=formula, select="r2", draws=20)
    assert isinstance(chosen.fit, FitWithRemovals) and "noise" not in str(chosen.fit.formula)
    options = {"starts_unfished": True, "cross_validation": {"scheme": "folds", "folds": 2}}
    scores = cpue.compare(small, models="glmm,depletion", **options).scores.set_index("model")
    assert scores["mean_log_score"].idxmin() == "depletion"


def test_the_report_shows_the_areas_and_agrees_with_space_time(small, tmp_path):
    result = cpue.standardise(small, model="depletion", out=tmp_path)
    for name in ("area-depletion", "removals", "well-fished", "steps"):
        assert (tmp_path / "figures" / f"{name}.png").exists()
    assert result.tables["well_fished"]["difference"].abs().max() < 0.05
    # Six years are too few to show how depleted the stock was at the start.
    (warning,) = (each for each in result.notices if each.warning)
    assert "6 of 6 areas rests on the priors" in warning.message


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"family": "tweedie"}, "tweedie family"),
        ({"engine": "nuts"}, 'engine="nuts"'),
        ({"index": "eoy"}, "no eoy index"),
        ({"formula": "catch ~ (1|area:fishing_year)"}, "dynamics carry the trend"),
        ({"dispersion_formula": "~diver"}, "`dispersion_formula`"),
        ({"model": "glmm", "starts_unfished": True}, "only for the depletion"),
        ({"model": "glmm", "creep": 2}, "creep"),
    ],
)
def test_what_it_cannot_do_is_refused_by_name(small, options, message):
    with pytest.raises(cpue.InputError, match=message):
        cpue.standardise(small, **{"model": "depletion"} | options)
