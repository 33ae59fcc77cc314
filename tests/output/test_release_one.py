"""Release 1's settings and result folders keep working."""

import shutil

import pandas as pd
import pytest

import cpue


@pytest.fixture
def release(root, tmp_path):
    folder = root.parent / "shared" / "release-1"
    if not folder.is_dir():
        pytest.skip("../shared/release-1 is absent")
    copy = shutil.copytree(folder, tmp_path / "release-1", copy_function=shutil.copyfile)
    for path in (copy, *copy.rglob("*")):
        path.chmod(0o700)
    return copy


def assert_same_table(found, stored, rtol):
    pd.testing.assert_frame_equal(found[stored.columns], stored, rtol=rtol, check_dtype=False)


def test_its_standardisation_opens_and_reruns_to_the_same_index(release, tmp_path):
    folder = release / "standardised"
    stored = pd.read_csv(folder / "index.csv")
    cpue.export(folder, format="ss3", out=tmp_path / "ss3.dat")
    assert (tmp_path / "ss3.dat").read_text() == (folder / "exports/ss3.dat").read_text()
    cpue.export(folder, format="xlsx", out=tmp_path / "tables.xlsx")
    assert_same_table(pd.read_excel(tmp_path / "tables.xlsx", engine="calamine"), stored, 1e-9)

    config = release / "standardise.toml"
    cpue.standardise(release / "logbook.csv", config=config, out=folder, report=False)
    assert_same_table(pd.read_csv(folder / "index.csv"), stored, 1e-3)
    assert not list(folder.rglob("*-earlier*"))


def test_its_experiment_resumes(release):
    folder = release / "experiment"
    stored = pd.read_csv(folder / "summary.csv")
    cpue.run_experiment(release / "experiment.toml", out=folder, workers=1, report=False)
    assert_same_table(pd.read_csv(folder / "summary.csv"), stored, 1e-4)
    assert not list(folder.rglob("*-earlier*"))
