"""Whole fits, against the published PAU 4 results and the truth behind the synthetic data."""

import numpy as np
import pandas as pd
import pytest

import cpue
from cpue.settings import read_toml

BASE_ONLY = {"projections": None, "retrospective_years": 0, "prior_draws": 0, "sensitivities": {}}
BASE_ONLY |= {"profile": []}


@pytest.fixture(scope="module")
def assess(root):
    """A shipped analysis without its trials."""

    def run(name, **options):
        settings = read_toml(root / "analyses" / f"{name}.toml") | BASE_ONLY
        with pytest.MonkeyPatch.context() as patch:
            patch.chdir(root / "analyses")
            return cpue.assess(settings, **options)

    return run


def errors_in_ses(result, folder):
    truth = pd.read_csv(folder / "true_parameters.csv").merge(result.quantities)
    return ((truth["estimate"] - truth["value"]) / truth["se"]).set_axis(truth["name"])


def biomass_errors(result, folder):
    truth = pd.read_csv(folder / "true_trajectory.csv", index_col=["region", "fishing_year"])
    fitted = result.trajectory.set_index(["region", "fishing_year"]).loc[truth.index]
    true = truth["spawning_biomass"]
    covered = true.between(fitted["spawning_biomass_lower"], fitted["spawning_biomass_upper"])
    return np.log(fitted["spawning_biomass"] / true), covered.mean()


def assert_converged(result):
    assert result.diagnostics["max_r_hat"] <= 1.01
    assert result.diagnostics["divergences"] <= 5


def test_pau4_mode_is_near_the_published_one(assess):
    result = assess("pau4", mpd=True)
    for current, reference in (("V_current", "V_ref"), ("recruited_current", "recruited_ref")):
        assert result.estimate(current) == pytest.approx(915, rel=0.1)
        assert result.estimate(reference) == pytest.approx(923, rel=0.15)
    assert result.estimate("U_current") == pytest.approx(0.284, abs=0.04)


def test_pau4_tables_have_their_stated_properties(root):
    catch = pd.read_csv(root / "data/pau4/catch.csv")["catch"]
    np.testing.assert_allclose(catch[:10], np.arange(1, 11) / 11 * catch[10:12].mean(), atol=1e-3)
    for name in ("cpue", "survey"):
        index = pd.read_csv(root / f"data/pau4/{name}.csv")["index"]
        assert np.log(index).mean() == pytest.approx(0, abs=1e-3)


@pytest.mark.parametrize("mpd", [True, pytest.param(False, marks=pytest.mark.slow)])
def test_single_area_recovers_its_parameters(assess, synthetic, tmp_path, mpd):
    result = assess("paua-single", mpd=mpd, out=tmp_path)
    errors = errors_in_ses(result, synthetic / "single")
    assert len(errors) == 13
    assert errors.abs().max() < 3
    assert biomass_errors(result, synthetic / "single")[0].abs().max() < 0.1
    assert (tmp_path / "figures" / "tags-all.png").exists()
    if not mpd:
        assert_converged(result)


@pytest.fixture(scope="module")
def lengths(synthetic, tmp_path_factory):
    folder = tmp_path_factory.mktemp("lengths")
    return cpue.standardise_lengths(synthetic / "spatial/lengths.csv", out=folder), folder


@pytest.mark.slow
def test_standardising_recovers_the_compositions(lengths, synthetic):
    table, truth = lengths[0].compositions, pd.read_csv(synthetic / "spatial/true_lengths.csv")
    truth["length"] = (truth["length"] - 1).clip(table["length"].min(), table["length"].max())
    truth = truth.groupby(["region", "fishing_year", "length"])["proportion"].sum()
    table = table.merge(truth.rename("true").reset_index())
    fitted, raw = (np.std(table[name] - table["true"]) for name in ("proportion", "raw_proportion"))
    assert fitted < 0.6 * raw
    assert 0.9 < table["true"].between(table["lower"], table["upper"]).mean() < 0.995


@pytest.mark.slow
def test_four_regions_recover_their_parameters_from_raw_data(assess, lengths, synthetic, tmp_path):
    folder = synthetic / "spatial"
    cpue.standardise(folder / "pcelr.csv", model="glmm-region", out=tmp_path, report=False)
    samples = {"commercial_lengths": {"file": str(lengths[1])}}
    result = assess("paua-spatial", index=tmp_path, length_based=samples)
    assert_converged(result)
    errors = errors_in_ses(result, folder)
    assert len(errors) == 16
    assert errors.abs().max() < 3
    assert biomass_errors(result, folder)[1] > 0.8
