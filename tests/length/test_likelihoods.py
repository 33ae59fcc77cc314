"""The model with every parameter at its true value, against the oracle and scipy."""

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, stats

import cpue
from cpue.assessment.length.frequencies import ClrErrors
from cpue.assessment.length.growth import ARRAYS
from cpue.models.lengths import read_compositions

NORMAL = {name: {"likelihood": "normal"} for name in ("survey_lengths", "maturity")}


@pytest.fixture(scope="module")
def stock(stock_of, true_values):
    return stock_of(
        length_based=true_values | NORMAL | {"recruitment_sd": 0, "error_scale": 0.5},
        weights={"survey_lengths": 30, "maturity": 4, "commercial_lengths": 0.5},
    )


@pytest.fixture(scope="module")
def outputs(stock, outputs_at_start):
    return outputs_at_start(stock)


@pytest.fixture(scope="module")
def truth(oracle, stock):
    """Numbers and trajectory with steady recruitment, and three further years of 150 t."""
    growth = oracle.normal_transition(oracle.schnute_increment(oracle.LENGTHS, 16, 5.5, 1.8), 0.4)
    catch = np.r_[stock.catch[0], 150, 150, 150]
    selectivity, mature = (oracle.ogive(oracle.LENGTHS, *x) for x in ((124, 6), (95, 10)))
    return oracle.population(growth, 0.13, 2.4e6, np.ones(39), catch, [selectivity] * 39, mature)


def compositions(path, numbers):
    """Counts and expected proportions from 91 mm, with a plus group from 171 mm."""
    table = (
        pd.read_csv(path).query("length > 91").assign(length=lambda t: t["length"].clip(upper=172))
    )
    counts = table.pivot_table("count", "fishing_year", "length", "sum", fill_value=0)
    counts = counts.reindex(columns=range(92, 173, 2), fill_value=0)
    chosen = numbers[counts.index - 1985]
    expected = np.c_[chosen[:, 10:50], chosen[:, 50:].sum(axis=1)]
    return counts.to_numpy(), expected / expected.sum(axis=1, keepdims=True)


def test_trajectory_and_projection(stock, outputs, truth):
    values = {name: value[None] for name, value in outputs.items()}
    future = stock.project(values, np.full(3, 150.0), np.random.default_rng(0))
    for name in ("vulnerable_biomass", "spawning_biomass", "exploitation_rate"):
        np.testing.assert_allclose(
            np.r_[outputs[name][0], future[name][0, 0]], truth[1][name], rtol=1e-3
        )
    np.testing.assert_allclose(future["catch"], 150)
    assert outputs["unfished"][0] == pytest.approx(
        truth[1]["unfished_spawning_biomass"][0], rel=1e-3
    )


def test_a_projection_takes_no_more_than_the_cap(stock, outputs):
    values = {name: value[None] for name, value in outputs.items()}
    future = stock.project(values, np.full(2, 1e4), np.random.default_rng(0))
    assert (future["exploitation_rate"] == 0.8).all()
    assert (future["catch"] < 2000).all()


def test_survey_index_follows_selected_numbers_over_91(oracle, outputs, truth):
    seen = truth[0][8:36:3, 10:] @ oracle.ogive(oracle.LENGTHS[10:], 105, 20)
    ratio = outputs["predicted:survey"] / seen
    np.testing.assert_allclose(ratio, ratio[0], rtol=1e-4)


def test_multinomial_lengths(oracle, synthetic, outputs, truth):
    selected = truth[0] * oracle.ogive(oracle.LENGTHS, 124, 6)
    counts, expected = compositions(synthetic / "single/commercial_lengths.csv", selected)
    n = counts.sum(axis=1)
    gap = stats.multinomial.logpmf(counts, n, expected) - stats.multinomial.logpmf(
        counts, n, counts / n[:, None]
    )
    assert outputs["log_likelihood:commercial_lengths"] == pytest.approx(0.25 * gap.sum(), rel=2e-3)


def test_normal_lengths_and_maturity(oracle, synthetic, outputs, truth):
    selected = truth[0] * oracle.ogive(oracle.LENGTHS, 105, 20)
    counts, expected = compositions(synthetic / "single/survey_lengths.csv", selected)
    p = counts / 500
    density = stats.norm.logpdf(p, expected, 0.5 / (30 * np.sqrt(p + 0.1)))
    assert outputs["log_likelihood:survey_lengths"] == pytest.approx(density.sum(), rel=1e-4)
    table = pd.read_csv(synthetic / "single/maturity.csv")
    p = table["mature"] / table["examined"]
    density = stats.norm.logpdf(
        p, oracle.ogive(table["length"], 95, 10), 0.5 / (4 * np.sqrt(p + 0.1))
    )
    assert outputs["log_likelihood:maturity"] == pytest.approx(density.sum())


