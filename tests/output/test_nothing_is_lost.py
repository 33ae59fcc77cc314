import json
import os
import subprocess
import sys
import time

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cpue
from cpue.report.page import Page
from cpue.results.writing import ResultFolder

TABLE = pd.DataFrame({"value": [1]})
SCENARIO = {"years": 3, "stock": {"areas": 3, "unfished_tonnes": 90}, "fleet": {"divers": 2}}


def kept(result):
    return " ".join(notice.message for notice in result.notices if notice.code == "file-kept")


def write(out, command="test", names=("a",), inputs=(), table=TABLE):
    folder = ResultFolder(out, inputs, command=command)
    folder.write(dict.fromkeys(names, table))
    folder.record({})
    return folder


def test_a_users_files_are_kept_and_named_on_the_console(cli, logbook, out):
    names = ["index.csv", "groomed.csv", "run.json", "diagnostics/qq.csv", "exports/ss3.dat"]
    for name in names:
        (out / name).parent.mkdir(exist_ok=True)
        (out / name).write_text(name)
    done = cli("standardise", logbook, "--no-report", "--export", "ss3", "--out", out)
    assert done.code == 0
    recorded = (out / "run.json").read_text(encoding="utf-8")
    for name in names:
        copy = out / name.replace(".", "-earlier.")
        assert copy.read_text() == name
        assert copy.name in done.err and copy.name in recorded


@pytest.mark.parametrize(
    ("name", "run"),
    [
        ("rejected.csv", lambda log, out: cpue.groom(log, out=out)),
        (
            "scores.csv",
            lambda log, out: cpue.compare(log, models="glm,glmm", out=out, report=False),
        ),
        ("daily_biomass.csv", lambda _, out: cpue.simulate(SCENARIO, out=out)),
        (
            "summary.csv",
            lambda _, out: cpue.run_experiment(
                {"runs": 1, "models": ["glm"], "scenario": SCENARIO}, out=out, report=False
            ),
        ),
    ],
)
def test_each_command_keeps_foreign_and_edited_files_but_not_its_own(logbook, out, name, run):
    (out / name).write_text("mine")
    assert name in kept(run(logbook, out))
    assert not kept(run(logbook, out))
    (out / name).write_text("edited")
    assert "changed since" in kept(run(logbook, out))
    assert sorted(path.read_text() for path in out.glob("*-earlier*")) == ["edited", "mine"]


def test_a_report_its_figures_and_an_edited_record_are_kept(out, contents):
    def report():
        folder, page = write(out), Page("Title")
        with page.section("Index").figure("index", "An index."):
            pass
        folder.write_report(page)

    (out / "figures").mkdir()
    (out / "figures/index.png").write_text("my figure")
    (out / "report.html").write_text("my page")
    report()
    record = json.loads((out / "run.json").read_bytes())
    (out / "run.json").write_text(edited := json.dumps(record | {"comment": "sent to the group"}))
    report()
    assert {name: text.decode() for name, text in contents(out).items() if "earlier" in name} == {
        "figures/index-earlier.png": "my figure",
        "report-earlier.html": "my page",
        "run-earlier.json": edited,
    }


@given(st.lists(st.tuples(st.sampled_from(["one", "two", None]), st.sampled_from("abc"))))
def test_no_sequence_of_runs_and_edits_loses_an_edit(tmp_path_factory, steps):
    out, edits = tmp_path_factory.mktemp("out"), {}
    for number, (command, name) in enumerate(steps[:8]):
        if command:
            write(out, command, [name])
            found = {path.read_text() for path in out.iterdir()}
            assert {text for texts in edits.values() for text in texts} <= found
        else:
            with (out / f"{name}.csv").open("a") as stream:
                stream.write(f"edit {number}\n")
            text = (out / f"{name}.csv").read_text()
            edits[name] = [*(old for old in edits.get(name, ()) if old not in text), text]


def test_grooming_over_a_standardisation_keeps_it_whole(standardise, logbook, out, contents):
    standardise()
    before = contents(out)
    assert "`cpue standardise`" in kept(cpue.groom(logbook, out=out))
    after = contents(out)
    assert all(after[name.replace(".", "-earlier.")] == text for name, text in before.items())
    assert "index.csv" not in after
    with pytest.raises(cpue.InputError, match="-earlier"):
        cpue.export(out, format="ss3", out=out / "x.dat")


