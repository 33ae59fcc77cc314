"""The tables are the same however the runs are shared out, stopped or resumed."""

import os
import signal
import socket
import subprocess
import sys
import time
from functools import partial

import psutil
import pytest

import cpue


@pytest.fixture(scope="module")
def paired(small):
    dynamics = ["delay-difference", "surplus-production"]
    return small | {"runs": 2, "models": ["glmm", "space-time"], "sweep": {"dynamics": dynamics}}


@pytest.fixture(scope="module")
def run():
    def raw_mean(logbook):  # local, as a notebook's function is: it cannot be imported
        return logbook.groupby("fishing_year")["catch"].mean()

    return partial(cpue.run_experiment, standardisers={"raw": raw_mean}, report=False)


@pytest.fixture(scope="module")
def serial(paired, run, tmp_path_factory, csv_files):
    out = tmp_path_factory.mktemp("serial")
    assert set(run(paired, out=out, workers=1).bias["status"]) == {"ok"}
    return csv_files(out)


def test_worker_processes_give_the_same_tables(paired, run, serial, csv_files, tmp_path):
    run(paired, out=tmp_path, workers=2)
    assert csv_files(tmp_path) == serial


def test_a_dask_cluster_gives_the_same_tables(paired, run, serial, csv_files, tmp_path):
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        worker_dashboard_address=None,
        local_directory=str(tmp_path / "dask"),
    ) as cluster:
        run(paired, out=tmp_path, scheduler=cluster.scheduler_address)
        assert cluster.scheduler.n_tasks == 4
    assert csv_files(tmp_path) == serial


def test_an_absent_scheduler_is_a_users_mistake(small, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr("cpue.experiment.runner._CONNECT_SECONDS", 0.2)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        with pytest.raises(cpue.InputError, match="Cannot reach"):
            cpue.run_experiment(small, scheduler=f"tcp://127.0.0.1:{ours.getsockname()[1]}")


def test_only_unfinished_and_damaged_runs_are_done_again(paired, run, serial, csv_files, tmp_path):
    def stop(message, done=0, total=0):
        if done == 3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run(paired, out=tmp_path, workers=1, progress=stop)
    assert not (tmp_path / "run.json").exists()
    (tmp_path / "runs" / "000002.json").write_text('{"run": 2, "fi', encoding="utf-8")
    calls = []
    run(paired, out=tmp_path, workers=1, progress=lambda *call: calls.append(call[1:]))
    assert calls[:4] == [(2, 4), (3, 4), (4, 4), ()]
    assert csv_files(tmp_path) == serial


@pytest.mark.skipif(os.name == "nt", reason="uses POSIX signals")
@pytest.mark.parametrize("name", ["SIGINT", "SIGKILL"])
def test_a_stopped_command_leaves_no_worker_and_resumes(
    small, toml, cli, csv_files, tmp_path, name
):
    out = tmp_path / "out"
    command = ["experiment", toml(small | {"runs": 24}), "--no-report", "--out"]
    with subprocess.Popen(
        [sys.executable, "-m", "cpue", *command, out, "--workers", "2"],
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    ) as process:
        while not list(out.glob("runs/0*.json")) and process.poll() is None:
            time.sleep(0.005)
        workers = psutil.Process(process.pid).children(recursive=True)
        process.send_signal(getattr(signal, name))
        process.wait()
        # The pipe closes only when every worker, each of which holds it, has gone.
        _, errors = process.communicate(timeout=120)
    assert len(workers) >= 2
    assert not (out / "bias.csv").exists()
    if name == "SIGINT":
        assert (process.returncode, "Traceback" in errors) == (130, False)
        assert "resumes" in errors
    assert cli(*command, out, "--workers", 1).code == 0
    assert cli(*command, tmp_path / "whole", "--workers", 1).code == 0
    assert csv_files(out) == csv_files(tmp_path / "whole")


def test_changed_settings_are_refused_and_nothing_is_touched(small, toml, cli, tmp_path):
    def contents():
        return {path: path.read_bytes() for path in out.rglob("*.*")}

    out = tmp_path / "out"
    flags = ["--workers", 1, "--no-report", "--out", out]
    assert cli("experiment", toml(small), *flags).code == 0
    before = contents()
    for change, words in (
        ({"seed": 2}, "seed was 1 and is now 2"),
        ({"runs": 4}, "runs was 3"),
        ({"models": ["glmm"]}, "models.1.model was glm and is now glmm"),
        ({"ranges": {}}, "ranges.stock.productivity_sd"),
    ):
        refused = cli("experiment", toml(small | change), *flags)
        assert (refused.code, words in refused.err) == (2, True)
    assert contents() == before
    assert cli("experiment", toml(small | {"title": "New"}), *flags).code == 0


def test_reordered_cases_a_changed_plug_in_and_another_version_are_refused(small, tmp_path):
    def power(logbook, exponent):
        return logbook.groupby("fishing_year")["catch"].mean() ** exponent

    def start(cases, exponent):
        settings = small | {"runs": 1, "models": [], "cases": cases}
        plug_ins = {"mine": partial(power, exponent=exponent)}
        cpue.run_experiment(settings, standardisers=plug_ins, out=tmp_path, workers=1, report=False)

    cases = {"short": {"years": 3}, "long": {}}
    start(cases, 1)
    with pytest.raises(cpue.InputError, match="the order of cases"):
        start(dict(reversed(cases.items())), 1)
    with pytest.raises(cpue.InputError, match=r"standardisers\.mine"):
        start(cases, 2)


def test_another_commands_folder_is_refused(small, tmp_path):
    cpue.simulate(small["scenario"], out=tmp_path)
    with pytest.raises(cpue.InputError, match="not from this experiment"):
        cpue.run_experiment(small, out=tmp_path)
