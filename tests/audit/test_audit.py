"""Whole audits of small synthetic logbooks whose truth is known."""

import inspect
import json

import numpy as np
import pandas as pd
import pytest

import cpue
from cpue.auditing.refits import with_catches
from cpue.logbook import read_logbook
from cpue.models import ModelSpec
from cpue.models.latent.simulation import draws_with_catches
from cpue.models.saving import Request

pytestmark = pytest.mark.filterwarnings("ignore::cpue.CpueWarning")

YEARS = np.arange(2001, 2009)
QUICK = {"runs": 2, "workers": 1, "draws": 60}


def coast(closed=True, count=1500, seed=0):
    """Twelve areas fall by 15% a year. If four close after 2004, they regain half their loss."""
    rng = np.random.default_rng(seed)
    density = np.outer(0.85 ** np.arange(8), rng.lognormal(3, 0.2, 12))
    year, area = rng.integers(8, size=count), rng.integers(12, size=count)
    is_open = ~(closed & (year > 3) & (area < 4))
    if closed:
        density[4:, :4] = (density[0, :4] + density[3, :4]) / 2
    effort, vessel = rng.uniform(1, 5, count), rng.integers(6, size=count)
    mean = density[year, area] * effort * rng.lognormal(0, 0.2, 6)[vessel]
    records = pd.DataFrame(
        {
            "fishing_year": YEARS[year],
            "area": area + 1,
            "vessel": [f"V{each}" for each in vessel],
            "effort": effort,
            "catch": mean * rng.lognormal(0, 0.3, count),
        }
    )
    return records[is_open].reset_index(drop=True), density.sum(axis=1) / density[0].sum()


@pytest.fixture(scope="module")
def closure(tmp_path_factory):
    out = tmp_path_factory.mktemp("audit")
    return cpue.audit(coast()[0], models="glmm,space-time", out=out, report=False, **QUICK)


def test_the_range_holds_a_truth_that_the_index_misses(closure):
    truth, allowed = coast()[1], closure.range
    assert list(allowed) == ["fishing_year", "lower", "upper"]
    assert allowed.iloc[0].tolist() == [2001, 1, 1]
    assert ((allowed["lower"] <= truth) & (truth <= allowed["upper"])).all()
    assert closure.model_indices.query("model == 'glmm'")["upper"].iloc[-1] < 0.8 * truth[-1]
    assert "audit-unfished-ground" in {notice.code for notice in closure.notices}
    doubted = closure.doubt[closure.doubt["doubt"] > 0]
    assert {*doubted["area"]} == {*"1234"} and doubted["fishing_year"].min() == 2005


def test_an_index_that_follows_the_busiest_areas_is_warned_of():
    records = coast(closed=False, count=2400)[0]
    is_busy, years = records["area"] <= 3, records["fishing_year"] - 2001
    records["catch"] *= np.where(is_busy, 0.8**years, 1)
    records = records[is_busy | (records.index % 5 == 0)]
    result = cpue.audit(records, models="glm,space-time", **QUICK | {"runs": 1})
    (notice,) = (notice for notice in result.notices if notice.warning)
    assert notice.code == "audit-outside-range" and "below" in notice.message
    assert result.ranking["model"].tolist() == ["space-time", "glm"]


def test_the_bias_is_that_of_each_scenario(closure):
    columns = ["scenario", "model", "index_type", "run", "mean_bias", "end_bias", "coverage"]
    assert list(closure.bias) == columns and len(closure.bias) == 16 * 2 * 2
    ends = closure.bias.query("model == 'glmm'").groupby("scenario")["end_bias"].mean()
    assert ends["follows"] == pytest.approx(1, abs=0.1)
    assert ends["recovers"] < ends["held"] < 0.9 < 1.25 < ends["emptied"]
    assert ends["held+creep0.02"] / ends["held"] == pytest.approx(1.02**7)


def test_on_steady_ground_the_range_is_narrow_and_nothing_is_warned_of():
    result = cpue.audit(coast(closed=False)[0], models="glmm", **QUICK)
    assert result.range["upper"].iloc[-1] / result.range["lower"].iloc[-1] < 1.25
    assert not [notice for notice in result.notices if notice.warning]
    sites = result.survey_design.query("years == 4").set_index("within")["sites"]
    assert sites[0.2] < sites.fillna(np.inf)[0.1]
    assert "was falling over 2004–2008" in str(result.summary())


def test_a_folder_loads_and_its_scenarios_can_be_exported(closure, tmp_path):
    loaded = cpue.load(closure.folder, cpue.Audit)
    assert str(loaded.summary()) == str(closure.summary())
    wanted = closure.scenarios.query("scenario == 'recovers'")["index"].to_numpy()
    cpue.export(closure, format="jabba", index="recovers", out=tmp_path)
    (path,) = (each for each in tmp_path.glob("*.csv") if "se" not in each.stem.split("_")[-1])
    exported = pd.read_csv(path).iloc[:, 1].to_numpy()
    assert exported / exported[0] == pytest.approx(wanted, rel=1e-3)


