"""What one command hands to the next: warnings, checked folders and a rule's settings."""

import json
import shutil
import warnings
from dataclasses import replace

import numpy as np
import openpyxl
import pandas as pd
import pytest

import cpue
from cpue.assessment.inputs.sources import Sources
from cpue.assessment.run import load_stock
from cpue.calling import warn
from cpue.errors import Notice
from cpue.evaluation.plausibility import evaluation_warnings
from cpue.evaluation.settings import evaluation_settings
from cpue.experiment.settings import plan_runs
from cpue.folders import passed_on, with_warnings

DOUBT = "No shared vessel"
RULE = {"kind": "target", "target": 0.6}
SETTINGS = {"procedures": {"a": {"index": "glmm", "rule": RULE}}}
INDEX = pd.DataFrame({"year": range(2011, 2017), "index": [1.4, 1.3, 1.2, 1, 0.9, 0.7], "cv": 0.1})


@pytest.fixture(scope="module")
def records():
    """A synthetic fleet that is wholly replaced after three years."""
    rng = np.random.default_rng(0)
    years = np.repeat(np.arange(2011, 2017), 40)
    vessels = [f"Boat{at % 4 + 4 * (year > 2013)}X" for at, year in enumerate(years)]
    catch = rng.lognormal(5, 0.3, len(years))
    return pd.DataFrame({"fishing_year": years, "vessel": vessels, "catch": catch})


@pytest.fixture(scope="module")
def result(records, tmp_path_factory):
    return cpue.standardise(records, out=tmp_path_factory.mktemp("index"), report=False)


def said(result):
    return " ".join(notice.message for notice in result.notices if notice.warning)


def test_a_warning_reaches_the_quota_from_any_form_of_the_index(records, result, tmp_path):
    assert DOUBT in said(result)
    unsaved = cpue.standardise(records)
    for index in (result.folder, result.folder / "index.csv", result.index(), unsaved):
        assert said(cpue.quota(SETTINGS, index=index, current=10)).count(DOUBT) == 1
    cpue.quota(SETTINGS, index=result, current=10, out=tmp_path)
    for file in ("run.json", "report.html"):
        assert DOUBT in (tmp_path / file).read_text("utf-8")


def test_a_warning_reaches_an_assessment(result):
    catch = pd.DataFrame({"year": range(2011, 2017), "catch": 10})
    settings = {"biomass_dynamics": {}, "indices": {"cpue": {}}}
    stock = load_stock(settings, Sources(catch=catch, index=result.folder))
    assert sum(DOUBT in notice.message for notice in stock.sources.all_notices()) == 1


def issued(notices):
    with warnings.catch_warnings(record=True, action="always") as caught:
        warn(notices)
    return [str(each.message) for each in caught]


def test_any_result_gives_one_warning_for_a_cause(result):
    notices = (
        Notice("a", "Small.", effect=0.1, cause="x"),
        Notice("b", "Large.", effect=0.3, cause="x"),
    )
    assert issued(notices) == ["Large."]
    quota = replace(cpue.quota(SETTINGS, index=result, current=10), notices=notices)
    assert repr(quota).endswith("; 1 warning>")


@pytest.mark.parametrize("form", ["folder", "file", "frame"])
def test_the_warnings_of_two_indices_do_not_hide_each_other(result, tmp_path, form):
    catch = pd.DataFrame({"year": range(2011, 2017), "catch": 10})
    other = shutil.copytree(result.folder, tmp_path / "other")
    inside = "index.csv" if form == "file" else ""
    files = {"north": str(result.folder / inside), "south": str(other / inside)}
    tables = {file: result.index() for file in files.values() if form == "frame"}
    indices = {name: {"file": file} for name, file in files.items()}
    sources = Sources(catch=catch, tables=tables)
    stock = load_stock({"biomass_dynamics": {}, "indices": indices}, sources)
    doubts = [text for text in issued(stock.sources.all_notices()) if DOUBT in text]
    assert len(doubts) == 2
    assert "'north'" in doubts[0]
    assert "'south'" in doubts[1]


@pytest.mark.parametrize("column", ["n_records", "cv", "fishing_year"])
@pytest.mark.parametrize("is_renamed", [True, False])
def test_a_renamed_or_text_column_is_found_on_loading(result, tmp_path, column, is_renamed):
    folder = shutil.copytree(result.folder, tmp_path / "copy")
    table = pd.read_csv(folder / "index.csv")
    table = table.rename(columns={column: "n"}) if is_renamed else table.assign(**{column: "many"})
    table.to_csv(folder / "index.csv", index=False)
    with pytest.raises(cpue.InputError, match=f"is damaged.*column {column}"):
        cpue.load(folder)


def test_any_edit_that_would_spoil_a_summary_is_found_on_loading(result, tmp_path):
    folder = shutil.copytree(result.folder, tmp_path / "copy")
    file = folder / "coefficients.csv"
    pd.read_csv(file).drop(columns="kind").to_csv(file, index=False)
    with pytest.raises(cpue.InputError, match=r"is damaged.*coefficients\.csv"):
        cpue.load(folder)


def test_new_warnings_travel_and_keep_their_origin():
    notices = [Notice("new", "A doubt."), Notice("file-kept", "B."), Notice("c", "C.", "", False)]
    once = passed_on(notices, "standardisation")
    assert [notice.message for notice in once] == ["From the standardisation: A doubt."]
    assert passed_on(once, "evaluation") == once


