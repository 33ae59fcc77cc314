"""Whatever the input, the outcome is a result or one of the package's own errors.

For a longer search, set CPUE_FUZZ_EXAMPLES to a number such as 3000.
"""

# ruff: noqa: SIM905

import gzip
import io
import json
import os
import shutil
import warnings
import zipfile
from contextlib import contextmanager, suppress

import numpy as np
import pandas as pd
import pytest
import rdata
from hypothesis import HealthCheck, example, given, settings
from hypothesis import strategies as st

import cpue
from cpue.errors import CpueError, InputError
from cpue.logbook import read_logbook
from cpue.logbook.grooming.apply import apply_rules
from cpue.logbook.grooming.rules import RuleSet
from cpue.models import ModelSpec, fit_model
from cpue.settings import validate

fuzz = settings(
    max_examples=int(os.environ.get("CPUE_FUZZ_EXAMPLES", "25")),
    suppress_health_check=list(HealthCheck),
)
pick = st.sampled_from


@contextmanager
def handled():
    """Let the package's own errors pass. Any other, or a raw warning from NumPy, fails the test."""
    with warnings.catch_warnings(), suppress(CpueError):
        warnings.simplefilter("error", RuntimeWarning)
        yield


@pytest.fixture(scope="module")
def records(fishery):
    frame = fishery(count=80, years=3, divers=5, areas=4).drop(columns=["eta", "year_effect"])
    gappy = frame["depth"].mask(frame.index % 7 == 0)
    return frame.assign(
        gappy=gappy, gear=["pot", "net"] * 40, x=frame.index % 9, y=frame.index % 5
    ).round(dict.fromkeys(["catch", "effort", "depth", "gappy"], 1))


COLUMNS = pick("catch effort depth gappy gear area diver date month fishing_year x y".split())
CONSTANTS = pick(
    "0 1 2 3 -1 0.5 1e999 1e30 1e-320 TRUE F 'a' '' 'cc' 're' '2001-01-01' c()".split()
)
FUNCTIONS = pick(
    "s te ti poly ns bs splines::ns log exp sqrt round scale cut factor relevel ordered I C c seq "
    "quantile mean sd ifelse first missing paste interaction pmin count_distinct day_of_year "
    "offset rw ar1 besag matern cbind as.numeric".split()
)
KEYWORDS = pick(
    "k bs by m d fx df degree knots period breaks ref center scale probs length".split()
)
SIGNS = pick("+ - * / : ^ | || & == < >= %in% %%".split())


def _compound(inner):
    argument = inner | st.builds("{}={}".format, KEYWORDS, inner)
    rest = st.lists(argument, max_size=3)
    return (
        st.builds(
            lambda f, x, more: f"{f}({', '.join([x, *more])})", FUNCTIONS, COLUMNS | inner, rest
        )
        | st.builds("({} {} {})".format, inner, SIGNS, inner)
        | st.builds("{}({})".format, pick(["-", "!"]), inner)
    )


EXPRESSIONS = (
    _compound(st.recursive(COLUMNS | CONSTANTS, _compound, max_leaves=3)) | COLUMNS | CONSTANTS
)


# Terms of the right shape, so that odd options get past the parser and reach the design.
OPTIONS = {
    "s(depth, {})": "k bs m fx by period",
    "te(x, y, {})": "k bs m d fx",
    "s(month, bs='cc', {})": "k period",
    "poly(depth, {})": "degree raw",
    "ns(depth, {})": "df knots Boundary.knots",
    "bs(gappy, {})": "df knots degree",
    "cut(depth, {})": "breaks right labels",
    "cut(depth, quantile(depth, {}))": "probs",
    "cut(depth, seq(0, 30, {}))": "by length",
    "scale(depth, {})": "center scale",
    "relevel(area, {})": "ref",
    "round(depth, {})": "digits",
    "rw(month, {})": "by",
    "matern(x, y, {})": "by k",
}
VALUES = CONSTANTS | COLUMNS | st.builds("c({}, {})".format, CONSTANTS, CONSTANTS)
TERMS = st.one_of(
    st.builds("{}={}".format, pick(keys.split()), VALUES).map(term.format)
    for term, keys in OPTIONS.items()
) | st.builds(
    str.format,
    pick(["I({})", "offset({})", "s({})", "(1|{})", "({}|diver)", "area:{}", "factor({})"]),
    EXPRESSIONS,
)


class DesignBuiltError(CpueError):
    """Stops a fit before its search."""


@pytest.fixture(scope="module")
def logbook(records):
    return read_logbook(records)


