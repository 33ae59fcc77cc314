import numpy as np
import pandas as pd
import pytest
from scipy import stats

import cpue
from cpue.assessment.age.observations import misreading
from cpue.assessment.age.settings import AgeingErrorSettings
from cpue.assessment.age.yields import at_msy, biology_of, equilibrium
from cpue.assessment.fitting.estimates import derived_quantities
from cpue.assessment.fitting.fit import Fit
from cpue.assessment.trials.reweighting import multipliers
from cpue.errors import InputError

AGES = "../data/hoki/ages.csv"


def at_start(stock):
    fit = Fit(stock)
    return fit, fit.density.outputs_by_draw(fit.density.start[None])


@pytest.fixture(scope="module")
def at_truth(analysis, hoki_generator):
    """The model with every parameter at the generator's value, and the generator's own states."""
    truth = hoki_generator["simulate"](planted=False)["truth"]
    strengths = truth.set_index("fishing_year")["year_class_strength"].dropna()
    model = {
        "B0": 1.3e6,
        "male": {"M": 0.3},
        "female": {"M": 0.24, "maturity": {"a50": 4}},
        "recruitment": {"years": None, "file": "strengths"},
        "selectivities": {"spawning": {"a50": 5, "to95": 2, "vary_years": None}},
        "maturity_data": {"scale": 0.7},
    }
    tables = {"strengths": strengths.reset_index(name="strength")}
    stock = analysis("hoki-synthetic", tables, age_structured=model)
    states = hoki_generator["run_stock"](dict(strengths), truth["a50"])
    return *at_start(stock), pd.DataFrame(states).set_index("year")


def test_the_dynamics_equal_the_independent_generator(at_truth):
    _, values, states = at_truth
    assert values["spawning_biomass"][0, 0] == pytest.approx(states["spawning_biomass"].to_numpy())
    assert values["vulnerable_biomass"][0, 0] == pytest.approx(states["exploitable"].to_numpy())


@pytest.mark.parametrize(
    ("series", "column"),
    [
        ("cpue", "exploitable"),
        ("acoustic", "spawning_biomass"),
        ("trawl", "adults"),
        ("age_2",) * 2,
    ],
)
def test_each_index_follows_the_right_fish(series, column, at_truth):
    fit, values, states = at_truth
    truth = states[column][fit.builder.data_sets[series].rows["fishing_year"]]
    assert np.ptp(np.log(values[f"predicted:{series}"][0] / truth)) < 1e-9


def test_proportions_at_age_and_their_likelihood_match_by_hand(at_truth, hoki_generator):
    fit, values, states = at_truth
    read = np.array([hoki_generator["read_ages"](c).ravel() for c in states["caught"].loc[1988:]])
    expected = (read / read.sum(axis=1, keepdims=True)).ravel()
    assert values["predicted:catch_at_age"][0] == pytest.approx(expected)
    sd = np.sqrt((expected * (1 - expected) + 0.1 / 16) / 400)
    observed = fit.builder.data_sets["catch_at_age"].rows["observed"]
    density = stats.norm.pdf(observed, expected, sd) + 0.01 * stats.norm.pdf(0, 0, sd)
    assert values["log_likelihood:catch_at_age"][0] == pytest.approx(np.log(density).sum())


def test_francis_multiplier_for_ages_matches_by_hand(at_truth):
    fit, values, _ = at_truth
    rows = fit.builder.data_sets["catch_at_age"].rows.assign(p=values["predicted:catch_at_age"][0])
    residuals = []
    for _, year in rows.groupby("fishing_year"):
        mean = year["p"] @ year["age"]
        sd = np.sqrt((year["p"] @ year["age"] ** 2 - mean**2) / 400)
        residuals.append((year["observed"] @ year["age"] - mean) / sd)
    ours = multipliers(fit, {name: value[0] for name, value in values.items()})
    assert ours["catch_at_age"] == pytest.approx(1 / np.var(residuals, ddof=1))


@pytest.fixture(scope="module")
def lin6b(analysis):
    stock = analysis("lin6b", age_structured={"future_shares": {"line": [1, 0]}})
    return stock, at_start(stock)[1]


def test_the_target_rate_holds_the_stock_at_its_target(lin6b):
    stock, values = lin6b
    ours = {quantity.name: quantity.values for quantity in derived_quantities(stock, values)}
    numbers, catch = values["next_numbers"], ours["C_target"] * stock.shares
    for _ in range(400):
        year = stock.structure.run_year(
            np, numbers, biology_of(values), catch, values["future_selectivity"], 1
        )
        numbers = year.next_numbers
    assert year.spawning_biomass / ours["B0"] == pytest.approx(0.4, rel=1e-4)
    assert year.home.rates.sum() == pytest.approx(ours["U_target"], rel=1e-4)


def test_shares_mature_match(at_truth):
    _, values, states = at_truth
    expected = 0.7 * np.concatenate([states["share_mature"][year][2:9] for year in (1992, 1993)])
    assert values["predicted:maturity"][0] == pytest.approx(expected)


def test_msy_is_the_highest_catch_that_the_dynamics_sustain(analysis):
    stock = analysis("lin34")
    values = at_start(stock)[1]
    msy, biology = at_msy(stock.structure, values, stock.shares), biology_of(values)

    def status_after(catch):
        numbers, selectivity = values["next_numbers"], values["future_selectivity"]
        for _ in range(400):
            year = stock.structure.run_year(
                np, numbers, biology, catch * stock.shares, selectivity, 1
            )
            numbers = year.next_numbers
        return year.spawning_biomass / msy.spawning_biomass

    assert 1 < status_after(0.97 * msy.catch) < 1.6
    assert status_after(1.03 * msy.catch) < 0.5
    unfished = equilibrium(stock.structure, values, np.zeros((1, 2, 2)))
    assert unfished.spawning_biomass == pytest.approx(values["unfished"][0])