def test_standardising_beside_a_simulation_leaves_its_tables(out):
    cpue.simulate(SCENARIO, out=out)
    cpue.standardise(out / "logbook.csv", model="glm", out=out, report=False)
    assert [path.name for path in out.glob("*-earlier*")] == ["run-earlier.json"]
    with pytest.raises(cpue.InputError, match=r"logbook\.csv is not from"):
        cpue.simulate(SCENARIO, out=out)


@pytest.mark.parametrize("link", [os.link, os.symlink])
def test_an_input_is_known_under_any_name(logbook, out, link, contents):
    link(logbook, out / "a.csv")
    with pytest.raises(cpue.InputError, match="one of the inputs"):
        write(out, inputs=[logbook])
    assert contents(out) == {"a.csv": logbook.read_bytes()}


def test_the_earlier_runs_output_survives_as_this_runs_input(out):
    write(out, names="ab")
    write(out, inputs=[out / "b.csv"])
    write(out)
    assert (out / "b.csv").exists()


def test_a_file_read_before_the_command_is_kept(standardise, out):
    standardise()
    text = (out / "groomed.csv").read_text()
    standardise(cpue.read_logbook(out / "groomed.csv"))
    assert (out / "groomed-earlier.csv").read_text() == text


def test_a_run_may_rewrite_its_own_table(out):
    write(out).write({"a": TABLE + 1})
    write(out)
    assert sorted(path.name for path in out.iterdir()) == ["a.csv", "run.json"]


def test_a_folder_or_a_file_of_the_wrong_kind_is_kept(out):
    (out / "a.csv").mkdir()
    (out / "tables").write_text("mine")
    write(out, names=["a", "tables/b"])
    assert (out / "a-earlier.csv").is_dir() and (out / "tables-earlier").read_text() == "mine"


def test_only_a_dead_runs_partial_files_are_cleared(out):
    with subprocess.Popen([sys.executable, "-S", "-c", ""]) as dead:
        pass
    live = os.getppid()
    for process in (dead.pid, live):
        (out / f".{process}.cpue-partial-0").mkdir()
        for name in ("cpue-partial-0/a.csv", "a.csv", "report.html", "notes.csv"):
            (out / f".{process}.{name}").write_text("half")
    write(out)
    assert {path.name for path in out.glob(".*")} == {
        f".{dead.pid}.notes.csv",
        *(f".{live}.{name}" for name in ("cpue-partial-0", "a.csv", "report.html", "notes.csv")),
    }


@pytest.mark.parametrize("absent", [["hashes"], ["hashes", "files"]])
def test_a_folder_without_hashes_goes_by_its_dates(logbook, out, absent):
    cpue.groom(logbook, out=out)
    record = json.loads((out / "run.json").read_bytes())
    for name in set(record["files"]) - {"groomed.csv", "grooming.csv", "rejected.csv"}:
        (out / name).unlink()
    old = {key: record[key] for key in record if key not in ("checksum", *absent)}
    (out / "run.json").write_text(json.dumps(old))
    os.utime(out / "rejected.csv", (time.time() + 60,) * 2)
    cpue.groom(logbook, out=out)
    assert [path.name for path in out.glob("*-earlier*")] == ["rejected-earlier.csv"]


def test_an_export_replaces_nothing_but_an_export(standardise, logbook, out, tmp_path, contents):
    standardise()
    (tmp_path / "link.dat").symlink_to(logbook)
    (tmp_path / "se.csv").write_text("Year,catch\n2001,5\n")
    before = contents(tmp_path)
    for program, target, words in [
        ("ss3", logbook, "run's inputs"),
        ("xlsx", tmp_path / "link.dat", "run's inputs"),
        ("casal", out / "diagnostics/../index.csv", "own results"),
        ("ss3", tmp_path / "se.csv", "not an export"),
        ("jabba", tmp_path, "se.csv exists and is not an export"),
    ]:
        with pytest.raises(cpue.InputError, match=words):
            cpue.export(out, format=program, out=target)
    assert contents(tmp_path) == before


@pytest.mark.parametrize("program", ["ss3", "jabba", "xlsx"])
def test_an_earlier_export_is_kept_only_if_edited(standardise, out, tmp_path, program):
    standardise()
    target = tmp_path / "model.csv"
    cpue.export(out, format=program, out=target)
    standardise(family="gamma")
    assert not kept(cpue.export(out, format=program, out=target, process_error=0.2))
    target.write_bytes(edited := target.read_bytes() + b"# mine\n")
    assert "model-earlier.csv" in kept(cpue.export(out, format=program, out=target))
    assert (tmp_path / "model-earlier.csv").read_bytes() == edited
