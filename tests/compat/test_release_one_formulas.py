"""A formula that release 1 accepted keeps its numbers. Any other is read wholly as R reads it."""

import json

import numpy as np
import pandas as pd
import pytest

import cpue
from cpue.compat.models import draws_for, with_smooths
from cpue.indices import compute_indices
from cpue.logbook import read_logbook
from cpue.models import ModelSpec

# The index in 2011, 2014 and 2018, and the SE in 2011, as release 1 gave them.
STORED = [
    ("catch ~ fishing_year + s(depth) + offset(log(effort))", "lognormal"),
    ("catch ~ fishing_year + s(month, bs='cc', k=6) + ns(depth, df=4) + (1|vessel)", "gamma"),
    ("patchy ~ fishing_year + s(lon, k=4)*s(lat, k=4)", "tweedie"),
    ("patchy ~ fishing_year + s(depth, bs='tp', k=7) + zone", "delta-lognormal"),
]
NUMBERS = [
    [1.2187501, 0.9272624, 0.8866797, 0.0743512],
    [1.3983581, 1.0174693, 0.8131174, 0.0708033],
    [1.2770624, 0.9653993, 0.7295504, 0.0757515],
    [1.0695091, 0.9140667, 0.8481538, 0.0955577],
]


@pytest.fixture(scope="module")
def records(root):
    return pd.read_csv(root / "tests" / "parity" / "synthetic.csv")


def warnings_of(records, formula):
    _, notices = with_smooths(ModelSpec(formula=formula), read_logbook(records))
    return [str(n) for n in notices if n.code == "fixed-smooths" and n.warning]


@pytest.mark.parametrize(("case", "numbers"), list(zip(STORED, NUMBERS, strict=True)))
def test_an_old_formula_keeps_its_numbers_and_says_so(records, fit_frame, case, numbers):
    fit = fit_frame(records, case[0], family=case[1])
    draws = draws_for(fit, None)
    table = compute_indices(fit, draws=draws)[0].table
    assert table["index"][[0, 3, 7]].tolist() == pytest.approx(numbers[:3], abs=1e-6)
    # Release 1 left the noise of its draws in a delta model's SE. Many more draws remove it.
    rough, many = (compute_indices(fit, draws=n, rough_errors=True)[0] for n in (draws, 100_000))
    assert rough.table["se_log"][0] == pytest.approx(numbers[3], abs=1e-6)
    assert table["se_log"][0] == pytest.approx(many.table["se_log"][0], rel=0.01)
    assert "--smooths penalised" in warnings_of(records, case[0])[0]


@pytest.mark.parametrize(
    "formula",
    [
        "catch ~ year + s(depth) + te(lon, lat, k=3)",
        "catch ~ year + s(depth) + s(vessel, bs='re')",
        "catch ~ year + s(depth) + s(lat, by=zone, k=3)",
        "catch ~ year + s(depth) + (0 + effort|vessel)",
        "log(catch) ~ year + s(depth)",
    ],
)
def test_anything_new_makes_every_smooth_penalised(records, fit_frame, formula):
    fit = fit_frame(records[:400], formula)
    assert fit.spec.smooths == "penalised" and not warnings_of(records, formula)
    assert fit.tables()["smooths"].set_index("term")["edf"]["s(depth)"] < 8.5


@pytest.mark.parametrize(("term", "columns"), [("s(depth, k=6, fx=TRUE)", 5), ("ns(depth, 4)", 4)])
def test_fx_and_ns_are_never_penalised(records, fit_frame, term, columns):
    fit = fit_frame(records[:400], f"catch ~ year + {term}", smooths="penalised")
    assert fit.scores().effective_parameters == pytest.approx(8 + columns + 1)


def test_old_knots_are_doubted_only_where_r_would_differ(records, fit_frame):
    assert not warnings_of(records, "catch ~ year + ns(lon, 3)")
    assert "where R puts" in warnings_of(records, "catch ~ year + ns(depth, 3)")[0]


def test_the_reading_holds_when_terms_are_dropped_and_is_recorded(records, fit_frame, tmp_path):
    formula = "catch ~ year + s(depth) + te(lon, lat, k=3)"
    step = fit_frame(records, formula).first_steps(2)
    alone = fit_frame(records, "catch ~ year + s(depth)", smooths="penalised")
    assert np.allclose(*(compute_indices(fit)[0].table["index"] for fit in (step, alone)))
    options = {"selection": {"threshold": 0.04}, "out": tmp_path / "one", "report": False}
    chosen = cpue.standardise(records, formula=formula, **options)
    assert str(chosen.fit.formula) == "catch ~ year + s(depth)" and "smooths" in chosen.tables
    assert json.loads((tmp_path / "one" / "run.json").read_text())["smooths"] == "penalised"
    both = [formula, "catch ~ year + s(depth)"]
    cpue.compare(records[:300], formula=both, out=tmp_path / "two", report=False)
    models = json.loads((tmp_path / "two" / "run.json").read_text())["settings"]["models"]
    assert [each["smooths"] for each in models.values()] == ["penalised", "fixed"]