@fuzz
@given(
    st.builds("catch ~ fishing_year + {}".format, TERMS | EXPRESSIONS)
    | EXPRESSIONS.map("{} ~ fishing_year".format)
)
def test_formulas(logbook, monkeypatch, formula):
    def stop(*_):
        raise DesignBuiltError

    monkeypatch.setattr("cpue.models.latent.fitting._posterior", stop)
    with handled():
        fit_model(logbook, validate(ModelSpec, {"formula": formula}))


@pytest.mark.parametrize("term", ["s(depth, 1e999)", "area*scale(month, depth, c('a', 1))"])
def test_an_impossible_option_is_named(logbook, term):
    with pytest.raises(InputError, match=r"1e999|depth|'a'"):
        fit_model(logbook, ModelSpec(formula=f"catch ~ fishing_year + {term}"))


NAMES = COLUMNS | pick(["new", "lat", "source_line"])
SOME = st.lists(NAMES, min_size=1, max_size=2)
ACTIONS = {
    "drop": EXPRESSIONS,
    "keep": EXPRESSIONS,
    "set": st.dictionaries(NAMES, EXPRESSIONS, min_size=1, max_size=2),
    "require": SOME,
    "duplicates": SOME,
    "recode": st.dictionaries(
        NAMES, st.dictionaries(pick(["1", "pot", "2001"]), pick(["", "z", "4"]))
    ),
    "fill": st.fixed_dictionaries({"column": NAMES, "by": SOME}),
    "collapse": st.fixed_dictionaries(
        {"by": SOME}, optional=dict.fromkeys(["sum", "mean", "clear"], SOME)
    ),
    "core_fleet": st.fixed_dictionaries({"unit": NAMES, "min_years": st.just(1)}),
    "outliers": st.fixed_dictionaries(
        {"columns": SOME, "by": SOME, "unit": NAMES, "min_values": st.just(5)}
    ),
}
WHERE = {"where": pick(["depth > 9", "depth > 99", "gappy < 9"])}
RULES = st.one_of(
    st.fixed_dictionaries({"name": st.just("r"), action: values}, optional=WHERE)
    for action, values in ACTIONS.items()
)


@fuzz
@given(st.lists(RULES, min_size=1, max_size=2))
@example([{"name": "r", "set": {"fishing_year": "'2012-13'"}}])
def test_rules(logbook, rules):
    with handled():
        groomed = apply_rules(logbook, validate(RuleSet, {"rule": rules}))
        assert groomed.records["fishing_year"].dtype.kind in "if"
        assert len(groomed.records) + len(groomed.rejected) == len(logbook.records)


def test_a_bad_rule_gets_one_error():
    with pytest.raises(InputError, match="rank") as caught:
        validate(RuleSet, {"rule": [{"name": "r", "keep": "rank(catch) < 5"}]})
    assert "at least 1 item" not in str(caught.value)


SCRAPS = pick(
    [b"", b'"', b",", b"\n", b";", b"\t", b"\x00", b"\xff", b"-", b"9" * 25, b"1e999", b"#", b":",
     b"NA", b"Total", b"<", b"PT", b"\xc2\xb2", b"\xd9\xa3", b"-- --\n", b" kg", b"/"]
)  # fmt: skip
DAMAGE = st.lists(
    st.tuples(
        st.integers(0, 9972),
        pick([0, 1, 1, 1, 4, 40, 10**6]),
        SCRAPS | st.binary(min_size=1, max_size=1),
    ),
    min_size=1,
    max_size=3,
)


def damaged(data, damage):
    for place, length, new in damage:
        start = place * 7919 % (len(data) + 1)
        data = data[:start] + new + data[start + length :]
    return data


def damaged_inside(data, damage):
    """Damage one member of a zip file, so that its checksums still agree."""
    with zipfile.ZipFile(io.BytesIO(data)) as old, zipfile.ZipFile(out := io.BytesIO(), "w") as new:
        names = old.namelist()
        names += [name for name in names if "sheet1" in name] * 9
        for name in old.namelist():
            is_chosen = name == names[damage[0][0] % len(names)]
            new.writestr(name, damaged(old.read(name), damage) if is_chosen else old.read(name))
    return out.getvalue()


