"""The shipped analyses of public data, and the options that other modules supply."""

import numpy as np
import pandas as pd
import pytest

import cpue

EXPORTS = {"ss3.dat", "casal2.csl2", "casal.csl", "spict.R", "tables.xlsx"}


def test_the_trawl_analysis_selects_as_r_does(cli, root, shared_data, tmp_path):
    config = root / "analyses/trawl.toml"
    assert cli("standardise", "--config", config, "--no-report", "--out", tmp_path).code == 0
    steps = pd.read_csv(tmp_path / "selection.csv")[1:]
    assert list(steps["term"][1:]) == ["vessel", "factor(month)", "DayNight", "area"]
    assert list(steps["r2"].round(4)) == [0.1030, 0.1289, 0.1517, 0.1685, 0.1832]
    written = {path.name for path in (tmp_path / "exports").iterdir()}
    assert written == EXPORTS | {"cpuetrawl.csv", "setrawl.csv"}


def test_the_urchin_analysis_matches_lme4(cli, root, shared_data, tmp_path):
    file, config = shared_data / "public/urchin_dive_landings.csv", root / "analyses/urchin.toml"
    assert cli("standardise", file, "--config", config, "--no-report", "--out", tmp_path).code == 0
    reference = pd.read_csv(shared_data / "reference/r_indices.csv").query("case == 'urchin-glmm'")
    exported = np.loadtxt(tmp_path / "exports/cpueurchin_dive.csv", delimiter=",", skiprows=1)
    np.testing.assert_allclose(exported[:, 1], reference["index"], rtol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["trawl", "urchin"])
def test_each_analysis_gives_a_full_report(root, shared_data, tmp_path, name):
    result = cpue.standardise(config=root / f"analyses/{name}.toml", out=tmp_path)
    assert {*result.tables["steps"]["status"], *result.tables["retrospective"]["status"]} == {"ok"}
    assert len(list((tmp_path / "figures").iterdir())) > 15


def test_the_selected_model_is_the_one_fitted_and_predicted_from(records):
    records["moon"] = np.random.default_rng(0).random(len(records))
    formula = "catch ~ fishing_year + moon + vessel + depth + offset(log(effort))"
    result = cpue.standardise(records, formula=formula, select="r2")
    plain = cpue.standardise(records, formula=formula.replace("moon + ", ""))
    np.testing.assert_allclose(result.index()["index"], plain.index()["index"])
    expected = result.predict(records.drop(columns=["catch", "moon"]))["expected"]
    assert expected.sum() == pytest.approx(records["catch"].sum(), rel=0.02)


@pytest.mark.slow
def test_nuts_reports_its_convergence_and_saves_its_draws(records, tmp_path):
    result = cpue.standardise(records, engine="nuts", chains=2, samples=100, out=tmp_path)
    laplace = cpue.standardise(records)
    np.testing.assert_allclose(result.index()["index"], laplace.index()["index"], rtol=0.02)
    assert (tmp_path / "draws.nc").exists()
    assert "The chains converge" in set(result.tables["health"]["check"])
    assert "Bulk ESS" in (tmp_path / "report.html").read_text(encoding="utf-8")
