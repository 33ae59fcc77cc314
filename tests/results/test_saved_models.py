"""A loaded standardisation predicts what it did before it was saved."""

import csv
import io
import json
import pickle
import pickletools
import shutil
import zipfile
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from operator import methodcaller
from pathlib import Path

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely

import cpue
from cpue.engine.marginal.search import Search
from cpue.models.depletion.smoother import Smoother

PARITY = Path(__file__).parents[1] / "parity"
RIGHT = " ~ fishing_year + log(effort) + (1|diver)"
LIMITS = ["prediction", "lower", "upper"]


def slow(**options):
    return pytest.param(options, marks=pytest.mark.slow)


@pytest.fixture(scope="module")
def records(fishery):
    frame, rng = fishery(count=300, years=4, areas=4), np.random.default_rng(1)
    return frame.assign(
        patchy=frame["catch"] * (rng.random(300) < 0.8),
        x=frame["area"].astype(int) * 5 + rng.uniform(-2, 2, 300),
        y=rng.uniform(0, 10, 300),
    )


@pytest.fixture
def no_search(monkeypatch):
    def refuse(*_, **__):
        raise AssertionError("the model was fitted again")

    def forbid():
        monkeypatch.setattr(Search, "run", refuse)
        monkeypatch.setattr(Smoother, "run", refuse)

    return forbid


def check_round_trip(records, folder, forbid, **options):
    result = cpue.standardise(records, out=folder, report=False, draws=40, **options)
    new = records.iloc[::9].copy()
    new.loc[new.index[0], [name for name in ("diver", "vessel") if name in new]] = "newcomer"
    before = result.predict(new, draws=80)
    forbid()
    loaded = cpue.load(folder)
    after = loaded.predict(new, draws=80)
    np.testing.assert_allclose(after[LIMITS], before[LIMITS], rtol=1e-10)
    assert list(after["unseen"]) == list(before["unseen"])
    assert loaded.summary() == result.summary() and set(loaded.tables) == set(result.tables)
    for then, now in zip(result.indices, loaded.indices, strict=True):
        pd.testing.assert_frame_equal(now.table, then.table, check_dtype=False)
        np.testing.assert_allclose(now.covariance, then.covariance, rtol=1e-8, atol=1e-14)


@pytest.mark.parametrize(
    "options",
    [
        {"formula": f"catch{RIGHT} + s(depth, k=5)", "family": "gamma", "smooths": "penalised"},
        {"formula": f"patchy{RIGHT}", "family": "delta-poisson-link-gamma"},
        slow(formula=f"patchy{RIGHT} + s(depth, k=5)", family="delta-lognormal"),
        slow(formula=f"catch{RIGHT} + depth + x", select="aic", period="quarter", creep=0.02),
        *(slow(model=name) for name in ("glm", "glmm-sp", "glmm-ar", "glmm-sp-ar")),
        slow(model="glmm-region", config={"areas": {"regions": {"01": [1, 2], "02": [3, 4]}}}),
        slow(model="space-time", index=["abundance", "base", "eoy"]),
        slow(model="space-time", family="gamma"),
        slow(model="geostatistical", formula=f"patchy{RIGHT}", family="tweedie", knots=10),
        slow(model="depletion"),
        slow(model="depletion", family="gamma", starts_unfished=True, creep=0.01),
    ],
    ids=str,
)
def test_a_loaded_model_predicts_the_same_with_no_search(records, tmp_path, no_search, options):
    check_round_trip(records, tmp_path, no_search, **options)


def parity_cases():
    with (PARITY / "cases.tsv").open() as file:
        rows = [row for row in csv.DictReader(file, delimiter="\t") if row["data"] == "synthetic"]
    for row in rows:
        options = dict(pair.split("=", 1) for pair in (row["options"] or "").split(";") if pair)
        yield pytest.param(options | {"formula": row["formula"]}, id=row["case"])


@pytest.mark.slow
@pytest.mark.parametrize("options", list(parity_cases()))
def test_every_term_and_family_survives_saving(tmp_path, no_search, options):
    records = pd.read_csv(PARITY / "synthetic.csv").astype({"vessel": str})
    check_round_trip(records, tmp_path, no_search, smooths="penalised", **options)


@pytest.mark.slow
def test_sampled_draws_survive_saving(records, tmp_path, monkeypatch):
    def forbid():
        monkeypatch.setattr("cpue.engine.sampling.nuts.sample_density", None)

    sampler = {"engine": "nuts", "chains": 2, "warmup": 100, "samples": 150}
    check_round_trip(records, tmp_path, forbid, formula=f"catch{RIGHT}", **sampler)


@pytest.mark.slow
def test_the_grid_and_catch_history_need_not_outlast_the_run(records, tmp_path):
    grid = pd.DataFrame([(x, y, 25) for x in (5, 10, 15, 20) for y in (2.5, 7.5)])
    grid.set_axis(["x", "y", "cell_area"], axis=1).to_csv(tmp_path / "grid.csv", index=False)
    landed = records.groupby("fishing_year")["catch"].sum().reindex(range(1999, 2005)).bfill()
    (1.2 * landed).to_csv(tmp_path / "landed.csv")
    for name, file, options in [
        ("grid", "grid.csv", {"model": "geostatistical", "knots": 10}),
        ("catch_history", "landed.csv", {"model": "depletion"}),
    ]:
        result = cpue.standardise(records, draws=40, **options, **{name: tmp_path / file})
        (tmp_path / file).unlink()
        loaded = cpue.load(result.save(tmp_path / name, report=False).folder)
        pd.testing.assert_frame_equal(loaded.predict(records[:9]), result.predict(records[:9]))


