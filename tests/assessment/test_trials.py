import json

import numpy as np
import pandas as pd
import pytest

import cpue
from cpue.assessment.fitting.estimates import with_totals
from cpue.errors import FitError, InputError


@pytest.fixture(scope="module")
def everything(small, catch, index, tmp_path_factory):
    out = tmp_path_factory.mktemp("assessment")
    settings = small(
        title="<b>$x^$</b>",
        weights={"cpue": 0.2},
        reweighting={},
        retrospective_years=2,
        prior_draws=150,
        profile="B0",
        projections={"years": 3, "catches": [0, 100, 2000]},
        sensitivities={
            "slow": {"biomass_dynamics": {"r": 0.2}},
            "tiny": {"biomass_dynamics": {"K": 100, "r": 0.2}},
        },
    )
    return cpue.assess(settings, catch=catch, index=index, mpd=True, out=out), out


def test_reweighting_brings_the_residuals_to_unit_sd(everything, index):
    fits = everything[0].tables["fits"]
    scatter = np.log(fits["observed"] / fits["predicted"]).std()
    data_set = everything[0].tables["data_sets"].iloc[0]
    assert data_set["sdnr"] == pytest.approx(1, abs=0.02)
    assert data_set["weight"] == pytest.approx(0.05 / scatter, rel=0.02)


def test_a_retrospective_equals_a_fit_to_the_shorter_data(everything, small, catch, index):
    short = cpue.assess(small(), catch=catch.head(10), index=index.head(10), mpd=True)
    peeled = everything[0].tables["retrospectives"].query("last_year == 2010")
    expected = list(short.trajectory["spawning_biomass"])
    assert list(peeled["spawning_biomass"]) == pytest.approx(expected, rel=1e-3)


def test_a_failed_sensitivity_is_listed_without_numbers(everything):
    table = everything[0].tables["sensitivities"].set_index("sensitivity")
    assert list(table["status"]) == ["ok", "ok", "failed"]
    assert table["B0"]["slow"] > table["B0"]["base"]
    assert np.isnan(table["B0"]["tiny"])
    assert any("'tiny'" in str(n) and "cannot supply" in str(n) for n in everything[0].notices)


def test_prior_draws_keep_to_the_prior_and_supply_the_catches(everything):
    draws = everything[0].tables["prior_draws"]
    assert 50 < len(draws) < 150
    assert draws["B0"].between(300, 10_000).all()
    assert draws["B0"].max() > 8000


def test_risk_rises_with_catch_and_classes_add_up(everything):
    risk = everything[0].tables["risk"].set_index(["indicator", "current_biomass"]).sort_index()
    assert list(risk.loc[("P(B < 0.2 B0)", "all"), "mean"]) == [0, 0, 1]
    assert list(risk.loc[("P(catch not taken)", "all"), "mean"]) == [0, 0, 1]
    rows = risk.loc["B/B0"].query("catch_level == 100")
    classes = rows.drop(index="all")
    assert len(classes) == 3
    assert classes["mean"] @ classes["probability"] == pytest.approx(rows["mean"]["all"])


def test_the_folder_holds_the_contract_and_text_stays_text(everything):
    out = everything[1]
    trajectory = pd.read_csv(out / "trajectory.csv")
    assert set(trajectory["region"]) == {"all"}
    for column in ("vulnerable_biomass", "spawning_biomass", "exploitation_rate"):
        assert (
            trajectory[column]
            .between(*trajectory[[f"{column}_lower", f"{column}_upper"]].T.values)
            .all()
        )
    assert list(pd.read_csv(out / "quantities.csv"))[:4] == ["name", "estimate", "lower", "upper"]
    listed = json.loads((out / "run.json").read_text(encoding="utf-8"))["files"]
    present = {path.relative_to(out).as_posix() for path in out.rglob("*") if path.is_file()}
    assert present == {*listed, "run.json"}
    drawn = {"status", "phases", "risks", "index-residuals", "profile-b0"}
    assert drawn <= {path.stem for path in (out / "figures").iterdir()}
    assert "<b>$x" not in (out / "report.html").read_text(encoding="utf-8")


def test_regions_add_up_to_the_whole_stock():
    values = {"vulnerable_biomass": [[[100.0], [300.0]]], "exploitation_rate": [[[0.4], [0.2]]]}
    values = {name: np.array(value) for name, value in values.items()}
    values["spawning_biomass"] = values["vulnerable_biomass"]
    whole = with_totals(values, list(values), np.array([[500.0, 500.0]]))
    assert whole["exploitation_rate"][0, -1] == pytest.approx(100 / 400)
    assert whole["stock_status"].ravel() == pytest.approx([0.2, 0.6, 0.4])


def test_unconverged_chains_leave_diagnostics_but_no_result(small, catch, index, tmp_path):
    sampler = {"chains": 2, "tune": 50, "draws": 50, "retries": 0}
    settings = small(biomass_dynamics={"r": 0.4}, sampler=sampler)
    with pytest.raises(FitError, match=r"did not converge.*effective sample size"):
        cpue.assess(settings, catch=catch, index=index, out=tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["unconverged.csv"]


def test_a_sensitivitys_own_file_replaces_the_given_index(small, catch, index, schaefer):
    other = index.assign(index=schaefer(0.4, 2000))
    trial = {"other": {"indices": {"cpue": {"file": "other.csv"}}}}
    settings = small(biomass_dynamics={"r": 0.4}, sensitivities=trial)
    result = cpue.assess(settings, catch=catch, index=index, tables={"other.csv": other}, mpd=True)
    assert list(result.tables["sensitivities"]["K"]) == pytest.approx([1000, 2000], rel=0.1)


def test_an_undetermined_parameter_is_named(small, catch):
    settings = small(indices=None, biomass_dynamics={"K": 5000})
    with pytest.raises(FitError, match="do not determine r"):
        cpue.assess(settings, catch=catch, mpd=True)


def test_catches_that_the_stock_cannot_supply_are_named(small, catch, index):
    settings = small(biomass_dynamics={"K": 500, "r": 0.3})
    with pytest.raises(InputError, match="cannot supply the catch in 2004"):
        cpue.assess(settings, catch=catch, index=index, mpd=True)


def test_a_mode_on_a_bound_is_flagged_and_has_no_error(small, catch, index):
    settings = small(biomass_dynamics={"r": {"upper": 0.25, "start": 0.2}})
    result = cpue.assess(settings, catch=catch, index=index, mpd=True)
    r = result.quantities.set_index("name").loc["r"]
    assert r["estimate"] == pytest.approx(0.25)
    assert np.isnan(r["se"])
    assert "at-bound" in [notice.code for notice in result.notices]
