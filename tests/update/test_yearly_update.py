import json
import shutil

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import cpue
from cpue.indices.export.series import unobserved

PARTS = ["new_data", "revised_data", "changed_settings"]
OLD = {"formula": "catch ~ fishing_year + log(effort) + factor(diver)"}
NEW = {"formula": OLD["formula"] + " + factor(area)"}


@pytest.fixture(scope="module")
def records(fishery):
    return fishery(years=6).drop(columns=["eta", "year_effect"])


@pytest.fixture(scope="module")
def early(records):
    return records[records["fishing_year"] < 2006]


@pytest.fixture(scope="module")
def last_year(early, tmp_path_factory):
    folder = tmp_path_factory.mktemp("last")
    cpue.standardise(early, out=folder, report=False, **OLD)
    return folder


def revise(records):
    """One diver's catches in 2003 are doubled, and 2002 loses its records in area 1."""
    is_doubled = (records["fishing_year"] == 2003) & (records["diver"] == "D1")
    records = records.assign(catch=records["catch"] * (1 + is_doubled))
    return records[(records["fishing_year"] != 2002) | (records["area"] != "1")]


def causes(result):
    """The parts that are not zero. They must add up to the change."""
    table = result.tables["update"].dropna(subset="change")
    np.testing.assert_allclose(table[PARTS].sum(axis=1), table["change"], rtol=0, atol=1e-12)
    np.testing.assert_allclose(table["previous"] + table["change"], table["current"], atol=1e-12)
    return [part for part in PARTS if table[part].abs().max() > 1e-7]


def as_release_1(folder, copy):
    shutil.copytree(folder, copy)
    run = json.loads((copy / "run.json").read_text())
    for name in ("model.zip", "account.csv"):
        (copy / name).unlink()
        run["files"].remove(name)
    for key in ("hashes", "checksum", "column_types", "period", "smooths"):
        del run[key]
    del run["settings"]["model"]["smooths"], run["settings"]["model"]["period"]
    run["settings"]["index"]["draws"] = 1000
    (copy / "run.json").write_text(json.dumps(run))
    return copy


@pytest.mark.parametrize("is_release_1", [pytest.param(False, marks=pytest.mark.slow), True])
def test_one_change_has_one_cause(records, early, last_year, tmp_path, is_release_1):
    previous = as_release_1(last_year, tmp_path / "old") if is_release_1 else last_year
    rules = {"rule": [{"name": "long days", "drop": "effort > 5"}]}

    def update(logbook, **options):
        return cpue.standardise(logbook, previous=previous, **OLD | options)

    assert causes(update(early.sample(frac=1, random_state=0), reference_year=2003)) == []
    assert causes(result := update(records)) == ["new_data"]
    assert "update_settings" not in result.tables
    assert causes(update(revise(early))) == ["revised_data"]
    assert causes(update(early, **NEW)) == ["changed_settings"]
    assert causes(update(early, rules=rules)) == ["changed_settings"]


def test_each_part_matches_separate_regressions(records, early, last_year):
    def index(logbook, formula):
        formula = formula.replace("catch ~ fishing_year", "np.log(catch) ~ 0 + C(fishing_year)")
        formula = formula.replace("factor", "C").replace("log(effort)", "np.log(effort)")
        logs = smf.ols(formula, logbook).fit().params.to_numpy()[:5]
        return np.exp(logs - logs.mean())

    result = cpue.standardise(revise(records), previous=last_year, **NEW)
    chain = [index(each, OLD["formula"]) for each in (early, revise(early), revise(records))]
    revised, new, settings = np.diff([*chain, index(revise(records), NEW["formula"])], axis=0)
    assert causes(result) == PARTS
    np.testing.assert_allclose(
        result.tables["update"][PARTS][:5].T, [new, revised, settings], atol=1e-5
    )
    counts = result.tables["update_records"].set_index("fishing_year")
    doubled = len(early.query("fishing_year == 2003 and diver == 'D1'"))
    assert list(counts.loc[2003, ["removed", "added"]]) == [doubled, doubled]
    assert counts["new"].sum() == len(records) - len(early)
    assert counts.eval("previous - removed + added + new == current").all()
    assert list(result.tables["update_settings"]["setting"]) == ["model.formula"]


@pytest.mark.slow
def test_a_half_year_and_a_grown_core_fleet_are_new_data(records, tmp_path):
    records = records[(records["diver"] != "D2") | (records["fishing_year"] > 2003)]
    rules = {"rule": [{"name": "core", "core_fleet": {"unit": "diver", "min_years": 3}}]}
    options = {"model": "glmm", "rules": rules, "period": "quarter", "report": False}
    first = cpue.standardise(records[records["date"] < "2005-02-15"], out=tmp_path, **options)
    result = cpue.standardise(records, previous=first, **options)
    assert causes(result) == ["new_data"]
    assert result.tables["update_records"].set_index("fishing_year")["new"][2004] > 0


