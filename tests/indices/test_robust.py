"""Cluster-robust errors, against dense algebra, statsmodels and repeated sampling."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st

import cpue
from cpue.errors import InputError
from cpue.indices import compute_indices
from cpue.indices.export.series import load_index
from cpue.indices.robust import ErrorRequest

pytestmark = pytest.mark.filterwarnings("ignore::cpue.errors.CpueWarning")
GLM = "catch ~ fishing_year + vessel + depth"
GLMM = "catch ~ fishing_year + depth + (1|vessel) + (1|area)"
GAM = "catch ~ fishing_year + s(depth, k=5) + (1|vessel)"


def fleet(seed=0, vessels=8, years=5, each=12, shared=0.3, family="lognormal", local=0.0):
    """Synthetic records with no trend. `shared` is the SD of an error of each vessel and year."""
    rng = np.random.default_rng(seed)
    sizes = 1 + rng.poisson(each * np.tile(rng.lognormal(0, 0.5, vessels), years))
    cluster = np.repeat(np.arange(vessels * years), sizes)
    (year, vessel), count = np.divmod(cluster, vessels), len(cluster)
    depth, area = rng.uniform(0, 2, count), rng.integers(6, size=count)
    common = rng.normal(0, shared, vessels * years)[cluster]
    eta = common + rng.normal(0, 0.3, vessels)[vessel] + rng.normal(0, 0.3, 6)[area] + 0.3 * depth
    eta += rng.normal(0, local, (years, 6))[year, area]
    catch = rng.lognormal(eta, 0.6) if "lognormal" in family else rng.gamma(2, np.exp(eta))
    if family.startswith(("delta", "tweedie")):
        catch *= rng.logistic(0.5 + 2 * common) > 0
    names = {"vessel": [f"V{each}" for each in vessel], "area": [f"A{each}" for each in area]}
    return pd.DataFrame({"fishing_year": 2001 + year, **names, "depth": depth, "catch": catch})


def robust(fit, kind="base", cluster=(), **options):
    request = ErrorRequest(True, cluster, "vessel" if fit.logbook.has("vessel") else None)
    return compute_indices(fit, [kind], errors=request, **options)[0]


def warnings_of(notices):
    return {notice.code for notice in notices if notice.warning and "robust" in notice.code}


def year_contrasts(columns, years=5):
    """The centred year effects, where they follow the intercept."""
    rows = np.zeros((years, columns))
    rows[1:, 1:years] = np.eye(years - 1)
    return rows - rows.mean(axis=0)


def design_of(frame, *factors, full=()):
    fixed = [pd.get_dummies(frame[name], drop_first=True) for name in ("fishing_year", *factors)]
    random = [pd.get_dummies(frame[name]) for name in full]
    return np.column_stack([np.ones(len(frame)), *fixed, frame["depth"], *random]).astype(float)


def cr2_errors(x, residuals, cluster, prior=0.0):
    """Each cluster's error in the coefficients, from the whole hat matrix."""
    bread = np.linalg.inv(x.T @ x + prior)
    free, errors = np.eye(len(x)) - x @ bread @ x.T, {}
    for name in np.unique(cluster):
        at = cluster == name
        values, vectors = np.linalg.eigh(free[np.ix_(at, at)])
        errors[name] = bread @ x[at].T @ vectors @ (vectors.T @ residuals[at] / np.sqrt(values))
    return pd.DataFrame(errors).T, bread


def clusters_of(frame):
    return (frame["vessel"] + frame["fishing_year"].astype(str)).to_numpy()


@settings(max_examples=4, deadline=None, derandomize=True)
@given(seed=st.integers(0, 999), each=st.sampled_from([3, 70]))
def test_a_mixed_model_has_cr2_errors_and_keeps_its_priors_share(fit_frame, seed, each):
    frame = fleet(seed, vessels=4, years=3, each=each)
    fit = fit_frame(frame, GLMM)
    sds = fit.hyperparameters().set_index("name")["estimate"]
    sd, x = sds["residual sd"], design_of(frame, full=["vessel", "area"])
    vessel, area = (sds.filter(like=name).item() for name in ("vessel", "area"))
    counts = [4, 4, frame["area"].nunique()]
    prior = np.diag(np.repeat([0, (sd / vessel) ** 2, (sd / area) ** 2], counts))
    y = np.log(frame["catch"].to_numpy())
    residuals = y - x @ np.linalg.solve(x.T @ x + prior, x.T @ y)
    errors, bread = cr2_errors(x, residuals, clusters_of(frame), prior)
    whole = errors.T.to_numpy() @ errors.to_numpy() + sd**2 * bread @ prior @ bread
    rows = year_contrasts(x.shape[1], 3)
    np.testing.assert_allclose(robust(fit).covariance, rows @ whole @ rows.T, 1e-4, 1e-8)


