import numpy as np
import openpyxl
import pandas as pd
import pytest

from cpue.indices.export import load_index
from cpue.storage import write_run


def test_a_reference_year_does_not_change_what_is_exported(make_folder):
    canonical = make_folder("canonical")
    rescaled = load_index(make_folder("rescaled", reference_year=2019))
    written = pd.read_csv(canonical / "index.csv")
    np.testing.assert_allclose(rescaled.table[["index", "se_log"]], written[["index", "se_log"]])
    np.testing.assert_allclose(rescaled.covariance, load_index(canonical).covariance, atol=1e-10)
    assert "2019" in rescaled.notices[0].message


def test_two_remaining_years_share_the_error_of_their_difference(make_folder):
    table = load_index(make_folder(), omit_years=[2021]).table
    np.testing.assert_allclose(table["index"], np.exp([0.1, -0.1]))
    np.testing.assert_allclose(table["se_log"], np.sqrt(0.04 + 0.02 - 2 * 0.01) / 2)


def test_types_and_regions_are_chosen_by_name(make_folder):
    folder = make_folder(regions=("all", "017"), types=("abundance", "base"))
    assert load_index(folder).index_type == "abundance"
    chosen = load_index(folder, index_type="base", region="017")
    np.testing.assert_allclose(np.log(chosen.table["index"]), [0.8, 0, -0.8], atol=1e-9)


@pytest.mark.parametrize("program", ["ss3", "casal2", "casal", "jabba", "spict", "xlsx"])
def test_each_format_needs_no_further_flag(cli, make_folder, tmp_path, program):
    result = cli("export", make_folder(), "--format", program, "--out", tmp_path / "new" / "out")
    assert result.code == 0, result.err
    assert (tmp_path / "new" / "out").exists()


def test_jabba_keeps_a_row_for_a_missing_year(cli, make_folder, tmp_path):
    cli("export", make_folder(), "--format", "jabba", "--out", tmp_path / "cpueLIN.csv")
    for name in ("cpueLIN.csv", "seLIN.csv"):
        table = pd.read_csv(tmp_path / name)
        assert list(table["Year"]) == [2018, 2019, 2020, 2021]
        assert list(table["cpue"].isna()) == [False, False, True, False]


def test_the_workbook_keeps_names_as_text(cli, make_folder, tmp_path):
    names = ("=1+1", "017", "{=A1}", "@x", "mailto:a")
    cli("export", make_folder(regions=names), "--format", "xlsx", "--out", tmp_path / "t.xlsx")
    book = openpyxl.load_workbook(tmp_path / "t.xlsx")
    assert book.sheetnames == ["index", "covariance", "contents"]
    regions = book["index"]["C"][1:]
    assert {(c.value, c.data_type, c.hyperlink) for c in regions} == {(n, "s", None) for n in names}
    assert book["index"]["E2"].value == pytest.approx(np.exp(0.2))


def test_mistakes_exit_with_two_and_lose_nothing(cli, make_folder, tmp_path):
    folder = make_folder()
    before = (folder / "index.csv").read_text()

    def error(source, *flags, out=tmp_path / "x"):
        result = cli("export", source, "--format", "ss3", "--out", out, *flags)
        assert result.code == 2
        return result.err

    assert "not a finished result folder" in error(tmp_path)
    assert "Choose one of: all" in error(folder, "--region", "north")
    assert "KEY=VALUE" in error(folder, "--inflate", "2019")
    write_run(tmp_path / "several", "compare", {})
    assert "written by `cpue compare`" in error(tmp_path / "several")
    assert "own results" in error(folder, out=folder / "index.csv")
    assert (folder / "index.csv").read_text() == before
    pd.read_csv(folder / "index.csv").assign(se_log=0.5).to_csv(folder / "index.csv", index=False)
    assert "edited" in error(folder)
