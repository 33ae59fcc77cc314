import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cpue.errors import InputError
from cpue.settings import Settings, load_settings
from cpue.storage import atomic_path, read_run, read_table, write_run, write_table, write_text


class Example(Settings):
    name: str
    size: int = 1


@given(st.lists(st.text("=+-@'a1 ,\"ā", min_size=1), min_size=1))
def test_text_survives_a_table_and_never_starts_a_formula(tmp_path_factory, names):
    path = tmp_path_factory.mktemp("table") / "names.csv"
    write_table(pd.DataFrame({"name": names, "number": -1.5}), path)
    assert read_table(path, text=["name"])["name"].tolist() == names
    cells = pd.read_csv(path, dtype=str)["name"]
    assert not cells[pd.to_numeric(cells, errors="coerce").isna()].str.match("[-=+@]").any()


def test_an_interrupted_write_leaves_the_old_file(tmp_path):
    write_text("old", tmp_path / "index.csv")
    with pytest.raises(KeyboardInterrupt), atomic_path(tmp_path / "index.csv") as partial:
        partial.write_text("half")
        raise KeyboardInterrupt
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_a_folder_of_a_later_format_or_another_command_is_refused(tmp_path):
    record = write_run(tmp_path, "groom", {"seed": 3})
    assert read_run(tmp_path, "groom")["format_version"] == 1
    with pytest.raises(InputError, match="cpue standardise"):
        read_run(tmp_path, "standardise")
    write_text(json.dumps(record | {"format_version": 2}), tmp_path / "run.json")
    with pytest.raises(InputError, match="Upgrade"):
        read_run(tmp_path)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_settings_read_as_windows_saves_them(tmp_path, encoding):
    (tmp_path / "a.toml").write_text('format_version = 1\r\nname = "pāua"', encoding=encoding)
    assert load_settings(Example, tmp_path / "a.toml") == Example(name="pāua")


def test_every_faulty_setting_is_reported_at_once(tmp_path):
    (tmp_path / "a.toml").write_text('size = "big"\nnmae = "x"')
    with pytest.raises(InputError, match=r"(?s)name: required.*size.*'big'.*nmae: not a known"):
        load_settings(Example, tmp_path / "a.toml")


@pytest.mark.parametrize(
    "extra",
    [
        pd.Series(["ā", " b ", "", None]),
        pd.Series(["a", None], dtype=object),
        pd.Series(["a", "b", None], dtype="category"),
        pd.Series([1.0, 2.5], dtype="category"),
        pd.Series(["a,b", 'c"', "d\ne", "f\rg"]),
        pd.Series(["a", 1, 1.0, True, None]),
        pd.Series([None], dtype=object),
        pd.Series([True, False]),
        pd.Series([True, None], dtype="boolean"),
        pd.Series([2**62, None], dtype="Int64"),
        pd.Series([0.1, None], dtype="Float64"),
        pd.Series([0.1, 1e20], dtype="float32"),
        pd.Series([-0.0, np.inf, -np.inf, np.nan, 1e-5, 1e10, 1 / 3]),
        pd.Series(pd.to_datetime(["2001-02-03", None])),
        pd.Series(pd.to_datetime(["2001-02-03 00:00", "2001-02-03 04:05"])),
        pd.Series(pd.to_datetime(["2001-02-03 04:05:06.5"], utc=True)),
    ],
)
def test_a_long_table_is_written_exactly_as_pandas_writes_it(tmp_path, monkeypatch, extra):
    monkeypatch.setattr("cpue.storage._ROWS_AT_A_TIME", 250)
    table = pd.DataFrame({"n": range(600), "x, y": np.random.default_rng(1).lognormal(0, 20, 600)})
    table["extra"] = extra.take(table["n"] % len(extra)).reset_index(drop=True)
    write_table(table, tmp_path / "long.csv")
    expected = table.to_csv(index=False, float_format="%.10g", lineterminator="\n")
    assert (tmp_path / "long.csv").read_bytes() == expected.encode()