def test_tags(oracle, synthetic, outputs):
    tags = pd.read_csv(synthetic / "single/tags.csv")
    mean = tags["years_at_liberty"] * oracle.schnute_increment(tags["length"], 16, 5.5, 1.8)
    density = stats.norm.logpdf(tags["increment"], mean, np.hypot(np.maximum(0.4 * mean, 1), 0.25))
    assert outputs["log_likelihood:tags"] == pytest.approx(density.sum(), rel=1e-3)


def test_two_like_regions_are_one_area(stock_of, stock, true_values, outputs, outputs_at_start):
    catch = pd.concat(
        pd.DataFrame({"region": name, "fishing_year": stock.years, "catch": share * stock.catch[0]})
        for name, share in (("a", 0.3), ("b", 0.7))
    )
    spatial = {"regions": ["a", "b"], "shared": ["g_alpha", "g_beta", "L50", "L95_50"]}
    split = stock_of(
        tables={"split": catch},
        catch="split",
        length_based=true_values | NORMAL | spatial | {"recruitment_sd": 0, "error_scale": 0.5},
        weights=stock.settings.weights,
    )
    found = outputs_at_start(split)
    np.testing.assert_allclose(found["parameter:share"], [0.3, 0.7])
    for name in outputs:
        if name.startswith("log_likelihood"):
            assert found[name] == pytest.approx(outputs[name]), name
    np.testing.assert_allclose(
        found["spawning_biomass"].sum(axis=0), outputs["spawning_biomass"][0]
    )


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"legal_size": 125}, lambda length, rise: length > 125 + rise),
        (
            {"D50": 124, "D95_50": 6, "D_a": 0.5},
            lambda length, rise: 1 / (1 + 19 ** (-(length - 124 - 0.5 * rise) / 6)),
        ),
    ],
)
def test_selectivity_follows_the_harvest_size(stock_of, options, expected):
    structure = stock_of(
        length_based=options | {"size_increases": {"2019": 4, "2000": 2}}
    ).structure
    rise = np.array([0] * 15 + [2] * 19 + [4] * 4)[:, None]
    np.testing.assert_allclose(
        structure.selectivity(ARRAYS, options, 38)[0], expected(structure.lengths, rise)
    )


def test_projections_resample_the_chosen_years(stock_of):
    stock = stock_of(projections={"recruitment_years": "2000-2002"})
    past = np.broadcast_to(stock.years.astype(float), (50, 1, 36))
    strength = stock._future_strength(past, 3, np.random.default_rng(0))
    assert (strength[:, :, :34] == past[:, :, :34]).all()
    assert set(strength[:, :, 34:].ravel()) == {2000, 2001, 2002}


@pytest.mark.parametrize("unshrunk", [True, False])
def test_clr_likelihood_is_a_dense_normal(known_draws, measurements, tmp_path, unshrunk):
    cpue.standardise_lengths(measurements, out=tmp_path, report=False)
    stored = read_compositions(tmp_path)
    samples = pd.DataFrame(
        {"region": list("AAABB"), "fishing_year": [2001, 2002, 2003, 2001, 2002]}
    )
    error = np.random.default_rng(0).normal(0, 0.2, (5, 5))
    density, _ = ClrErrors.of(stored, samples, unshrunk).log_density(error, 1.5)

    basis, blocks = linalg.null_space(np.ones((1, 5))), []
    for region, years in samples.groupby("region")["fishing_year"]:
        parts = {
            part: [basis.T @ stored.matrix(region, year, part) @ basis for year in years]
            for part in ("covariance", "unshrunk_own", "unshrunk_shared")
        }
        shared = np.tile(parts["unshrunk_shared"][0], (len(years), len(years)))
        joint = linalg.block_diag(*parts["unshrunk_own"]) + shared
        blocks.append(joint if unshrunk else linalg.block_diag(*parts["covariance"]))
    expected = stats.multivariate_normal.logpdf(
        (error @ basis).ravel(), cov=1.5**2 * linalg.block_diag(*blocks)
    )
    assert density.eval(mode="FAST_COMPILE").sum() == pytest.approx(expected)
