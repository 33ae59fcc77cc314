import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cpue.errors import InputError
from cpue.indices import INDEX_TYPES, compute_indices
from cpue.indices.index import rescale
from cpue.logbook import AreaMap, read_logbook
from cpue.models.latent.prediction import predictor_draws


def relative(values):
    logs = np.log(np.asarray(values, dtype=float))
    return np.exp(logs - logs.mean())


def chain(weights, regions=None):
    count = len(weights)
    names = tuple(str(number + 1) for number in range(count))
    return AreaMap(names, np.c_[0 : count - 1, 1:count], np.array(weights, dtype=float), regions)


@given(st.integers(0, 1000), st.integers(2, 8))
def test_canonical_form_does_not_depend_on_the_reference_year(seed, years):
    rng = np.random.default_rng(seed)
    log_index, root = rng.normal(size=years), rng.normal(size=(years, years))
    direct = rescale(log_index, root @ root.T)
    through = rescale(*rescale(log_index, root @ root.T, np.arange(years) == seed % years))
    assert direct[0].mean() == pytest.approx(0)
    assert through[0] == pytest.approx(direct[0])
    assert through[1] == pytest.approx(direct[1])


def test_reference_year_and_raw_cpue(fishery, fit_frame):
    frame = fishery()
    fit = fit_frame(frame)
    table = compute_indices(fit, reference_year=2003)[0].table.set_index("fishing_year")
    assert table.loc[2003, ["index", "se_log", "raw_geometric"]].tolist() == [1, 0, 1]
    years = frame.assign(rate=np.log(frame["catch"] / frame["effort"])).groupby("fishing_year")
    arithmetic = years["catch"].sum() / years["effort"].sum()
    assert table["raw_arithmetic"].tolist() == pytest.approx(
        (arithmetic / arithmetic[2003]).tolist()
    )
    assert relative(table["raw_geometric"]) == pytest.approx(relative(np.exp(years["rate"].mean())))
    assert table["n_records"].tolist() == years.size().tolist()
    with pytest.raises(InputError, match="reference year 1999"):
        compute_indices(fit, reference_year=1999)


def test_with_one_trend_every_index_is_the_year_effect(fishery, fit_frame):
    base, *others = compute_indices(fit_frame(fishery()), INDEX_TYPES, draws=20)
    for other in others:
        assert other.table["index"].tolist() == pytest.approx(base.table["index"].tolist())
        assert other.covariance.to_numpy() == pytest.approx(base.covariance.to_numpy())


def test_a_year_interaction_is_averaged_or_refused(fishery, fit_frame):
    frame = fishery(count=3000, sd=0.01)
    frame["catch"] = (
        np.exp(frame["area"].astype(int) * frame["year_effect"]) * frame["catch"] ** 0.01
    )
    weights = [1, 1, 2, 2, 5, 0]
    fit = fit_frame(frame, "catch ~ fishing_year*area", areas=chain(weights))
    cells = np.log(frame["catch"]).groupby([frame["fishing_year"], frame["area"]]).mean().unstack()
    base, abundance = compute_indices(fit, ["base", "abundance"])
    assert base.table["index"].to_numpy() == pytest.approx(relative(np.exp(cells.mean(axis=1))))
    expected = relative(np.exp(cells) @ weights)
    assert abundance.table["index"].to_numpy() == pytest.approx(expected, rel=1e-5)
    holed = frame.query("not (area == '2' and fishing_year == 2003)")
    with pytest.raises(InputError, match="fishing_year:area"):
        compute_indices(fit_frame(holed, "catch ~ fishing_year*area"))


def test_no_index_without_the_year(fishery, fit_frame):
    with pytest.raises(InputError, match="no fishing year"):
        compute_indices(fit_frame(fishery(), "catch ~ area + (1|diver)"))


def test_regions_get_their_own_trends(fishery, fit_frame):
    frame = fishery(count=4000, sd=0.2)
    frame["region"] = np.where(frame["area"] > "3", "south", "north")
    tilt = 0.2 * (frame["fishing_year"] - 2003) * np.where(frame["region"] == "south", 1, -1)
    frame["catch"] *= np.exp(tilt)
    indices = compute_indices(fit_frame(frame, model="glmm-region"))
    assert [index.region for index in indices] == ["all", "north", "south"]
    for index in indices[1:]:
        own = (frame["year_effect"] + tilt)[frame["region"] == index.region]
        truth = own.groupby(frame["fishing_year"])
        assert index.table["index"].to_numpy() == pytest.approx(
            relative(np.exp(truth.mean())), rel=0.04
        )
        assert index.table["n_records"].tolist() == truth.size().tolist()