@pytest.mark.slow
def test_a_scenario_is_a_sensitivity_of_an_assessment(closure):
    settings = {
        "biomass_dynamics": {"r": 0.1},
        "indices": {"cpue": {"file": str(closure.folder), "index_type": "emptied"}},
        "sensitivities": {"recovers": {"indices": {"cpue": {"index_type": "recovers"}}}},
    }
    catch = pd.DataFrame({"fishing_year": YEARS, "catch": 100.0})
    table = cpue.assess(settings, catch=catch, mpd=True).tables["sensitivities"]
    status = table.set_index("sensitivity")["B_current/B0"]
    assert status["recovers"] > 1.3 * status.iloc[0]


def test_an_audit_resumes_and_refuses_other_records(closure, tmp_path):
    records, options = coast()[0], {**QUICK, "models": "glmm", "out": tmp_path, "report": False}
    cpue.audit(records, **options | {"runs": 1})
    saved = tmp_path / "runs" / "000001.json"
    before = json.loads(saved.read_text(encoding="utf-8"))
    more = cpue.audit(records, assumed_creep=[0.04], **options)
    assert json.loads(saved.read_text(encoding="utf-8")) == before
    ours, whole = (r.bias.query("model == 'glmm' and scenario == 'held'") for r in (more, closure))
    assert ours["end_bias"].tolist() == pytest.approx(whole["end_bias"].tolist())
    with pytest.raises(cpue.InputError, match="other settings: records"):
        cpue.audit(records.assign(catch=records["catch"] + 1), **options)


@pytest.mark.parametrize(
    ("family", "formula"),
    [
        ("tweedie", "catch ~ fishing_year + (1|area) + offset(log(effort))"),
        ("delta-gamma", "catch / effort ~ fishing_year + (1|area)"),
        ("delta-poisson-link-gamma", "catch ~ fishing_year + offset(log(effort))"),
        ("zero-inflated-poisson", "caught ~ fishing_year + area + log(effort)"),
        ("binomial", "cbind(caught, missed) ~ fishing_year + area + log(effort)"),
        ("gaussian", "log10(catch + 1) ~ fishing_year + area"),
    ],
)
def test_simulated_catches_resemble_the_real_ones_and_can_be_refitted(family, formula):
    records, rng = coast(closed=False)[0], np.random.default_rng(1)
    records["catch"] *= rng.random(len(records)) < 0.7
    records["caught"] = rng.poisson(records["catch"] / 10)
    records["missed"] = 60 - records["caught"]
    request = Request(read_logbook(records), ModelSpec(family=family, formula=formula))
    fit = request.fit()
    ((_, catches),) = draws_with_catches(fit, 2, rng)
    values = catches[0].sample(rng)
    if family == "gaussian":
        assert np.log(values).mean() == pytest.approx(np.log(fit.catch).mean(), abs=0.2)
    else:
        assert values.mean() == pytest.approx(fit.catch.mean(), rel=0.12)
    if family.startswith(("delta", "zero")):
        assert np.mean(values == 0) == pytest.approx(np.mean(fit.catch == 0), abs=0.05)
    again = with_catches(request, values).fit()
    assert again.catch == pytest.approx(values)
    assert again.raw[1] == pytest.approx(fit.raw[1])  # the effort, or the trials


@pytest.mark.slow
def test_positions_and_zeros_through_the_command(cli, tmp_path):
    rng, (records, truth) = np.random.default_rng(2), coast(count=2400)
    records["x"] = 10 * (records.pop("area") - rng.random(len(records)))
    records["y"] = 30 * rng.random(len(records))
    records["catch"] *= rng.random(len(records)) < 0.8
    records.to_csv(tmp_path / "tows.csv", index=False)
    flags = ["--family", "delta-lognormal", "--runs", 2, "--knots", 40, "--workers", 2]
    done = cli("audit", tmp_path / "tows.csv", *flags, "--out", tmp_path / "out")
    assert done.code == 0 and "Warning: The records cannot determine the stock" in done.err
    result = cpue.load(tmp_path / "out")
    assert result.range["lower"].iloc[-1] < truth[-1] < result.range["upper"].iloc[-1]
    assert {*result.bias["model"]} == {"glmm", "geostatistical"}
    assert result.doubt.query("doubt > 0.03")["x"].max() < 45
    assert {*result.figure_names()} == {"range", "bias", "doubt", "scenarios"}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"public": True}, "cannot be made with public=True"),
        ({"min_fishers": 5}, "cannot be made with public=True"),
        ({"max_share": 0.5}, "cannot be made with public=True"),
        ({"period": "quarter"}, "from year to year"),
        ({"runs": 0}, "runs"),
        ({"assumed_hyperstability": "0,1"}, "assumed_hyperstability"),
        ({"reference_period": "1990-1995"}, "must include an earlier year"),
        ({"columns": {"area": "none"}}, "neither positions nor two or more areas"),
    ],
)
def test_a_request_that_cannot_be_met_is_refused(options, message, tmp_path):
    with pytest.raises(cpue.InputError, match=message):
        cpue.audit(coast()[0], out=tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


def test_it_takes_every_keyword_of_compare():
    theirs, ours = (inspect.signature(each).parameters for each in (cpue.compare, cpue.audit))
    assert {*theirs} <= {*ours}


@pytest.mark.slow
def test_a_first_year_with_no_catch_is_refused():
    records = coast(count=600)[0]
    records["catch"] *= records["fishing_year"] > 2001
    with pytest.raises(cpue.InputError, match="nothing was caught in 2001"):
        cpue.audit(records, family="tweedie", models="glmm", **QUICK)
