import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cpue
from cpue.indices.export import ExportSettings, series_from_table
from cpue.indices.export.programs import observations

GOLDEN = Path(__file__).parent / "golden"
LINE = {"label": "cpue_line", "catchability": "q_line", "process_error": 0.2}
CASES = {
    "ss3": {"fleet": 2},
    "casal2": {**LINE, "categories": "male+female", "selectivities": "line_sel_m,line_sel_f"},
    "casal": {**LINE, "selectivities": ["line_sel"]},
    "jabba": {"label": "line", "catch_years": "2018-2021"},
    "spict": {},
}


def exported(series, tmp_path, program, **options):
    paths = cpue.export(series, format=program, out=tmp_path, **options).paths
    return paths[-1].read_text(encoding="utf-8")


@pytest.mark.parametrize("program", CASES)
def test_each_format_matches_its_golden_file(series, tmp_path, program):
    paths = cpue.export(series, format=program, out=tmp_path, **CASES[program]).paths
    assert len(paths) == (2 if program == "jabba" else 1)
    for path in paths:
        assert path.read_bytes().decode("ascii") == (GOLDEN / path.name).read_text("utf-8")


def test_inflation_multiplies_the_log_se_before_it_becomes_a_cv(series, tmp_path):
    text = exported(series, tmp_path, "casal2", inflate={"2019": 3})
    assert "2019 1.12 0.306878\n2020 0.95 0.120433\n" in text
    assert "\nprocess_error" not in text


def test_ss3_and_jabba_get_process_error_inside_their_se(series, tmp_path):
    se = np.sqrt(np.log(1 + 0.100251**2 + 0.2**2))
    ss3 = re.search(r"2019 7 1 1.12 (\S+)", exported(series, tmp_path, "ss3", process_error=0.2))
    jabba = re.search(r"2019,(\S+)", exported(series, tmp_path, "jabba", process_error=0.2))
    assert [float(ss3[1]), float(jabba[1])] == pytest.approx([se, se], abs=1e-6)


@given(st.floats(0.001, 1), st.floats(0, 1), st.floats(0.5, 5))
def test_every_program_sees_the_same_total_error(se, process_error, factor):
    table = pd.DataFrame({"fishing_year": [1, 2], "index": 1.0, "se_log": se})
    settings = ExportSettings(process_error=process_error, inflate={1: factor})
    rows = observations(series_from_table(table), settings)
    as_casal_adds_it = np.hypot(rows["cv"], process_error)
    np.testing.assert_allclose(np.sqrt(np.exp(rows["total_se"] ** 2) - 1), as_casal_adds_it, 1e-6)


def test_spict_in_calendar_time_centres_an_october_year_on_april(series, tmp_path):
    assert "c(2019.25, 2020.25, 2021.25)" in exported(series, tmp_path, "spict", calendar_time=True)


def test_counts_change_the_units(series, tmp_path):
    assert "1 1 0 0\n2 0 0 0\n3 1 0 0\n" in exported(
        series, tmp_path, "ss3", units="numbers", fleet=2, fleets=3
    )
    assert "type abundance" in exported(series, tmp_path, "casal2", units="numbers")
    assert "biomass false" in exported(series, tmp_path, "casal", units="numbers")


def test_a_region_name_cannot_leave_its_comment(series, tmp_path):
    name = 'x\nsystem("true") {'
    lines = exported(series.assign(region=name), tmp_path, "spict", region=name).splitlines()
    assert [line[0] for line in lines if "system" in line] == ["#"]


@pytest.mark.parametrize(
    ("program", "options", "words"),
    [
        ("ss3", {"fleet": 3, "fleets": 2}, "raise fleets"),
        ("ss3", {"month": 13}, "month"),
        ("ss3", {"inflate": {"1990-1993": 3}}, "Cannot inflate 1990"),
        ("ss3", {"inflate": {"2019-20": 3}}, "in full"),
        ("ss3", {"inflate": {"2019": 500}}, "says nothing"),
        ("ss3", {"process_error": -1}, "process_error"),
        ("ss3", {"omit_years": "2019-2020"}, "at least two"),
        ("casal2", {"label": "two words"}, "no spaces"),
        ("casal2", {"categories": "a+b+c", "selectivities": "x,y"}, "one for each"),
        ("casal", {"label": "a.b"}, "forbids"),
        ("casal", {"time_step": "fishing"}, "numbers its time steps"),
        ("jabba", {"catch_years": "2020-2030"}, "2019, outside"),
        ("ss4", {}, "Use one of"),
    ],
)
def test_what_a_program_would_reject_is_refused(series, tmp_path, program, options, words):
    with pytest.raises(cpue.InputError, match=words):
        cpue.export(series, format=program, out=tmp_path, **options)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("column", ["index", "se_log"])
@pytest.mark.parametrize("value", [0, -1, np.nan, np.inf])
def test_values_must_be_positive_and_finite(series, tmp_path, column, value):
    series.loc[1, column] = value
    with pytest.raises(cpue.InputError, match=f"{column} is .* in 2020|row 2, column {column}"):
        cpue.export(series, format="ss3", out=tmp_path)