def test_a_delta_models_scores_are_summed_within_each_cluster(fit_frame):
    frame = fleet(family="delta-gamma", each=20)
    x, caught, cluster = design_of(frame), frame["catch"].to_numpy() > 0, clusters_of(frame)
    first = sm.GLM(caught * 1.0, x, sm.families.Binomial()).fit()
    y = frame["catch"].to_numpy()[caught]
    second = sm.GLM(y, x[caught], sm.families.Gamma(sm.families.links.Log())).fit()
    root = np.sqrt(first.mu * (1 - first.mu))
    standard = np.column_stack([np.ones(5), np.eye(5)[:, 1:], np.full(5, frame["depth"].mean())])
    slopes = (1 - first.predict(standard))[:, None] * standard
    presence = cr2_errors(x * root[:, None], first.resid_pearson, cluster)[0] @ slopes.T
    positive = cr2_errors(x[caught], y / second.mu - 1, cluster[caught])[0] @ standard.T
    errors = presence.add(positive, fill_value=0).to_numpy() @ (np.eye(5) - 1 / 5)
    index = robust(fit_frame(frame, "catch ~ fishing_year + depth", family="delta-gamma"))
    np.testing.assert_allclose(index.table["se_log"], np.sqrt((errors**2).sum(axis=0)), 0.02)


def test_with_no_fisher_the_errors_are_hc2_and_the_run_says_so(fit_frame):
    frame = fleet().drop(columns="vessel")
    index = robust(fit_frame(frame, "catch ~ fishing_year + depth"))
    peer = sm.OLS(np.log(frame["catch"]), design_of(frame)).fit(cov_type="HC2")
    rows = year_contrasts(6)
    np.testing.assert_allclose(index.covariance, rows @ peer.cov_params().to_numpy() @ rows.T)
    assert "robust-clusters" in warnings_of(index.notices)


@pytest.mark.parametrize("family", ["gamma", "tweedie(p=1.4)"])
def test_a_glm_has_the_pearson_dispersion(fit_frame, family):
    frame = fleet(family=family)
    frame.loc[::25, "catch"] *= 20
    link = sm.families.links.Log()
    peer = sm.families.Gamma(link) if family == "gamma" else sm.families.Tweedie(link, 1.4)
    found = smf.glm("catch ~ C(fishing_year) + vessel + depth", frame, family=peer).fit(tol=1e-12)
    rows = year_contrasts(len(found.params))
    index = compute_indices(fit_frame(frame, GLM, family=family))[0]
    expected = rows @ found.cov_params().to_numpy() @ rows.T
    np.testing.assert_allclose(index.covariance, expected, 1e-4)
    assert "se_log_robust" not in index.table  # nobody asked for it


def test_equal_clusters_give_the_t_interval_of_their_means(fit_frame):
    frame = fleet(vessels=4, years=2, each=60).groupby(["fishing_year", "vessel"]).head(5)
    index = robust(
        fit_frame(frame, "catch ~ fishing_year"), cluster=["vessel"], reference_year=2001
    )
    means = np.log(frame["catch"]).groupby([frame["vessel"], frame["fishing_year"]]).mean()
    paired = sm.stats.DescrStatsW(means.unstack().diff(axis=1)[2002])
    limits = np.log(index.table.loc[1, ["lower", "upper"]].to_numpy(float))
    np.testing.assert_allclose(limits, paired.tconfint_mean(), 1e-6)


@pytest.mark.parametrize("each", [12, 150])
def test_a_year_with_one_vessel_does_not_get_a_tiny_error(fit_frame, each):
    frame = fleet(each=each).query("fishing_year != 2003 or vessel == 'V1'")
    index = robust(fit_frame(frame, GLM))
    assert index.table["se_log"].idxmax() == 2
    assert (index.table["se_log"] > index.table["se_log_model"])[2]
    assert "robust-one-cluster" in warnings_of(index.notices)


def test_a_year_that_caught_nothing_keeps_the_models_error(fit_frame):
    frame = fleet(family="delta-gamma")
    frame.loc[frame["fishing_year"] == 2003, "catch"] = 0
    table = robust(fit_frame(frame, GLM, family="tweedie")).table
    without = robust(fit_frame(frame.query("fishing_year != 2003"), GLM, family="tweedie")).table
    np.testing.assert_allclose(table["se_log"][2], table["se_log_model"][2], 0.01)
    np.testing.assert_allclose(table["se_log"].drop(2), without["se_log"], 0.03)


def test_an_absolute_total_has_the_robust_error_too(fit_frame):
    frame = fleet().assign(x=lambda f: f["depth"], y=lambda f: f["depth"] % 0.3)
    grid = pd.DataFrame({"x": [0.5, 1.5, 0.5, 1.5], "y": [0, 0, 1, 1], "cell_area": 1.0})
    fit = fit_frame(frame, "catch ~ fishing_year", grid=grid, family="gamma")
    x = pd.get_dummies(frame["fishing_year"]).to_numpy(float)
    residuals = frame["catch"] / frame.groupby("fishing_year")["catch"].transform("mean") - 1
    errors = cr2_errors(x, residuals.to_numpy(), clusters_of(frame))[0]
    found = robust(fit, "abundance").table["total_se_log"]
    np.testing.assert_allclose(found, np.sqrt((errors**2).sum()), 1e-3)


