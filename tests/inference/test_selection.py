import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

from cpue.errors import InputError
from cpue.indices import compute_indices
from cpue.logbook import read_logbook
from cpue.models import ModelSpec, fit_model
from cpue.models.selection import SelectionSettings, select_terms
from cpue.settings import validate

OFFERED = "catch ~ fishing_year + noise + diver + factor(junk) + log(effort) + area"
PLANTED = {"diver", "log(effort)", "area"}


@pytest.fixture
def frame(fishery):
    rng = np.random.default_rng(1)
    return fishery(count=900).assign(noise=rng.normal(size=900), junk=rng.integers(4, size=900))


def select(frame, formula=OFFERED, family="lognormal", model=None, **settings):
    spec = ModelSpec(formula=formula, family=family, model=model)
    return select_terms(read_logbook(frame), spec, SelectionSettings(**settings))


def chosen(selection):
    return set(selection.spec.formula.split(" ~ ")[1].split(" + ")) - {"fishing_year"}


def test_trawl_terms_enter_as_in_r(shared_data):
    logbook = read_logbook(shared_data / "public" / "trawl_shots.csv")
    terms = ["factor(Zone)", "DayNight", "factor(Month)", "Vessel", "factor(floor(Depth/25)*25)"]
    spec = ModelSpec(formula="I(catch_kg/Effort) ~ Year")
    steps = select_terms(logbook, spec, SelectionSettings(candidates=terms, threshold=0)).steps[1:]
    for term, name in zip(
        steps["term"], ["depth", "vessel", "month", "daynight", "zone"], strict=True
    ):
        assert name in term.lower()
    assert steps["r2"].round(4).tolist() == [0.1030, 0.1289, 0.1517, 0.1685, 0.1832]


@pytest.mark.parametrize("direction", ["forward", "backward", "both"])
@pytest.mark.parametrize("rule", [{"criterion": "r2"}, {"criterion": "aic", "threshold": 6}])
def test_planted_effects_are_found_and_noise_left_out(frame, direction, rule):
    assert chosen(select(frame, direction=direction, **rule)) == PLANTED


@pytest.mark.parametrize(
    ("family", "peer"),
    [
        ("lognormal", sm.families.Gaussian()),
        ("gamma", sm.families.Gamma(sm.families.links.Log())),
        ("poisson", sm.families.Poisson()),
        ("binomial", sm.families.Binomial()),
    ],
)
def test_deviance_and_aic_match_statsmodels(frame, family, peer):
    if family in ("poisson", "binomial"):
        frame["catch"] = np.random.default_rng(0).poisson(frame["catch"] / 2)
    frame["response"] = {
        "lognormal": np.log(frame["catch"].clip(1e-9)),
        "binomial": (frame["catch"] > 0) * 1.0,
    }.get(family, frame["catch"])
    last = select(frame, "catch ~ fishing_year + area + log(effort)", family).steps.iloc[-1]
    fit = smf.glm("response ~ C(fishing_year) + area + np.log(effort)", frame, family=peer).fit()
    assert last["deviance"] == pytest.approx(fit.deviance)
    assert last["r2"] == pytest.approx(1 - fit.deviance / fit.null_deviance)
    if family == "lognormal":
        assert last["aic"] == pytest.approx(fit.aic + 2 + 2 * frame["response"].sum())
    elif family != "gamma":  # statsmodels does not maximise over the gamma's shape
        assert last["aic"] == pytest.approx(fit.aic)


@pytest.mark.parametrize("family", ["tweedie", "negative-binomial"])
def test_families_with_a_shape_never_lose_deviance_by_adding(frame, family):
    frame["catch"] = np.random.default_rng(0).poisson(frame["catch"])
    selection = select(frame, family=family)
    assert chosen(selection) == PLANTED
    assert (selection.trials["change"] > 0).all()


def test_deviance_threshold_is_a_share_of_the_residual_deviance(frame):
    steps = select(frame, criterion="deviance").steps
    np.testing.assert_allclose(steps["change"][1:], -steps["deviance"].pct_change()[1:])
    assert steps["change"].min() > 0.005


