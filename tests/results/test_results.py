"""What every result can do, before and after saving."""

import io
import json
import os
import pickle
import re
import runpy
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import cpue
from cpue.experiment import runner
from cpue.logbook import RuleSet

SCENARIO = {"years": 5, "stock": {"areas": 4, "unfished_tonnes": 120}, "fleet": {"divers": 3}}
SCENARIO["quota"] = {"cut_after": 3}
EXPERIMENT = {"runs": 2, "models": ["glm"], "scenario": SCENARIO}
SCHAEFER = {"biomass_dynamics": {"model": "schaefer"}}


@pytest.fixture(scope="module")
def simulation():
    return cpue.simulate(SCENARIO)


@pytest.fixture(scope="module")
def standardisation(simulation):
    return simulation.pipe(cpue.standardise, model="glmm")


@pytest.fixture(scope="module")
def grooming(simulation):
    return cpue.groom(simulation, rules=RuleSet(rule=[{"name": "small", "drop": "catch < 100"}]))


@pytest.fixture(scope="module")
def comparison(simulation):
    return cpue.compare(simulation, models="glm,glmm")


@pytest.fixture(scope="module")
def experiment():
    return cpue.run_experiment(EXPERIMENT, workers=1)


@pytest.fixture(scope="module")
def assessment(simulation, standardisation):
    return cpue.assess(SCHAEFER, catch=simulation, index=standardisation, mpd=True)


@pytest.fixture(scope="module")
def demo():
    return cpue.demo()


@pytest.fixture(scope="module")
def lengths():
    rng = np.random.default_rng(0)
    samples = np.arange(1200) // 50
    length = rng.normal(130 + rng.normal(0, 2, 24)[samples], 8)
    frame = pd.DataFrame({"fishing_year": 2001 + samples % 3, "sample": samples, "length": length})
    return cpue.standardise_lengths(frame, bin_width=8, chains=2, tune=300, draws=400)


QUICK = ["simulation", "standardisation", "grooming", "comparison", "experiment"]
SLOW = [pytest.param(name, marks=pytest.mark.slow) for name in ("assessment", "demo", "lengths")]


@pytest.mark.parametrize("name", QUICK + SLOW)
def test_a_result_is_the_same_after_saving_and_sending(name, request, tmp_path):
    result = request.getfixturevalue(name)
    saved = result.save(tmp_path / "a", report=False)
    loaded = cpue.load(tmp_path / "a").save(tmp_path / "b")
    assert os.fspath(saved) == str(tmp_path / "a") and len(repr(result)) < 200
    shutil.rmtree(tmp_path / "a")
    for other in (loaded, cpue.load(tmp_path / "b"), pickle.loads(pickle.dumps(result))):  # noqa: S301
        assert type(other) is type(result) and repr(other) == repr(result)
        assert other.summary() == result.summary() and other.notices == result.notices
        assert other.tables.keys() == result.tables.keys()
        for table in result.tables:
            then, now = (each.table(table).reset_index(drop=True) for each in (result, other))
            then, now = (each.rename(columns=str).rename_axis(columns=None) for each in (then, now))
            pd.testing.assert_frame_equal(now, then, check_dtype=False, atol=1e-9, obj=table)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["standardisation", "comparison", "experiment", *SLOW])
def test_the_figures_are_those_of_the_report(name, request, tmp_path):
    result = request.getfixturevalue(name)
    names = result.figure_names()
    result.save(tmp_path / "whole")
    assert set(names) == {path.stem for path in (tmp_path / "whole" / "figures").iterdir()}
    loaded = cpue.load(result.save(tmp_path / "bare", report=False).folder)
    assert loaded.figure_names() == names
    for figure in (result.plot(names[-1]), loaded.plot(names[-1])):
        assert any(axes.axison for axes in figure.axes)  # drawn, not a picture
        figure.savefig(io.BytesIO(), format="pdf")


def test_the_index_figure_shows_the_index(standardisation):
    figure = standardisation.plot("index")
    assert isinstance(figure, Figure) and figure is not standardisation.plot("index")
    index = standardisation.index()["index"]
    assert any(np.allclose(line.get_ydata(), index) for line in figure.axes[0].lines)


def test_what_a_result_holds_prints_briefly(standardisation):
    fit = standardisation.fit
    assert len(repr((fit, fit.parts, fit.logbook, standardisation.indices))) < 500


def test_last_years_result_stands_in_for_its_folder(simulation, standardisation):
    again = cpue.standardise(simulation, model="glmm", previous=standardisation)
    assert "update" in again.tables


def test_an_unknown_figure_or_table_lists_the_known_ones(simulation):
    with pytest.raises(cpue.InputError, match=r"'x'.*biomass, catch"):
        simulation.plot("x")
    with pytest.raises(cpue.InputError, match=r"'x'.*logbook"):
        simulation.table("x")


def test_users_text_stays_text_in_the_notebook_view(simulation):
    result = cpue.standardise(simulation, model="glm", title="<script>x</script>")
    page = result._repr_html_()
    assert "<script" not in page and "&lt;script&gt;" in page and "data:image/png" in page


