"""The report of each kind of model, and of the least data that will fit."""

import html

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely

import cpue
from cpue.errors import Notice
from cpue.report import Page


def figures(records, folder, **options):
    cpue.standardise(records, out=folder, draws=40, retrospective_years=1, **options)
    return {path.stem for path in (folder / "figures").iterdir()}


def test_a_geostatistical_delta_model_shows_its_parts_and_maps(records, tmp_path):
    records = records.drop(columns=["vessel", "area"])
    records.loc[np.random.default_rng(0).random(len(records)) < 0.3, "catch"] = 0
    drawn = figures(records, tmp_path, model="geostatistical", family="delta-gamma", knots=8)
    assert {"delta-parts", "residuals-presence", "residuals-positive"} <= drawn
    assert {"map-cells", "map-effort", "map-years", "centre-of-gravity"} <= drawn
    assert "area-occupied" in drawn
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    remedies = ("knot_check=True", "all_refits=True", 'columns={"vessel": "HEADER"}')
    assert all(remedy in html.unescape(page) for remedy in remedies)


def test_polygons_give_maps_and_the_unfished_share(records, tmp_path):
    boxes = [shapely.box(177 + n, -44, 178 + n, -43) for n in range(6)]
    boxes[5] = boxes[5].difference(shapely.box(182.2, -43.8, 182.6, -43.4))
    areas = geopandas.GeoDataFrame({"label": list("123456")}, geometry=boxes, crs=4326)
    formula = "catch ~ fishing_year + (1|area:fishing_year)"
    drawn = figures(
        records.drop(columns="vessel"), tmp_path, formula=formula, model="glmm-sp", areas=areas
    )
    assert {"map-effect", "map-effort", "map-trend", "area-years", "unfished-share"} <= drawn
    assert pd.read_csv(tmp_path / "diagnostics/unfished.csv")["never_fished_share"].min() > 0.1


@pytest.mark.parametrize("catches", [[1, 2, 3, 5], [2, 2, 2, 2]])
def test_four_records_still_give_a_report(tmp_path, catches):
    records = pd.DataFrame({"year": [2000, 2000, 2003, 2003], "catch": catches, "diver": "A"})
    assert {"index", "steps"} <= figures(records, tmp_path)


def test_only_the_checks_that_passed_are_folded_away(tmp_path):
    catches = [1, 40, 3, 90]  # so scattered that the check of precision fails
    records = pd.DataFrame({"year": [2000, 2000, 2003, 2003], "catch": catches, "diver": "A"})
    figures(records, tmp_path)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    shown, folded = page.split("</details>")[0].split("<details>")
    health = pd.read_csv(tmp_path / "diagnostics/health.csv")
    assert set(health["status"]) == {"pass", "warning"}
    for row in health.itertuples():
        cell = f">{html.escape(row.check)}</td>"
        assert (cell in folded, cell in shown) == (row.status == "pass", row.status == "warning")


@pytest.mark.parametrize("code", ["nuts", "nuts-unconverged", "withheld-warnings"])
def test_convergence_is_folded_only_if_the_chains_are_known_to_pass(tmp_path, code):
    section = (page := Page("Test")).section("Sampling")
    with section.folded_if_converged([Notice(code, "")]):
        section.facts({"Draws": 100})
    text = page.write(tmp_path)[-1].read_text(encoding="utf-8")
    assert text.count("<details>") == text.count("</details>") == (code == "nuts")
