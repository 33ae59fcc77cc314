"""Unused columns and steps get a warning if they move the index, and only then."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cpue
from cpue.diagnostics import added_terms

FORMULA = "catch ~ fishing_year + (1|diver) + area + offset(log(effort))"
CODES = ("unused-column", "column-step", "fisher-step")


def dives(seed=0, count=900):
    """Ten years of synthetic dives on a falling stock."""
    rng = np.random.default_rng(seed)
    year, diver, area = (rng.integers(size, size=count) for size in (10, 8, 5))
    hours = rng.uniform(2, 6, count).round(1)
    log_rate = 3.5 - 0.05 * year + rng.normal(0, 0.25, 8)[diver] + 0.1 * area
    return pd.DataFrame(
        {
            "fishing_year": 2001 + year,
            "diver": [f"Diver{each}" for each in diver],
            "area": [f"A{each}" for each in area],
            "effort": hours,
            "catch": hours * rng.lognormal(log_rate, 0.3),
            "depth": rng.uniform(7, 15, count).round(1),
        }
    )


DIVES, RNG = dives(), np.random.default_rng(1)
CATCH, EFFORT, YEAR = DIVES["catch"], DIVES["effort"], DIVES["fishing_year"] - 2001
LATE, TWO = YEAR >= 6, DIVES["diver"].isin(["Diver2", "Diver5"])
MARKED, NOISE = RNG.random(len(DIVES)) < 0.1 + 0.07 * YEAR, RNG.normal(size=len(DIVES))
FLAGGED = DIVES.assign(status=np.where(MARKED, "P", "F"), catch=CATCH.mask(MARKED, CATCH * 0.6))
POUNDS = DIVES.assign(catch=CATCH.mask(TWO & LATE, CATCH * 2.2))


def run(records, **options):
    return cpue.standardise(records, **{"formula": FORMULA, "draws": 100} | options)


def found(result):
    return [notice for notice in result.notices if notice.code in CODES]


def real_move(before, after):
    logs = np.log(after.indices[0].table["index"] / before.indices[0].table["index"])
    return np.abs(np.expm1(logs - logs.mean())).max()


@pytest.mark.parametrize("family", ["lognormal", "gamma", "nbinom2", "delta-lognormal"])
def test_the_estimate_for_a_column_agrees_with_a_refit(family):
    records = FLAGGED
    if family not in ("lognormal", "gamma"):
        records = FLAGGED.assign(catch=np.random.default_rng(2).poisson(FLAGGED["catch"] / 30))
    result = run(records, family=family)
    refit = run(records, family=family, formula=f"{FORMULA} + status")
    (notice,) = found(result)
    assert "factor(status)" in notice.remedy
    assert notice.effect == pytest.approx(real_move(result, refit), rel=0.2)
    assert not found(refit)


def test_a_sample_of_the_records_gives_about_the_same_estimate(monkeypatch):
    (whole,) = found(run(FLAGGED))
    monkeypatch.setattr(added_terms, "_SAMPLE", 600)
    (sampled,) = found(run(FLAGGED))
    assert sampled.effect == pytest.approx(whole.effect, rel=0.3)


def test_fishers_who_change_to_pounds_are_named_with_the_harm():
    result = run(POUNDS)
    (notice,) = found(result)
    assert {n for n in DIVES["diver"] if n in notice.message} == {"Diver2", "Diver5"}
    assert "from 2007 on" in notice.message
    assert notice.effect == pytest.approx(real_move(result, run(DIVES)), rel=0.2)


SLIPS = {
    "viz": {"viz": NOISE + 0.2 * YEAR, "catch": CATCH * np.exp(0.2 * NOISE + 0.04 * YEAR)},
    "catch2": {"catch2": 0.4 * CATCH[LATE], "catch": CATCH.mask(LATE, CATCH * 0.6)},
    "shed_weight": {"shed_weight": CATCH, "catch": CATCH * 0.97**YEAR},
    "gear": {"gear": np.where(LATE, "tanks", "snorkel"), "catch": CATCH.mask(LATE, CATCH * 1.6)},
    "effort": {"effort": EFFORT.mask(LATE, EFFORT * 2)},
    "depth": {
        "effort": EFFORT.mask(LATE, DIVES["depth"]),
        "depth": DIVES["depth"].mask(LATE, EFFORT),
    },
}


@pytest.mark.parametrize("column", SLIPS)
def test_a_slip_gets_one_warning_that_names_its_column(column):
    (notice,) = found(run(DIVES.assign(**SLIPS[column])))
    assert column in notice.message
    assert notice.effect > 0.1


@pytest.mark.parametrize(
    ("role", "header", "factor"),
    [("effort", "mahi", 1.06**YEAR), ("diver", "FIN", np.where(MARKED, 1.6, 1))],
)
def test_an_unrecognised_role_is_suggested(role, header, factor):
    values = EFFORT * factor if role == "effort" else DIVES["diver"].mask(MARKED, "Expert")
    records = DIVES.drop(columns=role).assign(**{header: values}, catch=CATCH * factor)
    (notice,) = found(run(records, formula=None))
    assert f"If it is the {role}" in notice.remedy


SOUND = {
    "strong year class": {"catch": CATCH.mask(YEAR == 5, CATCH * 2)},
    "real fall": {"catch": CATCH.mask(LATE, CATCH / 2), "quota": np.where(LATE, 50, 100)},
    "shorter days": {"catch": CATCH.mask(LATE, CATCH / 2), "effort": EFFORT.mask(LATE, EFFORT / 2)},
    "no shift with time": {"viz": NOISE, "catch": CATCH * np.exp(0.3 * NOISE)},
    "no effect on catch": {"sst": NOISE + YEAR},
    "derived": {
        "a": CATCH / EFFORT,
        "b": np.ceil(CATCH / 25),
        "c": np.where(CATCH > 120, "large", "small"),
        "d": YEAR.rank(method="first"),
    },
}


@pytest.mark.parametrize("case", SOUND)
def test_sound_records_get_no_warning(case):
    assert not found(run(DIVES.assign(**SOUND[case])))


@settings(max_examples=5, derandomize=True, deadline=None)
@given(st.integers(0, 10_000), st.integers(60, 1500))
def test_random_sound_records_get_no_warning(seed, count):
    assert not found(run(dives(seed, count)))


def test_a_candidate_that_selection_rejected_is_passed_over():
    selection = {"criterion": "r2", "threshold": 0.9, "candidates": ["status"]}
    result = run(FLAGGED, selection=selection)
    assert "status" not in result.fit.formula.columns
    assert not found(result)


def test_a_public_folder_gives_only_the_kind_of_warning(tmp_path):
    run(POUNDS, public=True, out=tmp_path / "out", report=False)
    files = [file for file in tmp_path.rglob("*") if file.is_file()]
    text = "".join(file.read_text(errors="ignore") for file in files)
    assert "fisher-step" in text
    assert "Diver2" not in text
    assert "by a factor of" not in text