def test_an_experiment_keeps_release_ones_summary_and_tables(experiment):
    assert list(experiment.summary["model"]) == ["glm"] and "glm" in experiment.summary()
    assert experiment.tables().keys() == experiment.tables.keys()


def test_a_result_is_exported_as_its_folder_is(standardisation, tmp_path):
    saved = standardisation.save(tmp_path / "run", report=False)
    cpue.export(tmp_path / "run", format="casal2", out=tmp_path / "folder.txt")
    cpue.export(standardisation, format="casal2", out=tmp_path / "result.txt")
    # Another run in its folder must not pass for the result.
    cpue.standardise(cpue.simulate(SCENARIO, seed=9), model="glm", out=saved.folder, report=False)
    cpue.export(saved, format="casal2", out=tmp_path / "replaced.txt")
    assert len({path.read_text() for path in tmp_path.glob("*.txt")}) == 1


@pytest.mark.slow
def test_an_assessment_takes_results_as_it_takes_files(simulation, standardisation, assessment):
    catch = simulation.biomass.assign(catch=simulation.biomass["catch"] / 1000)
    folder = Path(standardisation)
    by_file = cpue.assess(SCHAEFER, catch=catch[["fishing_year", "catch"]], index=folder, mpd=True)
    assert assessment.estimate("B0") == pytest.approx(by_file.estimate("B0"))
    assert list(assessment.residuals()["fishing_year"]) == list(catch["fishing_year"])


def test_a_public_folder_loads_but_does_not_predict(simulation, tmp_path):
    cpue.standardise(simulation, model="glmm", public=True, out=tmp_path, report=False)
    loaded = cpue.load(tmp_path)
    assert not (tmp_path / "model.zip").exists() and "index" in loaded.summary()
    assert loaded.figure_names() == ["index"]
    with pytest.raises(cpue.InputError, match="public"):
        loaded.predict(simulation)
    with pytest.raises(cpue.InputError, match="public"):
        loaded.residuals()


def test_codes_load_as_text(fishery, tmp_path):
    records = fishery(count=120, years=3)
    records["diver"] = records["diver"].str.replace("D", "00")
    cpue.standardise(records, model="glmm", out=tmp_path, report=False)
    assert "007" in set(cpue.load(tmp_path).coefficients()["level"])


def test_a_damaged_or_wrong_folder_is_refused(standardisation, tmp_path):
    with pytest.raises(cpue.InputError, match=r"no readable run\.json"):
        cpue.load(tmp_path)
    standardisation.save(tmp_path, report=False)
    with pytest.raises(cpue.InputError, match=r"written by `cpue\.standardise`"):
        cpue.load(tmp_path, cpue.Simulation)
    (tmp_path / "covariance.csv").write_text("a,b\n1,2\n")
    with pytest.raises(cpue.InputError, match="is damaged"):
        cpue.load(tmp_path)


def test_saved_runs_are_used_after_a_change_of_version(experiment, tmp_path, monkeypatch):
    experiment.save(tmp_path, report=False)
    for path in (tmp_path / "runs").glob("*.json"):
        path.write_text(json.dumps(json.loads(path.read_text()) | {"package_version": "0.0.1"}))
    (tmp_path / "runs" / "000002.json").unlink()
    asked, execute = [], runner.execute
    monkeypatch.setattr(
        runner, "execute", lambda job, runs, **how: asked.extend(runs) or execute(job, runs, **how)
    )
    with pytest.warns(cpue.CpueWarning, match=r"1 by cpue 0\.0\.1"):
        resumed = cpue.run_experiment(EXPERIMENT, out=tmp_path, workers=1, report=False)
    assert [run.number for run in asked] == [2]
    pd.testing.assert_frame_equal(resumed.bias, experiment.bias)


@pytest.fixture(scope="module")
def release_one(root):
    folder = root.parent / "shared" / "release-1"
    if not folder.is_dir():
        pytest.skip("../shared/release-1 is absent")
    return folder


def test_release_ones_standardisation_loads_whole_and_predicts(release_one):
    folder = release_one / "standardised"
    loaded = cpue.load(folder)
    assert set(loaded.tables) == {path.stem for path in folder.rglob("*.csv")}
    np.testing.assert_allclose(np.sqrt(np.diag(loaded.covariance())), loaded.index()["se_log"])
    np.testing.assert_allclose(
        loaded.fit.residuals()[0]["fitted"], loaded.residuals()["fitted"], rtol=1e-5
    )
    caught = loaded.table("groomed")["catch"].sum()
    assert loaded.predict()["prediction"].sum() == pytest.approx(caught, rel=0.03)


def test_release_ones_experiment_loads_whole(release_one):
    loaded = cpue.load(release_one / "experiment")
    assert set(loaded.tables) == {path.stem for path in loaded.folder.glob("*.csv")}
    assert list(loaded.summary["model"]) == ["glm", "glmm"] and loaded.plot().axes


@pytest.mark.slow
def test_the_manuals_examples_run(root, tmp_path, monkeypatch):
    page = (root / "docs" / "python.md").read_text(encoding="utf-8")
    script = tmp_path / "examples.py"
    script.write_text("".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)))
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(script))
    assert (tmp_path / "cpue.dat").is_file() and (tmp_path / "index.pdf").is_file()
