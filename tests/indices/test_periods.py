"""Indices by quarter and month, from the formula to each export."""

import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cpue
from cpue.errors import InputError
from cpue.fitted import Periods
from cpue.indices import compute_indices
from cpue.logbook import Calendar


@pytest.fixture(scope="module")
def records(fishery):
    frame = fishery(count=600, years=3).drop(columns=["eta", "year_effect"])
    month = frame["date"].dt.month
    return frame.assign(month=month, season=(month - 10) % 12 // 3 + 1)


def means_by(records, keys):
    means = np.log(records["catch"]).groupby(keys).mean()
    return np.exp(means - means.mean())


@pytest.fixture(scope="module")
def quarterly(records, tmp_path_factory):
    out = tmp_path_factory.mktemp("quarterly")
    options = {"period": "quarter", "out": out, "report": False, "all_refits": True}
    return cpue.standardise(records, formula="catch ~ period + (1|diver)", **options), out


@pytest.mark.parametrize(
    "right",
    [
        "period",
        "fishing_year",
        "fishing_year*factor(season)",
        "fishing_year:factor(season)",
        "interaction(fishing_year, season)",
        "fishing_year + factor(month)",
    ],
)
def test_a_quarterly_index_is_each_quarters_geometric_mean(records, fit_frame, right):
    table = compute_indices(fit_frame(records, f"catch ~ {right}", period="quarter"))[0].table
    expected = means_by(records, [records["fishing_year"], records["season"]])
    assert list(zip(table["fishing_year"], table["period"], strict=True)) == list(expected.index)
    assert table["index"].tolist() == pytest.approx(expected.tolist())


def test_year_and_month_columns_are_enough(records, fit_frame):
    frame = pd.DataFrame({"year": records["date"].dt.year, **records[["month", "catch"]]})
    table = compute_indices(fit_frame(frame, "catch ~ period", period="month"))[0].table
    expected = means_by(frame, [frame["year"], frame["month"]])
    assert list(zip(table["fishing_year"], table["period"], strict=True)) == list(expected.index)
    assert table["index"].tolist() == pytest.approx(expected.tolist())


def test_a_year_column_of_quarters_needs_no_flag(records):
    steps = records["fishing_year"] + (records["season"] - 0.5) / 4
    frame = pd.DataFrame({"yrqtr": steps, "catch": records["catch"]})
    table = cpue.standardise(frame, formula="catch ~ factor(yrqtr)").index()
    assert table["index"].tolist() == pytest.approx(means_by(records, steps).tolist())


def test_a_formula_that_cannot_vary_within_a_year_is_refused(records, fit_frame):
    fit = fit_frame(records, "catch ~ rw(fishing_year) + s(month, k=5)", period="month")
    with pytest.raises(InputError, match="no term in `period`"):
        compute_indices(fit)


@given(st.integers(1, 12), st.sampled_from(["year", "quarter", "month"]))
def test_the_periods_of_a_year_tile_its_days(start, kind):
    periods = Periods(kind, Calendar(start), np.zeros(0, dtype=int)).with_years([2012])
    days = pd.DatetimeIndex(np.concatenate([periods.days(at) for at in range(len(periods))]))
    assert days.equals(pd.date_range(days[0], periods=len(days)).as_unit(days.unit))
    assert (days[0].month, days[0].day, len(days)) in ((start, 1, 365), (start, 1, 366))


def test_diagnostics_are_by_quarter(quarterly):
    tables = quarterly[0].tables
    for name in ("influence", "implied_residuals", "distribution", "steps"):
        assert tables[name].groupby(["fishing_year", "period"]).ngroups == 12, name


def test_each_export_holds_every_quarter_in_its_place(quarterly, tmp_path):
    table, folder = quarterly[0].index(), quarterly[1]

    def exported(program):
        cpue.export(folder, format=program, out=tmp_path / program)
        return (tmp_path / program).read_text()

    rows = np.loadtxt(exported("ss3").splitlines()[3:-1])
    assert rows[:, 0].tolist() == table["fishing_year"].tolist()
    assert rows[:4, 1].tolist() == [2.5, 5.5, 8.5, 11.5]
    assert rows[:, 3:] == pytest.approx(table[["index", "se_log"]].to_numpy(), rel=1e-5)
    times = re.search(r"timeI.*c\((.*?)\)", exported("spict"))[1].split(",")
    assert np.array(times, dtype=float) == pytest.approx(2001.125 + np.arange(12) / 4, abs=1e-6)
    for program in ("casal", "casal2"):
        blocks = exported(program).split("@")[1:]
        values = [re.findall(r"^200\d (\S+)", block, re.MULTILINE) for block in blocks]
        assert np.array(values, dtype=float).T.ravel() == pytest.approx(table["index"], rel=1e-5)
        assert [re.search(r"step (\d)", block)[1] for block in blocks] == list("1234")
    with pytest.raises(InputError, match="one value a year"):
        exported("jabba")
