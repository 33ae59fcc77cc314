"""A request that could be misread gives the index that was meant, or says what was done instead."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st

import cpue
from cpue.errors import InputError
from cpue.indices import compute_indices
from cpue.logbook import read_logbook
from cpue.models.distribution import read_family
from cpue.models.formula import Reading, parse_formula


@pytest.fixture(scope="module")
def sets():
    rng = np.random.default_rng(4)
    year, hours = rng.integers(2011, 2015, 400), rng.uniform(1, 4, 400)
    hours = (hours + 0.5 * (year - 2011)).round(2)
    zone = rng.choice(["east", "west"], 400)
    density = np.exp(-np.where(zone == "east", 0.5, 0.1) * (year - 2011))
    return pd.DataFrame(
        {
            "year": year,
            "zone": zone,
            "hours": hours,
            "fish": rng.poisson(5 * density * hours),
            "seen": (rng.poisson(0.6 * density * hours) > 0).astype(int),
            "rate": rng.lognormal(np.log(20 * density), 0.4),
        }
    )


def relative(logs):
    return np.exp(np.asarray(logs) - np.mean(logs))


def index_of(fit):
    return compute_indices(fit)[0].table["index"].to_numpy()


def warned(result, code):
    return " ".join(str(n) for n in result.notices if n.code == code and n.warning)


def glm_index(sets, response, family):
    fit = smf.glm(f"{response} ~ 0 + C(year)", sets, family=family, offset=np.log(sets["hours"]))
    return relative(fit.fit().params)


@pytest.fixture(scope="module")
def survey(sets):
    days = np.random.default_rng(0).integers(45, size=len(sets))
    dates = pd.to_datetime(sets["year"].astype(str) + "-09-20") + pd.to_timedelta(days, "D")
    return sets.assign(date=dates)


@pytest.mark.parametrize("header", ["year", "survey_yr"])
def test_fyear_is_a_surveys_own_year(survey, fit_frame, header):
    fit = fit_frame(survey.rename(columns={"year": header}), "log(rate) ~ 0 + fyear")
    assert fit.years.tolist() == [2011, 2012, 2013, 2014]
    assert index_of(fit) == pytest.approx(
        relative(np.log(survey["rate"]).groupby(survey["year"]).mean())
    )
    assert not warned(fit, "year-shifted")


def test_a_comparison_keeps_the_surveys_year(survey):
    formulas = ["rate ~ fyear", "rate ~ fyear + zone"]
    indices = cpue.compare(survey, formula=formulas).tables["index"]
    assert set(indices["fishing_year"]) == {2011, 2012, 2013, 2014}


def test_years_from_dates_are_doubted_only_where_the_files_may_be_meant(survey, fishery, fit_frame):
    assert "column year" in warned(fit_frame(survey, "rate ~ fishing_year"), "year-shifted")
    chosen = cpue.standardise(survey, formula="rate ~ fyear", year_start_month=10)
    assert not warned(chosen, "year-shifted") and chosen.fit.years[-1] == 2015
    all_year = fishery().drop(columns="fishing_year").assign(year=lambda f: f["date"].dt.year)
    assert not warned(fit_frame(all_year, "catch ~ fishing_year"), "year-shifted")
    assert "fyear" in warned(fit_frame(all_year, "catch ~ fyear"), "year-shifted")


@pytest.mark.parametrize(
    "right",
    ["year - offset(log(hours))", "-offset(log(hours)) + year", "year - (offset(log(hours)))"],
)
def test_an_offset_is_kept_whatever_its_sign(sets, fit_frame, right):
    found = index_of(fit_frame(sets, f"fish ~ {right}", family="poisson"))
    assert found == pytest.approx(glm_index(sets, "fish", sm.families.Poisson()), rel=1e-5)


@pytest.mark.parametrize(
    ("offset", "code"),
    [
        ("hours", "offset-without-log"),
        ("hours/24", "offset-without-log"),
        ("v1", "offset-without-log"),
        ("log10(hours)", "offset-base"),
        ("v2", "offset-base"),
        ("log(hours)", None),
        ("v3", None),
        ("ln_soak", None),
    ],
)
def test_an_offset_needs_a_natural_log(sets, fit_frame, offset, code):
    logs = np.log(sets["hours"])
    frame = sets.assign(v1=sets["hours"] / 70, v2=logs / np.log(10), v3=logs + 4, ln_soak=logs)
    fit = fit_frame(frame, f"fish ~ year + offset({offset})", family="poisson")
    assert {n.code for n in fit.notices if n.code.startswith("offset")} == {code} - {None}


@pytest.mark.parametrize("header", ["effort", "v"])
def test_the_catches_show_that_a_lone_offset_holds_logs(sets, fit_frame, header):
    frame = sets[["year", "fish"]].assign(**{header: np.log(1000 * sets["hours"])})
    fit = fit_frame(frame, f"fish ~ year + offset({header})", family="poisson")
    assert not warned(fit, "offset-without-log")


def test_cloglog_gives_relative_density(sets, fit_frame):
    fit = fit_frame(sets, "seen ~ year + offset(log(hours))", family="binomial(link='cloglog')")
    family = sm.families.Binomial(sm.families.links.CLogLog())
    assert index_of(fit) == pytest.approx(glm_index(sets, "seen", family), rel=1e-4)
    logit = fit_frame(sets, "seen ~ year + offset(log(hours))", family="binomial")
    assert "probability" in warned(logit, "binomial-index")


@pytest.mark.parametrize(
    ("header", "base"),
    [("logcpue", 10), ("logcpue", 2), ("y_value", 10), ("ln_cpue_per_100", np.e)],
)
def test_the_other_columns_show_a_logs_base(sets, fit_frame, header, base):
    frame = sets.assign(kg=sets["rate"] * sets["hours"]).drop(columns="rate")
    frame[header] = (np.log(sets["rate"]) / np.log(base)).round(4)
    means = np.log(sets["rate"]).groupby(sets["year"]).mean()
    fit = fit_frame(frame, f"{header} ~ year", family="gaussian")
    assert index_of(fit) == pytest.approx(relative(means), rel=1e-4)


def test_a_doubtful_or_wrong_base_is_named(sets, fit_frame):
    frame = sets.assign(logcpue=np.log10(sets["rate"]))
    alone = fit_frame(frame[["year", "logcpue"]], "logcpue ~ year")
    assert "10^logcpue" in warned(alone, "logged-column")
    assert "10^logcpue" in warned(fit_frame(frame, "exp(logcpue) ~ year"), "transformed-catch")


def test_a_small_rate_is_not_mistaken_for_its_own_log(sets, fit_frame):
    rate = np.random.default_rng(0).uniform(0.001, 0.075, len(sets))
    frame = sets.assign(rate=rate, kg=rate * sets["hours"])
    assert not warned(fit_frame(frame, "rate ~ year"), "logged-column")


@given(
    st.sampled_from(["poisson", "Gamma", "nbinom2"]),
    st.sampled_from(['"', "'", "`"]),
    st.sampled_from(["{q}{n}{q}", '{q}{n}{q}(link = "log")', "family = {q}{n}{q}", "{q}{n}(){q}"]),
)
def test_a_family_may_be_quoted(name, quote, form):
    assert read_family(form.format(q=quote, n=name)).name == read_family(name).name


@pytest.mark.parametrize(
    ("right", "says"),
    [
        ("year + zone + 1|boat/trip", r"brackets, as in \(1\|boat/trip\)"),
        ("(fishing_year + zone + 1|boat)", r"brackets, as in \(1\|boat\)"),
        ("1|boat + year", r"brackets, as in \(1\|boat\)"),
        ("year + offset(log(hours)) + depth||boat", r"\(depth\|\|boat\)"),
        ("year + s(depth, gamma=1.4)", "--gamma 1.4"),
        ("year + s(depth), gamma = 2", "--gamma 2"),
        ('year + f(boat, model="iid", hyper=list(prec=p))', r"write \(1\|boat\)"),
        ("f(year, model='rw1')", r"write rw\(year\)"),
        ("year + f(depth, model='rw2')", r"write s\(depth\)"),
        ("f(year, model='ar1')", r"write ar1\(year\)"),
        ("year + f(id, model='besag', graph=g)", r"write besag\(area\)"),
        ("year + f(field, model=my.spde)", r"write matern\(x, y\)"),
    ],
)
def test_a_formula_that_cannot_be_fitted_says_what_to_write(right, says):
    with pytest.raises(InputError, match=says):
        parse_formula(f"fish ~ {right}", Reading())


def test_a_series_for_each_zone_is_not_averaged_in_silence(sets):
    formula = "rate ~ factor(year):zone"
    averaged = cpue.standardise(sets, formula=formula)
    assert "region" in warned(averaged, "series-combined") and not warned(averaged, "aliased")
    each = cpue.standardise(sets, formula=formula, columns={"region": "zone"})
    east = sets[sets["zone"] == "east"]
    means = np.log(east["rate"]).groupby(east["year"]).mean()
    assert each.index(region="east")["index"].to_numpy() == pytest.approx(relative(means))
    assert not warned(each, "series-combined")


def test_area_weights_are_used_or_said_to_be_unused(sets):
    frame = sets.assign(area=np.where(sets["zone"] == "east", 1, 2))
    options = {"areas": pd.DataFrame({"area": [1, 2], "weight": [20, 1]})}
    for formula in ("rate ~ year*area", "rate ~ year + area"):
        result = cpue.standardise(frame, formula=formula, **options)
        assert 'index="abundance"' in warned(result, "weights-unused")
    summed = cpue.standardise(frame, formula="rate ~ year*area", index="abundance", **options)
    means = np.exp(np.log(frame["rate"]).groupby([frame["year"], frame["area"]]).mean().unstack())
    expected = relative(np.log(means @ [20, 1]))
    assert summed.index()["index"].to_numpy() == pytest.approx(expected, rel=0.01)
    assert not warned(summed, "weights-unused")


@pytest.fixture(scope="module")
def long_table(sets):
    events = sets[["year", "hours"]].assign(set_id=range(len(sets)))
    ours = events.assign(species="BBB", number=sets["seen"] * (1 + sets["fish"]))
    rows = pd.concat([events.assign(species="AAA", number=7), ours[ours["number"] > 0]])
    return rows.assign(catch=2.0 * rows["number"]), ours["number"]


def test_an_event_without_the_species_caught_none(long_table):
    rows, truth = long_table
    logbook = read_logbook(rows.rename(columns={"set_id": "event_key"}), species="BBB")
    records = logbook.records.sort_values("event_key", key=pd.to_numeric)
    assert records["number"].tolist() == truth.tolist()
    assert records["catch"].tolist() == (2 * truth).tolist()
    assert len(records) + len(logbook.rejected) == len(rows)


def test_lost_zeros_are_counted_where_events_have_no_key(long_table):
    rows, truth = long_table
    said = warned(read_logbook(rows, species="BBB"), "species-zeros-lost")
    assert f"{(truth == 0).sum()} fishing events" in said and "event_key=set_id" in said
    coarse = read_logbook(rows.drop(columns=["set_id", "hours"]), species="BBB")
    assert f"{(truth == 0).sum()} fishing events" in warned(coarse, "species-zeros-lost")


def test_events_of_one_species_each_give_no_zeros(sets):
    frame = sets.assign(event_key=range(400), species=["AAA", "BBB"] * 200, catch=sets["rate"])
    assert len(read_logbook(frame, species="BBB").records) == 200