@pytest.fixture(scope="module")
def saved(records, tmp_path_factory):
    folder = tmp_path_factory.mktemp("saved")
    return cpue.standardise(records, formula=f"catch{RIGHT}", out=folder, report=False)


def test_predictions_match_least_squares(records, tmp_path):
    cpue.standardise(records, formula="catch ~ fishing_year + depth", out=tmp_path, report=False)
    design = np.c_[pd.get_dummies(records["fishing_year"]), records["depth"]].astype(float)
    beta, squares, *_ = np.linalg.lstsq(design, np.log(records["catch"]))
    variance = squares[0] / (300 - 5)
    se = np.sqrt(variance * (design @ np.linalg.inv(design.T @ design) * design).sum(axis=1))
    found = cpue.load(tmp_path).predict(draws=4000)
    centre = design @ beta + variance / 2
    np.testing.assert_allclose(np.log(found["prediction"]), centre + se**2 / 2, atol=1e-3)
    np.testing.assert_allclose(np.log(found["upper"]), centre + 1.96 * se, atol=0.015)


def test_no_file_is_or_holds_a_pickle(saved):
    with zipfile.ZipFile(saved.folder / "model.zip") as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    assert {Path(name).suffix for name in members} == {".json", ".npy", ".arrow"}
    for name, content in members.items():
        if name.endswith(".npy"):
            assert np.load(io.BytesIO(content), allow_pickle=False).dtype.kind != "O"
        with pytest.raises(ValueError):
            list(pickletools.genops(content))


def test_a_result_survives_being_sent(saved, records):
    sent = pickle.loads(pickle.dumps(saved))  # noqa: S301
    pd.testing.assert_frame_equal(sent.predict(records), saved.predict(records))
    assert repr(sent) == repr(saved)


@pytest.mark.slow
def test_another_process_predicts_the_same(saved, records):
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        theirs = pool.submit(methodcaller("predict", records), saved).result()
    pd.testing.assert_frame_equal(theirs, saved.predict(records))


def rewritten(folder, copy, change):
    shutil.copytree(folder, copy)
    with (
        zipfile.ZipFile(folder / "model.zip") as old,
        zipfile.ZipFile(copy / "model.zip", "w") as new,
    ):
        for name in old.namelist():
            content = old.read(name)
            new.writestr(name, change(content.decode()) if name == "contents.json" else content)
    return cpue.load(copy)


def test_estimates_that_a_later_release_cannot_use_are_found_again(saved, records, tmp_path):
    loaded = rewritten(saved.folder, tmp_path / "c", lambda text: text.replace('"theta"', '"t"'))
    pd.testing.assert_frame_equal(loaded.predict(records), saved.predict(records))


def test_a_model_file_that_names_another_class_is_refused(saved, tmp_path):
    loaded = rewritten(saved.folder, tmp_path / "c", lambda text: text.replace("Calendar", "Path"))
    with pytest.raises(cpue.InputError, match=r"model\.zip .* is damaged"):
        loaded.predict()
    assert len(loaded.index()) == 4


def test_a_folder_with_no_model_is_refitted_only_if_it_still_matches(saved, records, tmp_path):
    folder = shutil.copytree(saved.folder, tmp_path / "c")
    (folder / "model.zip").unlink()
    with pytest.warns(cpue.CpueWarning, match=r"missing: model\.zip"):
        found = cpue.load(folder).predict(records)
    np.testing.assert_allclose(found[LIMITS], saved.predict(records)[LIMITS], rtol=1e-8)
    groomed = pd.read_csv(folder / "groomed.csv")
    groomed.loc[groomed["fishing_year"] == 2002, "catch"] *= 1.2
    groomed.to_csv(folder / "groomed.csv", index=False)
    with pytest.raises(cpue.InputError, match=r"does not match coefficients\.csv"):
        cpue.load(folder).predict(records)
    assert "model.zip" in json.loads((folder / "run.json").read_text())["files"]


def test_new_records_may_give_dates_in_place_of_years(records):
    own = records.rename(columns={"catch": "zz"})
    result = cpue.standardise(own, formula=f"zz{RIGHT}", columns={"catch": "zz"})
    dated = result.predict(own.drop(columns="fishing_year"))
    pd.testing.assert_frame_equal(dated, result.predict(own))


@pytest.mark.slow
def test_polygons_are_saved_for_the_maps(records, tmp_path, no_search):
    shapes = [shapely.box(174 + n / 10, -41, 174 + (n + 1) / 10, -40.9) for n in range(5)]
    areas = geopandas.GeoDataFrame({"area": list("12345")}, geometry=shapes, crs=4326)
    check_round_trip(records, tmp_path, no_search, model="glmm-sp", areas=areas)
    loaded = cpue.load(tmp_path)
    assert loaded.fit.areas.polygons.crs == areas.crs
    np.testing.assert_allclose(loaded.fit.areas.polygons.bounds, areas.bounds)
    assert loaded.plot("area-years").axes
