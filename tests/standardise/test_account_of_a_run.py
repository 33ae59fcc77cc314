"""The account follows what the rules and the model used."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import cpue
from cpue.cli.app import app
from cpue.logbook.grooming.rules import RuleSet
from cpue.report.page import Section
from cpue.report.standardisation.data import add_forms


@pytest.fixture
def frame():
    rng, count = np.random.default_rng(3), 240
    return pd.DataFrame(
        {
            "fishing_year": np.repeat([2001, 2002, 2003, 2004], 60),
            "vessel": np.tile(list("ABCDE"), 48),
            "effort": rng.uniform(2, 8, count),
            "depth": np.r_[-999, rng.uniform(3, 15, count - 1)],
            "swell": rng.integers(4, size=count),
            "catch": rng.lognormal(np.tile([4.6, 4.8, 5, 5.2, 5.4], 48), 0.4),
        }
    )


def doubts(result):
    return {notice.code: notice.message for notice in result.notices if notice.warning}


def test_a_sentinel_warns_only_in_a_column_that_is_fitted(frame):
    assert "sentinel" in doubts(cpue.standardise(frame, formula="catch ~ fishing_year + depth"))
    assert doubts(cpue.standardise(frame)) == {}


def test_rules_and_the_model_share_the_blame_for_a_years_loss(frame, tmp_path):
    frame.loc[180:189, "effort"], frame.loc[190:204, "swell"] = np.nan, np.nan
    rules = [
        {"name": "early", "keep": "fishing_year > 2001"},
        {"name": "no swell", "require": ["swell"]},
    ]
    rule_set = RuleSet.model_validate({"rule": rules})
    result = cpue.standardise(frame, rules=rule_set, out=tmp_path, report=False)
    message = doubts(result)["year-loses-records"]
    assert "25 of the 60 records of 2004" in message and "2001" not in message
    assert result.account.headlines()["Columns unused"] == "depth."
    assert message in pd.read_csv(tmp_path / "account.csv")["statement"].tolist()


@pytest.mark.parametrize(
    "command",
    [["groom"], ["standardise", "--no-report"], ["compare", "--no-report", "--models", "glm,glmm"]],
)
def test_each_command_prints_the_account(frame, tmp_path, command):
    frame.to_csv(file := tmp_path / "log.csv", index=False)
    printed = CliRunner().invoke(app, [*command, str(file), "--out", str(tmp_path / "out")]).output
    assert "Records: 240 read, 240 used, 0 dropped." in printed
    assert "Columns unused: depth, swell." in printed
    assert "Warning" not in printed


@pytest.fixture
def dated(frame):
    days = pd.to_timedelta(np.arange(len(frame)) * 97 % 365, "D")
    dates = pd.to_datetime(frame.pop("fishing_year").astype(str)) + days
    return frame.assign(date=dates, Year=dates.dt.year, Month=dates.dt.strftime("%b"))


def least_squares_index(frame, *factors):
    design = pd.get_dummies(frame[list(factors)].astype(str), dtype=float)
    effects = np.linalg.lstsq(design, np.log(frame["catch"]))[0][: frame[factors[0]].nunique()]
    return np.exp(effects - effects.mean())


@pytest.mark.parametrize("options", [{}, {"year_start_month": 1}, {"model": "glm"}])
def test_the_formulas_year_beside_a_date_and_month_names_as_levels(dated, options):
    result = cpue.standardise(dated, formula="catch ~ factor(Year) + Month", **options)
    expected = least_squares_index(dated, "Year", "Month")
    assert result.index()["index"].to_numpy() == pytest.approx(expected, rel=1e-4)
    assert "January" in result.account.headlines()["Calendar"]


def test_a_change_of_form_is_drawn(frame):
    forms = np.where(frame["fishing_year"] > 2002, "ERS", "PCE")
    logbook, section = cpue.read_logbook(frame.assign(form_type=forms)), Section("Data")
    add_forms(section, SimpleNamespace(fit=SimpleNamespace(logbook=logbook)))
    assert [block.get("name") for block in section.blocks] == [None, "form-types"]


def test_groom_takes_the_zone_and_the_calendar(frame, tmp_path):
    stamps = frame.drop(columns="fishing_year").assign(date="2019-03-31T19:30:00Z")
    stamps.to_csv(file := tmp_path / "log.csv", index=False)
    flags = ["--time-zone", "Pacific/Auckland", "--year-start-month", "4"]
    CliRunner().invoke(app, ["groom", str(file), *flags, "--out", str(tmp_path)])
    assert set(pd.read_csv(tmp_path / "groomed.csv")["fishing_year"]) == {2020}


def test_a_slip_is_named_but_not_the_end_of_a_long_tail(frame):
    frame["catch"] = frame["effort"] * np.random.default_rng(1).lognormal(4, 0.3, len(frame))
    tail, slip = frame.copy(), frame.copy()
    tail.loc[:9, "catch"] = frame["effort"][:10] * np.exp(4 - np.linspace(2, 1, 10))
    slip.loc[0, "catch"] /= 200
    assert "outlier" not in doubts(cpue.standardise(tail))
    assert "row 1)" in doubts(cpue.standardise(slip))["outlier"]
