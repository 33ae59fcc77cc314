"""Residuals by covariate and place, and the core-fleet trade-off, on synthetic records."""

import numpy as np
import pandas as pd
import pytest

import cpue

pytestmark = pytest.mark.filterwarnings("ignore::cpue.CpueWarning")


def test_residuals_show_a_missed_curve_and_a_patch_that_changes():
    rng, count = np.random.default_rng(1), 3000
    records = pd.DataFrame(
        {
            "fishing_year": rng.integers(2001, 2009, count),
            "depth": rng.uniform(10, 110, count),
            "lat": rng.uniform(-45, -44, count),
            "lon": rng.uniform(170, 171, count),
        }
    )
    is_patch = (records["lon"] > 170.5) & (records["fishing_year"] > 2006)
    logs = 4 + is_patch - ((records["depth"] - 60) / 50) ** 2 + rng.normal(0, 0.3, count)
    records["landed"] = np.exp(logs)
    result = cpue.standardise(records, formula="landed ~ fishing_year + depth")
    records["residual"] = result.tables["residuals"]["residual"]

    table = result.tables["residual_covariates"]
    assert set(table["covariate"]) == {"depth"}
    classes = records.sort_values("depth")["residual"].to_numpy().reshape(15, -1)
    assert table["median"].to_numpy() == pytest.approx(np.median(classes, axis=1), abs=0.02)
    assert table["median"].iloc[7] > 0.4 > -0.7 > table["median"].iloc[0]

    squares = result.tables["residual_map"]
    assert squares["n_records"].sum() > 0.7 * count
    one = squares.iloc[-1]
    is_in = (abs(records[["lon", "lat"]] - one[["lon", "lat"]]) < one["side"] / 2).all(axis=1)
    is_in &= records["fishing_year"].between(one["first_year"], one["last_year"])
    assert one["mean"] == pytest.approx(records["residual"][is_in].mean())
    east = squares[squares["lon"] > 170.5].groupby("first_year")["mean"].mean()
    assert east[2007] > 0.8 and abs(east[:3]).max() < 0.2


def test_the_tradeoff_starts_from_the_whole_fleet_and_marks_the_rule(tmp_path):
    shots = {"A": 12, "B": 8, "C": 4, "D": 2}  # in each of five years
    rows = [
        (year, name) for year in range(2001, 2006) for name in shots for _ in range(shots[name])
    ]
    records = pd.DataFrame(rows, columns=["fishing_year", "vessel"])
    records["catch"] = np.random.default_rng(0).lognormal(4, 0.3, len(records))
    rules = {"rule": [{"name": "core", "core_fleet": {"min_trips": 7, "min_years": 4}}]}
    result = cpue.standardise(records, rules=rules, formula="catch ~ fishing_year + vessel")
    table = cpue.load(result.save(tmp_path, report=False).folder).tables["core_fleet"]

    assert table.loc[0, ["members", "record_share"]].tolist() == pytest.approx([4, 1])
    (chosen,) = table[table["chosen"]].itertuples()
    assert (chosen.min_trips, chosen.min_years, chosen.members) == (7, 4, 2)
    assert chosen.record_share == pytest.approx(20 / 26)
    assert chosen.catch_share == pytest.approx(result.fit.catch.sum() / records["catch"].sum())
    (note,) = (each for each in result.notices if each.code == "core-fleet-trips")
    assert "each record was counted as a trip" in note.message and not note.warning
