import json

import numpy as np
import pandas as pd
import pytest

import cpue

FORMULA = "catch ~ fishing_year + log(effort) + condition + s(depth) + vessel + (1|tag)"
RULES = {"rule": [{"name": "no QD11X", "drop": 'diver == "QD11X"'}]}
AWKWARD = {
    "formula": "catch ~ fishing_year + s(depth, by=vessel) + I(client == 8765401) + (1|diver:area)",
    "dispersion_formula": "~ vessel",
}
MODELS = {
    "fixed fishers": {"model": "glm", "select": "aic", "cross_validate": "future"},
    "terms that name fishers": AWKWARD,
    "delta": {"model": "glmm-region", "family": "delta-lognormal", "index": "abundance"},
    "quarters": {"model": "glmm-region", "period": "quarter", "reference_year": 2012},
    "space-time": {"model": "space-time", "index": "abundance,area,max"},
    "depletion": {"model": "depletion"},
    "geostatistical": {"model": "geostatistical", "knots": 15, "knot_check": True},
    "nuts": {"model": "glmm", "engine": "nuts", "chains": 2, "warmup": 150, "samples": 150},
}


def enough(records, *keys, least=3):
    """The groups with enough of every kind of fisher, counted the plain way."""
    counts = records.groupby(list(keys))[["diver", "vessel", "client"]].nunique().min(axis=1)
    return set(counts.index[counts >= least])


def assert_no_thin_cell(folder, records):
    years = records["date"].dt.year + (records["date"].dt.month >= 10)
    quarters = (records["date"].dt.month + 2) % 12 // 3 + 1
    records = records.assign(fishing_year=years, period=quarters)
    for path in folder.rglob("*.csv"):
        table = pd.read_csv(path, dtype={"level": str})
        assert not {"file", "line", "source_line", "date", "catch"} & {*table}, path
        table = table[~table["withheld"]] if "withheld" in table else table
        when = [column for column in ("fishing_year", "period") if column in table]
        cells = [(when, table)]
        if "area" in table:
            cells.append((["area", *when], table))
        if "region" in table:
            cells.append((["region", *when], table[table["region"] != "all"]))
        for name in ("area", "region", "condition") if "level" in table else ():
            terms = table.get("group", table.get("term"))
            rows = table[terms.isin([name, f"(1|{name})"])]
            cells.append(
                ([name, *when], rows.assign(**{name: rows["level"].astype(records[name].dtype)}))
            )
        for keys, rows in cells:
            if keys and len(rows):
                assert set(rows.set_index(keys).index) <= enough(records, *keys), (path, keys)


@pytest.fixture(scope="module")
def pair(records, tmp_path_factory):
    """The same run, ordinary and public."""
    folder = tmp_path_factory.mktemp("pair")
    options = {
        "model": "glmm-region",
        "formula": FORMULA,
        "report": False,
        "index": "base,abundance",
        "smooths": "penalised",
    }
    cpue.standardise(records, out=folder / "private", **options)
    cpue.standardise(records, out=folder / "public", public=True, **options)
    return folder / "private", folder / "public"


