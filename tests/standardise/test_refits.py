import numpy as np
import pytest

import cpue
from cpue.diagnostics import refits
from cpue.diagnostics.settings import DiagnosticSettings
from cpue.diagnostics.suite import diagnose
from cpue.models.latent.fit import LatentFit

FORMULA = "catch ~ fishing_year + vessel + depth + offset(log(effort))"


def test_steps_run_from_raw_cpue_to_the_index_on_the_same_records(records):
    records.loc[:99, "depth"] = np.nan
    result = cpue.standardise(records, formula=FORMULA, all_refits=True, retrospective_years=0)
    steps = result.tables["steps"].groupby("term", sort=False)["index"].apply(np.array)
    middle = cpue.standardise(records[100:], formula=FORMULA.replace("+ depth", ""))
    assert list(steps.index) == ["fishing_year", "+ vessel", "+ depth"]
    np.testing.assert_allclose(steps.iloc[0], result.index()["raw_geometric"])
    np.testing.assert_allclose(steps.iloc[1], middle.index()["index"])
    np.testing.assert_allclose(steps.iloc[2], result.index()["index"])


def test_a_peel_is_the_index_of_the_shorter_logbook(records):
    result = cpue.standardise(records, formula=FORMULA, all_refits=True, reference_year=2018)
    table = result.tables["retrospective"]
    peel = table[table["years_dropped"] == 2]
    shorter = cpue.standardise(records[records["date"] < "2016-10-01"], formula=FORMULA).index()
    assert list(table["last_year"].unique()) == [2017, 2016, 2015, 2014, 2013]
    scale = np.exp(np.log(result.index()["index"][:6]).mean())
    np.testing.assert_allclose(peel["index"], scale * shorter["index"])
    ends = table.groupby("years_dropped")["difference"].last()
    assert refits.mohns_rho(table) == pytest.approx(ends.mean())


def test_a_failed_refit_is_shown(records, tmp_path):
    # Only the last year's records tie the vessels of 2011 to the rest.
    records.loc[records["date"] < "2011-10-01", "vessel"] = "early"
    records.loc[records.index[records["date"] > "2018-08-01"], "vessel"] = "early"
    result = cpue.standardise(records, formula=FORMULA, retrospective_years=2, out=tmp_path)
    table = result.tables["retrospective"]
    assert list(table["years_dropped"]) == [1, 2]
    assert table["status"].str.startswith("failed: ").all()
    assert any("2 refits failed" in notice.message for notice in result.notices)
    assert "Refits that failed" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_no_report_makes_no_refit(cli, logbook_file, tmp_path, monkeypatch):
    monkeypatch.setattr(LatentFit, "_again", lambda *_, **__: pytest.fail("refitted"))
    assert cli("standardise", logbook_file, "--no-report", "--out", tmp_path / "out").code == 0
    assert (tmp_path / "out/diagnostics/influence.csv").exists()
    assert not (tmp_path / "out/report.html").exists()


def test_a_field_is_refitted_only_when_asked(records, monkeypatch):
    result = cpue.standardise(records, model="glmm-ar", draws=20)
    formulas, again = [], LatentFit._again

    def spy(fit, logbook, parts, **options):
        formulas.append(str(parts[-1]))
        return again(fit, logbook, parts, **options)

    monkeypatch.setattr(LatentFit, "_again", spy)
    brisk = diagnose(result.fit, result.indices, DiagnosticSettings())
    assert formulas and not any("ar1" in formula for formula in formulas)
    assert brisk.tables["steps"]["term"].iloc[-1] == "+ ar1(date)"
    assert "--all-refits" in brisk.omitted["retrospective"].remedy

    asked = DiagnosticSettings(all_refits=True, retrospective_years=1)
    retrospective = diagnose(result.fit, result.indices, asked).tables["retrospective"]
    assert "ar1" in formulas[-1]
    assert retrospective["difference"].abs().max() < 0.05


def test_the_knot_check_halves_and_doubles(records):
    options = {"model": "geostatistical", "formula": FORMULA, "draws": 200}
    table = cpue.standardise(records, knots=12, knot_check=True, **options).tables["knots"]
    coarse = cpue.standardise(records, knots=6, **options).index()
    assert list(table["knots"].unique()) == [6, 12, 24]
    np.testing.assert_allclose(table["index"][table["knots"] == 6], coarse["index"])
    np.testing.assert_allclose(table["difference"][table["knots"] == 12], 0, atol=1e-12)
