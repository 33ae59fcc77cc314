"""Seasons that the user defines, and an index for each size class."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cpue
from cpue.errors import InputError
from cpue.models.spec import ModelSpec

pytestmark = pytest.mark.filterwarnings("ignore::cpue.CpueWarning")

SEASONS = {"spawning": "Jul-Sep", "early": "10-11", "summer": [12, 1, 2, 3, 4, 5, 6]}
NUMBERS = {10: 1, 11: 1, 7: 3, 8: 3, 9: 3} | dict.fromkeys(SEASONS["summer"], 2)
BY_SEASON = {"seasons": SEASONS, "period": "season", "formula": "catch ~ period", "report": False}


@pytest.fixture(scope="module")
def records(fishery):
    return fishery(count=600, years=3).drop(columns=["eta", "year_effect", "depth"])


@pytest.fixture(scope="module")
def seasonal(records, tmp_path_factory):
    return cpue.standardise(records, **BY_SEASON, out=tmp_path_factory.mktemp("seasons"))


def numbers(records):
    return records["date"].dt.month.map(NUMBERS)


def geometric_means(records, keys):
    means = np.log(records["catch"]).groupby(keys).mean()
    return np.exp(means - means.mean()).to_numpy()


@given(st.integers(1, 12), st.integers(1, 12))
def test_a_span_of_months_may_cross_the_new_year(first, count):
    months = tuple(pd.period_range(f"2001-{first}", periods=count, freq="M").month)
    assert ModelSpec(seasons={"a": f"{first}-{months[-1]}"}).seasons == {"a": months}


def test_a_seasonal_index_is_each_seasons_geometric_mean(records, seasonal):
    expected = geometric_means(records, [records["fishing_year"], numbers(records)])
    for result in (seasonal, cpue.load(seasonal.folder)):
        table = result.index()
        assert table["index"].to_numpy() == pytest.approx(expected, rel=1e-5)
        assert table["period"].tolist() == [1, 2, 3] * 3
        assert table["season"].tolist() == ["early", "summer", "spawning"] * 3
        assert table["decimal_year"][:3].tolist() == pytest.approx([2001, 2001 + 2 / 12, 2001.75])
        new = result.predict(pd.DataFrame({"date": ["2001-06-30", "2001-07-01"]}))["prediction"]
        assert new[1] / new[0] == pytest.approx(expected[2] / expected[1], rel=0.02)


def test_a_daily_field_is_averaged_over_each_seasons_own_days(records):
    options = BY_SEASON | {"formula": None, "model": "space-time", "index": ["eoy"]}
    days = cpue.standardise(records, **options).table("index")["date"]
    assert days[:3].dt.strftime("%Y-%m-%d").tolist() == ["2000-11-30", "2001-06-30", "2001-09-30"]


def test_the_column_is_the_one_that_a_user_would_make(records, cli, tmp_path):
    formula = "catch ~ fishing_year + season + diver"
    own = records.assign(season=np.where(records["date"].dt.month.isin([12, 1, 2]), "hot", "cool"))
    expected = cpue.standardise(own, formula=formula, report=False)
    records.to_csv(file := tmp_path / "in.csv", index=False)
    flags = ["--season", "hot=Dec-Feb", "--season", "cool=3-11", "--no-report"]
    assert cli("standardise", file, "--formula", formula, *flags, "--out", tmp_path / "o").code == 0
    found = cpue.load(tmp_path / "o")
    assert found.index()["index"].tolist() == pytest.approx(expected.index()["index"].tolist())
    assert found.predict(records)["prediction"].tolist() == pytest.approx(
        expected.predict(own)["prediction"].tolist(), rel=0.02
    )


@pytest.mark.parametrize("source", ["", "index.csv"])
def test_exports_time_each_season_at_its_middle_or_refuse(seasonal, tmp_path, source):
    cpue.export(seasonal.folder / source, format="ss3", out=tmp_path / "ss3.txt", rows_only=True)
    rows = np.loadtxt(tmp_path / "ss3.txt")
    assert rows[:, 1].tolist() == [2, 6.5, 11.5] * 3  # 1 is the start of the fishing year
    assert rows[:, 3] == pytest.approx(seasonal.index()["index"].to_numpy(), rel=1e-3)
    with pytest.raises(InputError, match="one value a year"):
        cpue.export(seasonal.folder / source, format="jabba", out=tmp_path / "jabba")


def test_a_table_that_has_lost_its_seasons_lengths_is_refused(seasonal, tmp_path):
    with pytest.raises(InputError, match="no column season_months"):
        cpue.export(
            seasonal.index().drop(columns="season_months"), format="ss3", out=tmp_path / "ss3.txt"
        )


def test_a_public_index_keeps_its_seasons(records, tmp_path):
    cpue.standardise(records, **BY_SEASON, public=True, out=tmp_path)
    assert pd.read_csv(tmp_path / "index.csv")["season_months"].tolist() == [2, 7, 3] * 3


def test_an_update_compares_like_seasons_only(records, seasonal):
    same = cpue.standardise(records, **BY_SEASON, previous=seasonal.folder).table("update")
    assert same["period"].tolist() == [1, 2, 3] * 3
    assert same["change"].abs().max() < 1e-3
    options = BY_SEASON | {"seasons": {"a": "10-3", "b": "4-9"}}
    other = cpue.standardise(records, **options, previous=seasonal.folder)
    assert any("seasons had other months" in notice.message for notice in other.notices)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"seasons": None}, "needs two seasons or more"),
        ({"seasons": {"a": "10-3", "b": "4-8"}}, "No season holds month 9"),
        ({"seasons": {"a": "10-4", "b": "4-9"}}, "month 4 twice"),
        ({"seasons": {"a": "9-2", "b": "3-8"}}, "season a is not one run of months"),
        ({"seasons": {"a": "10-13"}}, "does not give months"),
        ({"model": "depletion", "formula": None}, "needs equal periods"),
    ],
)
def test_faulty_seasons_are_refused(records, changes, message):
    with pytest.raises(InputError, match=message):
        cpue.standardise(records, **BY_SEASON | changes)


def test_seasons_never_replace_a_column_or_go_unused_silently(records):
    with pytest.raises(InputError, match="its own column season"):
        cpue.standardise(records.assign(season="open"), **BY_SEASON)
    result = cpue.standardise(records, seasons=SEASONS, report=False)
    assert "option-unused" in {notice.code for notice in result.notices if notice.warning}


def test_each_size_class_gets_its_own_index(records):
    trend = np.exp(0.3 * (records["fishing_year"] - 2001))
    classes = {"large": records["catch"] * trend, "small": records["catch"] / trend**2}
    rows = pd.concat([records.assign(size_class=k, catch=catch) for k, catch in classes.items()])
    result = cpue.standardise(
        rows, formula="catch ~ fishing_year * size_class", columns={"region": "size_class"}
    )
    expected = {
        name: geometric_means(own, own["fishing_year"]) for name, own in rows.groupby("size_class")
    }
    expected["all"] = np.sqrt(expected["large"] * expected["small"])
    for name, values in expected.items():
        assert result.index(region=name)["index"].to_numpy() == pytest.approx(values, rel=1e-4)


def test_a_project_fits_a_column_for_each_size_class(records, tmp_path):
    wide = records.rename(columns={"catch": "small_kg"})
    wide["large_kg"] = wide["small_kg"] * (wide["fishing_year"] - 2000)
    wide.to_csv(tmp_path / "sizes.csv", index=False)
    (tmp_path / "sizes.toml").write_text(
        """format_version = 2
        files = ["sizes.csv"]
        model.formula = "catch ~ fishing_year"
        [series.small]
        read.columns.catch = "small_kg"
        [series.large]
        read.columns.catch = "large_kg"
        """
    )
    table = cpue.run(tmp_path / "sizes.toml", report=False).table("series")
    for name in ("small", "large"):
        expected = geometric_means(wide.assign(catch=wide[f"{name}_kg"]), wide["fishing_year"])
        assert table["index"][table["series"] == name].to_numpy() == pytest.approx(expected, 1e-4)
