"""Ordinary forms of durations, dates and headers, and what spreadsheets hide or lose."""

import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlsxwriter

from cpue.errors import InputError
from cpue.logbook import read_logbook
from cpue.models import ModelSpec
from cpue.models.frame import usable_records
from cpue.models.recipe import make_recipe
from cpue.tables import load_table

ROWS = [f"2015-10-{13 + n},D{n % 3},{100 + 7 * n},{2.5 + n},{9 - n}" for n in range(6)]
CATCHES = [100 + 7 * n for n in range(6)]


@pytest.fixture
def logbook_of(tmp_path):
    def read(*lines, **options):
        (tmp_path / "log.csv").write_text("\n".join(lines) + "\n")
        return read_logbook(tmp_path / "log.csv", **options)

    return read


def said(source, code):
    return [notice for notice in source.notices if notice.code == code]


@pytest.mark.parametrize(
    ("cells", "hours"),
    [
        (["4:36:00 AM", "12:30:00 AM", "12:15 PM", "1:30 p.m."], [4.6, 0.5, 12.25, 13.5]),
        (["PT4H36M", "PT45M", "PT1.5H", "P1DT2H", "P0DT0H0M36S"], [4.6, 0.75, 1.5, 26, 0.01]),
        (["12/30/1899 4:36:00 AM", "30/12/1899 13:30"], [4.6, 13.5]),
        (["1/0/1900 4:36", "1/1/1900 2:00:00 AM"], [4.6, 26]),
        (["4H 36M 0S", "45M 0S"], [4.6, 0.75]),
    ],
)
def test_durations(column_of, cells, hours):
    assert np.allclose(column_of("effort", *cells).numbers("effort", clock=True), hours)


@pytest.mark.parametrize(
    "cells",
    [("201510", "201603"), ("Oct-15", "Mar-16"), ("2015-10", "2016-03"), ("10/2015", "3/2016"),
     ("October 2015", "March 2016"), ("2015M10", "2016M03")],
)  # fmt: skip
def test_months_without_days(logbook_of, cells):
    for header in ("date", "Month", "year_month"):
        records = logbook_of(f"{header},catch", *(f"{cell},5" for cell in cells)).records
        assert records["fishing_year"].tolist() == [2016, 2016]
        assert records["month"].tolist() == [10, 3]


@pytest.mark.parametrize(
    "cells", [("25102015", "3032016"), ("10252015", "03032016"), ("251015", "30316", "281115")]
)
def test_dates_without_separators(column_of, cells):
    dates = column_of("date", *cells).dates("date")
    assert dates[:2].astype(str).tolist() == ["2015-10-25", "2016-03-03"]


@pytest.mark.parametrize(
    "cells",
    [("Oct-15", "Oct-31"), ("15-Oct", "16-Oct"), ("2004-05", "2005-06"), ("01022015", "03042015"),
     ("2015-10-03", "2015-10")],
)  # fmt: skip
def test_ambiguous_dates_are_refused(column_of, cells):
    with pytest.raises(InputError, match="line"):
        column_of("date", *cells).dates("date")


@pytest.mark.parametrize(
    "header",
    [
        ["Fishing,Diver,Catch,Dive,Depth", "date,name,weight,hours,"],
        ["Date,Diver,Catch,Effort,Depth", ",,landed,hours,"],
        ["Trip,,Catch,Dive,", "date,diver,kg,hours,depth"],
        ["Date,Diver,Results,,", ",,catch,effort,depth"],
        ["log.date,log.diver,log.catch,log.effort,log.depth"],
        ["e.start_date,d.diver_id,c.Catch (kg),e.dive_hours,e.depth"],
        ["Dives[date],Dives[diver],Dives[catch],Dives[effort],Dives[depth]"],
        ["tbl_date,tbl_diver,tbl_catch,tbl_effort,tbl_depth"],
        ["date,diver,Reported landings (kg),effort,depth"],
    ],
)
def test_headers(logbook_of, header):
    logbook = logbook_of(*header, *ROWS)
    assert logbook.records["catch"].tolist() == CATCHES
    assert logbook.records.loc[0, ["fishing_year", "diver", "effort"]].tolist() == [2016, "D0", 2.5]
    assert logbook.records[logbook.resolve("depth")][0] == 9


def test_dotted_words_are_not_table_prefixes(logbook_of):
    logbook = logbook_of("start.date,diver.id,catch.kg,swept.area,discard.effort", *ROWS)
    assert not {"area", "effort"} & logbook.roles.keys()


def test_a_first_record_of_gaps_is_not_a_second_header(logbook_of):
    assert len(logbook_of("date,diver,catch,effort,depth", ",D9,NA,NA,NA", *ROWS).records) == 7


