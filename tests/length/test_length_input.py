import pandas as pd
import pytest

import cpue
from cpue import InputError
from cpue.assessment.length.observations import Tags

LENGTHS = {"fishing_year": [2000, 2000], "length": [126, 130], "count": [5, 6]}
TAGS = {"length": [80, 100], "increment": [15, 9], "years_at_liberty": [1, 1]}
MATURITY = {"length": [80, 100], "examined": [5, 5], "mature": [0, 4]}


@pytest.mark.parametrize(
    ("name", "columns", "message"),
    [
        ("commercial_lengths", LENGTHS | {"count": [5, -1]}, "row 2.*not a count"),
        ("commercial_lengths", LENGTHS | {"length": [12.6, 13]}, "11 of 11 animals are under 91"),
        ("commercial_lengths", LENGTHS | {"length": [126, 1300]}, "'1300' is not a length"),
        ("commercial_lengths", LENGTHS | {"fishing_year": [2000, 2030]}, "lengths for 2030"),
        ("commercial_lengths", LENGTHS | {"region": ["all", "a"]}, "counted twice"),
        (
            "survey_lengths",
            {"fishing_year": 2000, "length": range(99, 130, 2), "tally": 7},
            "no column of numbers",
        ),
        ("tags", TAGS | {"years_at_liberty": [1, 363]}, "'363' is not a time"),
        ("tags", TAGS | {"increment": [95, 109]}, "too large for an increment"),
        ("maturity", MATURITY | {"mature": [0, 6]}, "not a count of those examined"),
        ("maturity", MATURITY | {"mature": [0, 0.8]}, "not a count of those examined"),
    ],
)
def test_bad_tables(stock_of, name, columns, message):
    with pytest.raises(InputError, match=message):
        stock_of(tables={"t": pd.DataFrame(columns)}, length_based={name: {"file": "t"}})


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"omit": ["maturity"]}, "No data set informs L50, L95_50"),
        ({"length_based": {"growth_prior": "g.csv"}}, "growth_prior stands for tags and maturity"),
        ({"length_based": {"legal_size": 1250}}, "beyond the last bin"),
        ({"length_based": {"surveys": ["rdsi"]}}, "surveys names rdsi"),
        ({"length_based": {"regions": ["a", "b"]}}, "has no region column"),
        ({"length_based": {"reference_years": [1970]}}, "has the year 1970"),
        ({"length_based": {"maturity": {"likelihood": "normal"}}}, "Give weights.maturity"),
        ({"length_based": {"survey_lengths": {"unshrunk": False}}}, "cannot apply"),
        ({"projections": {"recruitment_years": "2016-2019"}}, "has 2018, 2019, for which no"),
    ],
)
def test_bad_settings(stock_of, changes, message):
    with pytest.raises(InputError, match=message):
        stock_of(**changes).built()


def test_animals_left_out_are_counted(stock_of):
    tags = pd.DataFrame({"length": [60, 80, 100], "increment": 9, "days_at_liberty": 365.25})
    stock = stock_of(tables={"t": tags}, length_based={"tags": {"file": "t"}})
    assert list(stock.data["tags"].years) == [1, 1]
    assert any("1 of 3 animals are below the first bin" in str(n) for n in stock.sources.notices)


def test_a_replaced_setting_is_pointed_out(stock_of):
    stock = stock_of(length_based={"legal_size": 125, "D50": 120})
    assert any("legal_size takes the place of D50" in str(n) for n in stock.sources.notices)


def test_standardised_bins_must_line_up(stock_of, known_draws, measurements, tmp_path):
    cpue.standardise_lengths(measurements, smallest=124, largest=132, out=tmp_path, report=False)
    with pytest.raises(InputError, match="do not line up"):
        stock_of(length_based={"commercial_lengths": {"file": str(tmp_path)}})


def test_a_cut_folder_is_refused(stock_of, known_draws, measurements, tmp_path):
    cpue.standardise_lengths(measurements, out=tmp_path, report=False)
    path = tmp_path / "clr_covariance.csv"
    pd.read_csv(path).iloc[:-3].to_csv(path, index=False)
    with pytest.raises(InputError, match="changed or cut short"):
        stock_of(length_based={"commercial_lengths": {"file": str(tmp_path)}})


def test_lengths_and_increments_take_the_unit_of_the_bins(stock_of):
    tags = {"Length (cm)": [8, 10], "increment_mm": [15, 9], "years_at_liberty": [1, 1]}
    stock = stock_of(tables={"t": pd.DataFrame(tags)}, length_based={"tags": {"file": "t"}})
    (rows,) = (data.rows for data in stock.data.values() if isinstance(data, Tags))
    assert rows["length"].tolist() == pytest.approx(TAGS["length"])
    assert rows["observed"].tolist() == pytest.approx(TAGS["increment"])
