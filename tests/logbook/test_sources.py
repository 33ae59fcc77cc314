import runpy

import geopandas
import numpy as np
import pandas as pd
import pytest
from shapely import box

import cpue
from cpue import InputError
from cpue.logbook import read_logbook

EXAMPLES = ["dive-logger", "timed-swims", "ling-longline", "ling-trawl"]


@pytest.fixture
def logger_files():
    """Ten-second fixes: 30 s under water in A, then 10 s in B, which lies past 180°."""
    areas = geopandas.GeoDataFrame(
        {"label": ["A", "B"]}, geometry=[box(179, -44, 180, -43), box(180, -44, 181, -43)], crs=4326
    )
    fixes = pd.DataFrame(
        {
            "diver": "D1",
            "datetime": pd.date_range("2015-01-05 09:00", periods=8, freq="10s"),
            "lat": [-43.5, None, None, -43.5, -43.5, -43.5, -43.5, -43.5],
            "lon": [179.9, None, None, 179.9, 179.9, -179.9, -179.9, -179.9],
            "depth": [0, 3, 4, 0, 6, 0, 2, 0],
        }
    )
    days = pd.DataFrame({"diver": "D1", "date": ["2015-01-05", "2015-01-06"], "catch": [100, 7]})
    return days, fixes, areas


def test_catch_is_split_by_time_under_water(logger_files):
    logbook = read_logbook(logger_files, dive_logger={})
    records = logbook.records.set_index("area")
    assert records["catch"].to_dict() == pytest.approx({"A": 75, "B": 25})
    np.testing.assert_allclose(
        records[["bottom_time", "fishing_time"]] * 3600, [[30, 50], [10, 20]]
    )
    assert records.loc["A", ["dives", "median_depth", "cumulative_depth"]].tolist() == [2, 5, 10]
    assert logbook.rejected["line"].tolist() == [2]
    assert logbook.grooming["remaining"].tolist() == [3, 2]


def test_dives_outside_the_areas_do_not_raise_cpue(logger_files, codes):
    days, fixes, areas = logger_files
    logbook = read_logbook([days, fixes, areas[:1]], dive_logger={})
    assert logbook.records.loc[0, ["catch", "effort"]].tolist() == pytest.approx([100, 40 / 3600])
    assert "points-outside" in codes(logbook)
    with pytest.raises(InputError, match="one file of area polygons"):
        read_logbook([days, fixes], dive_logger={})


def test_swims_are_corrected_for_searching_time():
    patches = pd.DataFrame(
        {
            "year": [1994, 1994, 2002, 2002],
            "swim": [1, 1, 1, 2],
            "patch_type": [1, 6, 2, None],
            "count": [None, None, 9, 0],
        }
    )
    catch = read_logbook(patches, timed_swims={}).records["catch"]
    np.testing.assert_allclose(catch, [600 * (1.58 + 150.51) / 584.4, 600 * 9 / 592.2, 0])
    with pytest.raises(InputError, match="more patches than"):
        read_logbook(patches, timed_swims={"seconds_per_patch": 300})
    with pytest.raises(InputError, match="row 1, column patch_type: '7'"):
        read_logbook(patches.assign(patch_type=7), timed_swims={})


@pytest.mark.parametrize("name", EXAMPLES)
def test_example_recovers_its_truth(name, root):
    index = cpue.standardise(config=root / "analyses" / f"{name}.toml").index()
    truth = pd.read_csv(root / "data" / "sources" / name / "truth.csv")
    assert index["fishing_year"].tolist() == truth["fishing_year"].tolist()
    assert (np.abs(np.log(index["index"] / truth["index"])) < 3 * index["se_log"]).all()


def test_groomed_example_is_not_prepared_twice(root, tmp_path):
    config = root / "analyses" / "timed-swims.toml"
    first = cpue.groom(config=config, out=tmp_path)
    second = cpue.groom(tmp_path / "groomed.csv", config=config)
    np.testing.assert_allclose(second.records["catch"], first.records["catch"])


def test_examples_are_what_their_script_writes(root, tmp_path):
    runpy.run_path(root / "data" / "make_sources.py")["main"](tmp_path)
    for path in tmp_path.glob("*/*.csv"):
        shipped = root / "data" / "sources" / path.relative_to(tmp_path)
        pd.testing.assert_frame_equal(pd.read_csv(path), pd.read_csv(shipped))