def test_no_output_holds_a_code(cli, records, leaks, drawn, tmp_path):
    records = records.copy()
    records.loc[5, "diver"] = "qd03x"  # draws a warning that quotes both spellings
    records.loc[7, "catch"] *= 1e4
    records.to_csv(logbook := tmp_path / "from QD01X.csv", index=False)
    (config := tmp_path / "QD02X.toml").write_text(
        'title = "Without qd11x"\ndescription = "Client 8765401 and Zq Kōtuku A agreed."\n'
        '[[rules.rule]]\nname = "no QD11X"\ndrop = \'diver == "QD11X"\'\n'
        "[diagnostics]\nretrospective_years = 1\nimplied_by = ['area', 'tag', 'client']\n"
        "[public]\nmax_share = 1\n",  # or the huge catch would withhold each level that it is in
        encoding="utf-8",
    )
    flags = ("--config", config, "--formula", FORMULA, "--model", "glmm-region")
    out = tmp_path / "out"
    done = cli("standardise", logbook, *flags, "--export", "ss3,xlsx", "--public", "--out", out)
    assert done.code == 0, done.err
    assert "Warning:" in done.err
    assert "calm" in drawn
    assert leaks(out, done.out, done.err, *drawn) == {}
    assert_no_thin_cell(out, records)
    assert "Without [withheld]" in (out / "report.html").read_text("utf-8")


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
def test_nor_does_any_models(records, leaks, drawn, tmp_path, name):
    if name == "delta":
        records = records.assign(catch=records["catch"].mask(records.index % 5 == 0, 0))
    options = {"rules": RULES, "draws": 40, "retrospective_years": 1} | MODELS[name]
    result = cpue.standardise(records, public=True, out=tmp_path, **options)
    assert leaks(tmp_path, *drawn, result.summary(), str(result.private_notices)) == {}
    assert_no_thin_cell(tmp_path, records)
    assert {path.suffix for path in tmp_path.rglob("*.*")} == {".csv", ".json", ".html", ".png"}
    if name == "geostatistical":
        squares = result.tables["squares"]
        side = squares["side_km"].iloc[0]
        centres = records.assign(**(records[["x", "y"]] // side + 0.5) * side)
        assert set(zip(squares["x"], squares["y"], strict=True)) <= enough(centres, "x", "y")
        assert squares["n_records"].sum() > 600


def test_the_search_would_find_them_in_an_ordinary_folder(pair, leaks, records):
    assert {"groomed.csv", "coefficients.csv", "diagnostics/fleet.csv"} <= {*leaks(pair[0])}
    with pytest.raises(AssertionError):
        assert_no_thin_cell(pair[0], records)


def test_thin_values_and_their_complements_go_and_the_rest_keep_their_ratios(pair):
    private, public = (pd.read_csv(folder / "index.csv") for folder in pair)
    withheld = public[public["withheld"]].drop_duplicates(["region", "fishing_year"])
    assert sorted(withheld["region"] + withheld["fishing_year"].astype(str)) == [
        *("North2013", "North2015", "South2013", "South2015", "all2013")
    ]
    assert withheld.select_dtypes("number").drop(columns="fishing_year").isna().all(axis=None)
    groups = [public["index_type"], public["region"]]
    assert np.log(public["index"] / private["index"]).groupby(groups).std().max() < 1e-8
    for column in ("index", "raw_arithmetic"):  # or the mean of 1 would give a withheld value
        assert np.log(public[column]).groupby(groups).mean().abs().max() < 1e-8


def test_a_regions_raw_rate_cannot_be_had_by_subtraction(pair):
    north = pd.read_csv(pair[1] / "index.csv").query("region == 'North' and index_type == 'base'")
    assert list(north["fishing_year"][north["catch_per_effort"].isna()]) == [2013, 2015]


def test_terms_show_only_what_enough_fishers_reach(pair):
    tables = cpue.load(pair[1]).tables
    assert set(tables["effects"].query("term == 'condition'")["level"]) == {"calm", "rough"}
    assert not {"vessel", "(1|tag)", "(intercept)", "condition"} & {*tables["coefficients"]["term"]}
    assert "log(effort)" in {*tables["coefficients"]["term"]}
    assert 15 < tables["smooth_effects"]["x"].max() < 60
    assert "sd (1|tag)" in {*tables["hyperparameters"]["name"]}


def test_an_export_leaves_out_what_is_withheld(pair, tmp_path):
    result = cpue.export(pair[1], format="jabba", region="South", out=tmp_path)
    table = pd.read_csv(result.paths[0])
    assert list(table["Year"][table["cpue"].isna()]) == [2013, 2015]
    assert "withheld in 2013, 2015" in str(result.notices)


@pytest.mark.slow
def test_the_minimum_and_the_columns_can_be_set(records):
    def years(**options):
        return list(cpue.standardise(records, model="glm", **options).index()["fishing_year"])

    assert 2013 in years(min_fishers=2)
    assert 2013 not in years(min_fishers=5, fishers="diver")
    with pytest.raises(cpue.InputError, match="no index to publish"):
        years(min_fishers=5)  # there are four clients
    with pytest.raises(cpue.InputError, match="reference year 2013"):
        years(public=True, reference_year=2013)


@pytest.mark.slow
def test_a_logbook_with_no_fisher_column_needs_a_decision(records, leaks, tmp_path):
    records = records.drop(columns=["diver", "vessel", "client"])
    options = {"formula": "catch ~ fishing_year + (1|tag)", "out": tmp_path, "report": False}
    with pytest.raises(cpue.InputError, match="no column is known"):
        cpue.standardise(records, public=True, **options)
    assert not list(tmp_path.iterdir())
    assert len(cpue.standardise(records, fishers="tag", **options).index()) == 5
    assert len(cpue.standardise(records, min_fishers=1, **options).index()) == 6
    assert leaks(tmp_path) == {}


def test_an_earlier_run_is_replaced_whole_or_refused(records, leaks, tmp_path):
    options = {"model": "glm", "out": tmp_path, "report": False}
    cpue.standardise(records, **options)
    for name in ("groomed.csv", "groomed-earlier.csv", "diagnostics/.notes"):
        path = tmp_path / name
        before = path.read_bytes() if path.exists() else None
        path.write_text("QD01X")
        with pytest.raises(cpue.InputError, match=f"holds {name}"):
            cpue.standardise(records, public=True, **options)
        assert path.read_text() == "QD01X"
        path.write_bytes(before) if before else path.unlink()
    public = cpue.standardise(records, public=True, **options)
    assert leaks(tmp_path) == {}
    assert json.loads((tmp_path / "run.json").read_text("utf-8"))["public"]
    assert "no longer public" in str(cpue.standardise(records, **options).notices)
    (tmp_path / "notes.txt").write_text("QD01X")
    with pytest.raises(cpue.InputError, match="holds notes"):
        public.save(tmp_path)


def test_a_new_table_column_warning_or_figure_is_withheld(records, leaks, tmp_path, monkeypatch):
    from cpue.report.standardisation import index
    from cpue.workflows.standardise import run

    def diagnose(fit, *arguments, real=run.diagnose, **options):
        found = real(fit, *arguments, **options | {"full": False})
        found.add(novel=fit.frame, influence=found.tables["influence"].assign(who="ZT1Q"))
        found.notices.append(cpue.errors.Notice("novel", "ZT1Q"))
        return found

    def add(section, results):
        section.table(results.fit.frame, "Every record.")
        section._add("figure", name="novel", caption="ZT1Q", png=b"IDAT IEND")

    monkeypatch.setattr(run, "diagnose", diagnose)
    monkeypatch.setattr(index, "add", add)
    monkeypatch.setattr("cpue.report.style.render_png", lambda _: b"IDAT IEND")
    cpue.standardise(
        records, formula="catch ~ fishing_year + log(effort)", public=True, out=tmp_path
    )
    assert leaks(tmp_path) == {}
    assert not list(tmp_path.rglob("novel*"))


@pytest.mark.slow
def test_comparing_and_grooming_can_be_public(cli, records, leaks, drawn, tmp_path):
    records.to_csv(logbook := tmp_path / "QD01X.csv", index=False)
    flags = ("--models", "glm,glmm-region", "--public", "--out", tmp_path / "compare")
    for done, name in (
        (cli("compare", logbook, *flags), "compare"),
        (cli("groom", logbook, "--public", "--out", tmp_path / "groom"), "groom"),
    ):
        assert done.code == 0, done.err
        assert leaks(tmp_path / name, done.out, done.err, *drawn) == {}
        assert_no_thin_cell(tmp_path / name, records)
    assert len(pd.read_csv(tmp_path / "compare" / "scores.csv")) == 2


@pytest.mark.slow
def test_so_can_lengths(records, leaks, drawn, tmp_path):
    rng = np.random.default_rng(0)
    lengths = records.head(300).loc[lambda table: table.index.repeat(12)].drop(columns="catch")
    lengths["length"] = rng.normal(135, 8, len(lengths)).round()
    options = {"bin_width": 10, "chains": 2, "draws": 400, "public": True}
    result = cpue.standardise_lengths(lengths, out=tmp_path, **options)
    assert leaks(tmp_path, *drawn) == {}
    assert_no_thin_cell(tmp_path, records)
    assert result.compositions["fishing_year"].nunique() == 5