def test_a_stand_in_is_removed_once_the_real_terms_are_in(frame):
    frame["proxy"] = frame["eta"] - frame["year_effect"] + 0.35 * frame["noise"]
    formula = "catch ~ fishing_year + proxy + diver + area + log(effort)"
    assert "proxy" in chosen(select(frame, formula))
    assert chosen(select(frame, formula, direction="both")) == PLANTED


def test_delta_parts_choose_their_own_terms(frame):
    frame["catch"] *= np.random.default_rng(2).random(900) < 1 / (1 + np.exp(-2 * frame["noise"]))
    selection = select(frame, family="delta-lognormal", threshold=0.02)
    assert selection.spec.presence_formula == "catch ~ fishing_year + noise"
    assert chosen(selection) == PLANTED


def test_a_cyclic_spline_and_an_interaction_are_found(frame):
    frame["catch"] *= np.exp(0.4 * np.cos(frame["date"].dt.month * np.pi / 6))
    frame["catch"] *= frame["effort"] ** np.where(frame["area"] < "4", 0.6, -0.3)
    formula = f"{OFFERED} + s(month, bs='cc')"
    extra = chosen(select(frame, formula, interactions=True)) - PLANTED
    assert {frozenset(term.split(":")) for term in extra} == {
        frozenset(["s(month, bs='cc')"]),
        frozenset(["area", "log(effort)"]),
    }


@pytest.mark.parametrize("has_gap", [False, True])
def test_a_year_interaction_is_averaged_over_or_refused_aloud(frame, has_gap):
    frame["catch"] *= np.exp(0.5 * (frame["fishing_year"] - 2003) * (frame["area"] < "3"))
    frame = frame[~(has_gap & (frame["area"] == "1") & (frame["fishing_year"] == 2002))]
    selection = select(frame, "catch ~ fishing_year + area + log(effort)", interactions=True)
    assert ("fishing_year:area" in chosen(selection)) != has_gap
    codes = [n.code for n in selection.notices if "fishing_year:area" in n.message]
    assert codes == ["not-selectable" if has_gap else "year-interaction"]
    assert len(compute_indices(fit_model(read_logbook(frame), selection.spec))[0].table) == 5


def test_a_competing_year_that_loses_is_added_for_the_index(frame):
    frame["catch"] /= np.exp(frame["year_effect"])
    selection = select(frame, year="competing")
    assert selection.steps["r2"].iloc[0] == pytest.approx(0)
    assert selection.steps["action"].tolist() == ["start", "add", "add", "add", "add for the index"]
    assert [notice.code for notice in selection.notices] == ["year-not-selected"]


def test_candidates_are_compared_on_the_same_records(frame):
    frame.loc[:299, "noise"] = np.nan
    selection = select(frame)
    np.testing.assert_allclose(selection.steps["deviance"], select(frame[300:]).steps["deviance"])
    assert "fitted to 300 more" in selection.notices[0].message


def test_a_named_model_keeps_its_structure_and_name(frame):
    candidates = ["log(effort)", "noise", "(1|diver)"]
    spec = select(frame, "catch ~ 1", model="space-time", candidates=candidates).spec
    assert spec.model == "space-time"
    assert spec.formula == "catch ~ besag(area) + log(effort) + (1|diver) + ar1(date, area)"


def test_a_named_model_does_not_bring_back_a_rejected_term(frame):
    frame["area"] = frame["junk"] + 1
    selection = select(frame, None, model="glm")
    assert "area" not in fit_model(read_logbook(frame), selection.spec).formula.columns


def test_mistakes_are_named(frame):
    with pytest.raises(InputError, match="no terms to select"):
        select(frame, "catch ~ fishing_year")
    with pytest.raises(InputError, match="cannot be a candidate"):
        select(frame, candidates=["offset(log(effort))"])
    with pytest.raises(InputError, match="write 1% as"):
        validate(SelectionSettings, {"threshold": 1})
