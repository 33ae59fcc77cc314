import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest

from cpue.tables import load_table

HOURS = np.arange(0.5, 9, 0.25)
HHMM = [f"{int(hours):02}{int(hours % 1 * 60):02}" for hours in HOURS]
POINTED = [f"{text[1]}.{text[2:]}" for text in HHMM]
RNG = np.random.default_rng(1)


@pytest.mark.parametrize(
    ("header", "cells", "warns"),
    [
        ("effort", HHMM, False),
        ("time_in_water", [int(text) for text in HHMM], False),
        ("Effort (hhmm)", [int(text) for text in HHMM], False),
        ("effort", [*HOURS[:15], *HHMM[15:]], True),
        ("hours", [*HOURS[:15], *map(int, HHMM[15:])], True),
        ("Effort (h.mm)", POINTED, False),
        ("duration", HOURS / 24, False),
        ("duration", np.round(HOURS / 24, 4), False),
        ("duration", pd.to_timedelta(HOURS, unit="h").astype(str), False),
        ("duration", pd.Timestamp("1899-12-31") + pd.to_timedelta(HOURS, unit="h"), False),
        ("duration", pd.Timestamp("1900-01-01") + pd.to_timedelta(HOURS, unit="h"), False),
    ],
)
def test_durations_become_hours(column_of, header, cells, warns):
    table = column_of(header, *cells)
    assert table.numbers(header, clock=True).tolist() == pytest.approx(HOURS)
    assert table.unit(header).name == "hours"
    assert any(notice.warning for notice in table.notices) == warns


@pytest.mark.parametrize(
    ("cells", "named"),
    [
        (POINTED, "h.mm"),
        ([*HHMM[:12], "0275"], "hhmm"),
        ([*HOURS[:15], *POINTED[15:]], "h.mm"),
        ([int(text) for text in HHMM], "hhmm"),
        ([*HOURS[::2], *HOURS[1::2] / 24], "fractions of a day"),
    ],
)
def test_doubtful_durations_are_kept_with_a_warning(column_of, cells, named):
    table = column_of("effort", *cells)
    assert table.numbers("effort", clock=True).tolist() == pytest.approx(list(map(float, cells)))
    assert [named in notice.message for notice in table.notices if notice.warning] == [True]


@pytest.mark.parametrize(
    "values",
    [
        HOURS,
        HOURS * 60,
        np.round(HOURS, 1),
        np.arange(1, 30) * 24,
        np.arange(5, 400, 5) / 60,
        RNG.lognormal(-1, 0.5, 300),
        np.round(RNG.lognormal(1, 1.5, 3000), 2),
    ],
)
def test_ordinary_durations_are_left_alone(values):
    table = load_table(pd.DataFrame({"duration": values}))
    assert table.numbers("duration", clock=True).tolist() == list(values)
    assert not table.notices


def test_hooks_are_not_times(column_of):
    table = column_of("effort", *(f"{hooks:04}" for hooks in range(100, 3000, 50)))
    assert table.numbers("effort", clock=True).tolist() == list(range(100, 3000, 50))
    assert not table.notices


def test_workbook_times_past_a_day(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["date", "effort"])
    for row, hours in enumerate([16, 24, 29.5, 50], 2):
        book.active.append([datetime.date(2012, 10, 18), hours / 24])
        book.active.cell(row, 2).number_format = "h:mm"
    book.save(tmp_path / "log.xlsx")
    effort = load_table(tmp_path / "log.xlsx").numbers("effort", clock=True)
    assert effort.tolist() == [16, 24, 29.5, 50]
