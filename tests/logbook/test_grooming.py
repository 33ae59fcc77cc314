import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cpue
from cpue import InputError
from cpue.logbook import RuleSet, apply_rules, core_fleet, preset_names, read_logbook
from cpue.settings import validate


def rules(*steps):
    return validate(RuleSet, {"rule": [{"name": "test", **step} for step in steps]})


@pytest.fixture
def sample(logbook_of):
    return logbook_of(
        date=["2005-01-01", "2005-06-01", "2006-01-01", "2006-01-01"],
        area=["017", "038", None, "017"],
        catch=[10, 0, 30, None],
        hours=[2, 4, 1, 1],
        trip=[1, 2, 2, 3],
        **{"Sea state": [1, 2, 3, 4]},
    )


@pytest.mark.parametrize(
    ("rule", "kept"),
    [
        ({"drop": "catch / effort > 4"}, [2, 4]),
        ({"keep": "0 < catch <= 10"}, [1]),
        ({"drop": "not catch > 5"}, [1, 3, 4]),
        ({"drop": "catch > 5 | is.na(catch)"}, [2]),
        ({"keep": "area %in% c(017, 18) & !missing(catch)"}, [1]),
        ({"drop": "area not in ['17']"}, [1, 3, 4]),
        ({"drop": "area > '020'"}, [1, 3, 4]),
        ({"keep": "date >= '2005-06-01' and `sea state`^2 < 10.05"}, [2, 3]),
        ({"keep": "day_of_year(date) == 152"}, [2]),
        ({"keep": "first(vessel, catch, 99) > 20"}, [3, 4]),
        ({"keep": "count_distinct(date, trip) == 2"}, [2, 3]),
        ({"require": ["area", "catch"]}, [1, 2]),
        ({"duplicates": "date"}, [1, 2, 3]),
        ({"keep": "catch > 0", "where": "fishing_year == 2006"}, [1, 2, 3]),
        ({"drop": "vessel == 1", "optional": True}, [1, 2, 3, 4]),
    ],
)
def test_rule_keeps(sample, rule, kept):
    groomed = apply_rules(sample, rules(rule))
    assert groomed.records["source_line"].tolist() == kept
    assert sorted([*kept, *groomed.rejected["line"]]) == [1, 2, 3, 4]


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        ({"drop": "open('x')"}, "unknown function"),
        ({"drop": "catch[0] > 1"}, "out of place"),
        ({"drop": "catch = 1"}, "Compare with =="),
        ({"drop": "catch"}, "not a condition"),
        ({"drop": "cach > 1", "optional": True}, "Did you mean 'catch'"),
        ({"drop": "vessel == 1"}, "--column vessel=NAME"),
        ({"drop": "date > 2005"}, "compared with a date"),
        ({"drop": "catch > 1", "keep": "catch > 1"}, "exactly one"),
        ({"keep": "catch > 99"}, "removed all 4"),
        ({"set": {"date": "1"}}, "cannot change date"),
    ],
)
def test_faulty_rule(sample, rule, message):
    with pytest.raises(InputError, match=message):
        apply_rules(sample, rules(rule))


def test_repairs(sample):
    before = sample.records.copy()
    groomed = apply_rules(
        sample,
        rules(
            {"fill": {"column": "area", "by": "trip"}},
            {"recode": {"area": {"17": "018"}}},
            {"set": {"catch": "hours", "hours": "catch"}, "where": "trip == 1"},
        ),
    )
    assert groomed.records["area"].tolist() == ["018", "038", "038", "018"]
    assert groomed.records.loc[0, ["catch", "fishing_duration", "effort"]].tolist() == [2, 10, 10]
    pd.testing.assert_frame_equal(sample.records, before)


def test_new_effort_leaves_its_old_header_alone():
    logbook = read_logbook(pd.DataFrame({"H": [6], "crew": [2]}), columns={"effort": "H"})
    groomed = apply_rules(logbook, rules({"set": {"effort": "crew"}}))
    assert (groomed.numbers("effort")[0], groomed.numbers("H")[0]) == (2, 6)


@given(st.lists(st.tuples(st.sampled_from(["a", "b", None]), st.integers(0, 9)), min_size=1))
def test_collapse_accounts_for_every_line_and_kilogram(rows):
    frame = pd.DataFrame([*rows, (None, 99)], columns=["dcf_key", "catch"])
    steps = rules({"collapse": {"by": "dcf_key"}}, {"drop": "catch < 8"})
    groomed = apply_rules(read_logbook(frame), steps)
    sums = [*frame.groupby("dcf_key")["catch"].sum(), *frame["catch"][frame["dcf_key"].isna()]]
    assert sorted(groomed.records["catch"]) == sorted(total for total in sums if total >= 8)
    lines = [*groomed.records["source_line"], *groomed.rejected["line"]]
    assert sorted(lines) == list(range(1, len(frame) + 1))
    assert groomed.grooming["catch_removed"].sum() + groomed.records["catch"].sum() == sum(sums)


@given(
    st.lists(
        st.tuples(
            st.sampled_from([1, 2, None]), st.sampled_from(["017", "038", None]), st.integers(1, 3)
        ),
        max_size=15,
    )
)
def test_collapse_takes_the_commonest_value(rows):
    rows = [*rows, (3, "038", 2), (3, "017", 1), (3, "017", 1)]
    frame = pd.DataFrame(rows, columns=["trip", "area", "crew"]).assign(catch=1.0)
    steps = rules({"collapse": {"by": "trip", "commonest": ["area", "crew"]}})
    records = apply_rules(read_logbook(frame), steps).records
    for line, record in records.set_index("source_line").iterrows():
        group = frame[(frame["trip"] == frame["trip"][line - 1]) | (frame.index == line - 1)]
        assert record["catch"] == len(group)
        for column in ("area", "crew"):
            assert [*record[[column]].dropna()] == [*group[column].mode()[:1]]


