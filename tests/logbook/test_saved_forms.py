"""A file as people save it gives the same records as a clean one."""

import bz2
import datetime
import gzip
import io
import zipfile

import openpyxl
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cpue import InputError
from cpue.logbook import load_table, read_logbook
from cpue.tables import grid

HEADER = "start_datetime,diver_key,start_stats_area_code,fishing_duration,catch_weight\n"
ROWS = "2005-03-14,José,017,2.5,1200.5\n2005-10-02,Ann Lee,038,,310\n2006-01-25,José,017,4.25,\n"
CLEAN = HEADER + ROWS
FIXED = """\
start_datetime       diver_key start_stats_area_code  fishing_duration catch_weight
-------------------- --------- ---------------------  ---------------- ------------
Mar 14 2005 12:00AM  José      017                                2.50       1200.5
Oct  2 2005 12:00AM  Ann Lee   038                                NULL          310
Jan 25 2006 12:00AM  José      017                                4.25         NULL

(3 rows affected)
"""


def zipped(text):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr("log.csv", text)
    return buffer.getvalue()


def quoted(text):
    return "".join('"' + line.replace(",", '","') + '"\n' for line in text.splitlines())


FORMS = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")},
    "pasted byte": CLEAN.encode().replace("é".encode(), b"\xe9", 1),
    "decomposed": CLEAN.replace("é", "e\u0301"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "pipes": CLEAN.replace(",", " | "),
    "decimal comma": CLEAN.replace(",", ";").replace(".", ","),
    "points for thousands": CLEAN.replace(",", ";").replace(".", ",").replace("1200", "1.200"),
    "thousands": CLEAN.replace("1200.5", '"1,200.5"'),
    "sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "quoted": quoted(CLEAN),
    "row names": HEADER + "".join(f"{n},{r}\n" for n, r in enumerate(ROWS.splitlines(), 1)),
    "header case": HEADER.upper().replace("_", " ") + ROWS,
    "header units": CLEAN.replace("fishing_duration", "Fishing duration (h)"),
    "titles": "Pāua extract\nRun on:,2016-01-01\n\n" + CLEAN,
    "units row": HEADER + ",,,h,kg\n" + ROWS,
    "blank rows": HEADER + "\n,,,,\n" + ROWS + "\n \n",
    "footers": CLEAN + "Total,,,6.75,1510.5\nSource: the ministry\n",
    "count and credit": CLEAN + "3 records\nMade by the ministry, 2016\n",
    "completion time": FIXED + "\nCompletion time: 2016-01-01T09:00:00.1234567+13:00\n",
    "header again": CLEAN.replace("2006", HEADER + "2006"),
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "nulls": CLEAN.replace(",,", ",[NULL],").replace(",\n", ",#¡DIV/0!\n"),
    "h:mm": CLEAN.replace("2.5", "2:30").replace("4.25", "04:15:00"),
    "lost zeros": CLEAN.replace(",0", ","),
    "kept as text": CLEAN.replace(",017", ",'017").replace(",038", ',="038"'),
    "fixed width": FIXED,
    "gzip": gzip.compress(CLEAN.encode()),
    "bz2": bz2.compress(CLEAN.encode()),
    "zip": zipped(CLEAN),
}


def assert_clean(logbook):
    records = logbook.records
    assert records["date"].astype(str).tolist() == ["2005-03-14", "2005-10-02", "2006-01-25"]
    assert records["fishing_year"].tolist() == [2005, 2006, 2006]
    assert records["diver"].tolist() == ["José", "Ann Lee", "José"]
    assert records["area"].tolist() == ["017", "038", "017"]
    assert records["effort"].fillna(-1).tolist() == [2.5, -1, 4.25]
    assert records["catch"].fillna(-1).tolist() == [1200.5, 310, -1]


@pytest.mark.parametrize("form", FORMS)
def test_saved_form(form, save):
    assert_clean(read_logbook(save(FORMS[form])))


def test_data_frame_and_parquet(tmp_path):
    frame = pd.read_csv(io.StringIO(CLEAN), parse_dates=["start_datetime"])
    before = frame.copy()
    frame.to_parquet(tmp_path / "log.parquet")
    assert_clean(read_logbook(tmp_path / "log.parquet"))
    assert_clean(read_logbook(frame))
    assert_clean(read_logbook(frame.convert_dtypes().set_index("start_datetime")))
    pd.testing.assert_frame_equal(frame, before)