@pytest.fixture(scope="module")
def files(records, tmp_path_factory):
    frame, path = records.head(12), tmp_path_factory.mktemp("files") / "log.rds"
    text = frame.to_csv(index=False).encode()
    frame.to_excel(book := io.BytesIO(), index=False, engine="openpyxl")
    plain = frame[["fishing_year", "catch", "effort"]]
    rdata.write_rds(path, plain.set_axis(plain.columns.astype(object), axis=1), compression=None)
    return {
        "csv": text,
        "quoted": frame.to_csv(sep=";", decimal=",", quoting=1, date_format="%d/%m/%Y").encode(),
        "spaced": frame.to_string(index=False).encode(),
        "utf-16": text.decode().encode("utf-16"),
        "gzip": gzip.compress(text, mtime=0),
        "xlsx": book.getvalue(),
        "sheet": book.getvalue(),
        "parquet": frame.to_parquet(),
        "rds": path.read_bytes(),
    }


@pytest.mark.parametrize("kind", "csv quoted spaced utf-16 gzip xlsx sheet parquet rds".split())
@settings(fuzz, max_examples=fuzz.max_examples // 2)
@given(DAMAGE)
def test_damaged_files(files, tmp_path, kind, damage):
    spoil = damaged_inside if kind == "sheet" else damaged
    (tmp_path / "log").write_bytes(spoil(files[kind], damage))
    with handled():
        assert len(read_logbook(tmp_path / "log").records)


HEADERS = pick(
    "date Timestamp year month day fyear catch effort hours area diver lat lon a.b".split()
)
CELLS = pick(
    ["", "NA", "0", "1", "-3", "2.5", "1,5", "2015", "201510", "Oct-15", "25102015", "2015-10-25",
     "3/4/05 7:30 PM", "4:36", "PT4H", "1e999", "1e300", "9" * 20, "###", "Total", "x", "²", "٣",
     "5 kg", "TRUE", "2004-05", '"', "1/0/1900 4:36", "1900-02-31 1:00", "2015-10-25T01:00Z"]
)  # fmt: skip


@fuzz
@given(
    st.lists(st.tuples(HEADERS, st.lists(CELLS, min_size=1, max_size=2)), min_size=1, max_size=4),
    pick([1, 2, 40]),
)
def test_odd_cells(tmp_path, columns, count):
    rows = zip(*([header, *(cells * count)[:count]] for header, cells in columns), strict=True)
    (tmp_path / "log.csv").write_text("\n".join(map("\t".join, rows)), encoding="utf-8")
    with handled():
        assert len(read_logbook(tmp_path / "log.csv").records)


def test_an_infinite_value_in_an_unused_column_is_harmless(records):
    with warnings.catch_warnings(action="error"):
        logbook = read_logbook(
            records.assign(logged=np.where(records.index % 3, records["depth"], -np.inf))
        )
    assert len(logbook.records) == len(records)


@pytest.fixture(scope="module")
def folder(records, tmp_path_factory):
    out = tmp_path_factory.mktemp("result")
    cpue.standardise(records, formula="catch ~ fishing_year + area", report=False, out=out)
    return out


def _with_other_value(record, place, value):
    slots, pending = [], [record]
    for holder in pending:
        keys = list(holder) if isinstance(holder, dict) else range(len(holder))
        slots += [(holder, key) for key in keys]
        pending += [holder[key] for key in keys if isinstance(holder[key], dict | list)]
    holder, key = slots[place % len(slots)]
    if value == "removed":
        del holder[key]
    else:
        holder[key] = value
    return json.dumps(record).encode()


@settings(fuzz, max_examples=fuzz.max_examples // 2)
@given(
    DAMAGE,
    pick(["bytes", "bytes", "removed", None, -1, "x", [], [1], {}, {"a": 1}]),
    pick(["ss3", "casal2", "jabba", "spict", "xlsx"]),
)
def test_damaged_folders(folder, tmp_path, damage, change, program):
    shutil.rmtree(tmp_path)
    copy, place = shutil.copytree(folder, tmp_path / "result"), damage[0][0]
    paths = sorted(path for path in copy.rglob("*") if path.is_file())
    if change == "bytes":
        path = (paths + [copy / "index.csv"] * 5)[place % (len(paths) + 5)]
        path.write_bytes(damaged(path.read_bytes(), damage))
    elif change == "removed" and place % 2:
        paths[place // 2 % len(paths)].unlink()
    else:
        path = copy / "run.json"
        path.write_bytes(_with_other_value(json.loads(path.read_bytes()), place, change))
    with handled():
        result = cpue.load(copy)
        assert isinstance(result.index(), pd.DataFrame)
        assert repr(result)
    with handled():
        assert cpue.export(copy, format=program, out=f"{tmp_path}/export/").paths


def test_a_full_disk_gets_one_line(cli, monkeypatch):
    def full(*_, **__):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("cpue.cli.app.app", full)
    run = cli("--version")
    assert (run.code, run.err.count("\n")) == (1, 1)
    assert "No space left" in run.err
