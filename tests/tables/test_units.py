import pytest

from cpue.errors import InputError
from cpue.tables.units import header_unit

HEADERS = {
    "kg": ["Catch (kg)", "catch_kg", "CatchKg", "Catch..kg.", "kg_landed", "Catch, kgs", "kg"],
    "t": ["catch_t", "catch_tonnes", "Landings (mt)", "Catch (t)", "catch ('000 kg)", "Catch in t"],
    "1000 t": ["Catch ('000 t)", "catch_kt", "Catch (thousand tonnes)", "catch_1000t"],
    "lb": ["lb", "Catch (lbs, whole)"],
    "minutes": ["Effort [min]", "effort_min", "EffortMins", "minutes fished"],
    "hours": ["hours", "Effort (h)", "dive_hrs", "Duration (hh:mm)"],
    "thousands": ["hooks (1000s)", "Hooks (x1000)", "hooks_thousands"],
    "km²": ["area_km2", "Area (km²)", "area_sq_km"],
    "ha": ["ha", "reef_ha"],
    None: [
        "catch",
        "cpue (kg/h)",
        "kg_per_hour",
        "min_depth",
        "depth_min",
        "vessel_no",
        "t",
        "day",
    ],
}


@pytest.mark.parametrize("name", HEADERS)
def test_headers_give_their_unit(name):
    for header in HEADERS[name]:
        assert getattr(header_unit(header), "name", None) == name, header


def test_a_row_of_units_is_read(table_of):
    table = table_of("year,catch,effort", ",t,(min)", "2001,1.5,30")
    assert [table.unit("catch").factor, table.unit("effort").name] == [1000, "minutes"]
    assert table.unit("year") is None


@pytest.mark.parametrize(
    ("header", "cells", "numbers", "unit"),
    [
        ("catch", ["280 kg", "1.2 t", "15kg", "0"], [280, 1200, 15, 0], "kg"),
        ("catch", ["280 kg", "300", "250"], [280, 300, 250], "kg"),
        ("catch (t)", ["280 kg", "2"], [0.28, 2], "t"),
        ("effort", ["2h30", "90 min", "1 h 5 min", "2 hrs"], [2.5, 1.5, 65 / 60, 2], "hours"),
        ("effort", ["2h 30m", "45m", "3h"], [2.5, 0.75, 3], "hours"),
        ("effort (min)", ["1:30", "45"], [90, 45], "minutes"),
    ],
)
def test_units_in_cells_become_one(column_of, header, cells, numbers, unit):
    table = column_of(header, *cells)
    assert table.numbers(header, clock=True).tolist() == pytest.approx(numbers)
    assert table.unit(header).name == unit
    assert [(n.topic, n.warning) for n in table.notices] == [("units", False)]


@pytest.mark.parametrize(
    ("cells", "problem"),
    [
        (["280 kg", "1.2 t", "40"], "line 4.*'40' has no unit"),
        (["280", "310", "1.2 t"], "line 2.*'280' has no unit"),
        (["280 kg", "20 kg", "3 hours"], "line 4.*is in hours"),
    ],
)
def test_units_that_cannot_be_made_one_are_refused(column_of, cells, problem):
    with pytest.raises(InputError, match=problem):
        column_of("catch", *cells).numbers("catch")


def test_open_ended_dates_are_gaps(column_of):
    far = ["Dec 31 2999 12:00AM", "9999-12-31", "31/12/2099", "31.12.9999", "99991231"]
    dates = column_of("until", "2005-03-14 10:00:00.3000", *far).dates("until", open_ended=True)
    assert dates.isna().tolist() == [False] + [True] * 5