@pytest.fixture(scope="module")
def daily(fishery, fit_frame):
    """Area 3 is closed in 2002 and area 7 is never fished. Each area has a trend of its own."""
    frame = fishery(count=5000, years=3, sd=0.05).query(
        "not (area == '3' and fishing_year == 2002)"
    )
    time = (frame["date"] - frame["date"].min()).dt.days / 365
    frame = frame.assign(
        catch=frame["catch"] * np.exp(0.15 * time * (frame["area"].astype(int) - 4))
    )
    areas = chain([1, 2, 1, 1, 3, 1, 0.2], ("a",) * 3 + ("b",) * 4)
    fit = fit_frame(frame, areas=areas, model="glmm-sp-ar")
    indices = compute_indices(fit, INDEX_TYPES, draws=200)
    return fit, {(index.index_type, index.region): index for index in indices}


def test_daily_indices_follow_their_definitions(daily):
    fit, indices = daily
    part, years = fit.parts[0], fit.years
    table = fit.coefficients().set_index(["term", "level"])["estimate"]
    field = pd.DataFrame(part.posterior.field, part.design.fields[0].dates)
    year_effect = pd.Series(np.r_[0, table["fishing_year"]], years)
    eta = field.add(year_effect[part.design.fields[0].period_of_time].to_numpy(), axis=0)
    total = np.exp(eta + table["besag(area)"].to_numpy()) @ fit.areas.weights
    dates = fit.frame.groupby("fishing_year")["date"]
    first_visits = fit.frame.groupby(["fishing_year", "area"])["date"].min()
    days = {
        "eoy": pd.to_datetime([f"{year}-09-30" for year in years]),
        "max": dates.max(),
        "area": first_visits.groupby("fishing_year").max(),
    }
    expected = {kind: total[list(chosen)] for kind, chosen in days.items()}
    expected["abundance"] = total.groupby(part.design.fields[0].period_of_time).mean()
    mean_eta = eta @ (fit.areas.weights / fit.areas.weights.sum())
    expected["base"] = [np.exp(mean_eta[fished].mean()) for fished in dates.unique()]
    for kind, values in expected.items():
        found = indices[kind, "all"].table["index"].to_numpy()
        assert found == pytest.approx(relative(values), rel=0.005), kind
    for kind, chosen in days.items():
        assert indices[kind, "all"].days.tolist() == list(chosen)


def test_unfished_areas_are_predicted_and_flagged(daily):
    index = daily[1]["abundance", "all"]
    status = index.cells.set_index(["fishing_year", "area"])["status"]
    assert status[2002].tolist() == ["fished"] * 2 + ["not fished this year"] + ["fished"] * 3 + [
        "never fished"
    ]
    shares = index.table.set_index("fishing_year")
    assert (shares["never_fished_share"] > 0).all()
    assert (shares["unfished_share"] > shares["never_fished_share"]).tolist() == [
        False,
        True,
        False,
    ]
    falling, rising = (daily[1]["abundance", region].table["index"] for region in "ab")
    assert (rising / falling).is_monotonic_increasing


def test_unseen_divers_add_their_variance_and_offsets_apply(fishery, fit_frame):
    frame = fishery(count=2000, divers=40)
    fit = fit_frame(frame, "catch ~ fishing_year + offset(log(effort)) + (1|diver)")
    new = frame.iloc[[0, 0, 0]].assign(diver=["D1", "new", "new"], effort=[1, 1, 10.0])
    (draws,) = predictor_draws(fit.parts, read_logbook(new).records, 4000, 1)
    sd = fit.hyperparameters()["estimate"][0]
    assert draws[:, 2] - draws[:, 1] == pytest.approx(np.log(10))
    assert draws[:, 0].std() < sd / 2
    assert draws[:, 1].std() == pytest.approx(sd, rel=0.08)


def test_a_lone_region_is_the_whole_stock(fishery, fit_frame):
    fit = fit_frame(fishery().query("area != '3'").assign(region="12"))
    assert [index.region for index in compute_indices(fit)] == ["all"]
