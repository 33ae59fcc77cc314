"""The histories of unfished ground and the thresholds, against values worked out by hand."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cpue.auditing.conclusions import plan_conclusions, threshold_table
from cpue.auditing.ground import HISTORIES, Ground
from cpue.auditing.scenarios import Stocks, log_stocks, plan_scenarios
from cpue.auditing.settings import AuditSettings


def ground_of(fished, years=None):
    fished = np.array(fished, dtype=int)
    years = 2001 + np.arange(len(fished)) if years is None else np.array(years)
    cells = np.arange(fished.shape[1])
    return Ground(years, np.ones(len(cells)), pd.DataFrame({"area": cells}), cells, fished)


def histories(fished, density, years=None):
    """Of one cell."""
    density = np.array(density, dtype=float)[None, :, None]
    found = ground_of(np.transpose([fished]), years).histories(density, density)
    return dict(zip(HISTORIES, found[:, 0, :, 0], strict=True))


def test_ground_that_the_fleet_left():
    found = histories([1, 1, 0, 0], [10, 4, 3, 2])
    assert found["follows"] == pytest.approx([10, 4, 3, 2])
    assert found["held"] == pytest.approx([10, 4, 4, 4])
    assert found["recovers"] == pytest.approx([10, 4, 10 - 6 * 0.7, 10 - 6 * 0.49])
    assert found["emptied"] == pytest.approx([10, 4, 0.4, 0.4])


def test_ground_that_the_fleet_reached_late():
    found = histories([0, 0, 1, 1], [99, 99, 6, 8])
    assert found["held"] == pytest.approx([6, 6, 6, 8])
    assert found["recovers"] == pytest.approx([8, 8, 6, 8])
    assert found["emptied"] == pytest.approx([6, 6, 6, 8])


def test_a_rest_like_earlier_ones_is_not_a_departure():
    found = histories([1, 0, 0, 1, 0], [8, 99, 99, 5, 99])
    assert found["held"] == pytest.approx([8, 8, 5, 5, 5])
    assert found["emptied"] == pytest.approx([8, 5, 5, 5, 5])


def test_recovery_counts_the_years_that_have_no_records():
    found = histories([1, 1, 0], [10, 4, 1], years=[2001, 2002, 2005])
    assert found["recovers"][-1] == pytest.approx(10 - 6 * 0.7**3)


def test_ground_that_was_never_fished_is_constant():
    found = histories([0, 0, 0], [1, 2, 6])
    assert found["held"] == pytest.approx([3, 3, 3])
    assert found["emptied"] == pytest.approx([0.3, 0.3, 0.3])


@given(st.integers(0, 10_000))
def test_every_history_agrees_with_the_records(seed):
    rng = np.random.default_rng(seed)
    fished, density = rng.random((7, 5)) < rng.random(), rng.lognormal(size=(3, 7, 5))
    found = ground_of(fished).histories(density, density)
    assert (found[:, :, fished] == density[:, fished]).all()
    assert (found > 0).all()
    _, held, recovers, emptied = found
    assert (emptied <= held).all() and (emptied <= recovers * (1 + 1e-12)).all()


def stocks_of(density, settings, creep=0.0):
    ground, scenarios = ground_of(np.ones(density.shape)), plan_scenarios(settings, creep)
    filled = ground.histories(*[np.stack([density, density])] * 2)
    return Stocks(ground, scenarios, log_stocks(ground, filled, scenarios), filled[:, 0])


def test_assumptions_and_thresholds_match_their_closed_forms():
    settings = AuditSettings(reference_period="2001")
    stocks = stocks_of(np.outer(0.95 ** np.arange(10), [1, 3]), settings)
    ends = stocks.table().groupby("scenario")["index"].last()
    assert ends["held+creep0.02+hyperstability0.7"] == pytest.approx(0.95 ** (9 / 0.7) / 1.02**9)
    table = threshold_table(stocks, plan_conclusions(stocks.ground.years, settings, None))
    trend, level, half = (row for _, row in table[table["scenario"] == "follows"].iterrows())
    assert (trend["finding"], level["finding"], half["finding"]) == ("falling", "below", "above")
    assert [trend["creep"], level["creep"]] == pytest.approx([-0.05, -0.05])
    assert np.isnan([trend["hyperstability"], level["hyperstability"]]).all()
    assert half["creep"] == pytest.approx(0.95 * 2 ** (1 / 9) - 1)
    assert half["hyperstability"] == pytest.approx(9 * np.log(0.95) / np.log(0.5), rel=1e-3)


def test_a_threshold_is_the_whole_creep_when_some_is_assumed_already():
    settings = AuditSettings()
    stocks = stocks_of(np.outer(1.03 ** np.arange(10), [1, 3]), settings, creep=0.01)
    trend = threshold_table(stocks, plan_conclusions(stocks.ground.years, settings, None)).iloc[0]
    assert trend["estimate"] == pytest.approx(1.03 / 1.01)
    assert trend["creep"] == pytest.approx(0.03)
