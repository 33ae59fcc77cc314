import contextlib

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cpue.errors import InputError
from cpue.expressions import Name, evaluate, parse, quote
from cpue.models.formula import Reading, parse_formula
from cpue.models.terms.variables import make_basis


@pytest.mark.parametrize(
    ("right", "labels"),
    [
        ("a*b", ["a", "b", "a:b"]),
        ("a + b + a + b:a + a:b", ["a", "b", "b:a"]),
        ("(a + b + c)^2 - a:c", ["a", "b", "c", "a:b", "b:c"]),
        ("a/b", ["a", "a:b"]),
        ("0 + a - 1", ["a"]),
        ("(1 | a/b) + (1|c:d)", ["(1|a)", "(1|a:b)", "(1|c:d)"]),
        ("vessel + factor(vessel)", ["vessel"]),
        ("offset(log(a*b)) + I(a^2)", ["offset(log(a*b))", "I(a^2)"]),
        ("s(month, k = 4, bs='cc') + `sea state`", ["s(month, k=4, bs='cc')", "`sea state`"]),
    ],
)
def test_terms_expand_as_in_r(right, labels):
    formula = parse_formula(f"catch ~ {right}", Reading())
    assert [term.label for term in formula.terms] == labels
    assert parse_formula(str(formula), Reading()) == formula


@given(st.text(min_size=1).filter(lambda name: name.upper() not in ("TRUE", "FALSE", "NOT")))
def test_any_header_can_be_quoted(name):
    assert parse(quote(name), str) == Name(name)


@settings(max_examples=200)
@given(
    st.lists(st.sampled_from([*"ab1()+-*:/^|~,=", "log(", "s(", "factor(", "offset("]), max_size=9)
)
def test_any_text_parses_back_or_is_refused(pieces):
    with contextlib.suppress(InputError):
        formula = parse_formula("y ~ " + " ".join(pieces), Reading())
        assert parse_formula(str(formula), Reading()) == formula


def test_arithmetic_has_the_precedence_of_r():
    frame = pd.DataFrame({"a": [2.0, 30.0]})
    value = evaluate(parse("-a^2 + 2^3^2 / 4 * (a > 5) + floor(a/25)*25", str), frame)
    assert value.tolist() == [-4, -900 + 128 + 25]


@pytest.mark.parametrize(
    ("formula", "says"),
    [
        ("catch ~ fishing_year + __import__('os')", "not a model term"),
        ("catch ~ fishing_year + eval(depth)", r"uses eval\(\), an unknown"),
        ("catch ~ fishing_year + depth[0]", "out of place"),
        ("catch ~ fishing_year + cs(depth|diver)", "not fitted"),
        ("sqrt(log(catch)) ~ fishing_year", "cannot be taken back"),
        ("catch ~ fishing_year + offset(fishing_year)", "take the trend out"),
        ("catch ~ fishing_year + dept", "depth"),
        ("catch ~ fishing_year + log(diver)", "not a number"),
        ("catch ~ fishing_year + s(depth, knots=4)", "`knots` is not taken"),
        ("catch ~ fishing_year + s(depth, bs='fs')", r"s\(x, by=g\)"),
        ("catch ~ fishing_year + (1|diver", "missing"),
        ("catch ~ " + "(" * 200 + "area" + ")" * 200, "nested"),
    ],
)
def test_faulty_formulas_say_what_to_do(fishery, fit_frame, formula, says):
    with pytest.raises(InputError, match=says):
        fit_frame(fishery(count=60), formula)


def test_polynomials_are_those_of_r():
    x = np.arange(1.0, 6)
    expected = np.c_[[-2, -1, 0, 1, 2] / np.sqrt(10), [2, -1, -2, -1, 2] / np.sqrt(14)]
    assert make_basis(parse("poly(x, 2)", str), x)(x) == pytest.approx(expected)


def test_splines_join_up_and_run_straight_beyond_the_data():
    months = np.arange(1.0, 13)
    cyclic = make_basis(parse("s(month, bs='cc', k=6)", str), months)
    assert cyclic(months + 12) == pytest.approx(cyclic(months))
    design = np.c_[np.ones(12), cyclic(months)]
    wave = np.sin(2 * np.pi * months / 12)
    assert design @ np.linalg.lstsq(design, wave)[0] == pytest.approx(wave, abs=0.01)
    beyond = make_basis(parse("ns(x, df=3)", str), months)(np.array([12.0, 14, 16]))
    assert np.diff(beyond, 2, axis=0) == pytest.approx(0)
