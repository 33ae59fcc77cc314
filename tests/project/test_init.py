"""`cpue init`: a project file that reads the records just as cpue guessed."""

import tomllib

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cpue
from cpue.logbook import read_logbook
from cpue.workflows.project.init import _comment, _setting

pytestmark = pytest.mark.filterwarnings("ignore::cpue.CpueWarning")


@pytest.fixture
def records(fishery):
    table = fishery()[["date", "diver", "area", "effort", "catch"]]
    return table.assign(date=table["date"].dt.strftime("%d/%m/%Y"))


def test_each_guess_is_a_setting_and_the_project_runs(records, tmp_path):
    records.rename(columns={"catch": "Catch (kg)"}).to_csv(tmp_path / "dives.csv", index=False)
    project = cpue.init(tmp_path / "dives.csv", out=tmp_path / "work" / "pāua.toml")
    settings = tomllib.loads(project.path.read_text(encoding="utf-8"))
    assert settings["files"] == ["../dives.csv"] and settings["format_version"] == 2
    read = settings["read"]
    assert (read["year_start_month"], read["date_order"]) == (10, "day-first")
    assert read["columns"]["catch"] == "Catch (kg)" and read["units"] == {"catch": "kg"}
    assert "# TO SETTLE: The files do not state the unit of effort" in project.text
    result = cpue.run(project)
    alone = cpue.standardise(tmp_path / "dives.csv")
    pd.testing.assert_series_equal(result.series["all"].index()["index"], alone.index()["index"])
    assert "unsettled" in [notice.code for notice in result.notices]


def test_a_guess_that_would_change_the_years_is_not_stated(records, tmp_path):
    dates = pd.to_datetime(records["date"], dayfirst=True)
    by_start = records.assign(fishing_year=dates.dt.year - (dates.dt.month < 4))
    by_start.to_csv(tmp_path / "dives.csv", index=False)
    project = cpue.init(tmp_path / "dives.csv", out=tmp_path / "a.toml")
    read = read_logbook(tmp_path / "dives.csv", **tomllib.loads(project.text)["read"])
    assert read.calendar.is_named_by_start
    assert read.records["fishing_year"].tolist() == by_start["fishing_year"].tolist()


def test_doubts_become_lines_to_settle(records, tmp_path):
    table = records.rename(columns={"diver": "EMBARC"})
    table.assign(effort=table["effort"].where(table.index % 2 == 0, 0)).to_csv(
        tmp_path / "a.csv", index=False
    )
    project = cpue.init(tmp_path / "a.csv", out=tmp_path / "a.toml")
    assert '\n# vessel = "EMBARC"\n' in project.text
    assert any("in 50% of the records" in notice.message for notice in project.notices)
    assert project.text.count("# TO SETTLE") == len(project.notices)


def test_a_file_is_never_replaced(records, tmp_path, cli):
    records.to_csv(tmp_path / "dives.csv", index=False)
    (tmp_path / "a.toml").write_text("mine")
    run = cli("init", tmp_path / "dives.csv", "--out", tmp_path / "a.toml")
    assert run.code == 2 and "exists" in run.err and (tmp_path / "a.toml").read_text() == "mine"


def test_next_years_file_in_another_unit_is_refused(records, tmp_path):
    records.rename(columns={"catch": "Catch (t)"}).to_csv(tmp_path / "dives.csv", index=False)
    with pytest.raises(cpue.InputError, match=r"is in kg, but the column Catch \(t\)"):
        cpue.run({"files": [tmp_path / "dives.csv"], "read": {"units": {"catch": "kg"}}})


@given(st.text())
def test_any_header_can_be_written_as_a_setting_or_a_comment(text):
    lines = [*_comment(text), _setting("name", [text])]
    assert tomllib.loads("\n".join(lines)) == {"name": [text]}
