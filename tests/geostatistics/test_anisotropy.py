"""A range that depends on direction, recovered from synthetic surveys."""

import geopandas
import numpy as np
import pytest
import shapely

import cpue
from analyses.synthetic_surveys import Survey

LONGEST, SHORTEST = "longest range (km)", "shortest range (km)"
RATIO, BEARING = "longest ÷ shortest", "bearing of the longest (degrees)"


def ellipse(fit_frame, survey, **options):
    spec = {"model": "geostatistical", "family": survey.family, "anisotropy": True}
    return fit_frame(survey.draw()[0], **spec, **options).tables()["anisotropy"].set_index("name")


@pytest.mark.parametrize(("bearing", "knots"), [(30, None), (115, 150)])
def test_the_ratio_and_bearing_are_recovered(fit_frame, bearing, knots):
    survey = Survey("lognormal", 900, 3, reach=35, sds=(1.2, 1), ratio=3, bearing=bearing)
    table = ellipse(fit_frame, survey, knots=knots)
    assert table.loc[RATIO, "estimate"] == pytest.approx(3, rel=0.3)
    assert table.loc[BEARING, "estimate"] == pytest.approx(bearing, abs=10)
    assert table.loc[RATIO, "lower"] > 1.5


def test_a_round_field_is_not_called_stretched(fit_frame):
    table = ellipse(fit_frame, Survey("lognormal", 500, 3))
    assert table.loc[RATIO, "lower"] < 1 < table.loc[RATIO, "estimate"] < 1.5


@pytest.mark.slow
def test_the_limits_cover_the_truth(fit_frame):
    hits = []
    for seed, bearing in enumerate(np.arange(0, 180, 4.5)):
        table = ellipse(
            fit_frame, Survey(tows=1000, years=4, ratio=2.5, bearing=bearing, seed=seed)
        )
        bearing += 180 * round((table.loc[BEARING, "estimate"] - bearing) / 180)
        truth = [20 * 2.5**0.5, 20 / 2.5**0.5, 2.5, bearing]
        hits.append(
            [*(table["lower"] < truth) & (table["upper"] > truth), table["estimate"][RATIO]]
        )
    *covered, ratio = np.mean(hits, axis=0)
    print(f"anisotropy: covered {np.round(covered, 2)}, mean ratio {ratio:.2f}")
    assert 0.88 < np.mean(covered) < 0.99
    assert ratio == pytest.approx(2.5, rel=0.1)


@pytest.mark.parametrize(
    ("option", "flag"),
    [
        (["--anisotropy"], "--anisotropy"),
        (["--spatial-varying", "x"], "--spatial-varying"),
        (["--barrier", "land.geojson"], "--barrier"),
    ],
)
@pytest.mark.parametrize(
    "command", [["standardise", "--model", "glm"], ["compare", "--family", "gamma,lognormal"]]
)
def test_a_model_with_no_field_warns_of_its_options(
    cli, tmp_path, monkeypatch, command, option, flag
):
    monkeypatch.chdir(tmp_path)
    Survey("gamma", 60, 3).draw()[0].to_csv("tows.csv", index=False)
    (tmp_path / "land.geojson").write_text(geopandas.GeoSeries([shapely.box(0, 0, 9, 9)]).to_json())
    result = cli(*command, "tows.csv", *option, "--no-report", "--out", "out")
    assert result.code == 0
    assert result.err.count(f"Warning: {flag} was not used") == 1


def test_a_comparison_gives_the_options_to_the_models_with_a_field():
    tows = Survey("lognormal", 200, 3).draw()[0]
    result = cpue.compare(tows, models="glm,geostatistical", anisotropy=True, draws=20)
    models = result.run.settings["models"]
    assert models["geostatistical"]["anisotropy"]
    assert "option-unused" not in [notice.code for notice in result.notices]
    assert not [notice for notice in result.notices if "fail" in notice.code]
