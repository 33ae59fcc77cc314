import numpy as np
import pandas as pd
import pytest
import rdata

from cpue import InputError
from cpue.logbook import read_logbook
from cpue.tables import TableSettings, load_table

LOG = pd.DataFrame(
    {
        "vessel": pd.Categorical(["Kaikōura", None, "Kea"]),
        "area": np.array(["013", "014", None], object),
        "year": pd.array([2001, 2002, 2003], "Int32"),
        "catch": [1.5, np.nan, 3],
    }
)
LOG = LOG.astype({"area": object}).set_axis(LOG.columns.astype(object), axis=1)


def r_vector(values, **attributes):
    from rdata.conversion import convert_python_to_r_object as to_r
    from rdata.conversion.to_r import build_r_list

    vector = to_r(np.array(values))
    symbol = rdata.conversion.ConverterFromPythonToR().convert_to_r_sym
    vector.attributes = build_r_list(
        [(symbol(k), to_r(np.array(v))) for k, v in attributes.items()]
    )
    vector.info.attributes = vector.info.object = True
    return vector


@pytest.mark.parametrize("compression", ["gzip", "xz", None])
def test_a_data_frame_is_read(tmp_path, compression):
    rdata.write_rds(path := tmp_path / "log.rds", LOG, compression=compression)
    records = read_logbook(path).records
    assert records["vessel"].fillna("").tolist() == ["Kaikōura", "", "Kea"]
    assert records["area"].fillna("").tolist() == ["013", "014", ""]
    assert records["fishing_year"].tolist() == [2001, 2002, 2003]
    assert records["catch"].fillna(-1).tolist() == [1.5, -1, 3]


def test_dates_times_and_durations(tmp_path):
    data = rdata.conversion.convert_python_to_r_data(LOG)
    data.object.value[:3] = [
        r_vector([15631, np.nan, 0], **{"class": ["Date"]}),
        r_vector([1569870000.0] * 3, **{"class": ["POSIXct"], "tzone": ["Pacific/Auckland"]}),
        r_vector([30.0, 90, 60], **{"class": ["difftime"], "units": ["mins"]}),
    ]
    rdata.unparser.unparse_file(path := tmp_path / "log.rds", data)
    table = load_table(path)
    first, second, third = table.headers[:3]
    assert table.dates(first).dropna().astype(str).tolist() == ["2012-10-18", "1970-01-01"]
    assert table.dates(second)[0] == pd.Timestamp("2019-10-01 08:00")
    assert table.numbers(third, clock=True).tolist() == [0.5, 1.5, 1]


def test_a_workspace_is_searched_and_chosen_from(tmp_path):
    objects = {"n": 3, "dives": LOG, "boats": LOG[["vessel"]]}
    rdata.write_rda(path := tmp_path / "work.RData", objects)
    assert load_table(path, expected=["year", "catch"]).headers == list(LOG)
    assert load_table(path, TableSettings(sheet="boats")).headers == ["vessel"]
    with pytest.raises(InputError, match=r"several data frames: dives, boats.*--sheet"):
        load_table(path)


def test_other_objects_and_damage_are_refused(tmp_path):
    rdata.write_rds(path := tmp_path / "x.rds", np.arange(3.0))
    with pytest.raises(InputError, match=r"x\.rds is an R file that holds no data frame"):
        load_table(path)
    rdata.write_rds(path, LOG, compression=None)
    path.write_bytes(path.read_bytes()[:-30])
    with pytest.raises(InputError, match="R file that is damaged"):
        load_table(path)
