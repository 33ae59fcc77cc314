"""An assessment's tables, as people write them."""

import numpy as np
import pandas as pd
import pytest

import cpue
from cpue.assessment.inputs.catches import read_catches
from cpue.assessment.inputs.series import read_series
from cpue.assessment.inputs.sources import Sources
from cpue.assessment.run import load_stock
from cpue.assessment.settings import AssessmentSettings
from cpue.errors import InputError

SETTINGS = AssessmentSettings(indices={"cpue": {}})
CV, LOG_SD = 0.2, np.sqrt(np.log1p(0.2**2))


def catches_of(frame):
    sources = Sources(catch=frame)
    return read_catches(SETTINGS, sources).total, sources.all_notices()


def in_parts(catch, part, **shares):
    parts = [catch.assign(**{part: n}, catch=catch["catch"] * s) for n, s in shares.items()]
    return pd.concat(parts)


@pytest.mark.parametrize(
    ("header", "per_tonne"),
    [
        ("Catch (kg)", 1e3),
        ("Catch （kg）", 1e3),
        ("landings_kg", 1e3),
        ("Catch (1000 t)", 1e-3),
        ("catch_lb", 2204.62262),
    ],
)
def test_catches_become_tonnes(catch, header, per_tonne):
    total, notices = catches_of(catch[["fishing_year"]].assign(**{header: catch.catch * per_tonne}))
    assert total == pytest.approx(catch["catch"])
    assert [(n.topic, n.warning) for n in notices] == [("units", False)]


def test_doubtful_catches_are_named(catch):
    def warned(**columns):
        return " ".join(n.message for n in catches_of(catch.assign(**columns))[1] if n.warning)

    tonnes = catch["catch"]
    assert "names no unit" in warned(catch=tonnes * 10_000)
    assert "without recreational" in warned(recreational=5, catch_limit=90)
    assert warned(commercial=0.8 * tonnes, recreational=0.2 * tonnes, recruits=3) == ""
    assert "missing value: 9999 in 2004" in warned(catch=tonnes.mask(catch.index == 3, 9999))


def test_units_that_differ_by_year(catch):
    is_kg = catch.index > 5
    mixed = catch.assign(catch=catch["catch"] * np.where(is_kg, 1000, 1))
    assert "different level: 60,000 in 2007" in catches_of(mixed)[1][-1].message
    total, notices = catches_of(mixed.assign(unit=np.where(is_kg, "kg", "tonnes")))
    assert total == pytest.approx(catch["catch"])
    assert not any(notice.warning for notice in notices)


@pytest.mark.parametrize("part", ["fleet", "region", "season"])
@pytest.mark.parametrize("label", ["Total", "All", "GRAND TOTAL", "All fleets", "Gesamt"])
def test_totals_beside_their_parts_are_refused(catch, part, label):
    with pytest.raises(InputError, match=f"row 25, column {part}: '{label}' would be counted tw"):
        catches_of(in_parts(catch, part, a=0.7, b=0.3, **{label: 1}))


def test_other_names_are_judged_by_their_sums(catch):
    _, notices = catches_of(in_parts(catch, "region", a=0.7, b=0.3, NZ=1))
    assert "'NZ' equals the sum" in notices[0].message
    total, notices = catches_of(in_parts(catch, "fleet", a=0.4, b=0.4, **{"All other": 0.2}))
    assert total == pytest.approx(catch["catch"])
    assert not notices
    assert catches_of(catch.assign(fleet="Total"))[0] == pytest.approx(catch["catch"])


@pytest.mark.parametrize(
    ("scale", "columns", "warns"),
    [
        (1, lambda i: {"CV (%)": 100 * CV}, False),
        (1, lambda i: {"cv": "20%"}, False),
        (1, lambda i: {"cpue_cv": CV}, False),
        (1, lambda i: {"log.se": LOG_SD}, False),
        (1, lambda i: {"se": CV * i}, True),
        (1, lambda i: {"variance": (CV * i) ** 2}, True),
        (1000, lambda i: {"Std. Error": CV * i}, False),
        (1000, lambda i: {"sd": LOG_SD}, False),
        (1, lambda i: {"lower_95": i * (1 - 1.96 * CV), "upper_95": i * (1 + 1.96 * CV)}, False),
        (1, lambda i: {"lwr": i / np.exp(1.96 * LOG_SD), "upr": i * np.exp(1.96 * LOG_SD)}, True),
    ],
)
def test_every_kind_of_error_gives_the_log_sd(catch, index, scale, columns, warns):
    values = index["index"] * scale
    table = index[["fishing_year"]].assign(index=values, region="Total", **columns(values))
    sources = Sources(catch=catch, index=table)
    (series,) = read_series(SETTINGS, sources, read_catches(SETTINGS, sources))
    assert series.rows["se_log"].to_numpy() == pytest.approx(LOG_SD, rel=1e-3)
    assert any(notice.warning for notice in sources.all_notices()) == warns


def test_notices_of_the_tables_reach_the_result(small, catch, index):
    catch = catch.assign(catch=[f"{tonnes * 1000:.0f} kg" for tonnes in catch["catch"]])
    index = index.rename(columns={"se_log": "uncertainty"})
    result = cpue.assess(small(), catch=catch, index=index, mpd=True)
    assert {"cell-units", "catch-unit", "index-errors"} <= {n.code for n in result.notices}
    assert result.estimate("K") == pytest.approx(1000, rel=0.2)


def test_advice_names_only_settings_that_are_in_use(small, catch, index):
    index = index.astype({"index": str})
    index.loc[3, "index"] = "closed"
    with pytest.raises(InputError, match=r"'closed' is not a number.*leave the cell empty"):
        load_stock(small(), Sources(catch=catch, index=index))
    stock = load_stock(small(read={"missing": ["closed"]}), Sources(catch=catch, index=index))
    assert len(stock.series[0].rows) == 11