def test_two_vessels_are_clustered_by_month_too(fit_frame):
    frame = fleet(vessels=2, each=60)
    fit = fit_frame(frame.assign(month=1 + np.arange(len(frame)) % 12), GLM)
    named = robust(fit, cluster=["vessel", "fishing_year", "month"])
    pd.testing.assert_frame_equal((default := robust(fit)).table, named.table)
    assert "robust-clusters" in warnings_of(default.notices) - warnings_of(named.notices)


def test_the_warning_needs_errors_that_the_model_omits(fit_frame):
    def warns(seed, shared):
        fit = fit_frame(fleet(seed, vessels=5, shared=shared), GLM + " + area")
        index = compute_indices(fit, errors=ErrorRequest(fisher="vessel"))[0]
        return "robust-errors-differ" in warnings_of(index.notices)

    assert not any(warns(seed, 0) for seed in range(6))
    assert all(warns(seed, 0.5) for seed in range(3))


def test_robust_errors_reach_the_limits_the_covariance_and_the_exports(cli, tmp_path):
    fleet().to_csv(source := tmp_path / "in.csv", index=False)
    plain = cpue.standardise(source, formula=GLMM).indices[0].table
    flags = ["--errors", "robust", "--cluster", "vessel,fishing_year", "--no-report"]
    cli("standardise", source, "--formula", GLMM, *flags, "--out", tmp_path / "out")
    table = pd.read_csv(tmp_path / "out" / "index.csv")
    same = ["index", "se_log_model", "se_log_robust"]
    np.testing.assert_allclose(table[same], plain[same], 1e-5)
    np.testing.assert_allclose(plain["se_log"], plain["se_log_model"])
    np.testing.assert_allclose(table["se_log"], plain["se_log_robust"], 1e-5)
    assert (np.log(table["upper"] / table["index"]) > 2 * table["se_log"]).all()
    np.testing.assert_allclose(load_index(tmp_path / "out").table["se_log"], table["se_log"], 1e-4)


def test_a_public_folder_rescales_both_errors_without_a_withheld_year(tmp_path):
    frame = fleet().query("fishing_year != 2003 or vessel in ('V1', 'V2')")
    options = {"formula": GLMM, "report": False}
    private = cpue.standardise(frame, errors="robust", **options).indices[0]
    cpue.standardise(frame, public=True, out=tmp_path / "out", **options)
    table = pd.read_csv(tmp_path / "out" / "index.csv")
    centre, shown = np.eye(4) - 1 / 4, private.covariance.drop(index=2003, columns=2003).to_numpy()
    assert table.loc[2, ["se_log_model", "se_log_robust", "df_robust"]].isna().all()
    expected = np.sqrt(np.diag(centre @ shown @ centre))
    np.testing.assert_allclose(table["se_log_robust"].dropna(), expected, 1e-4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cluster": "skipper"}, "No column is named 'skipper'"),
        ({"cluster": "fishing_year"}, "only one cluster"),
        ({"errors": "robust", "engine": "nuts"}, "NUTS"),
        (
            {"errors": "robust", "formula": "catch ~ fishing_year * vessel"},
            "fits each cluster .* exactly",
        ),
    ],
)
def test_errors_that_cannot_be_given_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        cpue.standardise(fleet(), **{"formula": GLM} | options)


def test_a_field_model_says_that_it_has_none(fit_frame, fishery):
    frame = fishery(count=150, years=3).assign(x=lambda f: f["depth"], y=lambda f: f["effort"])
    fit = fit_frame(frame, "catch ~ fishing_year + matern(x, y)")
    index = compute_indices(fit, ["base"], draws=20, errors=ErrorRequest())[0]
    assert index.table["se_log_robust"].isna().all()
    assert "no-robust-errors" in {notice.code for notice in index.notices}
    with pytest.raises(InputError, match="random field"):
        robust(fit)
    with pytest.raises(InputError, match="random field"):
        cpue.standardise(frame, model="geostatistical", errors="robust")


@pytest.mark.slow
@pytest.mark.parametrize("vessels", [4, 25])
@pytest.mark.parametrize(
    ("formula", "family"),
    [
        (GLM, "lognormal"),
        (GLM, "gamma"),
        (GLM, "delta-gamma"),
        (GLMM, "lognormal"),
        (GAM, "lognormal"),
        (GLMM + " + (1|area:fishing_year)", "lognormal"),
    ],
)
def test_the_limits_cover_when_a_vessels_records_share_errors(fit_frame, formula, family, vessels):
    tables, local = [], 0.2 * (":" in formula)
    for seed in range(40):
        frame = fleet(seed, vessels, years=8, each=15, family=family, local=local)
        fit = fit_frame(frame, formula, family=family, smooths="penalised")
        tables.append(robust(fit, draws=200).table)
    table = pd.concat(tables)
    covered = ((table["lower"] < 1) & (table["upper"] > 1)).mean()
    by_model = (np.log(table["index"]).abs() < 1.96 * table["se_log_model"]).mean()
    print(f"\n{formula}, {family}, {vessels} vessels: model {by_model:.1%}, robust {covered:.1%}")
    assert 0.9 <= covered <= 0.98
    assert by_model < covered