@pytest.mark.slow
def test_a_columns_role_is_a_setting_and_its_new_header_is_no_obstacle(records, early, tmp_path):
    cpue.standardise(early, columns={"effort": "depth"}, out=tmp_path, report=False)
    assert causes(cpue.standardise(early, previous=tmp_path)) == ["changed_settings"]
    renamed = records.drop(columns="effort").rename(columns={"depth": "metres"})
    result = cpue.standardise(renamed, columns={"effort": "metres"}, previous=tmp_path)
    assert causes(result) == ["new_data"]
    assert "were used instead" in str(result.notices)


@pytest.mark.parametrize(
    ("fault", "words"),
    [("public", "public folder"), ("lost", "are missing"), ("edited", "has been edited")],
)
def test_a_folder_that_holds_too_little_still_gives_both_indices(
    records, early, last_year, tmp_path, fault, words
):
    shutil.copytree(last_year, old := tmp_path / "old")
    if fault == "public":
        cpue.standardise(early, public=True, out=old, report=False, **OLD)
    elif fault == "lost":
        (old / "groomed.csv").unlink()
        (old / "model.zip").unlink()
    else:
        (old / "groomed.csv").write_text("catch\n1\n")
    result = cpue.standardise(records, previous=old, **OLD)
    assert list(result.tables["update"][["previous", "current"]].count()) == [5, 6]
    assert PARTS[0] not in result.tables["update"]
    assert any(
        n.warning and "too little" in n.message and words in n.message for n in result.notices
    )


@pytest.mark.slow
def test_the_command_and_its_report(cli, records, last_year, tmp_path, monkeypatch):
    monkeypatch.setattr("cpue.report.style.render_png", lambda _: b"")
    records.to_csv(logbook := tmp_path / "logbook.csv", index=False)
    flags = ("standardise", logbook, "--formula", "catch ~ fishing_year", "--previous")
    done = cli(*flags, last_year, "--period", "quarter", "--out", tmp_path / "out")
    page = (tmp_path / "out" / "report.html").read_text("utf-8")
    assert "figures/update.png" in page
    assert "not split by cause, as last year&#39;s index is by year and this by quarter" in page
    done = cli(*flags, last_year, "--no-report", "--out", tmp_path / "out")
    assert "% from changed settings" in done.out
    assert "one of the inputs" in cli(*flags, last_year, "--out", last_year).err
    assert "not a finished result folder" in cli(*flags, tmp_path, "--out", tmp_path / "x").err


@pytest.mark.slow
def test_a_public_update_withholds_a_year_that_was_thin_last_time(records, early, tmp_path):
    thin = early[(early["fishing_year"] != 2005) | early["diver"].isin(["D1", "D2"])]
    cpue.standardise(thin, out=tmp_path, report=False, **OLD)
    result = cpue.standardise(records, previous=tmp_path, public=True, **OLD)
    table = result.tables["update"].set_index("fishing_year")
    assert list(table.index[table["previous"].notna()]) == [2001, 2002, 2003, 2004]
    assert table.loc[2005, PARTS].isna().all()
    assert np.log(table["previous"]).mean() == pytest.approx(0, abs=1e-8)
    assert not {"update_records", "update_settings"} & result.tables.keys()


@pytest.mark.slow
@pytest.mark.parametrize("model", ["glmm-region", "space-time", "depletion", "geostatistical"])
def test_one_change_has_one_cause_in_every_model(records, model, tmp_path):
    place = records["area"].astype(int)
    records = records.assign(region=np.where(place > 3, "S", "N"), x=10 * place, y=records["depth"])
    rules = {"rule": [{"name": "long days", "drop": "effort > 5.5"}]}
    options = {"model": model, "rules": rules, "draws": 40, "report": False}
    options |= {"knots": 12} if model == "geostatistical" else {}
    early = records[records["fishing_year"] < 2006]
    options["previous"] = cpue.standardise(early, out=tmp_path, **options)
    assert causes(cpue.standardise(records, **options)) == ["new_data"]
    assert causes(cpue.standardise(revise(early), **options)) == ["revised_data"]
    assert causes(cpue.standardise(early, creep=0.02, **options)) == ["changed_settings"]


def test_the_same_files_leave_only_the_settings(early, tmp_path):
    early.to_csv(tmp_path / "logbook.csv", index=False)
    cpue.standardise(tmp_path / "logbook.csv", out=tmp_path / "old", report=False, **OLD)
    (config := tmp_path / "run.toml").write_text('files = ["logbook.csv"]\nprevious = "old"\n')
    assert causes(cpue.standardise(config=config, **NEW)) == ["changed_settings"]


def test_a_year_whose_count_is_withheld_is_still_an_observation():
    rows = pd.DataFrame({"fishing_year": [2001, 2002, 2003], "index": 1.0})
    rows["n_records"] = pd.array([5, None, 0], "Int64")
    assert unobserved(rows)[0].tolist() == [False, False, True]
