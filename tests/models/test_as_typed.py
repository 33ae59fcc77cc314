"""Formulas as analysts type them give the index of a plainer twin, a warning, or a refusal."""

import calendar

import numpy as np
import pandas as pd
import pytest

import cpue
from cpue.errors import InputError
from cpue.indices import compute_indices
from cpue.indices.export import series_from_table


@pytest.fixture(scope="module")
def records(fishery):
    frame, rng = fishery(count=500), np.random.default_rng(1)
    month, rate = frame["date"].dt.month, frame["catch"] / frame["effort"]
    return frame.drop(columns=["eta", "year_effect"]).assign(
        month=month,
        zone=rng.integers(1, 4, 500),
        permit=frame["diver"].str[1:].astype(int) * 37 + 1000,
        LnCE=np.log(rate),
        log10_cpue=np.log10(rate),
        hooks=20,
        fish=rng.binomial(20, rate / (rate + 3)),
        day=frame["date"].dt.strftime("d%Y%m%d"),
    )


def index_of(fit):
    return compute_indices(fit)[0].table[["index", "se_log"]].to_numpy()


def warned(fit, code):
    return " ".join(str(n) for n in fit.notices if n.code == code and n.warning)


@pytest.mark.parametrize(
    ("typed", "twin"),
    [
        ("log(catch/effort) ~ 0 + as.factor(fishing_year)", "catch ~ offset(log(effort))"),
        ("log(catch) - log(effort) ~ 1", "catch ~ offset(log(effort))"),
        ("log10(catch) ~ offset(log10(effort))", "catch ~ offset(log(effort))"),
        ("log(catch, base=2) ~ offset(log(effort, 2))", "catch ~ offset(log(effort))"),
        ("log10(catch) ~ offset(log(effort))", "catch ~ offset(log(10)*log(effort))"),
        ("LnCE ~ 1", "catch ~ offset(log(effort))"),
        ("log10_cpue ~ 1", "catch ~ offset(log(effort))"),
        ("log1p(catch) ~ 1", "I(catch + 1) ~ 1"),
        ("catch ~ scale(depth) + I(scale(depth)^2)", "catch ~ poly(depth, 2)"),
        ("catch ~ bs(depth, degree=2)", "catch ~ depth + I(depth^2)"),
        ("catch ~ C(factor(zone), contr.sum)", "catch ~ relevel(factor(zone), ref='2')"),
        ("catch ~ cut(depth, c(0, 10, Inf), dig.lab=4)", "catch ~ I(depth > 10)"),
        ("catch ~ s(permit, bs='re')", "catch ~ (1|diver)"),
        ("catch ~ s(permit, depth, bs='re')", "catch ~ (0 + depth|diver)"),
        ("catch ~ (1|date)", "catch ~ (1|day)"),
        ("catch ~ (1|date:zone)", "catch ~ (1|day:zone)"),
    ],
)
def test_two_spellings_give_one_index(records, fit_frame, typed, twin):
    first, second = (index_of(fit_frame(records, f"{f} + fishing_year")) for f in (typed, twin))
    assert first == pytest.approx(second, rel=1e-5)


@pytest.mark.parametrize(
    ("formula", "family", "code", "says"),
    [
        ("LnCE ~ 1", "gaussian", "logged-column", "exp(LnCE)"),
        ("sqrt(catch) ~ 1", "lognormal", "transformed-catch", "not in proportion"),
        ("log(catch + 1) ~ 1", "lognormal", "added-constant", "flattens the trend"),
        ("fish/hooks ~ 1", "binomial", "presence", "--weights"),
        ("catch ~ month", "lognormal", "code-as-number", "factor(month)"),
        ("catch ~ s(permit, k=4)", "lognormal", "code-as-number", "(1|permit)"),
        ("log(catch) ~ s(permit, k=4)", "lognormal", "code-as-number", "(1|permit)"),
        ("catch ~ s(depth, by=zone)", "lognormal", "code-as-number", "factor(zone)"),
        ("catch ~ depth:zone", "lognormal", "code-as-number", "factor(zone)"),
    ],
)
def test_doubts_are_warned_of(records, fit_frame, formula, family, code, says):
    assert says in warned(fit_frame(records, f"{formula} + fishing_year", family=family), code)


