"""Yields and Francis's weights at length, against plain calculations."""

import numpy as np
import pandas as pd
import pytest

from cpue.assessment.fitting.estimates import derived_quantities
from cpue.assessment.fitting.fit import Fit
from cpue.assessment.trials.reweighting import francis_check, reweight

LENGTHS = "../data/paua-synthetic/single/commercial_lengths.csv"


def test_msy_and_the_target_equal_a_long_run_at_a_steady_rate(stock_of, true_values, oracle):
    p = true_values | {"steepness": 0.6}
    stock = stock_of(length_based=p)
    density = Fit(stock).density
    found = derived_quantities(stock, density.outputs_by_draw(density.start[None]))
    ours = {quantity.name: quantity.values[0] for quantity in found}
    increment = oracle.schnute_increment(
        oracle.LENGTHS, p["g_alpha"], p["g_beta"], p["growth_shape"]
    )
    transition = np.exp(-p["M"]) * oracle.normal_transition(increment, p["growth_cv"])
    selected = oracle.ogive(oracle.LENGTHS, p["D50"], p["D95_50"])
    mature = oracle.ogive(oracle.LENGTHS, p["L50"], p["L95_50"]) * oracle.TONNES

    def settle(rate):
        numbers, status = np.zeros(55), 1.0
        for year in range(500):
            recruits = p["R0"] * 2.4 * status / (0.4 + 2 * status)
            numbers = numbers * (1 - rate * selected) @ transition
            numbers[:5] += recruits / 5
            if year > 50:
                status = numbers * (1 - rate * selected / 2) @ mature / ours["B0"]
        return rate * numbers @ (selected * oracle.TONNES), status

    assert settle(ours["U_target"]) == pytest.approx((ours["C_target"], 0.4), rel=2e-3)
    at_msy = settle(ours["U_MSY"])
    assert at_msy == pytest.approx((ours["MSY"], ours["B_MSY"] / ours["B0"]), rel=2e-3)
    assert max(settle(factor * ours["U_MSY"])[0] for factor in (0.95, 1.05)) < at_msy[0]


def test_francis_weights_equal_a_hand_calculation(stock_of, true_values, synthetic):
    """Each animal is counted ten times, so the true sample size is a tenth of the stated one."""
    table = pd.read_csv(synthetic / "single/commercial_lengths.csv")
    tables = {LENGTHS: table.assign(count=10 * table["count"])}
    fit = Fit(stock_of(tables=tables, length_based=true_values))

    def by_hand(mode):
        rows = fit.builder.data_sets["commercial_lengths"].rows
        observed = rows["observed"].to_numpy().reshape(23, -1)
        expected = fit.density.output("predicted:commercial_lengths", mode.x).reshape(23, -1)
        x = rows["length"].unique() + 1
        variance = expected @ x**2 - (expected @ x) ** 2
        return 6000 / np.var((observed - expected) @ x / np.sqrt(variance / 6000), ddof=1)

    mode = fit.find_mode()
    before = francis_check(fit, mode)
    assert before.tables["francis"]["francis_sample_size"][0] == pytest.approx(
        by_hand(mode), rel=5e-3
    )
    assert "size of 6,000, where Francis's" in before.notices[0].message

    mode, _ = reweight(fit, mode, fit.settings.reweighting)
    size = 6000 * fit.weights["commercial_lengths"] ** 2
    assert size == pytest.approx(by_hand(mode), rel=0.05)
    assert 300 < size < 1200
    assert fit.weights["cpue"] == 1
    assert not francis_check(fit, mode).notices
