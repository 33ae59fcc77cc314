import json

import numpy as np
import pandas as pd
import pytest

import cpue
from cpue.results import writing as output
from cpue.storage import write_run

CONFIG = """
format_version = 1
files = ["../logbook.csv"]

[[rules.rule]]
name = "short days"
drop = "effort < 1.5"

[areas]
weights = {1 = 5, 2 = 1, 3 = 1, 4 = 1, 5 = 1}

[model]
model = "glm"
family = "gamma"

[index]
types = ["abundance", "base"]

[export]
formats = ["ss3"]
fleet = 2
"""


def listed(folder):
    return set(json.loads((folder / "run.json").read_text(encoding="utf-8"))["files"])


def present(folder):
    paths = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix() for path in paths} - {"run.json"}


@pytest.fixture
def run(cli, logbook_file, tmp_path):
    def run(*flags):
        return cli("standardise", logbook_file, "--no-report", "--out", tmp_path / "out", *flags)

    return run


def test_the_command_and_the_python_call_agree(run, records, tmp_path):
    assert run().code == 0
    written = pd.read_csv(tmp_path / "out/index.csv")
    result = cpue.standardise(records, model="glmm")
    pd.testing.assert_frame_equal(written, result.index(), check_dtype=False)
    assert list(written.columns[:10]) == [
        *["model", "index_type", "region", "fishing_year", "index"],
        *["se_log", "cv", "lower", "upper", "n_records"],
    ]
    covariance = pd.read_csv(tmp_path / "out/covariance.csv")["covariance"]
    np.testing.assert_allclose(covariance, result.covariance().to_numpy().ravel())


def test_a_full_folder_lists_every_file_and_loses_no_record(hostile_run):
    assert listed(hostile_run) == present(hostile_run)
    assert sum(name.startswith("exports/") for name in listed(hostile_run)) == 7
    used, rejected = (len(pd.read_csv(hostile_run / f)) for f in ("groomed.csv", "rejected.csv"))
    assert (used, rejected) == (896, 4)
    for name in ("run.json", "report.html"):
        assert hostile_run.parent.name not in (hostile_run / name).read_text(encoding="utf-8")


def test_a_config_holds_everything_and_flags_override_it(cli, logbook_file, tmp_path):
    (tmp_path / "study").mkdir()
    (config := tmp_path / "study/a.toml").write_text(CONFIG, encoding="utf-8")
    flags = ["--family", "lognormal", "--no-report", "--out", tmp_path / "out"]
    assert cli("standardise", "--config", config, *flags).code == 0
    record = json.loads((tmp_path / "out/run.json").read_text(encoding="utf-8"))
    assert [each["file"] for each in record["inputs"]] == ["logbook.csv", "a.toml"]
    assert [record["settings"]["model"][key] for key in ("model", "family")] == ["glm", "lognormal"]
    assert "short days" in set(pd.read_csv(tmp_path / "out/grooming.csv")["rule"])
    assert list(pd.read_csv(tmp_path / "out/predictions.csv")["cell_weight"][:2]) == [5, 1]
    assert "index abundance" in (text := (tmp_path / "out/exports/ss3.dat").read_text("utf-8"))
    assert "\n2011 7 2 " in text


def test_a_rerun_removes_the_earlier_runs_files_and_no_others(run, tmp_path):
    out = tmp_path / "out"
    run("--index", "abundance", "--export", "jabba")
    (out / "diagnostics/notes.csv").write_text("mine")
    assert {"predictions.csv", "exports/se.csv"} <= present(out)
    run()
    assert present(out) == listed(out) | {"diagnostics/notes.csv"}
    assert not {"predictions.csv", "exports/se.csv"} & present(out)


def test_an_interrupted_run_neither_passes_as_finished_nor_lingers(run, tmp_path, monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    run()
    with monkeypatch.context() as patch:
        patch.setattr(output, "write_run", interrupt)
        assert run("--index", "abundance").code != 0
    assert not (tmp_path / "out/run.json").exists()
    run()
    assert present(tmp_path / "out") == listed(tmp_path / "out")


def test_an_edited_list_of_files_cannot_reach_outside_the_folder(run, tmp_path):
    run()
    (tmp_path / "precious.txt").write_text("x")
    record = json.loads((tmp_path / "out/run.json").read_text(encoding="utf-8"))
    (tmp_path / "out/run.json").write_text(json.dumps(record | {"files": ["../precious.txt"]}))
    assert run().code == 0
    assert (tmp_path / "precious.txt").exists()


def test_an_input_is_never_overwritten(run, cli, tmp_path):
    run()
    result = cli("standardise", tmp_path / "out/groomed.csv", "--out", tmp_path / "out")
    assert (result.code, "one of the inputs" in result.err) == (2, True)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--model", "gam"], "glmm-sp-ar"),
        (["--index", "base,best"], "best"),
        (["--column", "catch"], "KEY=VALUE"),
        (["--column", "catch=KG"], "KG"),
        (["--reference-year", "1999"], "2011"),
        (["--rules", "nonesuch"], "paua-2004"),
        (["--config", "absent.toml"], "absent.toml"),
        (["--export", "word"], "casal2"),
        (["--formula", "catch ~ fishing_year + moon"], "moon"),
    ],
)
def test_a_mistake_exits_with_two_and_leaves_the_last_results(run, tmp_path, flags, words):
    (tmp_path / "out").mkdir()
    (tmp_path / "out/index.csv").write_text("earlier")
    result = run(*flags)
    assert (result.code, words in result.err) == (2, True), result.err
    assert (tmp_path / "out/index.csv").read_text() == "earlier"


def test_python_mistakes_are_named(records):
    with pytest.raises(cpue.InputError, match="no option 'knot'"):
        cpue.standardise(records, knot=5)
    with pytest.raises(cpue.InputError, match="No logbook"):
        cpue.standardise()
    with pytest.raises(cpue.InputError, match="moon"):
        cpue.standardise(records, implied_by=["moon"])
    with pytest.raises(cpue.InputError, match="read already"):
        cpue.standardise(cpue.read_logbook(records), columns={"catch": "depth"})
    with pytest.raises(cpue.InputError, match=r"This run has: base \(all\)"):
        cpue.standardise(records).index("eoy")


def test_another_commands_record_is_set_aside_not_lost(run, tmp_path):
    write_run(tmp_path / "out", "simulate", {"seed": 7})
    (tmp_path / "out/report.html").write_text("theirs")
    assert run().code == 0
    assert present(tmp_path / "out") - listed(tmp_path / "out") == {
        "run-earlier.json",
        "report-earlier.html",
    }
