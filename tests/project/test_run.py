"""`cpue run`: series laid over shared settings, and a folder that is brought up to date."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest

import cpue
from cpue.logbook import read
from cpue.workflows.project.settings import read_plan

pytestmark = pytest.mark.filterwarnings("ignore::cpue.CpueWarning")

FORMULA = "catch ~ fishing_year + area + offset(log(effort))"
PROJECT = f"""format_version = 2
files = ["dives.csv"]
[[rules.rule]]
name = "too deep"
drop = "depth > 19"
[model]
formula = "{FORMULA}"
[series.all]
[series.late]
keep = "fishing_year > 2002"
model.family = "gamma"
[outside.survey]
file = "survey.csv"
[status]
reference_period = "2001-2002"
"""


def write_project(folder, fishery, text=PROJECT):
    records = fishery().drop(columns=["eta", "year_effect"])
    records.to_csv(folder / "dives.csv", index=False)
    (folder / "survey.csv").write_text("year,index,cv\n1999,900,0.2\n2002,500,0.2\n2004,720,0.3\n")
    (folder / "project.toml").write_text(text)
    return folder / "project.toml"


@pytest.fixture(scope="module")
def first(tmp_path_factory, fishery):
    folder = tmp_path_factory.mktemp("project")
    return cpue.run(write_project(folder, fishery), out=folder / "out", report=False)


@pytest.fixture
def home(first, tmp_path):
    """A copy of the project and its results, in another place."""
    return shutil.copytree(first.folder.parent, tmp_path / "moved")


def again(home, old="", new="", **keywords):
    (home / "project.toml").write_text(PROJECT.replace(old, new) if old else PROJECT + new)
    return cpue.run(home / "project.toml", **{"out": home / "out", "report": False} | keywords)


def by_series(result):
    return {
        n: rows.set_index("fishing_year") for n, rows in result.table("series").groupby("series")
    }


def test_a_series_is_the_standardisation_of_its_own_records(first):
    records = pd.read_csv(first.folder.parent / "dives.csv")
    chosen = records.query("depth <= 19 and fishing_year > 2002")
    alone = cpue.standardise(chosen, formula=FORMULA, family="gamma").index()
    written = pd.read_csv(first.folder / "series.csv")
    assert list(written)[:6] == ["series", "fishing_year", "index", "se_log", "lower", "upper"]
    columns = ["index", "se_log", "lower", "upper"]
    np.testing.assert_allclose(written.query("series == 'late'")[columns], alone[columns], 1e-6)


def test_series_are_scaled_over_the_years_that_they_share(first):
    series = by_series(first)
    main, survey, late = series["all"]["index"], series["survey"], series["late"]
    assert survey["index"][[2002, 2004]].prod() == pytest.approx(main[[2002, 2004]].prod())
    assert survey["index"][1999] / survey["index"][2002] == pytest.approx(1.8)
    assert survey["se_log"][1999] == pytest.approx(np.sqrt(np.log(1.04)))
    assert (late["index"] * late["scale"]).prod() == pytest.approx(main[late.index].prod())


def test_exploitation_counts_the_catch_of_records_that_were_set_aside(first):
    catch = pd.read_csv(first.folder.parent / "dives.csv").groupby("fishing_year")["catch"].sum()
    np.testing.assert_allclose(first.table("status")["catch"], catch)


def test_the_folder_loads_and_saves_whole(first, tmp_path):
    copy = cpue.load(cpue.load(first.folder).save(tmp_path / "copy").folder, cpue.Project)
    assert list(copy.series) == ["all", "late"] and copy.main == "all"
    pd.testing.assert_frame_equal(copy.table("series"), first.table("series"), check_dtype=False)
    assert {"series", "status", "exploitation"} <= set(copy.figure_names())


def test_only_what_has_changed_is_fitted_again(home):
    def refitted(*change):
        result = again(home, *change)
        return [name for name in result.series if f"series/{name}" not in result.reused]

    assert refitted('"2001-2002"', '"2001-2003"') == []
    assert refitted('"gamma"', '"lognormal"') == ["late"]
    (home / "out/series/all/index.csv").write_text("edited")
    assert refitted('"gamma"', '"lognormal"') == ["all"]
    assert (home / "out/series/all/index-earlier.csv").read_text() == "edited"


def test_a_new_extract_is_read_once_and_compared_with_last_year(home, monkeypatch):
    records = pd.read_csv(home / "dives.csv")
    records.loc[records["fishing_year"] == 2005, "catch"] *= 2
    records.to_csv(home / "dives.csv", index=False)
    shutil.copytree(home / "out", home / "last")
    calls, original = [], read._read
    monkeypatch.setattr(read, "_read", lambda *given: calls.append(1) or original(*given))
    result = again(home, previous=home / "last")
    assert len(calls) == 1 and not result.reused
    change = result.table("update").query("series == 'all'")
    ratio = (change["current"] / change["previous"]).to_numpy()
    assert ratio[-1] / ratio[0] == pytest.approx(2, rel=1e-4)
    with pytest.raises(cpue.InputError, match="would replace them"):
        again(home, previous=home / "out")


def test_a_failed_series_loses_no_other_and_leaves_no_stale_index(home, cli):
    (home / "project.toml").write_text(PROJECT.replace("fishing_year > 2002", "tide > 2"))
    run = cli("run", home / "project.toml", "--out", home / "out", "--no-report")
    assert run.code == 1 and "Error: The series late failed" in run.err and "tide" in run.err
    result = cpue.load(home / "out")
    assert list(result.failures) == ["series/late"] and list(result.series) == ["all"]
    assert not (home / "out/series/late").exists()


def test_a_public_project_holds_no_fisher_and_no_unvetted_series(home):
    with pytest.raises(cpue.InputError, match="may be confidential"):
        again(home, public=True)
    with pytest.raises(cpue.InputError, match="fisher's code"):
        again(home, new="[series.without-D3]", public=True, out=home / "public")
    text = """[series.most]\ntitle = "All but D3"\nkeep = "diver != 'D3'"\n"""
    text += """[series.bad]\nkeep = "D7 > 0"\n"""
    result = again(home, "[series.late]", text + "[series.late]", public=True, out=home / "public")
    files = [path for path in (home / "public").rglob("*") if path.is_file()]
    assert not [p for p in files if any(c in p.read_text() for c in ("D3", "D7", "dives.csv"))]
    assert set(by_series(result)) == {"all", "most", "late"}
    assert "relative_exploitation" not in result.table("status")
    assert "series-differ-by-few" in {notice.code for notice in result.private_notices}
    assert "series/all" in again(home, public=True, out=home / "public").reused


def test_a_message_names_the_setting_and_not_a_flag_that_run_lacks(home):
    result = again(home, "fishing_year > 2002", "vessel != 1")
    assert '`read.columns.vessel = "NAME"`' in result.failures["series/late"]


@pytest.mark.parametrize("file", ["last", "last/series.csv"])
def test_last_years_project_can_stand_as_an_outside_series(home, file):
    shutil.copytree(home / "out", home / "last")
    series = by_series(again(home, new=f'[outside.old]\nfile = "{file}"\nseries = "late"'))
    late = series["late"]
    np.testing.assert_allclose(series["old"]["index"], late["index"] * late["scale"], 1e-6)


def test_settings_are_laid_over_the_shared_ones(tmp_path):
    shared = {"family": "delta-gamma", "presence_formula": "~ area", "formula": FORMULA}
    own = {"model": {"family": "gamma", "formula": False}, "selection": False}
    project = {"model": shared, "selection": {"threshold": 1}, "series": {"a": {}, "b": own}}
    plan = read_plan(project | {"export": {"formats": ["ss3"], "series": "a"}}, {})
    assert plan.series("b") == {"model": {"family": "gamma"}, "title": "b"}
    assert plan.series("a")["model"] == shared and plan.series("a")["export"] == {
        "formats": ["ss3"]
    }


@pytest.mark.parametrize(
    ("project", "message"),
    [
        ({"series": {"../up": {}}}, "also names a folder"),
        ({"series": {"a": {}, "A": {}}}, "two series are called"),
        ({"series": {"a": {}}, "main_series": "b"}, "Choose from: a"),
        ({"seires": {"a": {}}}, "seires is not a known setting"),
        ({"files": ["absent.csv"]}, "absent.csv"),
    ],
)
def test_a_mistake_in_the_whole_project_is_refused(project, message, tmp_path):
    with pytest.raises(cpue.InputError, match=message):
        cpue.run(project, out=tmp_path / "out")
    assert not list(tmp_path.rglob("*.*"))


@pytest.mark.slow
def test_the_later_steps_take_the_chosen_series(home):
    catch = pd.DataFrame({"fishing_year": range(1995, 2006), "catch": 50.0})
    catch.to_csv(home / "catch.csv", index=False)
    (home / "stock.toml").write_text('catch = "catch.csv"\n[biomass_dynamics]\n')
    (home / "rule.toml").write_text('[procedures.steady.rule]\nkind = "slope"\n')
    steps = '[audit]\nruns = 1\nmodels = "glm"\nworkers = 1\n'
    steps += '[assess]\nseries = "late"\nsettings = "stock.toml"\nmpd = true\n'
    steps += '[quota]\nevaluation = "rule.toml"\ncurrent = 50\n'
    result = again(home, new=steps, report=True)
    assert not result.failures
    alone = cpue.quota(home / "rule.toml", index=home / "out/series/all", current=50)
    pd.testing.assert_frame_equal(result.parts["quota"].table("quota"), alone.table("quota"))
    used = json.loads((home / "out/assessment/run.json").read_text())["inputs"]
    index = cpue.storage.file_hash(home / "out/series/late/index.csv")
    assert index in [each["sha256"] for each in used]
    catch.assign(catch=60.0).to_csv(home / "catch.csv", index=False)
    reused = again(home, new=steps, report=True).reused
    assert {"audit", "quota"} <= {*reused} and "assessment" not in reused


@pytest.mark.slow
def test_the_trawl_example_follows_its_true_abundance(root, tmp_path):
    result = cpue.run(root / "analyses/ling-project.toml", out=tmp_path)
    assert not result.failures and (tmp_path / "report.html").exists()
    assert result.table("overview").set_index("series").at["truth", "correlation"] > 0.9
