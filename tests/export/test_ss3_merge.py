import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cpue
from cpue.errors import Notice
from cpue.folders import with_warnings
from cpue.indices.export import ExportSettings, series_from_table
from cpue.indices.export.ss3 import merged_data_file

BEFORE = """#V3.30.22
#C Synthetic pāua model
2015 #_StartYr
2021 #_EndYr
2 #_Nseas
 6 6 #_months/season
2 1 #_Nsubseasons and spawn_month
-1
30
1
4 #_Nfleets
 1 -1 1 1 0 Dive  # 1
 2 -1 1 1 0 Bycatch
 3 1 1 2 0 Line
 3 1 1 2 0 Larvae
2 1 1 2015 2021 0
-999 1 1 0 0.01
2019 1 1 100 0.01
-9999 0 0 0 0

1 0 0 0 # Dive
2 1 0 0
3\t1\t0\t1 # Line
4 33 0 0
#_yr month fleet obs stderr
2018 7 1 5.5 0.3 #_ Dive
"""
OLD = "2019 4.5 3 9 0.2 #_ Line\n2020 4.5 3 8 0.2\n"
BETWEEN = "-2017 4.5 3 7 0.2\n# kept\n2020 7 4 1e3 0.5\n"
AFTER = "-9999 1 1 1 1 # terminator\n0 #_discards\n2019 7 3 12 0.1\n-9999 0 0 0 0\n999"
NEW = "2019 {0} 1.12 0.1\n2020 {0} 0.95 0.12\n2021 {0} 0.94 0.15\n"


@pytest.fixture
def merge(series, tmp_path):
    def run(text=BEFORE + OLD + BETWEEN + AFTER, **options):
        (data := tmp_path / "data.ss").write_bytes(text.encode())
        options = {"out": tmp_path / "copy.ss"} | options
        result = cpue.export(series, format="ss3", merge_into=data, **options)
        assert data.read_bytes() == text.encode()
        return result.paths[0].read_bytes().decode(), {n.code for n in result.notices if n.warning}

    return run


def test_only_the_fleets_rows_change_and_they_keep_their_month(merge):
    assert merge(fleet=3) == (BEFORE + NEW.format("4.5 3") + BETWEEN + AFTER, set())


def test_a_fleet_with_no_index_gains_one_before_the_terminator(merge):
    assert merge(fleet=2)[0] == BEFORE + OLD + BETWEEN + NEW.format("7 2") + AFTER


def test_units_change_only_when_asked(merge, tmp_path):
    text, warnings = merge(fleet=1)
    assert "\n1 0 0 0 # Dive\n" in text
    assert warnings == {"ss3-units", "ss3-rows-lost"}
    text, _ = merge(fleet=3, units="numbers", out=tmp_path / "other.ss")
    assert text.startswith(BEFORE.replace("3\t1\t0\t1", "3\t0\t0\t1"))


def test_unfitted_rows_and_years_beyond_the_model_are_warned_of(merge):
    text = BEFORE.replace("2021 #_End", "2020 #_End") + OLD.replace("3 9", "-3 9") + AFTER
    assert merge(text, fleet=3)[1] == {"ss3-marks-lost", "ss3-years"}


@given(
    ending=st.sampled_from(["\n", "\r\n", "\r"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "cp1257"]),
    fleet=st.sampled_from([2, 3]),
)
def test_other_lines_survive_any_saving_and_a_second_merge_changes_nothing(
    tmp_path_factory, ending, encoding, fleet
):
    table = pd.DataFrame({"fishing_year": [2019, 2020], "index": 0.777, "se_log": 0.1})
    path = tmp_path_factory.mktemp("merge") / "data.ss"
    path.write_bytes((BEFORE + OLD + BETWEEN + AFTER).replace("\n", ending).encode(encoding))
    settings = ExportSettings(fleet=fleet, merge_into=path)
    merged, _ = merged_data_file(series_from_table(table), settings)
    others = b"".join(line for line in merged.splitlines(True) if b"0.777" not in line)
    kept = BEFORE + OLD * (fleet != 3) + BETWEEN + AFTER
    assert others == kept.replace("\n", ending).encode(encoding)
    assert merged.count(f"0.777 0.1{ending}".encode()) == 2
    path.write_bytes(merged)
    assert merged_data_file(series_from_table(table), settings)[0] == merged


@pytest.mark.parametrize(
    ("change", "options", "words"),
    [
        ((), {}, r"whose index.*3 \(Line\)"),
        ((), {"fleet": 5}, "has the fleets"),
        ((), {"fleet": 3, "fleets": 3}, "has 4 fleets"),
        ((), {"fleet": 4}, "units 33"),
        ((), {"fleet": 3, "rows_only": True}, "not both"),
        (("3\t1\t0", "3\t1\t-1"), {"fleet": 3}, "line 23.*normal errors"),
        (("2020 4.5", "2020 10"), {"fleet": 3}, "months 4.5, 10"),
        (("5.5 0.3", "5.5"), {"fleet": 3}, "line 26, has 4 value"),
        (("4 #_Nfleets", "four"), {"fleet": 3}, "line 11, has 'four'"),
        ((AFTER, ""), {"fleet": 3}, "ends where"),
    ],
)
def test_a_merge_that_could_go_wrong_is_refused(merge, tmp_path, change, options, words):
    with pytest.raises(cpue.InputError, match=words):
        merge((BEFORE + OLD + AFTER).replace(*change or ("", "")), **options)
    assert not (tmp_path / "copy.ss").exists()


def test_the_data_file_itself_is_never_written(merge, tmp_path):
    with pytest.raises(cpue.InputError, match="itself"):
        merge(fleet=3, out=tmp_path)


def test_rows_alone_have_no_units_and_no_terminator(cli, make_folder, tmp_path):
    flags = ("export", make_folder(), "--format", "ss3", "--fleet", 2, "--out", tmp_path / "rows")
    assert "Warning: This is a whole abundance section" in cli(*flags).err
    assert not cli(*flags, "--rows-only").err
    lines = (tmp_path / "rows").read_text().splitlines()
    rows = [line.split()[:3] for line in lines if line[0] != "#"]
    assert rows == [[year, "7", "2"] for year in ("2018", "2019", "2021")]


def test_warnings_are_merged_as_comments_until_the_rows_are_replaced(merge, series, tmp_path):
    with_warnings(series, [Notice("new", "Vessel A\n1 2 3 is odd.")])
    text, _ = merge(fleet=3)
    comment = "# Fleet 3, from cpue: Warning: From the standardisation: Vessel A 1 2 3 is odd."
    assert comment in text.splitlines()
    series.attrs.clear()
    again, _ = merge(text, fleet=3, out=tmp_path / "again.ss")
    assert again == BEFORE + NEW.format("4.5 3") + BETWEEN + AFTER
