import numpy as np
import pandas as pd
import pytest

import cpue
from cpue.assessment.inputs.series import _read
from cpue.assessment.inputs.sources import Sources
from cpue.assessment.settings import IndexSettings
from cpue.indices.export import FORMATS, load_index

WARNING = "Region South has no records in 2003"


@pytest.fixture(scope="module")
def records(fishery):
    records = fishery()
    records["region"] = np.where(records["area"] < "4", "North", "South")
    return records[(records["region"] == "North") | (records["fishing_year"] != 2003)]


@pytest.fixture(scope="module")
def folder(records, tmp_path_factory):
    out = tmp_path_factory.mktemp("gap")
    cpue.standardise(records, model="glmm-region", out=out, report=False)
    return out


@pytest.mark.parametrize("program", [name for name in FORMATS if name != "xlsx"])
def test_no_program_is_given_a_year_with_no_records(cli, folder, tmp_path, program):
    result = cli("export", folder, "--format", program, "--region", "South", "--out", tmp_path)
    assert f"Warning: {WARNING}" in result.err
    for path in tmp_path.iterdir():
        text = path.read_text().replace("\n2003,\n", "\n")  # JABBA needs the empty row
        text = "\n".join(line for line in text.split("\n") if not line.startswith("# Warning"))
        assert "2004" in text
        assert "2003" not in text


def test_nor_is_the_workbook(folder, tmp_path):
    result = cpue.export(folder, format="xlsx", out=tmp_path)
    sheets = pd.read_excel(result.paths[0], None, engine="openpyxl")
    assert WARNING in result.notices[0].message
    assert list(sheets["index"].query("fishing_year == 2003")["region"]) == ["all", "North"]
    assert sheets["covariance"].groupby("region").size().tolist() == [25, 16, 25]


def test_the_other_years_keep_their_ratios_and_naming_the_year_is_no_mistake(folder, tmp_path):
    fitted = pd.read_csv(folder / "index.csv").query("region == 'South' and n_records > 0")["index"]
    series = load_index(folder, region="South", omit_years=[2003])
    np.testing.assert_allclose(series.table["index"], fitted / np.exp(np.log(fitted).mean()))
    assert not series.notices
    assert cpue.export(folder, format="ss3", region="South", inflate={2003: 9}, out=tmp_path).paths


@pytest.mark.parametrize("name", ["", "index.csv"])
def test_an_assessment_does_not_fit_it(folder, name):
    sources, options = Sources(), IndexSettings(covariance=not name)
    rows = _read("cpue", options, folder / name, ("North", "South"), sources).rows
    assert list(rows.query("fishing_year == 2003")["region"]) == ["North"]
    assert len(rows) == 9
    assert any(WARNING in notice.message and notice.warning for notice in sources.notices)


def test_an_empty_quarter_goes_and_the_rest_of_its_year_stays(series, tmp_path):
    table = series.merge(pd.DataFrame({"period": [1, 2, 3, 4]}), how="cross").assign(n_records=5)
    table.loc[5, "n_records"] = 0
    result = cpue.export(table, format="ss3", out=tmp_path)
    months = [row[5:8] for row in result.paths[0].read_text().splitlines() if row[:4] == "2020"]
    assert months == ["2.5", "8.5", "11."]
    assert "2020 period 2" in result.notices[0].message
