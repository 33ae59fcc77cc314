"""Each version of the settings has its own defaults, and stored results keep theirs."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cpue
from cpue.compat.defaults import CHANGED_DEFAULTS, with_defaults
from cpue.compat.models import draws_for
from cpue.errors import InputError
from cpue.evaluation.settings import evaluation_settings
from cpue.models import archive, saving

pytestmark = pytest.mark.filterwarnings("ignore::cpue.CpueWarning")

V2 = {"format_version": 2}
SMOOTH = "catch ~ fishing_year + s(effort) + (1|diver)"
SCENARIO = {"stock": {"areas": 4, "unfished_tonnes": 120}, "fleet": {"divers": 2}}
EXPERIMENT = {"runs": 1, "models": ["glm"], "scenario": SCENARIO | {"years": 4}}
EVALUATION = {
    "runs": 1,
    "history_years": 3,
    "years": 2,
    "scenario": SCENARIO,
    "procedures": {"a": {"index": "raw", "rule": {"kind": "constant", "tonnes": 5}}},
}


@pytest.fixture(scope="module")
def records(fishery):
    return fishery(count=300)[["date", "diver", "area", "effort", "catch"]]


def codes(result):
    return {notice.code for notice in result.notices}


@pytest.mark.parametrize(
    ("config", "smooths"),
    [(None, "fixed"), ({"format_version": 1}, "fixed"), (V2, "penalised")],
)
def test_the_version_decides_how_a_smooth_is_read(records, tmp_path, config, smooths):
    result = cpue.standardise(records, config=config, formula=SMOOTH, out=tmp_path, report=False)
    stated = cpue.standardise(records, formula=SMOOTH, smooths=smooths)
    pd.testing.assert_frame_equal(result.index(), stated.index())
    assert ("fixed-smooths" in codes(result)) == (smooths == "fixed")
    assert draws_for(result.fit, None) == (1000 if smooths == "fixed" else None)

    loaded = cpue.load(tmp_path)
    assert loaded.fit.spec.smooths == smooths
    pd.testing.assert_frame_equal(loaded.predict(records), stated.predict(records), rtol=1e-6)
    again = cpue.standardise(records, config=config, formula=SMOOTH, previous=tmp_path)
    assert "update_settings" not in again.tables or again.tables["update_settings"].empty


def test_a_stated_setting_outranks_the_version(records):
    result = cpue.standardise(records, config=V2, formula=SMOOTH, smooths="fixed")
    assert result.fit.spec.smooths == "fixed"


def test_a_comparison_follows_the_version(records):
    options = {"formula": SMOOTH, "family": ["lognormal", "gamma"]}
    for config, smooths in ((None, "fixed"), (V2, "penalised")):
        models = cpue.compare(records, config=config, **options).run.settings["models"]
        assert {model["smooths"] for model in models.values()} == {smooths}


def test_a_saved_model_that_does_not_state_its_smooths_keeps_its_spline(records, tmp_path):
    result = cpue.standardise(records, formula=SMOOTH, out=tmp_path, report=False)
    file = tmp_path / saving.MODEL_FILE
    held = archive.unpack(file.read_bytes(), saving._CLASSES + saving._DOUBTS)
    del held["spec"]["smooths"]
    file.write_bytes(archive.pack(held))
    pd.testing.assert_frame_equal(cpue.load(tmp_path).predict(records), result.predict(records))


@pytest.mark.parametrize(("version", "allowance"), [(1, 0.15), (2, 0)])
def test_an_assessment_follows_the_version(tmp_path, version, allowance):
    years, rng = np.arange(2001, 2013), np.random.default_rng(1)
    biomass = [1000.0]
    for _ in years[1:]:
        biomass.append(biomass[-1] * (1 + 0.3 * (1 - biomass[-1] / 1000)) - 90)
    index = np.array(biomass) * rng.lognormal(0, 0.05, len(years))
    data = {
        "catch": pd.DataFrame({"fishing_year": years, "catch": 90.0}),
        "index": pd.DataFrame({"fishing_year": years, "index": index, "cv": 0.05}),
        "mpd": True,
    }
    settings = {"format_version": version}
    result = cpue.assess(settings, biomass_dynamics={}, out=tmp_path, report=False, **data)
    assert ("process_error" in set(result.quantities["name"])) == (version == 2)
    assert result.settings.sampler.extra_divergent_at_cap == allowance

    again = cpue.assess(json.loads((tmp_path / "run.json").read_text())["settings"], **data)
    assert again.settings.model_dump() == cpue.load(tmp_path).settings.model_dump()
    assert again.settings.sampler.extra_divergent_at_cap == allowance
    pd.testing.assert_frame_equal(again.trajectory, result.trajectory)


def test_a_procedure_takes_shared_settings_before_the_defaults():
    rule = {"kind": "hockey-stick", "harvest_rate": 0.1}
    values = V2 | {
        "shared": {"rule": rule | {"biomass_dynamics": {"process_error": 0}}},
        "procedures": {
            "shared": {"rule": {"trigger": 0.3}},
            "own": {"rule": rule, "index": "formula", "model": {"formula": SMOOTH}},
        },
    }
    shared, own = evaluation_settings(values, "Evaluation").procedures.values()
    assert shared.rule.biomass_dynamics == {"process_error": 0}
    assert own.rule.biomass_dynamics == {"process_error": True}
    assert (shared.candidate.smooths, own.candidate.smooths) == (None, "penalised")


@pytest.mark.parametrize(("version", "warning"), [(1, True), (2, False)])
def test_an_experiment_follows_the_version_and_resumes_only_under_it(tmp_path, version, warning):
    models = [{"formula": "catch ~ fishing_year + s(month, k=3) + diver"}]
    values = EXPERIMENT | {"models": models, "format_version": version}
    options = {"out": tmp_path, "workers": 1, "report": False}
    first = cpue.run_experiment(values, **options)
    assert first.bias["warnings"].str.contains("fixed-smooths").any() == warning
    pd.testing.assert_frame_equal(cpue.run_experiment(values, **options).bias, first.bias)
    with pytest.raises(InputError, match="smooths was"):
        cpue.run_experiment(values | {"format_version": 3 - version}, **options)


@pytest.mark.parametrize(
    ("name", "values"), [("run_experiment", EXPERIMENT), ("evaluate", EVALUATION)]
)
def test_runs_that_an_earlier_cpue_saved_are_used_and_named(tmp_path, name, values):
    run, options = getattr(cpue, name), {"out": tmp_path, "workers": 1, "report": False}
    run(values, **options)
    saved = tmp_path / "runs" / "000001.json"
    text = json.dumps(json.loads(saved.read_text()) | {"package_version": "0.1.0"})
    saved.write_text(text)
    resumed = run(values | V2, runs=1, **options)
    (notice,) = (each for each in resumed.notices if each.code == "other-version")
    assert "1 by cpue 0.1.0" in notice.message
    assert not notice.warning
    assert saved.read_text() == text


def test_scenarios_and_rules_may_have_version_2(records, tmp_path):
    scenario = SCENARIO | {"years": 2}
    assert cpue.simulate(scenario | V2).logbook.equals(cpue.simulate(scenario).logbook)
    rules = tmp_path / "rules.toml"
    rules.write_text('format_version = 2\n[[rule]]\nname = "small"\ndrop = "catch < 5"\n')
    kept = cpue.groom(records, rules=rules).records
    assert len(kept) == (records["catch"] >= 5).sum()


@pytest.mark.parametrize(("version", "remedy"), [(3, "Upgrade"), ("2", "Set it"), (True, "Set it")])
@pytest.mark.parametrize("name", ["simulate", "assess", "evaluate", "run_experiment"])
def test_an_unknown_version_is_refused(name, version, remedy):
    with pytest.raises(InputError, match=f"reads versions 1 and 2. {remedy}"):
        getattr(cpue, name)({"format_version": version})


_NAMES = sorted({n for row in CHANGED_DEFAULTS for n in f"{row.tables}.{row.name}".split(".")})
_VALUES = st.recursive(
    st.integers(0, 3),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.sampled_from(_NAMES), inner),
    max_leaves=8,
)


@given(st.dictionaries(st.sampled_from(_NAMES), _VALUES), st.sampled_from(CHANGED_DEFAULTS))
def test_defaults_only_add_to_the_settings(values, row):
    def is_within(before, after):
        if isinstance(before, dict):
            return all(is_within(value, after[name]) for name, value in before.items())
        if isinstance(before, list):
            return all(is_within(*pair) for pair in zip(before, after, strict=True))
        return before == after

    assert is_within(values, with_defaults(row.command, values | V2))
