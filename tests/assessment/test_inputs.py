import json

import numpy as np
import pandas as pd
import pytest

import cpue
from cpue.assessment.inputs.catches import read_catches
from cpue.assessment.inputs.series import read_series
from cpue.assessment.inputs.sources import Sources
from cpue.assessment.run import load_stock
from cpue.assessment.settings import AssessmentSettings, Prior
from cpue.errors import InputError


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda c, i: (c.drop(index=4), i), "no catch for 2005"),
        (lambda c, i: (c.head(9), i), "2010, 2011, 2012, but the catches.*2001 to 2009"),
        (lambda c, i: (pd.concat([c, c.tail(1)]), i), "row 13.*repeats"),
        (lambda c, i: (c.replace({200.0: -1}), i), "row 4.*not a catch"),
        (lambda c, i: (c.replace({200.0: np.nan}), i), "row 4.*no value"),
        (lambda c, i: (c.assign(catch=0), i), "no catch above 0"),
        (lambda c, i: (c, i.assign(index=0)), "not a positive index"),
        (lambda c, i: (c, i.assign(se_log=20)), "0.2 for 20%"),
        (lambda c, i: (c, i.assign(se_log=[0] + [0.1] * 11)), "no error in 2001"),
        (lambda c, i: (c, i.head(1)), "1 year"),
        (lambda c, i: (c, i.assign(region="north")), "regions north"),
    ],
)
def test_faulty_tables_are_named(change, message, small, catch, index):
    catch, index = change(catch, index)
    with pytest.raises(InputError, match=message):
        load_stock(small(), Sources(catch=catch, index=index))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"biomass_dynamics": None}, "names no model"),
        ({"age_structured": {}}, "exactly one"),
        ({"biomass_dynamics": {"r": -1}}, "must be above 0"),
        ({"biomass_dynamics": {"r": {"prior": "normal", "mean": 1, "sd": 1}}}, "prior bounds"),
        ({"biomass_dynamics": {"K": {"prior": "lognormal", "mean": 9}}}, "needs median and sd"),
        ({"biomass_dynamics": {"K": {"start": 5}}}, "must lie between"),
        ({"biomass_dynamics": {"model": "delay-difference"}}, "needs M and growth_rate"),
        ({"current_year": 2020}, "current_year has the year 2020"),
        ({"weights": {"cpeu": 2}}, "weights names cpeu"),
        ({"indices": {"cpue": {"robust": True}}}, "give q a prior"),
    ],
)
def test_faulty_settings_are_named(changes, message, small, catch, index):
    with pytest.raises(InputError, match=message):
        load_stock(small(**changes), Sources(catch=catch, index=index)).built()


def test_a_faulty_sensitivity_is_refused_before_any_fit(small, catch, index):
    with pytest.raises(InputError, match=r"(?s)sensitivity 'typo'.*not a known setting"):
        cpue.assess(small(sensitivities={"typo": {"wieghts": {}}}), catch=catch, index=index)


def test_errors_come_from_cvs_and_inflation(small, catch, index):
    table = index.drop(columns="se_log").assign(cv=0.5)
    series = {"inflate": {"2001-2002": 3}, "omit_years": [2012]}
    stock = load_stock(small(indices={"cpue": series}), Sources(catch=catch, index=table))
    expected = np.sqrt(np.log(1.25)) * np.array([3, 3] + [1] * 9)
    assert list(stock.series[0].rows["se_log"]) == pytest.approx(expected)
    assert stock.series[0].process_error == 0


def test_a_spatial_model_takes_its_own_regions(catch, index):
    class Spatial(AssessmentSettings):
        def region_names(self):
            return ("025", "027")

    def by_region(table, names):
        return pd.concat([table.assign(region=name) for name in names], ignore_index=True)

    sources = Sources(
        catch=by_region(catch, ["027", "025"]), index=by_region(index, ["all", "025", "027"])
    )
    settings = Spatial(indices={"cpue": {}})
    catches = read_catches(settings, sources)
    assert catches.by_region(("all",))[0] == pytest.approx(2 * catch["catch"])
    assert set(read_series(settings, sources, catches)[0].rows["region"]) == {"025", "027"}
    with pytest.raises(InputError, match="Make the names agree"):
        catches.by_region(("025", "030"))


def test_the_command_takes_a_standardised_index(cli, catch, index, tmp_path):
    rng = np.random.default_rng(0)
    logbook = index.loc[index.index.repeat(30)].assign(diver=list("abc") * 120)
    logbook = logbook.assign(catch=logbook["index"] * rng.lognormal(5, 0.1, len(logbook)))
    logbook = logbook[["fishing_year", "diver", "catch"]]
    cpue.standardise(logbook, model="glm", out=tmp_path / "index", report=False)
    catch.to_csv(tmp_path / "catch.csv", index=False)
    settings, out = tmp_path / "stock.toml", tmp_path / "out"
    settings.write_text('catch = "catch.csv"\nstarts = 1\n[biomass_dynamics]\n')

    refused = cli("assess", settings, "--mpd", "--out", out)
    assert refused.code == 2
    assert "no index to fit" in refused.err

    done = cli(
        "assess", settings, "--index", tmp_path / "index", "--mpd", "--no-report", "--out", out
    )
    assert done.code == 0
    quantities = pd.read_csv(out / "quantities.csv").set_index("name")
    assert quantities["lower"]["B0"] < 1000 < quantities["upper"]["B0"]
    assert quantities["role"]["process_error[cpue]"] == "estimated"
    run = json.loads((out / "run.json").read_text(encoding="utf-8"))
    assert [each["file"] for each in run["inputs"]] == ["stock.toml", "catch.csv", "index.csv"]


@pytest.mark.parametrize(
    ("prior", "peak"),
    [
        (Prior(prior="lognormal", median=0.3, sd=0.5, upper=2), 0.3),
        (Prior(prior="normal", mean=0.5, sd=0.2, lower=0, upper=2), 0.5),
        (Prior(prior="beta", a=10, b=4, lower=0.2), 0.2 + 0.8 * 9 / 12),
    ],
)
def test_without_data_the_mode_is_the_priors_own(prior, peak, catch):
    settings = {"biomass_dynamics": {"K": 5000, "r": prior}, "starts": 1}
    assert cpue.assess(settings, catch=catch, mpd=True).estimate("r") == pytest.approx(peak, 1e-3)