def test_exports_repeat_a_warning(result, tmp_path):
    for program in ("ss3", "casal", "casal2", "spict", "jabba", "xlsx"):
        export = cpue.export(result, format=program, out=f"{tmp_path}/{program}/")
        assert DOUBT in said(export)
        if program == "xlsx":
            sheet = openpyxl.load_workbook(export.paths[0])["warnings"]
            assert any(DOUBT in cell.value for cell in sheet["A"])
        else:
            assert (DOUBT in export.paths[0].read_text()) == (program != "jabba")


@pytest.mark.parametrize("program", ["ss3", "casal", "casal2", "spict"])
def test_a_users_text_stays_in_a_comment(program, tmp_path):
    name = "Pāua\n1 2 3\r@block\u2028/* { " + "long " * 90
    doubtful = with_warnings(INDEX.copy(), [Notice("new", f"Vessel {name} is odd.")])
    plain, marked = (
        cpue.export(table, format=program, out=tmp_path / file).paths[0].read_text("ascii")
        for file, table in (("a", INDEX), ("b", doubtful))
    )
    added = [line for line in marked.splitlines() if line not in plain.splitlines()]
    assert "Vessel Paua 1 2 3" in added[0]
    assert all(line.startswith("#") and not {*line} & {*"@{*"} for line in added)


def test_a_public_folder_passes_on_only_what_it_published(records, tmp_path):
    records = records.assign(catch=records["catch"].mask(records.index == 5, 99999))
    public = cpue.standardise(records, public=True, out=tmp_path / "public", report=False)
    export = cpue.export(public, format="ss3", out=tmp_path / "index.dat")
    text = said(export) + export.paths[0].read_text()
    assert "withheld" in text
    assert not any(secret in text for secret in ("Boat", "99999", "99,999"))


@pytest.mark.parametrize(
    "damage",
    [
        lambda text: "".join(text.splitlines(True)[:-2]),
        lambda text: text.splitlines(True)[0],
        lambda text: text.replace(",", ";"),
    ],
)
def test_every_command_refuses_a_damaged_index(records, result, tmp_path, damage):
    folder = shutil.copytree(result.folder, tmp_path / "copy")
    (folder / "index.csv").write_text(damage((folder / "index.csv").read_text()))
    catch = pd.DataFrame({"year": range(2011, 2017), "catch": 10})
    for call in (
        lambda: cpue.quota(SETTINGS, index=folder, current=10),
        lambda: cpue.export(folder, format="ss3", out=tmp_path / "a.dat"),
        lambda: cpue.export(folder, format="xlsx", out=tmp_path / "a.xlsx"),
        lambda: cpue.assess({"biomass_dynamics": {}}, index=folder, catch=catch, mpd=True),
        lambda: cpue.evaluate(SETTINGS, condition_on=folder, catch_history=catch),
        lambda: cpue.standardise(records, previous=folder),
    ):
        with pytest.raises(cpue.InputError, match=r"damaged.*edited: index\.csv"):
            call()


def test_an_edited_value_or_record_is_reported(result, tmp_path):
    folder = shutil.copytree(result.folder, tmp_path / "copy")
    table = pd.read_csv(folder / "index.csv")
    table.loc[5, "index"] *= 1.2
    table.to_csv(folder / "index.csv", index=False)
    record = json.loads((folder / "run.json").read_bytes())
    (folder / "run.json").write_text(json.dumps(record | {"notices": []}))
    warnings = said(cpue.quota(SETTINGS, index=folder, current=10))
    assert "changed since the run: index.csv, run.json" in warnings


@pytest.mark.parametrize(
    ("procedure", "words"),
    [
        ({"rule": RULE | {"gain": 50}}, "rule.gain is 50"),
        ({"rule": RULE | {"target": 60}, "limits": {"max_decrease": 0.1}}, "rule.target is 60"),
        ({"rule": RULE, "limits": {"max_increase": 15}}, "limits.max_increase is 15"),
        ({"rule": RULE, "limits": {"minimum": 5000}}, "limits.minimum is 5,000 t"),
        ({"rule": RULE, "limits": {"maximum": 150_000}}, "limits.maximum is 150,000 t"),
        ({"rule": {"kind": "constant", "tonnes": 90_000}}, "rule.tonnes is 90,000 t"),
        ({"rule": RULE, "limits": {"minimum": 5, "maximum": 150, "max_increase": 0.15}}, None),
    ],
)
def test_percentages_and_kilograms_in_a_procedure(procedure, words):
    values = {"procedures": {"a": procedure}, "scenario": {"stock": {"unfished_tonnes": 1000}}}
    settings = evaluation_settings(values, "Evaluation")
    for notices in (
        cpue.quota(values, index=INDEX, current=100).notices,
        evaluation_warnings(settings, {}, plan_runs(settings)),
    ):
        found = [notice.message for notice in notices if notice.code.endswith("-scale")]
        assert [words in message for message in found] == ([True] if words else [])


def test_the_quota_is_checked_after_its_limits_and_against_the_catch():
    capped = {"procedures": {"a": {"rule": RULE, "limits": {"maximum": 0.15}}}}
    assert "its limits give 0.15 t" in said(cpue.quota(capped, index=INDEX, current=100))
    catch = pd.DataFrame({"year": range(2011, 2017), "catch": 100})
    in_kg = cpue.quota(SETTINGS, index=INDEX, current=100_000, catch=catch)
    assert "against a recent catch of 100 t" in said(in_kg)
