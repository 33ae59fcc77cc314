import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

from cpue.assessment.fitting.fit import Fit
from cpue.assessment.length import growth_model
from cpue.errors import InputError

FROM_DATA = {"growth_prior": {"tags": "t", "maturity": "m"}, "tags": None, "maturity": None}
SITE_SD = 0.2


def field_data(oracle, sites=8, each=40):
    """The synthetic stock's mean curves, with sites whose log increments differ by SITE_SD."""
    rng = np.random.default_rng(0)
    site = np.repeat(range(sites), each)
    length = rng.uniform(72, 150, len(site)).round()
    log_mean, log_sd, still, mature = oracle.growth_curves(np.zeros(5), length).values()
    effects = rng.normal(size=sites)
    effects = SITE_SD * (effects - effects.mean()) / effects.std()
    increment = rng.lognormal(log_mean + effects[site], log_sd) * (rng.random(len(site)) > still)
    tags = {"length": length, "increment": increment + rng.normal(0, 0.2, len(site))}
    maturity = {"length": length, "examined": 5, "mature": rng.binomial(5, mature)}
    return {
        "t": pd.DataFrame(tags | {"days_at_liberty": 365, "site": site}),
        "m": pd.DataFrame(maturity),
    }


@pytest.mark.slow
def test_the_prior_holds_the_true_curves_and_the_spread_between_sites(stock_of, oracle):
    tables = field_data(oracle)
    stock = stock_of(tables=tables, length_based=FROM_DATA)
    draws = stock.growth_draws.query("length in (90, 110, 130)").groupby("length")
    truth = oracle.growth_curves(np.zeros(5), np.array([90.0, 110, 130]))
    seen = tables["m"]
    counts, design = np.c_[seen["mature"], 5 - seen["mature"]], sm.add_constant(seen["length"])
    logistic = sm.GLM(counts, design, sm.families.Binomial()).fit()
    truth["mature"] = logistic.predict([[1, 90], [1, 110], [1, 130]])
    for name, tolerance in zip(truth, (0.1, 0.05, 0.05, 0.01), strict=True):
        assert draws[name].mean().to_numpy() == pytest.approx(truth[name], abs=tolerance), name
    assert draws["mean_log_increment"].std()[110] == pytest.approx(1.15 * SITE_SD, rel=0.25)
    assert "growth_score[1]" in Fit(stock).labels


def test_a_briefly_sampled_prior_is_centred_on_the_true_growth(stock_of, oracle, monkeypatch):
    for name, value in {"_CHAINS": 2, "_DRAWS": 150}.items():
        monkeypatch.setattr(growth_model, name, value)
    stock = stock_of(tables=field_data(oracle, sites=2, each=100), length_based=FROM_DATA)
    ours = stock.growth_draws.query("length == 110")["mean_log_increment"].mean()
    assert ours == pytest.approx(2.15, abs=0.1)
    assert "growth-sites" in [notice.code for notice in stock.sources.notices]


@pytest.mark.parametrize(
    ("table", "change", "message"),
    [
        ("t", {"days_at_liberty": 30}, "0 animals that were at liberty for 0.5 to 2.5 years"),
        ("m", {"mature": 5}, "both mature and immature"),
    ],
)
def test_data_that_cannot_give_a_prior_are_refused(table, change, message, stock_of, oracle):
    tables = field_data(oracle)
    tables[table] = tables[table].assign(**change)
    with pytest.raises(InputError, match=message):
        stock_of(tables=tables, length_based=FROM_DATA)
