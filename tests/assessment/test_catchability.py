"""An index's likelihood, against dense calculations on a stock whose biomass is known."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import cpue
from cpue.assessment.fitting.fit import Fit
from cpue.assessment.inputs.sources import Sources
from cpue.assessment.run import load_stock
from cpue.errors import InputError

YEARS = np.arange(2001, 2013)
SHARES = np.linspace(0.9, 0.5, 12)
COVARIANCE = 0.01 * 0.7 ** np.abs(YEARS[:, None] - YEARS)


def long_form(matrix):
    table = pd.DataFrame(matrix, YEARS, YEARS).rename_axis(
        index="fishing_year", columns="other_year"
    )
    return table.stack().reset_index(name="covariance")


@pytest.fixture(scope="module")
def fit_of(small, catch):
    def make(index, matrix=COVARIANCE, **series):
        settings = small(biomass_dynamics={"r": 0.4, "K": 1000}, indices={"cpue": series})
        sources = Sources(catch=catch, index=index, tables={"v": long_form(matrix)})
        return Fit(load_stock(settings, sources))

    return make


@pytest.mark.parametrize(
    ("series", "factor"),
    [
        ({"creep": 0.02}, 1.02 ** np.arange(12)),
        ({"breaks": [2005, 2009]}, np.repeat([1, 1.5, 0.7], 4)),
        ({"multiplier": {"2003-2004": 0.8}}, np.where(np.isin(YEARS, [2003, 2004]), 0.8, 1)),
        ({"multiplier_column": "outside"}, SHARES),
    ],
)
def test_a_stated_change_in_catchability_is_undone(series, factor, fit_of, index, schaefer):
    changed = index.assign(index=0.003 * schaefer(0.4, 1000) * factor, outside=SHARES)
    fit = fit_of(changed, **series)
    values = fit.density.outputs(fit.density.start)
    assert values["predicted:cpue"] == pytest.approx(changed["index"].to_numpy())
    first = "q[cpue, from 2001]" if "breaks" in series else "q[cpue]"
    assert values[f"parameter:{first}"] == pytest.approx(0.003)


@pytest.fixture(scope="module")
def standardised(schaefer, tmp_path_factory):
    """Records, and their result folder with a creep of 2% taken out."""
    rng, years = np.random.default_rng(0), np.repeat(YEARS, 20)
    rate = schaefer(0.4, 1000)[years - 2001] * rng.lognormal(0, 0.3, 240)
    records = pd.DataFrame({"fishing_year": years, "catch": rate, "effort": 1.0})
    out = tmp_path_factory.mktemp("index")
    cpue.standardise(records, formula="catch ~ fishing_year", creep=0.02, out=out, report=False)
    return records, out


def test_creep_that_the_standardisation_took_out_is_noticed(small, catch, index, standardised):
    def warnings(source, creep):
        settings = small(indices={"cpue": {"creep": creep}})
        notices = load_stock(settings, Sources(catch=catch, index=source)).sources.notices
        return [n.message for n in notices if n.code == "creep-twice" and n.warning]

    folder = standardised[1]
    for source in (folder, folder / "index.csv", index.assign(creep=0.02)):
        for creep in (0.01, {"lower": 0, "upper": 0.1}):
            (message,) = warnings(source, creep)
            assert "column creep is 0.02" in message
        assert not warnings(source, 0)
    assert not warnings(index, 0.02)
    assert not warnings(index.assign(creep=0.0), 0.02)


def test_creep_can_be_estimated(fit_of, index, schaefer):
    crept = index.assign(index=schaefer(0.4, 1000) * 1.03 ** np.arange(12))
    fit = fit_of(crept, creep={"lower": -0.1, "upper": 0.1})
    creep = fit.density.output("parameter:creep[cpue]", fit.find_mode().x)
    assert creep == pytest.approx(0.03, abs=1e-5)


@pytest.mark.parametrize("last_year", [2012, 2009])
def test_correlated_errors_equal_generalised_least_squares(last_year, fit_of, index, schaefer):
    fit = fit_of(index, covariance="v", process_error=0.05, breaks=[2006], inflate={"2002": 3})
    fit.set_last_year(last_year)
    kept, factors = last_year >= YEARS, np.where(YEARS == 2002, 3, 1)
    total = (COVARIANCE * np.outer(factors, factors) + 0.05**2 * np.eye(12))[np.ix_(kept, kept)]
    gap = np.log(index["index"].to_numpy() / schaefer(0.4, 1000))[kept]
    design = np.transpose([YEARS < 2006, YEARS >= 2006])[kept].astype(float)
    errors = np.linalg.inv(design.T @ np.linalg.solve(total, design))
    log_q = errors @ design.T @ np.linalg.solve(total, gap)

    values = fit.density.outputs_by_draw(np.vstack([np.zeros(2), np.eye(2)]))
    ours = np.log([values[f"parameter:q[cpue, from {year}]"] for year in (2001, 2006)])
    assert ours[:, 0] == pytest.approx(log_q)
    root = ours[:, 1:] - ours[:, :1]
    assert root @ root.T == pytest.approx(errors)
    expected = stats.multivariate_normal(design @ log_q, total).logpdf(gap)
    assert values["log_likelihood:cpue"][0] == pytest.approx(expected)


def test_centring_independent_errors_changes_nothing(fit_of, index):
    centred = fit_of(index, 0.05**2 * (np.eye(12) - 1 / 12), covariance="v")
    x = np.zeros(1)
    assert centred.sampler_density(x)[0] == pytest.approx(fit_of(index).sampler_density(x)[0])


def test_a_folders_covariance_is_read(small, catch, standardised):
    records, folder = standardised
    sources = Sources(catch=catch, index=folder)
    series = load_stock(small(indices={"cpue": {"covariance": True}}), sources).series[0]
    variance = np.log(records["catch"]).groupby(records["fishing_year"]).var().mean() / 20
    assert series.covariance == pytest.approx(variance * np.eye(12), abs=0.1 * variance)


@pytest.mark.parametrize(
    ("series", "message"),
    [
        ({"creep": 2}, "creep.*at most 0.5"),
        ({"breaks": [2001]}, "leaves a regime without data"),
        ({"breaks": [2005], "q": 0.01}, "breaks need q to be estimated"),
        ({"multiplier_column": "share"}, "share"),
        ({"covariance": True}, "holds no covariance"),
        ({"covariance": "v", "matrix": 0.01 - 0.02 * np.eye(12)}, "positive definite"),
    ],
)
def test_faulty_settings_are_named(series, message, fit_of, index):
    with pytest.raises(InputError, match=message):
        fit_of(index, **series)
