import pytest


@pytest.mark.parametrize(
    "cells", [["013", "13", "104"], ["37E5", "1E5"], ["3D", "4D"], ["100 mm", "125 mm"]]
)
def test_codes_are_not_turned_into_numbers(column_of, cells):
    assert column_of("ground", *cells).values("ground").tolist() == cells


@pytest.mark.parametrize(
    ("header", "cells", "numbers"),
    [
        ("depth", ["005", "120"], [5, 120]),
        ("pots", ["1e+05", "20"], [100_000, 20]),
        ("night", ["TRUE", "FALSE"], [1, 0]),
        ("swell", [f"{n} m" for n in range(20)], list(range(20))),
    ],
)
def test_measurements_are(column_of, header, cells, numbers):
    assert column_of(header, *cells).values(header).tolist() == numbers


def test_macrons_are_composed(column_of):
    table = column_of("coast", "Kaiko\u0304ura", "Kaik\u014dura", "Otago")
    assert table.text("coast").tolist() == ["Kaik\u014dura", "Kaik\u014dura", "Otago"]