def test_workbook_sheets_and_typed_cells(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes on the extract"])
    sheet = book.create_sheet("Dives")
    sheet.append(["PAU 7"])
    sheet.append(HEADER.strip().split(","))
    sheet.append([datetime.date(2005, 3, 14), "José", 17, datetime.time(2, 30), 1200.5])
    sheet.append(["2005-10-02", "Ann Lee", "038", "#N/A", "310"])
    sheet.append([38742, "José", 17, 4.25, None])
    book.save(path := tmp_path / "log.xlsx")
    assert_clean(logbook := read_logbook(path))
    assert logbook.records["source_line"].tolist() == [3, 4, 5]
    book.copy_worksheet(sheet)
    book.save(path)
    with pytest.raises(InputError, match=r"several sheets.*--sheet"):
        read_logbook(path)
    assert_clean(read_logbook(path, sheet="dives"))


def test_lines_are_those_of_the_file(save):
    table = load_table(save('Title\n\nyear,note\n2001,"two\nlines"\n\n2002,x\n'))
    assert table.lines.tolist() == [4, 7]
    assert "line 1" in table.notices[0].message


def test_space_separated_table(save):
    table = load_table(save("# landings\nyear  catch\n2001   1.5\n2002  20\n"))
    assert table.frame().to_dict("list") == {"year": [2001, 2002], "catch": [1.5, 20]}


def test_short_row_is_kept_with_a_warning(save, codes):
    logbook = read_logbook(save(CLEAN + "2006-02-01,José"))
    assert len(logbook.records) == 4
    assert codes(logbook) == ["short-rows"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        (HEADER, "no records"),
        (ROWS, "expected column names"),
        (FIXED.replace("(3", "(4"), "line 7: the footer says"),
        (CLEAN.replace("1200.5", "1200,5"), "line 2: there are more cells"),
        (CLEAN.replace("Ann", '"Ann'), "line 3: a quotation mark"),
        (CLEAN.replace("310", "31O"), "line 3, column catch_weight: '31O' is not a number"),
        (CLEAN.replace("10-02", "02-30"), "line 3, column start_datetime: '2005-02-30'"),
        ("year,catch,catch\n2001,1,2\n", "two different columns"),
        ("year,catch\n2001,1\ncatch,year\n2,2002\n", "line 3: a second header"),
        ("year a b\n2001 1 2\n2002 2\n2003 1 2\n2004 1 2\n", "write NA"),
        (gzip.compress(CLEAN.encode())[:-12], "damaged"),
        (b"PAR1 and no more", "damaged Parquet"),
        (b"\xd0\xcf\x11\xe0 and no more", "workbook"),
        (b"\x89PNG\r\n\x1a\n\x00\x00\x00\x01" + bytes(range(256)), "not a text table"),
        ("<html><table>", "web page"),
    ],
)
def test_refusal_names_the_cause(content, message, save):
    with pytest.raises(InputError, match=message):
        read_logbook(save(content))


@pytest.mark.parametrize("form", ["clean", "gzip"])
def test_row_limit(form, save, monkeypatch):
    monkeypatch.setitem(grid.LIMITS, "rows", 2)
    with pytest.raises(InputError, match="more than 2 rows"):
        read_logbook(save(FORMS[form]))


@given(st.sampled_from(["clean", "quoted", "fixed width"]), st.data())
def test_damage_never_crashes(tmp_path_factory, form, data):
    text = FORMS[form]
    start, length = data.draw(st.integers(0, len(text))), data.draw(st.integers(0, 40))
    insert = data.draw(st.text(',;"\n\t -:/.09é#(', max_size=6))
    path = tmp_path_factory.mktemp("damage") / "log.csv"
    path.write_text(text[:start] + insert + text[start + length :], encoding="utf-8")
    try:
        logbook = read_logbook(path)
    except InputError as error:
        assert "log.csv" in str(error)
    else:
        assert len(logbook.records) == logbook.grooming["remaining"][0]


def test_lack_of_memory_is_not_blamed_on_the_file(tmp_path, monkeypatch):
    def exhausted(*_):
        raise pa.ArrowMemoryError("malloc failed")

    pd.DataFrame({"catch": [1.5]}).to_parquet(file := tmp_path / "log.parquet")
    monkeypatch.setattr("pyarrow.parquet.ParquetFile", exhausted)
    with pytest.raises(MemoryError):
        read_logbook(file)


def test_a_dash_that_may_be_a_zero_catch_is_doubted():
    def doubts(catch, **options):
        logbook = read_logbook(
            pd.DataFrame({"year": [2001, 2002, 2003], "catch": catch}), **options
        )
        assert logbook.records["catch"].count() == 2
        return [notice.message for notice in logbook.notices if notice.code == "dashes"]

    assert "a dash in 1 of its cells" in doubts(["5", " – ", "7"])[0]
    assert not doubts(["5", "-", "0"])
    assert not doubts(["5", "NA", "7"])
    assert not doubts(["5", "-", "7"], missing=["-"])
