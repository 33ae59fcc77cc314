import datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cpue import InputError
from cpue.logbook import TableSettings, load_table


def column(*values, **settings):
    return load_table(pd.DataFrame({"value": values}), TableSettings(**settings))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("Mar 14 2005 7:30AM", "2005-03-14 07:30"),
        ("Mar  4 2005  7:30:00:000PM", "2005-03-04 19:30"),
        ("Mar 14 2005 12:10 a.m.", "2005-03-14 00:10"),
        ("Mar 14 2005 12:10p.m.", "2005-03-14 12:10"),
        ("2005-03-04 07:30:00", "2005-03-04 07:30"),
        ("2005-03-04T23:30:00+13:00", "2005-03-04 23:30"),
        ("14/03/2005", "2005-03-14"),
        ("3/14/2005 7:30 PM", "2005-03-14 19:30"),
        ("14-Mar-05", "2005-03-14"),
        ("14MAR1995:07:30:00", "1995-03-14 07:30"),
        ("Monday, 14th March 2005", "2005-03-14"),
        ("14 ago 2005", "2005-08-14"),
        ("20050304", "2005-03-04"),
        ("38425.5", "2005-03-14 12:00"),
    ],
)
def test_date_spellings(text, expected):
    assert column(text).dates("value")[0] == pd.Timestamp(expected)


@given(
    st.lists(st.dates(datetime.date(1950, 1, 1), datetime.date(2040, 1, 1)), min_size=1),
    st.sampled_from(["%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%Y/%m/%d", "%b %d %Y"]),
)
def test_dates_are_right_or_refused(dates, style):
    try:
        read = column(*(date.strftime(style) for date in dates)).dates("value")
    except InputError as error:
        assert "date_order" in str(error)
        assert sum(date.day > 12 for date in dates) < 0.05 * len(dates)
    else:
        assert read.dt.date.tolist() == dates


def test_date_order_decides():
    assert column("01/02/2005", date_order="day-first").dates("value")[0].month == 2
    assert column("01/02/2005", date_order="month-first").dates("value")[0].month == 1
    with pytest.raises(InputError, match=r"row 3.*another order"):
        column("13/02/2005", "14/02/2005", "02/15/2005").dates("value")


@given(st.lists(st.integers(-(10**9), 10**9), min_size=1), st.sampled_from([",.", ".,", " ,"]))
def test_grouped_numbers(cents, marks):
    texts = [f"{cent / 100:,.2f}".translate(str.maketrans(",.", marks)) for cent in cents]
    assert column(*texts).numbers("value").tolist() == [cent / 100 for cent in cents]


def test_a_mark_in_doubt_names_the_setting(save):
    path = save("year;catch\n2001;1.234\n2002;567\n")
    with pytest.raises(InputError, match=r"line 2.*`decimal`"):
        load_table(path).numbers("catch")
    assert load_table(path, TableSettings(decimal=",")).numbers("catch")[0] == 1234
    assert load_table(save("hours;catch\n2,5;1.234\n")).numbers("catch")[0] == 1234


def test_mixed_marks_are_refused():
    with pytest.raises(InputError, match=r"row 3.*'4,5'"):
        column("1.5", "2.25", "4,5").numbers("value")


def test_a_point_is_never_minutes():
    assert column("2:30", "2.30").numbers("value", clock=True).tolist() == [2.5, 2.3]
    with pytest.raises(InputError, match="not a number"):
        column("2:30").numbers("value")


def test_own_marks_of_missing():
    numbers = column("1.5", "-999.00", missing=[-999]).numbers("value")
    np.testing.assert_array_equal(numbers, [1.5, np.nan])
    with pytest.raises(InputError, match=r"row 2.*gives no value"):
        column("1", "NULL").numbers("value", gaps=False)


def test_long_keys_keep_every_digit():
    assert column("12345678901234567", "12345678901234568").values("value").nunique() == 2