def test_a_projection_continues_the_fitted_dynamics(analysis, lin6b):
    steady = {"recruitment": {"sd": 0}, "future_shares": {"line": [330, 200]}}
    whole = lin6b[1]
    stock = analysis(
        "lin6b", last_year=1999, current_year=None, projections={}, age_structured=steady
    )
    future = stock.project(at_start(stock)[1], np.full(2, 530.0), np.random.default_rng(0))
    for column in ("spawning_biomass", "vulnerable_biomass", "exploitation_rate"):
        assert future[column] == pytest.approx(whole[column][..., -2:])
    assert future["catch"].ravel() == pytest.approx([530, 530])


@pytest.mark.slow
def test_the_gradient_is_right_with_every_option(analysis):
    dome = {"form": "double-half-gaussian", "male_shift": 0.5, "right_variance": 30}
    dome |= {"full": {"lower": 2, "upper": 9}, "left_variance": {"lower": 1, "upper": 9}}
    model = {
        "steepness": {"prior": "beta", "a": 8, "b": 2, "lower": 0.2},
        "recruitment": {"years": "1965-1997"},
        "selectivities": {"dome": dome, "spawning": {"by_sex": True, "random_walk": False}},
        "fleets": {"trawl": {"selectivity": "dome", "mature_only": False}},
        "compositions": {"catch_at_age": {"likelihood": "lognormal"}},
    }
    fit = Fit(analysis("hoki-synthetic", age_structured=model))
    rng = np.random.default_rng(0)
    point = fit.density.start + rng.normal(0, 0.2, len(fit.labels))
    for direction in 1e-6 * rng.normal(size=(3, len(point))):
        change = (
            fit.sampler_density(point + direction)[0] - fit.sampler_density(point - direction)[0]
        )
        assert 2 * fit.sampler_density(point)[1] @ direction == pytest.approx(change, rel=1e-5)
    dome = fit.density.outputs(point)["selectivity:dome"].reshape(2, -1)
    full = fit.density.outputs(point)["parameter:dome.full"]
    assert dome[:, -1] == pytest.approx(np.exp(-((13 - full - np.array([0.5, 0])) ** 2) / 30))


def test_ageing_error_loses_no_fish():
    matrix = misreading(AgeingErrorSettings(share=0.15, from_age=3), 5)
    assert matrix.sum(axis=1) == pytest.approx(1)
    assert matrix[1:3] == pytest.approx(np.array([[0, 1, 0, 0, 0], [0, 0.15, 0.7, 0.15, 0]]))


@pytest.mark.parametrize("planted", [True, pytest.param(False, marks=pytest.mark.slow)])
def test_hoki_truth_is_recovered_and_only_a_planted_change_found(planted, root, hoki_generator):
    data = hoki_generator["simulate"](seed=2, planted=planted)
    tables = {f"../data/hoki/{name}.csv": table for name, table in data.items()}
    settings = root / "analyses" / "hoki-synthetic.toml"
    quicker = {"projections": None, "profile": (), "status": {"rebuild_years": 1}}
    result = cpue.assess(settings, tables=tables, mpd=True, interval=0.99, **quicker)
    quantities, years = result.quantities.set_index("name"), result.trajectory
    for name, true in {"B0": 1.3e6, "maturity.a50[female]": 4, "M[female]": 0.24}.items():
        assert quantities["lower"][name] < true < quantities["upper"][name]
    truth = data["truth"]["spawning_biomass"]
    assert truth.between(years["spawning_biomass_lower"], years["spawning_biomass_upper"]).all()
    p_value = result.tables["selectivity_test"]["p_value"].item()
    assert p_value < 0.001 if planted else p_value > 0.05


def test_the_shipped_hoki_data_are_the_generators(root, hoki_generator):
    shipped = pd.read_csv(root / "data" / "hoki" / "truth.csv")
    pd.testing.assert_frame_equal(shipped, hoki_generator["simulate"]()["truth"], check_dtype=False)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda t: t.replace({"age": {10: 20}}), "not a whole age from 1 to max_age, 13"),
        (lambda t: t.replace({"sex": {"male": "1"}}), "not a sex"),
        (lambda t: t.replace({"fishing_year": {1998: 2005}}), "outside the catches' years"),
        (lambda t: t.assign(proportion=-t["proportion"]), "negative"),
        (lambda t: t.drop(columns="sex"), "repeats"),
    ],
)
def test_faulty_age_data_are_named(change, message, analysis, root):
    table = change(pd.read_csv(root / "analyses" / AGES))
    with pytest.raises(InputError, match=message):
        analysis("hoki-synthetic", {AGES: table})


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ({"R0": 1e6}, "either B0 or R0"),
        ({"fleets": {"trawl": {}}}, "fleets line, but the model's are line, trawl"),
        ({"fleets": {"line": {"selectivity": "hook"}}}, "no selectivity is called hook"),
        ({"recruitment": {"years": "1900-1901"}}, "year classes run from 1948 to 2001"),
    ],
)
def test_faulty_model_settings_are_named(model, message, analysis):
    with pytest.raises(InputError, match=message):
        analysis("lin6b", age_structured=model)