def test_a_column_is_collapsed_in_only_one_way():
    with pytest.raises((ValueError, InputError), match="depth is in commonest and in another"):
        rules({"collapse": {"by": "trip", "commonest": "depth", "mean": "depth"}})


def test_core_fleet_counts_trips_that_caught_something(logbook_of):
    logbook = logbook_of(
        vessel=list("AAAABBBBCCCC"),
        year=[1, 1, 2, 2] * 3,
        trip=[1, 2, 3, 4, 5, 5, 6, 7, 8, 9, 10, 11],
        catch=[1] * 11 + [0],
    )
    assert core_fleet(logbook, min_trips=2, min_years=2).tolist() == [True] * 4 + [False] * 8
    assert core_fleet(logbook, min_trips=2, min_years=1).all()


def test_longline_preset(logbook_of):
    logbook = logbook_of(total_hook_num=[100, 99, None, 900], effort_num=[10, 1, 1, 11], catch=1)
    groomed = apply_rules(logbook, "longline")
    assert groomed.grooming["removed"].tolist() == [0, 1, 1, 1]
    assert groomed.records["effort"].tolist() == [100]


def test_paua_2023_preset():
    usual = {"method": "DI", "area": "P701", "client": 1, "diver": 1, "hours": 5, "catch": 250}
    odd = [{"method": "H"}, {"area": None}, {"client": 2}, {"diver": 2}, {"hours": 10.5}]
    odd += [{"catch": 49}, {"catch": 1001}, {"catch": 50}, {"catch": 1000}]
    odd += [{"diver": diver, "dcf_key": 0} for diver in (1, 3, 4, 5, 6)]
    rows = [{"year": 2010, "dcf_key": 99 + n, **usual, **change} for n, change in enumerate(odd)]
    rows += [{"year": year, "dcf_key": year, **usual} for year in range(2010, 2015)]
    groomed = apply_rules(read_logbook(pd.DataFrame(rows)), "paua-2023")
    assert groomed.grooming["removed"].tolist() == [0, 1, 1, 1, 5, 1, 1, 2]


def test_paua_2004_gives_the_expected_counts_and_index(shared_data, cli, tmp_path):
    folder = shared_data / "synthetic"
    files = [folder / "celr.csv", folder / "pcelr.csv"]
    assert cli("groom", *files, "--rules", "paua-2004", "--out", tmp_path).code == 0
    expected = pd.read_csv(folder / "expected_grooming.csv")
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "grooming.csv").iloc[:, :3], expected)
    assert len(pd.read_csv(tmp_path / "rejected.csv").drop_duplicates(["file", "line"])) == 7_006

    formula = "catch_weight ~ fishing_year + factor(vessel) + factor(month) + offset(log(effort))"
    again = cpue.standardise(tmp_path / "groomed.csv", rules="paua-2004", formula=formula)
    index = pd.read_csv(folder / "expected_index.csv")["index"]
    np.testing.assert_allclose(again.index()["index"], index, rtol=1e-5)


def test_groomed_file_reads_back(save, tmp_path):
    path = save("FECHA;diver;KG\n2005-11-14 07:30;=1+1;1,5\n2005-02-01 08:00;007;2\n")
    options = {"columns": {"date": "FECHA", "catch": "KG"}, "decimal": ",", "separator": ";"}
    first = cpue.groom(path, out=tmp_path / "a", year_start_month=1, **options)
    groomed = tmp_path / "a" / "groomed.csv"
    assert "'=1+1" in groomed.read_text(encoding="utf-8")
    second = cpue.groom(groomed, **options)
    shared = first.records.columns.drop("source_file")
    pd.testing.assert_frame_equal(second.records[shared], first.records[shared])
    assert (second.calendar, second.resolve("KG")) == (first.calendar, "catch")
    assert str(tmp_path) not in json.dumps((tmp_path / "a" / "run.json").read_text())
    with pytest.raises(InputError, match="would replace"):
        cpue.groom(groomed, out=tmp_path / "a")


def test_a_preset_can_be_copied_and_edited(cli, save, tmp_path):
    assert all(name in cli("rules").out for name in preset_names())
    copy = tmp_path / "mine.toml"
    assert cli("rules", "longline", "--out", copy).code == 0
    copy.write_bytes(copy.read_bytes().replace(b"effort < 100", b"effort < 10"))
    assert cli("rules", "longline", "--out", copy).code == 2
    assert len(cpue.groom(save("hooks,catch\n50,1\n5,1\n"), rules=copy).records) == 1
    refused = cli("groom", save("hooks,catch\n50,1\n"), "--rules", "paua", "--out", tmp_path / "x")
    assert refused.code == 2
    assert "paua-2004" in refused.err


def test_a_rule_means_the_role_where_a_header_shares_its_name():
    frame = pd.DataFrame({"effort": [50, 60], "dive_time": [4, 12], "catch": 1})
    logbook = read_logbook(frame, columns={"effort": "dive_time"})
    assert apply_rules(logbook, rules({"drop": "effort > 10"})).records["effort"].tolist() == [4]
