"""An evaluation's folder: stopping, resuming, tuning, loading and the report."""

import os
import subprocess
import sys
import time

import pandas as pd
import pytest
import tomli_w

import cpue

RULES = "def halve(evidence, share=0.5):\n    return share * evidence.starting_quota\n"
HALVE = {"rule": {"kind": "function", "name": "halve"}}


def csv_files(folder):
    return {path.name: path.read_bytes() for path in folder.glob("*.csv")}


@pytest.fixture
def command(small, tmp_path):
    def write(**settings):
        (tmp_path / "e.toml").write_text(tomli_w.dumps(small | settings), encoding="utf-8")
        (tmp_path / "rules.py").write_text(RULES, encoding="utf-8")
        return ["evaluate", tmp_path / "e.toml", "--functions", tmp_path / "rules.py"]

    return write


@pytest.mark.skipif(os.name == "nt", reason="uses POSIX signals")
def test_a_killed_run_resumes_to_identical_tables(command, cli, tmp_path):
    procedures = {"glmm": {"index": "glmm", "interval": 3}, "own": HALVE}
    start = [*command(runs=8, procedures=procedures), "--no-report", "--workers", "1", "--out"]
    out = tmp_path / "out"
    with subprocess.Popen([sys.executable, "-m", "cpue", *start, out]) as process:
        while not list(out.glob("runs/0*.json")) and process.poll() is None:
            time.sleep(0.002)
        process.kill()
    saved = {path: path.stat().st_mtime_ns for path in out.glob("runs/0*.json")}
    assert 0 < len(saved) < 8 and not (out / "performance.csv").exists()
    assert cli(*start, out).code == cli(*start, tmp_path / "whole").code == 0
    assert csv_files(out) == csv_files(tmp_path / "whole")
    assert saved == {path: path.stat().st_mtime_ns for path in saved}
    header = "case,procedure,run,status,mean_catch,catch_variability,final_depletion,years_below_so"
    assert (out / "performance.csv").read_text().startswith(header)

    (tmp_path / "rules.py").write_text(RULES.replace("0.5", "0.6"), encoding="utf-8")
    assert "fingerprint of.halve was" in cli(*start, out).err


@pytest.mark.slow
def test_workers_and_a_cluster_give_the_same_tables(command, cli, tmp_path):
    distributed = pytest.importorskip("distributed")
    procedures = {"glmm": {"index": "glmm"}, "own": HALVE}
    start = [*command(runs=3, procedures=procedures), "--no-report", "--out"]
    assert cli(*start, tmp_path / "one", "--workers", 1).code == 0
    assert cli(*start, tmp_path / "two", "--workers", 2).code == 0
    with distributed.LocalCluster(
        n_workers=1,
        threads_per_worker=2,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        worker_dashboard_address=None,
        local_directory=str(tmp_path / "dask"),
    ) as cluster:
        assert cli(*start, tmp_path / "far", "--scheduler", cluster.scheduler_address).code == 0
    assert csv_files(tmp_path / "one") == csv_files(tmp_path / "two") == csv_files(tmp_path / "far")


def test_only_presentation_may_change_on_resuming(evaluate, tmp_path):
    evaluate({"p": {}}, out=tmp_path)
    again = evaluate({"p": {}}, out=tmp_path, title="Again", soft_limit=0.9, target=0.95)
    assert set(again.performance["years_below_soft_limit"]) == {5}
    with pytest.raises(cpue.InputError, match=r"procedures\.p\.lag was 1 and is now 2"):
        evaluate({"p": {"lag": 2}}, out=tmp_path)
    with pytest.raises(cpue.InputError, match="not from this experiment"):
        cpue.run_experiment({"runs": 1}, out=tmp_path)


def test_a_tuned_rule_is_reported_loaded_and_applied(small, tmp_path):
    tune = {"parameter": "tonnes", "between": [5, 45], "risk": 0.3, "steps": 3}
    name = "<b>$x^$"
    procedures = {name: {"rule": {"kind": "constant"}, "tune": tune}, "raw": {}}
    settings = small | {"runs": 3, "soft_limit": 0.35, "procedures": procedures}
    result = cpue.evaluate(settings, out=tmp_path, workers=1)
    tried, value = result.table("tuning"), result.tuned[name]
    assert tried["risk"].is_monotonic_increasing
    assert tried["value"][tried["risk"] <= 0.3].max() <= value
    assert value < tried["value"][tried["risk"] > 0.3].min()
    assert result.performance["mean_quota"][0] == pytest.approx(value)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert name not in page and all(part in page for part in ("Decision table", "did not see"))
    figures = {path.stem for path in (tmp_path / "figures").iterdir()}
    assert figures == {"trade-offs", "index-bias", "trajectories", "tuning"}

    loaded = cpue.load(tmp_path)
    pd.testing.assert_frame_equal(loaded.performance, result.performance, rtol=1e-5)
    assert (loaded.settings, loaded.tuned) == (result.settings, result.tuned)
    assert "Monte Carlo error" in loaded.summary()
    index = pd.DataFrame({"fishing_year": [2020, 2021], "index": [1, 1]})
    assert cpue.quota(loaded, procedure=name, index=index, current=20).tonnes == value


@pytest.mark.slow
def test_a_tuned_rule_has_its_risk_on_other_fisheries(evaluate):
    tune = {"parameter": "tonnes", "between": [10, 26], "risk": 0.2, "steps": 5}
    procedures = {"p": {"rule": {"kind": "constant"}, "tune": tune}}
    found = evaluate(procedures, runs=40, years=12, soft_limit=0.3).table("decisions").iloc[0]
    assert abs(found["soft_limit_risk"] - 0.2) < 3 * found["soft_limit_risk_se"] < 0.1
