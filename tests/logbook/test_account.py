"""Messy logbooks end as the clean one does, or with a warning that names the cause."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cpue import InputError
from cpue.logbook import account_of, apply_rules, read_logbook, write_grooming
from cpue.logbook.grooming.rules import RuleSet
from cpue.options import spell

ROLES = ["date", "fishing_year", "diver", "area", "effort", "catch"]


def dives(seed=0, count=400):
    """Fishing years 2001 to 2008, in order of date."""
    rng = np.random.default_rng(seed)
    days = np.sort(rng.integers(8 * 365, size=count))
    hours = rng.integers(6, 33, count) / 4
    return pd.DataFrame(
        {
            "date": pd.Timestamp("2000-10-01") + pd.to_timedelta(days, "D"),
            "diver": rng.choice(["Hēmi", "Mere", "Rua", "Jo Lee", "Sam"], count),
            "area": rng.choice(["A1", "A2", "A3", "A4", "A5"], count),
            "effort": hours,
            "catch": (hours * rng.lognormal(4 - days / 6000, 0.35)).round(1),
            "depth": rng.integers(20, 200, count) / 10,
        }
    )


CLEAN = dives()
RECORDS = read_logbook(CLEAN).records
YEARS = RECORDS["fishing_year"]
LATE = YEARS >= 2005


def warnings(logbook):
    return {notice.code: str(notice) for notice in logbook.notices if notice.warning}


def warned(source, **options):
    return warnings(read_logbook(source, **options))


def assert_clean(logbook, columns=ROLES):
    pd.testing.assert_frame_equal(logbook.records[columns], RECORDS[columns], check_dtype=False)
    assert warnings(logbook) == {}


@pytest.fixture
def files(save):
    def write(*frames):
        pairs = zip(frames, "abc", strict=False)
        return [save(frame.to_csv(index=False), f"{name}.csv") for frame, name in pairs]

    return write


@settings(max_examples=20, derandomize=True, deadline=None)
@given(st.integers(0, 10_000), st.integers(30, 1500))
def test_clean_records_raise_no_doubt(seed, count):
    assert warned(dives(seed, count)) == {}


@pytest.mark.parametrize(
    ("role", "header"),
    [
        *(("effort", "effort_hours"), ("effort", "DiveHours"), ("effort", "Hrs fished")),
        *(("diver", "Diver Code"), ("area", "StatAreaNo"), ("date", "Trip date")),
        ("catch", "Total catch kg"),
    ],
)
def test_a_one_sided_header_takes_its_role(role, header):
    logbook = read_logbook(CLEAN.rename(columns={role: header}))
    assert_clean(logbook)
    assert logbook.resolve(header) == role
    assert header in logbook.notices[0].message
    unfilled = read_logbook(CLEAN.rename(columns={role: header}), columns={role: "none"})
    assert role not in unfilled.records


@pytest.mark.parametrize(
    ("role", "header"),
    [("effort", "potlifts"), ("area", "Reef"), ("diver", "Skipper")],
)
def test_a_likely_header_is_named_unless_the_user_chose_the_terms(role, header):
    logbook = read_logbook(CLEAN.rename(columns={role: header}))
    by_roles = logbook.used_in_model(["catch"], ["catch"], by_roles=True)
    assert f"{spell('columns', {role: header})}" in warnings(by_roles)["role-unfilled"]
    assert warnings(logbook.used_in_model(["catch"], ["catch"])) == {}


def test_two_candidates_for_a_role():
    both = CLEAN.rename(columns={"effort": "dive_hours"}).assign(search_hours=2.5)
    logbook = read_logbook(both)
    assert not logbook.has("effort")
    assert [notice.column for notice in logbook.notices] == ["dive_hours", "search_hours"]
    weights = CLEAN.rename(columns={"catch": "catch_kg"})
    assert "green_weight" in warned(weights.assign(green_weight=CLEAN["catch"] + 9))["role-rivals"]
    assert warned(weights.assign(catch_t=CLEAN["catch"] / 1000)) == {}


def test_a_guessed_date_never_overrules_the_files_years():
    frame = CLEAN.rename(columns={"date": "trip_date"}).assign(year=CLEAN["date"].dt.year)
    assert read_logbook(frame).records["fishing_year"].equals(frame["year"].astype(int))


@pytest.mark.parametrize("spelling", ["Hemi", "Heemi", "HĒMI", "JoLee", "Jo-Lee"])
def test_spellings_of_one_name(spelling):
    frame = CLEAN.assign(diver=CLEAN["diver"].mask(CLEAN.index == 7, spelling))
    assert spelling in warned(frame)["similar-names"]


def test_codes_that_differ_in_their_marks_are_not_alike():
    assert warned(pd.DataFrame({"area": ["1-12", "11-2", "A+", "A-", "1.5", "1.05"]})) == {}


@pytest.mark.parametrize(
    ("column", "first", "second", "factor"),
    [
        ("catch", "Catch (kg)", "Catch (t)", 1e-3),
        ("catch", "catch_kg", "catch_lb", 1 / 0.45359237),
        ("effort", "Effort (h)", "effort_minutes", 60),
        ("effort", "hours", "Effort (min)", 60),
        ("depth", "depth (m)", "Depth_ft", 1 / 0.3048),
    ],
)
def test_units_in_headers_are_converted(files, column, first, second, factor):
    late = CLEAN[LATE].assign(**{column: CLEAN[column] * factor}).rename(columns={column: second})
    logbook = read_logbook(files(CLEAN[~LATE].rename(columns={column: first}), late))
    np.testing.assert_allclose(logbook.numbers(column), CLEAN[column])
    assert warnings(logbook) == {}
    assert f"b.csv: {second} was converted" in account_of(logbook).notices[-1].message


def test_a_weight_and_a_count_are_refused(files):
    parts = (CLEAN.rename(columns={"catch": f"catch ({unit})"}) for unit in ("kg", "number"))
    with pytest.raises(InputError, match=r"b.csv has catch \(number\)"):
        read_logbook(files(*parts))


@pytest.mark.parametrize(
    ("column", "factor", "units"),
    [("catch", 1e-3, "tonnes"), ("catch", 2.2046, "pounds"), ("effort", 60, "minutes")],
)
def test_a_jump_of_scale_with_no_header(files, column, factor, units):
    def scaled(rows):
        return CLEAN.assign(**{column: CLEAN[column].mask(rows, CLEAN[column] * factor)})

    by_year = warned(scaled(LATE))["scale-jump"]
    assert "2005" in by_year and units in by_year
    one = CLEAN["diver"] == "Sam"
    assert "b.csv" in warned(files(CLEAN[~one], scaled(one)[one]))["scale-jump"]
    if units != "pounds":
        assert f"{one.sum()} records" in warned(scaled(one))["scale-jump"]


@pytest.mark.parametrize(
    "spell",
    [
        lambda y: f"{y % 100}",
        lambda y: f"{y % 100:02}",
        lambda y: f"{(y - 1) % 100:02}/{y % 100:02}",
        lambda y: f"{(y - 1) % 100:02}{y % 100:02}",
        lambda y: f"{y - 1}/{y % 100:02}",
        lambda y: f"FY{y}",
        lambda y: f"FY {y % 100:02}",
        lambda y: f"{y - 1}–{y} season",
    ],
)
def test_years_as_people_write_them(spell):
    years = list(range(1996, 2004))
    logbook = read_logbook(pd.DataFrame({"fishing_year": map(spell, years)}))
    assert logbook.records["fishing_year"].tolist() == years
    assert logbook.notices[0].code == "years-respelled"


def test_short_years_that_do_not_show_their_century(logbook_of):
    counted = logbook_of(year=range(1, 21))
    assert (counted.records["fishing_year"].max(), counted.notices) == (20, ())
    assert "13 to 20" in warnings(logbook_of(year=range(13, 21)))["short-years"]
    assert_clean(read_logbook(CLEAN.assign(fishing_year=YEARS % 100)))


@pytest.mark.parametrize("step", [2010.875, "2010Q4"])
def test_a_step_within_a_year_is_split(logbook_of, step):
    record = logbook_of(fishing_year=[step]).records.iloc[0]
    assert (record["fishing_year"], record["time_in_year"] // 0.25) == (2010, 3)


@pytest.mark.parametrize("headers", [("year", "month", "day"), ("Yr", "Mon", "DD")])
def test_a_date_in_parts(headers):
    parts = CLEAN["date"].dt.year, CLEAN["date"].dt.month, CLEAN["date"].dt.day
    frame = CLEAN.drop(columns="date").assign(**dict(zip(headers, parts, strict=True)))
    assert "--year-start-month 10" in warned(frame)["calendar-years"]
    assert_clean(read_logbook(frame, year_start_month=10))
    assert warned(frame, year_start_month=1) == {}


def test_a_year_beside_the_date():
    years = CLEAN["date"].dt.year
    logbook = read_logbook(CLEAN.assign(Year=years))
    assert_clean(logbook)
    assert logbook.records[logbook.resolve("year")].equals(years)
    assert "row 8)" in warned(CLEAN.assign(year=years + (years.index == 7)))["year-disagrees"]
    april = years + (CLEAN["date"].dt.month >= 4)
    assert "--year-start-month 4" in warned(CLEAN.assign(year=april))["year-disagrees"]


@pytest.mark.parametrize("slip", ["1904-05-06", "1997-05-06", "2014-05-06"])
def test_a_stray_year_is_named_by_its_line(files, slip):
    frame = CLEAN.assign(date=CLEAN["date"].mask(CLEAN.index == 200, pd.Timestamp(slip)))
    assert "a.csv, line 202" in warned(files(frame))["stray-years"]


def test_many_records_on_a_mark_for_no_year():
    frame = pd.DataFrame({"fishing_year": YEARS.mask(YEARS.index % 10 == 0, 0)})
    assert "40 records in 0" in warned(frame)["stray-years"]


def test_more_catch_for_more_effort_is_no_change_of_unit():
    crews = np.where(LATE, 2.2, 1)
    assert warned(CLEAN.assign(catch=CLEAN["catch"] * crews, effort=CLEAN["effort"] * crews)) == {}


def test_records_that_come_twice(files):
    assert "b.csv and a.csv hold identical" in warned(files(CLEAN, CLEAN))["files-overlap"]
    overlap = warned(files(CLEAN[:210], CLEAN[200:].sample(frac=1, random_state=1)))
    assert "10 of the 200 records of b.csv" in overlap["files-overlap"]
    pasted = pd.concat([CLEAN, CLEAN[50:56]]).assign(row=range(406))
    assert "a.csv, line 402" in warned(files(pasted))["repeated-records"]
    doubled = pd.concat([CLEAN, CLEAN[::10]]).sort_index()
    assert "40 records" in warned(doubled)["repeated-records"]
    rules = RuleSet.model_validate({"rule": [{"name": "copies", "duplicates": []}]})
    assert_clean(apply_rules(read_logbook(doubled), rules))


def test_coarse_records_repeat_by_chance(files):
    coarse = pd.DataFrame({"year": YEARS, "catch": CLEAN["catch"].round(-2)})
    assert warned(files(coarse[::2], coarse[1::2])) == {}


@pytest.mark.parametrize(
    ("column", "value", "code"),
    [
        *(("depth", mark, "sentinel") for mark in (-999, 9999, 99.9, -1, -9)),
        *(("effort", 99, "sentinel"), ("catch", 99999, "sentinel")),
        *(("catch", 64000, "far-values"), ("catch", 0.21, "far-values")),
        ("depth", 1250, "far-values"),
    ],
)
def test_odd_numbers_are_named_if_they_are_used(column, value, code):
    logbook = read_logbook(CLEAN.assign(**{column: CLEAN[column].mask(CLEAN.index == 9, value)}))
    message = warnings(logbook.used_in_model([column], [column]))[code]
    assert message.startswith(column) and "row 10)" in message
    assert warnings(logbook.used_in_model([column], [])) == {}
    unused = logbook.used_in_model(["area"], [])
    assert [(n.code, n.warning) for n in account_of(unused).notices] == [(code, False)]
    assert account_of(unused).to_announce(unused.notices) == []


def test_covariates_that_swing_from_year_to_year_are_in_one_unit():
    anomaly = np.random.default_rng(1).normal(np.where(LATE, -3, 0), 0.1)
    assert warned(CLEAN.assign(anomaly=anomaly, recruits=YEARS * 20.0 ** (YEARS % 2))) == {}


def test_a_pile_on_nines_within_the_range():
    frame = CLEAN.assign(catch=CLEAN["catch"].mask(CLEAN.index % 20 == 0, 99))
    assert "99 in 20 records" in warned(frame)["sentinel"]


def test_a_change_of_form():
    assert "from PCE to ERS in 2005" in str(
        warned(CLEAN.assign(form_type=np.where(LATE, "ERS", "PCE")))["form-change"]
    )
    assert warned(CLEAN.assign(form_type=np.where(CLEAN.index % 2, "ERS", "PCE"))) == {}


def test_a_year_that_loses_much():
    logbook, last = read_logbook(CLEAN), np.flatnonzero(YEARS == 2008)
    once = logbook.drop(YEARS.index.isin(last[:10]), "first")
    assert warnings(once) == {}
    twice = once.drop(once.records.index >= len(once.records) - 15, "second")
    message = warnings(twice)["year-loses-records"]
    assert f"25 of the {len(last)} records of 2008" in message and "second (15)" in message
    assert warnings(logbook.drop(YEARS == 2008, "core fleet", by_design=True)) == {}


def test_the_account(tmp_path):
    logbook = read_logbook(CLEAN.rename(columns={"catch": "Catch (kg)"}))
    logbook = logbook.drop(CLEAN.index < 3, "trial dives").used_in_grooming(["depth"])
    logbook = logbook.used_in_model(["catch", "fishing_year", "effort"], ["catch", "effort"])
    assert str(account_of(logbook)).splitlines() == [
        "Records: 400 read, 397 used, 3 dropped: trial dives (3).",
        "Columns used: date, Catch (kg) as catch, effort, depth.",
        "Columns unused: area, diver.",
        "Units: catch in kg; none is stated for effort.",
        "Calendar: Fishing years start on 1 October and are named by the year in which they end. "
        "They come from date.",
    ]
    write_grooming(logbook, tmp_path)
    written = pd.read_csv(tmp_path / "account.csv")
    assert written["statement"].tolist() == list(account_of(logbook).headlines().values())


def test_a_column_of_units_is_applied_once(tmp_path):
    in_pounds = CLEAN.index % 3 == 0
    catch = CLEAN["catch"].mask(in_pounds, CLEAN["catch"] / 0.45359237)
    logbook = read_logbook(CLEAN.assign(catch=catch, Units=np.where(in_pounds, "lbs", "kg")))
    assert_clean(logbook)
    assert_clean(read_logbook(write_grooming(logbook, tmp_path)[0]))
    assert_clean(read_logbook(CLEAN.assign(unit=np.where(in_pounds, "G", "T"))))


@pytest.mark.parametrize("other", ["Catch (dozen)", "Catch (meat kg)"])
def test_measures_that_cannot_be_converted_are_named(files, other):
    parts = CLEAN[~LATE].rename(columns={"catch": "Catch (kg)"}), CLEAN[LATE]
    assert warned(files(*parts)) == {}
    assert (
        other in warned(files(parts[0], parts[1].rename(columns={"catch": other})))["units-differ"]
    )


NO_EFFORT, SOME = CLEAN.drop(columns="effort"), CLEAN.index % 9 == 4
MESSES = {
    "unit-column": CLEAN.assign(effort_unit=np.where(LATE, "dives", "hours")),
    "catch-is-rate": CLEAN.rename(columns={"catch": "Catch (kg/h)"}),
    "area-is-size": CLEAN.assign(area=np.arange(len(CLEAN)) / 7 + 0.01),
    "effort-in-parts": NO_EFFORT.assign(hours=CLEAN["effort"] // 1, mins=CLEAN["effort"] % 1 * 60),
    "effort-in-parts ": NO_EFFORT.assign(time_in="08:00", time_out="11:30"),
    "mixed-signs": CLEAN.assign(depth=CLEAN["depth"].mask(SOME, -CLEAN["depth"])),
    "sentinel": CLEAN.assign(depth=CLEAN["depth"].mask(SOME, 0)),
    "placeholder-name": CLEAN.assign(diver=CLEAN["diver"].mask(SOME, "Unknown")),
    "placeholder-name ": CLEAN.assign(area=CLEAN["area"].str[1].mask(SOME, "999")),
    "form-change": CLEAN.assign(FormTypeCode=np.where(LATE, None, "PCE")),
    "several-species": CLEAN.assign(SppCode=np.where(SOME, "SUR", "PAU")),
    "repeated-records": pd.concat([CLEAN.assign(buyer="X"), CLEAN[LATE].assign(buyer="Y")]),
}


@pytest.mark.parametrize("code", MESSES)
def test_each_mess_is_named_and_nothing_else(code):
    logbook = read_logbook(MESSES[code])
    logbook = logbook.used_in_model([*ROLES, "depth"], ["effort", "depth"], by_roles=True)
    assert list(warnings(logbook)) == [code.strip()]


def test_codes_that_count_from_zero_are_names():
    assert warned(CLEAN.assign(area=CLEAN["area"].str[1].astype(int) - 1)) == {}


def test_an_overlap_is_found_though_each_extract_stamps_its_records(files):
    first, second = CLEAN[YEARS <= 2005].assign(batch="one"), CLEAN[LATE].assign(batch="two")
    assert f"{(YEARS == 2005).sum()} of the" in warned(files(first, second))["files-overlap"]


def test_years_that_are_named_by_their_start():
    logbook = read_logbook(CLEAN.assign(fishing_year=YEARS - 1))
    assert list(warnings(logbook)) == ["years-named-by-start"]
    assert logbook.calendar.first_day(2000) == pd.Timestamp("2000-10-01")
    assert "1 October and are named by the year in which they start" in str(account_of(logbook))


def test_a_two_digit_year_as_part_of_a_date():
    dates = CLEAN["date"] + pd.DateOffset(years=12)
    parts = CLEAN.drop(columns="date").assign(
        Y=dates.dt.year % 100, M=dates.dt.month, D=dates.dt.day
    )
    records = read_logbook(parts, columns={"year": "Y", "month": "M", "day": "D"}).records
    assert (records["date"] == dates).all()


def test_a_rival_that_suits_the_role_better_is_a_doubt():
    def doubts(frame):
        return warnings(read_logbook(frame).used_in_model(ROLES, []))["role-rivals"]

    assert "diver_name" in doubts(
        CLEAN.assign(diver_name=CLEAN["diver"], diver=CLEAN.index % 3 + 1)
    )
    landed = CLEAN.assign(landing_date=CLEAN["date"] + pd.Timedelta(days=9))
    assert "Date fished" in doubts(landed.rename(columns={"date": "Date fished"}))


@pytest.mark.parametrize("codes", [["4.1", "4.10", "4.2"], ["6:00", "12:00", "18:00"]])
def test_labels_that_could_be_numbers_stay_apart(save, codes):
    logbook = read_logbook(save("group,catch\n" + "".join(f"{code},5\n" for code in codes)))
    assert logbook.records["group"].tolist() == codes


def test_empty_columns_are_harmless_whatever_their_header(files):
    headers = ["notes", "units", "minutes", "form", "spp", "GPS Lat", "GPS Long", "end_date"]
    empty = CLEAN.assign(**dict.fromkeys([*headers, "vessel", "depth", "fisher", "zone"], ""))
    assert_clean(read_logbook(files(empty)))
    assert_clean(read_logbook(empty.replace("", np.nan)))


def test_a_median_that_crosses_between_rich_and_poor_ground_is_no_change_of_unit():
    years, turn = np.repeat(np.arange(2001, 2009), 400), np.tile(np.arange(400), 8)
    is_rich = turn < np.where(years > 2004, 260, 140)
    catch = np.where(is_rich, 220, 100) * np.random.default_rng(0).lognormal(0, 0.05, len(years))
    assert warned(pd.DataFrame({"fishing_year": years, "catch": catch})) == {}
