import datetime

import openpyxl
import pandas as pd
import pytest
from hypothesis import given, seed, settings
from hypothesis import strategies as st

from cpue import InputError
from cpue.logbook import read_logbook
from cpue.tables import TableSettings, load_table

DAYS = pd.date_range("2012-10-01", "2016-09-30", freq="11D")
MONTHS = list(pd.date_range("2012-10-01", periods=60, freq="MS").strftime("%d/%m/%Y"))


def warned(table):
    return [notice.code for notice in table.notices if notice.warning]


@pytest.mark.parametrize("style", ["%d/%m/%y", "%m/%d/%y", "%y-%m-%d", "%d.%m.%y"])
def test_two_digit_years_are_told_from_days(column_of, style):
    table = column_of("date", *DAYS.strftime(style))
    assert table.dates("date").tolist() == list(DAYS)
    assert [(n.code, n.topic, n.warning) for n in table.notices] == [
        ("date-order", "calendar", False)
    ]


@seed(1)
@settings(max_examples=40, deadline=None)
@given(
    st.integers(1, 28), st.integers(2, 20), st.sampled_from(["%d/%m/%y", "%m/%d/%y", "%y/%m/%d"])
)
def test_monthly_dates_are_right_or_refused(day, years, style):
    dates = [pd.Timestamp(2001 + y, m, day) for y in range(years) for m in range(1, 13)]
    table = load_table(pd.DataFrame({"date": [date.strftime(style) for date in dates]}))
    try:
        assert table.dates("date").tolist() == dates
    except InputError as error:
        assert "--date-order" in str(error)


def test_one_slip_does_not_decide_the_order(column_of):
    cells = [*MONTHS[:5], "10/13/2012", *MONTHS[5:]]
    with pytest.raises(InputError, match=r"line 7.*'10/13/2012' would make all 61.*--date-order"):
        column_of("date", *cells).dates("date")
    with pytest.raises(InputError, match=r"line 7.*not a day-first date"):
        column_of("date", *cells, date_order="day-first").dates("date")


@pytest.mark.parametrize("is_swapped", [True, False])
def test_half_converted_dates(tmp_path, is_swapped):
    book = openpyxl.Workbook()
    book.active.append(["date", "catch"])
    for day in DAYS:
        parts = (day.day, day.month) if is_swapped else (day.month, day.day)
        cell = day.strftime("%d/%m/%Y") if day.day > 12 else datetime.date(day.year, *parts)
        book.active.append([cell, 10])
    book.save(tmp_path / "log.xlsx")
    table = load_table(tmp_path / "log.xlsx")
    assert table.dates("date").tolist() == list(DAYS)
    assert warned(table) == ["dates-half-converted"] * is_swapped


STAMPS = pd.to_datetime(["2019-09-28 20:00", "2019-09-30 19:00"])


@pytest.mark.parametrize(
    "column",
    [
        {"date": STAMPS.strftime("%Y-%m-%d %H:%M:%S+00")},
        {"date": STAMPS.strftime("%Y-%m-%dT%H:%M:%S.000Z")},
        {"date": STAMPS.tz_localize("UTC")},
        {"Date (UTC)": STAMPS},
        {"date": STAMPS, "timezone": "UTC"},
        {"date": STAMPS.astype(str), "TZ": ["Etc/UTC", "GMT+00:00"]},
    ],
)
def test_utc_stamps_warn_until_a_zone_is_set(column):
    frame = pd.DataFrame({**column, "catch": 1})
    assert "time-zone" in warned(read_logbook(frame))
    local = read_logbook(frame, time_zone="Pacific/Auckland")
    assert local.records["fishing_year"].tolist() == [2019, 2020]
    assert "time-zone" not in warned(local)


@pytest.mark.parametrize(
    ("text", "zone", "expected"),
    [
        ("2019-10-01T00:00:00Z", "America/Santiago", "2019-10-01"),
        ("2019-10-01 00:00:00 UTC", None, "2019-10-01"),
        ("2019-10-01 07:00+13:00", None, "2019-10-01 07:00"),
        ("2019-10-01 07:00", "America/Santiago", "2019-10-01 07:00"),
        ("2019-10-01 22:00-0330", "UTC", "2019-10-02 01:30"),
    ],
)
def test_plain_dates_and_local_times_raise_no_doubt(text, zone, expected):
    table = load_table(pd.DataFrame({"date": [text]}), TableSettings(time_zone=zone))
    assert table.dates("date")[0] == pd.Timestamp(expected)
    assert not warned(table)
