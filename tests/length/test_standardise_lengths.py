import numpy as np
import pandas as pd
import pytensor
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import cpue
from cpue import FitError, InputError
from cpue.logbook import read_logbook
from cpue.models.lengths import LengthFrequencySettings, read_compositions
from cpue.models.lengths.model import Layout, _contrasts, build_model, cosines
from cpue.models.lengths.samples import count_samples


def samples_of(table, **options):
    return count_samples(read_logbook(table), LengthFrequencySettings(**options))


def test_counts_and_single_rows_agree(measurements):
    samples = samples_of(measurements)
    tallied = samples_of(measurements.value_counts().reset_index())
    assert list(samples.edges) == [125, 127, 129, 131, 133]
    assert samples.counts.shape == (15, 5)
    assert (samples.counts == tallied.counts).all()
    assert list(samples.counts.sum(axis=0)) == list(
        np.bincount((measurements["length"] - 125) // 2)
    )


@given(st.integers(120, 130), st.integers(2, 6), st.sampled_from([0.5, 1, 2, 5]))
def test_open_end_bins_hold_every_animal(measurements, smallest, steps, width):
    largest = smallest + steps * width
    counts = samples_of(measurements, smallest=smallest, largest=largest, bin_width=width).counts
    assert counts.sum() == len(measurements)
    assert counts[:, -1].sum() == (measurements["length"] >= largest).sum()


def test_rows_with_gaps_are_listed(measurements):
    table = measurements.reset_index(drop=True).astype({"length": float})
    table.loc[3, "length"], table.loc[4, "area"] = np.nan, None
    samples = samples_of(table)
    assert samples.counts.sum() == len(table) - 1
    assert samples.logbook.rejected[["line", "rule"]].to_numpy().tolist() == [[4, "no length"]]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda t: t.assign(length=-t["length"]), "row 1.*not a positive length"),
        (lambda t: t.assign(count=0.5), "not a whole number"),
        (lambda t: t.assign(length=t["length"] / 100), "Check the units"),
        (lambda t: t.assign(fishing_year=2001), "at least two fishing years"),
        (lambda t: t.drop(columns=["sample", "area"]), "has one sample"),
        (lambda t: t.drop(columns="length"), "No column is named 'length'"),
        (lambda t: t.replace({"region": {"A": "all"}}), "names the whole stock"),
        (lambda t: t.assign(region=["a.", *t["region"].iloc[1:]]), "row 1.*spelt another way"),
    ],
)
def test_bad_measurements(measurements, change, message):
    with pytest.raises(InputError, match=message):
        cpue.standardise_lengths(change(measurements))


def test_contrasts_carry_the_crossed_effects_prior(measurements):
    rotation, shares = _contrasts(Layout.of(samples_of(measurements).labels))
    region, year = np.divmod(np.arange(6), 3)
    dense = 2 * (year[:, None] == year) + 3 * (region[:, None] == region) + 5 * np.eye(6)
    centring = np.eye(6) - 1 / 6
    np.testing.assert_allclose(
        rotation * (shares @ [2, 3, 5, 7]) @ rotation.T, centring @ dense @ centring, atol=1e-12
    )


def test_likelihood_is_dirichlet_multinomial(measurements):
    samples = samples_of(measurements.assign(area="one"))
    layout = Layout.of(samples.labels)
    with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
        model = build_model(samples, layout, 0.5)
        point = model.initial_point() | {"contrast": np.random.default_rng(0).normal(size=(5, 4))}
        graphs = [model.observedlogp, *model.replace_rvs_by_values([model["cells"]])]
        density, cells = model.compile_fn(graphs)(point)
    alpha = 200 * np.exp(1.5**2 / 2) * special.softmax(cells @ cosines(5)[1:], axis=1)
    expected = stats.dirichlet_multinomial.logpmf(samples.counts, alpha[layout.cell], 30)
    assert density == pytest.approx(expected.sum())


def test_the_command_summarises_its_draws(cli, known_draws, measurements, tmp_path):
    renamed = measurements.rename(columns={"length": "mm"}).replace({"region": {"B": "<b>$x^$"}})
    renamed.to_csv(tmp_path / "in.csv", index=False)
    run = cli("lengths", tmp_path / "in.csv", "--column", "length=mm", "--out", tmp_path / "out")
    assert run.code == 0, run.err
    stored, waves = read_compositions(tmp_path / "out"), cosines(5)[1:]
    means = known_draws["cells"].mean(axis=(0, 1)) @ waves
    np.testing.assert_allclose(stored.clr("A"), means[3:], atol=0.02)
    assert list(stored.clr("<b>$x^$").index) == [2001, 2002]
    # Shared by years: 0.2², and 0.08 ÷ 2 areas. A year's own: 0.1².
    np.testing.assert_allclose(stored.matrix("A", 2002), 0.09 * waves.T @ waves, atol=0.008)
    shared = stored.matrix("A", 2002, "unshrunk_shared")
    np.testing.assert_allclose(shared, 0.04 * waves.T @ waves, atol=0.004)
    np.testing.assert_allclose(
        stored.table.groupby(["region", "fishing_year"])["proportion"].sum(), 1
    )
    assert "<b>$x" not in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")


def test_unshrunk_compositions_follow_their_own_samples(known_draws, measurements):
    """From even proportions p, the step is raw ÷ p − 1, with a multinomial variance."""
    known_draws["cells"] *= 0.05
    known_draws["areas"] *= 0
    known_draws["area_variance"] *= 0
    known_draws["concentration"] += 1e9
    result = cpue.standardise_lengths(measurements)
    cell = "region == 'A' and fishing_year == 2002"
    rows = result.compositions.query(cell)
    np.testing.assert_allclose(rows["unshrunk_clr"], 5 * rows["raw_proportion"] - 1, atol=0.02)
    own = result.clr_covariance.query(cell)["unshrunk_own"].to_numpy().reshape(5, 5)
    np.testing.assert_allclose(own, (np.eye(5) - 0.2) / (90 * 0.2), atol=0.002)


def test_chains_that_disagree_give_no_result(known_draws, measurements, tmp_path):
    known_draws["cells"][0] += 1
    with pytest.raises(FitError, match="did not converge"):
        cpue.standardise_lengths(measurements, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_regions_can_come_from_a_file_of_areas(known_draws, measurements, tmp_path):
    measurements[["area", "region"]].drop_duplicates().to_csv(tmp_path / "areas.csv", index=False)
    table = measurements.drop(columns="region")
    result = cpue.standardise_lengths(table, areas=tmp_path / "areas.csv")
    assert set(result.compositions["region"]) == {"all", "A", "B"}


def test_settings_file_names_its_data(known_draws, measurements, tmp_path):
    measurements.rename(columns={"sample": "trip_no"}).to_csv(tmp_path / "in.csv", index=False)
    (tmp_path / "a.toml").write_text('files = ["in.csv"]\nsample = "trip_no"\n', encoding="utf-8")
    table = cpue.standardise_lengths(config=tmp_path / "a.toml").compositions
    assert isinstance(table, pd.DataFrame)
    assert set(table.query("region == 'A'")["n_samples"]) == {3}