def test_lines_quoted_whole(logbook_of):
    lines = ["date,diver,catch,effort,depth", *ROWS, '2015-11-01,""Kea, J"",5,1,1']
    records = logbook_of(*(f'"{line}"' for line in lines)).records
    assert records["catch"].tolist() == [*CATCHES, 5]
    assert records["diver"].iloc[-1] == "Kea, J"


def test_classes_that_differ_only_in_capitals_are_one():
    words = ["Good", "GOOD", "Good", "poor"]
    frame = pd.DataFrame({"year": 2001, "catch": 1, "condition": words, "gear": [*"aAaB"]})
    records = read_logbook(frame).records
    assert records["condition"].tolist() == ["Good", "Good", "Good", "poor"]
    assert records["gear"].nunique() == 3


def test_the_date_fished_is_preferred_to_a_timestamp(logbook_of):
    rows = [f"2016-11-01 10:00,{row}" for row in ROWS]
    logbook = logbook_of("Timestamp,Date fished,diver,catch,effort,depth", *rows)
    assert set(logbook.records["fishing_year"]) == {2016}
    unknown = logbook_of("Timestamp,When did you go?,diver,catch,effort,depth", *rows)
    assert [notice.warning for notice in said(unknown, "role-rivals")] == [True]


def test_lost_cells_matter_in_the_columns_that_are_used(logbook_of):
    lines = ["date,diver,catch,effort,depth", *ROWS, "########,D1,#N/A,2,#DIV/0!"]
    date, depth = said(logbook_of(*lines).used_in_model(["catch"], []), "cells-lost")
    assert date.warning
    assert "####" in date.message
    assert "line 8" in date.message
    assert not depth.warning
    assert said(logbook_of(*lines).used_in_model(["depth"], []), "cells-lost")[1].warning
    assert not said(logbook_of(*lines, missing=["########", "#DIV/0!"]), "cells-lost")


def test_rounded_codes(column_of):
    table = column_of("trip", "1.23457E+11", "17")
    table.text("trip")
    assert "rounded" in said(table, "cells-lost")[0].message


def test_hidden_rows_errors_and_uncalculated_formulas(tmp_path):
    book = openpyxl.Workbook()
    for row in (["year", "catch"], [2001, 5], [2002, "=2*3"], [2003, "#REF!"], [2004, 9]):
        book.active.append(row)
    book.active.append([None, "=B5"])
    book.active.row_dimensions[5].hidden = True
    book.save(tmp_path / "log.xlsx")
    logbook = read_logbook(tmp_path / "log.xlsx")
    assert logbook.records["catch"].fillna(-1).tolist() == [5, -1, -1, 9]
    assert "(line 5)" in said(logbook, "hidden-rows")[0].message
    (lost,) = said(logbook, "cells-lost")
    assert "never calculated" in lost.message
    assert "#REF!" in lost.message


@pytest.mark.parametrize(("stored", "expected"), [(0, [5, -1]), (6, [5, 6])])
def test_a_formula_stored_as_zero_is_not_a_zero_catch(tmp_path, stored, expected):
    with xlsxwriter.Workbook(tmp_path / "log.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_column(0, 0, ["year", 2001, 2002])
        sheet.write_column(0, 1, ["catch", 5])
        sheet.write_formula(2, 1, "=2*3", None, stored)
    assert read_logbook(tmp_path / "log.xlsx").records["catch"].fillna(-1).tolist() == expected


def test_filtered_rows_of_an_open_document(tmp_path):
    cell = '<table:table-cell office:value-type="float" office:value="7"/>'
    rows = "".join(
        f'<table:table-row table:visibility="{shown}">{cell * 2}</table:table-row>'
        for shown in ("visible", "filter", "visible")
    )
    spaces = 'xmlns:office="urn:office" xmlns:table="urn:table"'
    with zipfile.ZipFile(stream := io.BytesIO(), "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        table = f'<table:table table:name="a">{rows}</table:table>'
        archive.writestr("content.xml", f"<office:body {spaces}>{table}</office:body>")
    (tmp_path / "log.ods").write_bytes(stream.getvalue())
    table = load_table(tmp_path / "log.ods", headed=False)
    assert "(line 2)" in said(table, "hidden-rows")[0].message


def test_blanks_may_be_zeros_only_if_there_are_no_zeros(fishery):
    def codes(frame):
        recipe = make_recipe(read_logbook(frame), spec, None)
        notices = usable_records(recipe.logbook, recipe.formulas, spec.distribution.first)[1]
        return [notice.code for notice in notices]

    spec, frame = ModelSpec(formula="catch ~ fishing_year", family="tweedie"), fishery()
    frame.loc[::5, "catch"] = np.nan
    assert codes(frame) == ["blank-catches"]
    frame.loc[1, "catch"] = 0
    assert codes(frame) == ["unusable-records"]