def test_amounts_and_curves_of_the_season_are_not_doubted(records, fit_frame):
    formula = "log(catch) ~ fishing_year + s(month, k=5) + I(zone) + round(depth) + (1|permit)"
    assert not warned(fit_frame(records, formula), "code-as-number")


@pytest.mark.parametrize(
    ("formula", "options", "says"),
    [
        ("LnCE ~ fishing_year", {"family": "gamma"}, r"Write exp\(LnCE\)"),
        ("catch ~ fishing_year", {"family": "gaussian"}, r"If catch is a log already"),
        ("log(catch) ~ fishing_year", {"family": "gamma"}, "Remove the log"),
        ("gam(catch ~ fishing_year, data=d)", {}, "formula alone"),
        ("catch ~ fishing_year + s(depth, m=c(2, 0))", {}, "two numbers"),
        ("catch ~ fishing_year", {"family": "quasipoisson"}, "nbinom1"),
        ("catch ~ fishing_year", {"family": "Gamma(link='inverse')"}, "only with the log link"),
        ("catch ~ fishing_year", {"dispersion_formula": "~0"}, "not fitted"),
        ("fish ~ fishing_year", {"family": "zip", "zero_formula": "~(1|diver)"}, "only fixed"),
        ("catch ~ fishing_year + s(depth, by=factor(date))", {}, "limit is 100"),
        ("catch ~ fishing_year + (factor(date)|diver)", {}, "limit is 8"),
        ("catch ~ fishing_year + diag(factor(date)|diver)", {}, "limit is 100"),
        ("catch ~ fishing_year + te(depth, effort, k=50)", {}, "limit is 2,000"),
    ],
)
def test_what_is_not_fitted_is_refused_by_name(records, fit_frame, formula, options, says):
    with pytest.raises((InputError, ValueError), match=says):
        fit_frame(records, formula, **options)


@pytest.mark.parametrize(
    ("formula", "model", "says"),
    [(None, "space-time", "5,000 areas"), ("catch ~ fishing_year + factor(trip)", None, "fixed")],
)
def test_sizes_past_real_use_are_refused(fishery, fit_frame, formula, model, says):
    frame = fishery(count=9000).assign(trip=np.arange(9000), area=np.arange(9000) % 5000 + 1)
    with pytest.raises(InputError, match=f"{says}.*limit is"):
        fit_frame(frame, formula, model=model)


def test_glmmtmbs_short_zero_formulas(records, fit_frame):
    def index(**options):
        return index_of(fit_frame(records, "fish ~ fishing_year + depth", **options))

    assert index(family="nbinom2", zero_formula="~0") == pytest.approx(index(family="nb"))
    same = index(family="ziGamma(link='log')", zero_formula="~ .")
    assert same == pytest.approx(index(family="delta-gamma"))


def test_proportions_are_the_yearly_share(records, fit_frame):
    shares = np.log(records.groupby("fishing_year")["fish"].mean())
    for left, weights in (("cbind(fish, hooks - fish)", None), ("fish/hooks", "hooks")):
        fit = fit_frame(records, f"{left} ~ fishing_year", family="binomial", weights=weights)
        assert index_of(fit)[:, 0] == pytest.approx(np.exp(shares - shares.mean()), rel=1e-3)


@pytest.mark.parametrize("names", [calendar.month_abbr, calendar.month_name])
def test_month_names_are_levels_unless_a_curve_is_asked_for(records, fit_frame, names):
    numbered = records.drop(columns="date")
    named = numbered.assign(month=[names[month] for month in records["month"]])
    for typed, twin in (("month*depth", "factor(month)*depth"), ("s(month, bs='cc', k=5)",) * 2):
        first = fit_frame(named, f"log(catch) ~ fishing_year + {typed}")
        second = fit_frame(numbered, f"log(catch) ~ fishing_year + {twin}")
        assert index_of(first) == pytest.approx(index_of(second))


