"""What real stocks and fleets do must draw no warning, while slips and overflows are reported."""

import warnings

import numpy as np
import pandas as pd
import pytest

import cpue
from cpue.errors import FitError, InputError

FADING = np.array([0, 0, 0, 0, 0, 1, 0.6, 0.3, 0.15, 0])


def steady(fishery, seed=0, **sizes):
    """Ten years of a stock that does not change."""
    frame = fishery(seed, **{"count": 1500, "years": 10, **sizes})
    frame["catch"] /= np.exp(frame["year_effect"])
    return frame.drop(columns=["eta", "year_effect", "depth"])


def warned(frame, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        cpue.standardise(frame, report=False, **options)
    return [each.message.notice.code for each in caught]


@pytest.mark.parametrize(("seed", "jump"), [(0, 2.2), (1, 2.5), (2, 4.0)])
def test_a_strong_year_class_draws_no_warning(fishery, seed, jump):
    frame = steady(fishery, seed)
    frame["catch"] *= 1 + (jump - 1) * FADING[frame["fishing_year"] - 2001]
    assert warned(frame) == []


@pytest.mark.parametrize(("trend", "last"), [(0, 2010), (-0.12, 2010), (0, 2006), (0, 2007)])
def test_a_change_to_pounds_is_not_taken_for_a_year_class(fishery, trend, last):
    frame = steady(fishery, count=4000)
    years = frame["fishing_year"]
    frame["catch"] *= np.exp(trend * (years - 2001)) * np.where(years.between(2006, last), 2.2, 1)
    assert "scale-jump" in warned(frame)


def test_a_move_to_rich_ground_is_not_a_change_of_unit(fishery):
    frame = steady(fishery)
    is_later = frame["fishing_year"] > 2005
    has_moved = is_later & (frame.index % 10 > 0)
    moved = frame.assign(area=frame["area"].mask(has_moved, "7"))
    assert "scale-jump" not in warned(moved.assign(catch=frame["catch"] * (1 + 11 * has_moved)))
    assert "scale-jump" in warned(moved.assign(catch=frame["catch"] * (1 + 11 * is_later)))


@pytest.mark.parametrize(("factor", "expected"), [(1, set()), (1e-4, {"far-values"})])
def test_one_odd_record_is_not_a_step_in_its_divers_catch_rate(fishery, factor, expected):
    frame = steady(fishery, divers=4)
    last = frame[frame["fishing_year"] == 2010].drop_duplicates("diver")
    last.loc[last.index[0], "catch"] *= factor
    codes = warned(pd.concat([frame[frame["fishing_year"] < 2010], last]))
    assert {*codes} & {"far-values", "fisher-step"} == expected


def test_a_variance_of_zero_is_only_a_note(fishery):
    frame = steady(fishery, count=300)
    twice = pd.concat([frame.assign(crew="a"), frame.assign(crew="b")])
    formula = "catch ~ fishing_year + log(effort) + area + diver + (1|crew)"
    with warnings.catch_warnings(action="ignore"):
        result = cpue.standardise(twice, formula=formula, report=False)
    assert [n.warning for n in result.notices if n.code == "zero-variance"] == [False]
    health = result.table("health").set_index("check")["status"]
    assert health["Variances are inside their range"] == "pass"


@pytest.mark.parametrize("formula", ["fishing_year", "fishing_year + (1|area)"])
def test_an_offset_that_overflows_the_index_is_an_error(fishery, tmp_path, formula):
    frame = steady(fishery, count=200)
    frame["hooks"] = (frame.pop("effort") * 1000).round()
    with pytest.raises(FitError, match=r"offset\(log\("):
        cpue.standardise(frame, formula=f"catch ~ {formula} + offset(hooks)", out=tmp_path / "out")
    assert not (tmp_path / "out" / "index.csv").exists()


def test_a_record_that_nearly_fits_itself_has_a_finite_fitted_value(fishery):
    frame = steady(fishery, count=200)
    frame["depth"] = np.random.default_rng(0).normal(0, 1, 200)
    frame.loc[0, "depth"] = 20_000
    with warnings.catch_warnings(action="error", category=RuntimeWarning):
        warnings.simplefilter("ignore", cpue.CpueWarning)
        result = cpue.standardise(frame, formula="catch ~ fishing_year + depth", report=False)
    first = result.residuals().iloc[0]
    assert 1 < first["fitted"] / first["observed"] < 1.5  # a lognormal mean exceeds its median


def test_a_mean_beyond_any_number_prints_no_raw_warning(fishery):
    frame = steady(fishery, count=200)
    frame["catch"] **= 80
    with warnings.catch_warnings(action="error", category=RuntimeWarning):
        warnings.simplefilter("ignore", cpue.CpueWarning)
        result = cpue.standardise(frame, formula="catch ~ fishing_year", report=False)
    assert np.isinf(result.residuals()["fitted"]).all()
    assert result.residuals()["residual"].notna().all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"formula": "catch ~ fishing_year + poly(crew, 4)"}, "too few distinct values.* to 2"),
        ({"family": "lognormal(2)"}, "takes no unnamed value in its brackets"),
    ],
)
def test_errors_say_what_to_change(fishery, options, message):
    frame = steady(fishery, count=90).assign(crew=[1, 2, 3] * 30)
    with pytest.raises(InputError, match=message):
        cpue.standardise(frame, report=False, **options)