@pytest.mark.parametrize("options", [{}, {"model": "glmm"}, {"select": "aic"}])
def test_the_formulas_year_is_the_indexs_beside_a_date(records, options):
    frame = records.drop(columns="fishing_year").assign(year=records["date"].dt.year)
    formula = "catch ~ factor(year) + log(effort) + (1|diver) + (1|area)"
    dated = cpue.standardise(frame, formula=formula, **options).index()
    plain = cpue.standardise(frame.drop(columns=["date", "day", "month"]), formula=formula).index()
    assert dated["index"].tolist() == pytest.approx(plain["index"].tolist(), rel=1e-5)


def test_a_product_of_splines_on_fixed_stations_is_not_aliased(fit_frame):
    rng = np.random.default_rng(0)
    stations = pd.DataFrame({"east": np.linspace(-135, -134, 44)})
    stations["north"] = 56 + (stations["east"] + 135) + rng.normal(0, 0.02, 44)
    frame = stations.merge(pd.DataFrame({"year": range(2001, 2007)}), how="cross")
    frame["catch"] = rng.lognormal(0.1 * (frame["year"] - 2001), 0.3)
    means = np.log(frame["catch"]).groupby(frame["year"]).mean()  # the design is balanced
    for term in ("s(east, k=5)*s(north, k=5)", "poly(east, 3, raw=TRUE)*north"):
        found = index_of(fit_frame(frame, f"catch ~ factor(year) + {term}"))[:, 0]
        assert found == pytest.approx(np.exp(means - means.mean()).to_numpy(), rel=1e-5)


@pytest.mark.parametrize("family", ["tweedie", "nbinom1", "delta-gamma", "zero-inflated-poisson"])
def test_a_year_of_zeros_leaves_the_others_as_they_were(records, fit_frame, family):
    frame = records.assign(fish=records["fish"].where(records["fishing_year"] != 2003, 0))
    whole, rest = (
        compute_indices(fit_frame(rows, "fish ~ fishing_year", family=family), draws=4000)[0].table
        for rows in (frame, frame[frame["fishing_year"] != 2003])
    )
    exported = series_from_table(whole).table
    assert exported["index"].tolist() == pytest.approx(rest["index"].tolist(), rel=0.01)
    assert exported["se_log"].tolist() == pytest.approx(rest["se_log"].tolist(), rel=0.08)


@pytest.mark.parametrize(
    "options", [{"family": "gamma", "model": "space-time"}, {"family": "tweedie", "model": "glm"}]
)
def test_one_record_that_moves_a_year_is_named(fishery, tmp_path, options):
    frame = fishery(count=300, areas=3, years=3).drop(columns=["eta", "year_effect"])
    frame.loc[100, "catch"] *= 1e4
    frame.to_csv(tmp_path / "log.csv", index=False)
    result = cpue.standardise(tmp_path / "log.csv", draws=100, **options)
    assert "line 102" in warned(result, "outlier")


def test_a_smooth_year_survives_a_retrospective(records):
    result = cpue.standardise(records, formula="log(catch) ~ s(fishing_year)", all_refits=True)
    assert (result.tables["retrospective"]["status"] == "ok").all()


def test_a_year_only_model_has_even_residuals(fishery):
    result = cpue.standardise(fishery(count=1500), formula="catch ~ fishing_year")
    spread = result.tables["residual_spread"].query("by == 'fitted'")["sd"]
    assert spread.between(0.8, 1.2).all()


def test_a_walk_with_no_trend_still_has_errors(fishery, fit_frame):
    frame = fishery(count=300)
    frame["catch"] /= np.exp(
        np.log(frame["catch"]).groupby(frame["fishing_year"]).transform("mean")
    )
    assert index_of(fit_frame(frame, "catch ~ rw(fishing_year)"))[:, 1].min() > 0.01
