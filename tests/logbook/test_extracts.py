"""The separate tables of a New Zealand extract."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cpue import InputError
from cpue.logbook import apply_rules, read_logbook

KEYS = np.arange(1, 161)
EVENTS = pd.DataFrame(
    {"event_key": KEYS, "fishyear": 2010 + (KEYS - 1) // 40, "fishing_duration": 4.0}
)
CATCHES = pd.DataFrame({"event_key": KEYS, "species_code": "FLA", "catch_weight": 100.0 + KEYS})
RECODED = CATCHES.assign(species_code=np.where(KEYS > 80, np.where(KEYS % 2, "ESO", "SFL"), "FLA"))


def warnings_of(logbook):
    return " ".join(str(notice) for notice in logbook.notices if notice.warning)


def catches(logbook):
    return logbook.records["catch"].tolist()


@pytest.mark.parametrize("species", ["FLA,ESO,SFL", ["fla", "eso, sfl"]])
@pytest.mark.parametrize("source", [[EVENTS, RECODED], EVENTS.merge(RECODED)], ids=["two", "one"])
def test_several_codes_are_one_species(source, species):
    logbook = read_logbook(source, species=species)
    assert catches(logbook) == (100.0 + KEYS).tolist() and not warnings_of(logbook)
    assert "--species FLA,ESO,SFL" in warnings_of(read_logbook(source, species="FLA"))
    assert "2010, 2011, when FLA" in warnings_of(read_logbook(source, species="ESO,SFL"))
    assert "'XYZ'" in warnings_of(read_logbook(source, species="FLA,ESO,SFL,XYZ"))


def test_the_species_flag_may_be_repeated(cli, tmp_path):
    EVENTS.merge(RECODED).to_csv(log := tmp_path / "log.csv", index=False)
    cli("groom", log, "--species", "FLA,ESO", "--species", "SFL", "--out", tmp_path / "out")
    again = read_logbook(tmp_path / "out" / "groomed.csv", species="FLA,ESO,SFL")
    assert catches(again) == (100.0 + KEYS).tolist()


def test_an_events_codes_share_its_effort():
    rows = EVENTS.merge(pd.concat([CATCHES, CATCHES.assign(species_code="ESO", catch_weight=1)]))
    logbook = read_logbook(rows, species="FLA,ESO")
    assert catches(logbook) == (101.0 + KEYS).tolist()
    assert logbook.records["effort"].sum() == 4 * len(KEYS)
    unkeyed = read_logbook(rows.rename(columns={"event_key": "vessel"}), species="FLA,ESO")
    assert "may count twice" in warnings_of(unkeyed)


def test_a_true_decline_is_no_change_of_code():
    rows = pd.concat([CATCHES[(KEYS < 80) | (KEYS % 5 == 0)], CATCHES.assign(species_code="GUR")])
    assert not warnings_of(read_logbook([EVENTS, rows], species="FLA"))


def test_years_that_the_subcatch_does_not_cover():
    assert "any event of 2013" in warnings_of(read_logbook([EVENTS, CATCHES[:120]]))


def test_a_dated_subcatch_is_still_joined():
    logbook = read_logbook([EVENTS, CATCHES.assign(fishyear=EVENTS["fishyear"])])
    assert catches(logbook) == (100.0 + KEYS).tolist()


def test_an_event_table_without_its_subcatch():
    events = EVENTS.assign(target_species="LIN", catch_weight=900)
    assert "total of all species" in warnings_of(read_logbook(events))
    assert not warnings_of(read_logbook(events, columns={"catch": "catch_weight"}))
    with pytest.raises(InputError, match="estimated_subcatch"):
        read_logbook(events, species="LIN")


def test_overlapping_subcatch_tables():
    logbook = read_logbook([EVENTS, CATCHES[:120], CATCHES[100:]])
    assert catches(logbook) == (100.0 + KEYS).tolist() and "20 rows" in warnings_of(logbook)
    revised = [EVENTS, CATCHES, CATCHES[100:].assign(catch_weight=7)]
    with pytest.raises(InputError, match="event_key 101 has a different catch"):
        read_logbook(revised)
    assert catches(read_logbook(revised, repeated_catches="sum"))[-1] == 267
    assert catches(read_logbook([EVENTS, CATCHES, CATCHES[-1:].assign(catch_weight=7)]))[-1] == 267


def test_repeated_subcatch_rows():
    tables = [EVENTS, pd.concat([CATCHES, CATCHES[100:]]).sort_values("event_key")]
    assert 'repeated_catches = "once"' in warnings_of(read_logbook(tables))
    assert catches(read_logbook(tables, repeated_catches="once")) == (100.0 + KEYS).tolist()
    parts = read_logbook([EVENTS, pd.concat([CATCHES, CATCHES.assign(catch_weight=101)])])
    assert catches(parts) == (201.0 + KEYS).tolist() and not warnings_of(parts)


def test_subcatch_tables_are_put_in_one_unit():
    tonnes = CATCHES[80:].assign(catch_weight=0.5).rename(columns={"catch_weight": "Catch (t)"})
    kilograms = CATCHES[:80].rename(columns={"catch_weight": "Catch (kg)"})
    assert catches(read_logbook([EVENTS, kilograms, tonnes]))[79:81] == [180, 500]


@pytest.mark.parametrize(
    ("column", "value", "says"),
    [
        ("species_code", "FLA.", "'FLA.'"),
        ("species_code", None, "''"),
        ("catch_weight", None, "no weight"),
    ],
)
def test_subcatch_rows_that_cannot_count_are_named(column, value, says):
    rows = CATCHES.assign(**{column: CATCHES[column].mask(KEYS == 3, value)})
    warnings = warnings_of(read_logbook([EVENTS, rows], species="FLA"))
    assert says in warnings and "row 3" in warnings
    with pytest.raises(InputError, match="looks like the estimated subcatch"):
        read_logbook([EVENTS, CATCHES.drop(columns=column)])


def test_one_version_of_the_subcatch_is_used():
    rows = pd.concat([CATCHES.assign(version_seqno=1), RECODED[:5].assign(version_seqno=2)])
    rows.loc[rows["version_seqno"] == 2, "catch_weight"] = 7
    assert catches(read_logbook([EVENTS.assign(version_seqno=1), rows]))[0] == 101
    latest = read_logbook([EVENTS, rows])
    assert catches(latest)[0] == 7 and "later version_seqno" in warnings_of(latest)


def test_a_vessel_history_that_has_not_ended(save):
    history = "vessel_key,history_start_datetime,history_end_datetime,beam_metres\n"
    files = [
        save("date,vessel_key,catch\n2005-03-14,7,1\n"),
        save(history + "7,Jan 01 1990 12:00AM,Dec 31 2999 12:00AM,3\n", "vessels.csv"),
    ]
    assert read_logbook(files).records["beam_metres"].tolist() == [3]


def test_paua_rules_without_a_diver_say_what_to_do(logbook_of):
    logbook = logbook_of(year=[2005], area="P701", client=1, catch=90, hours=3)
    with pytest.raises(InputError, match="--rules paua-2004"):
        apply_rules(logbook, "paua-2023")


TRIPS = """event_key,trip,start_datetime,start_stats_area_code,primary_method,effort_num
1,1,2005-03-01,034,BLL,1
2,1,2005-03-02,035,BLL,1
3,1,2005-03-03,049,BLL,1
4,2,2005-04-01,034,BLL,1
5,2,2005-04-02,034,BLL,3
6,3,2005-05-01,034,BLL,1
7,3,2005-05-02,034,BT,3
8,4,2005-06-01,034,BLL,1
9,5,2005-07-01,034,BLL,1
"""
ESTIMATES = "event_key,species_code,catch_weight\n1,LIN,100\n2,LIN,300\n3,LIN,50\n8,LIN,20\n"
LANDINGS = """trip,landing_datetime,vessel_key,form_type,fishstock_code,destination_type,\
green_weight,conv_factor,unit_num,unit_weight
1,2005-03-04,7,CEL,LIN7,L,480,,,
1,2005-03-04,7,CLR,LIN7,L,480,,,
1,2005-03-04,7,CEL,LIN7,E,20,,,
1,2005-03-04,7,CEL,LIN4,L,,1.5,2,20
1,2005-03-04,7,CEL,HOK1,L,9000,,,
2,2005-04-03,7,CEL,LIN7,L,80,,,
2,2005-04-03,7,CEL,LIN1,L,33,,,
3,2005-05-03,7,CEL,LIN7,L,10,,,
4,2005-06-03,7,CEL,LIN7,Q,25,,,
6,2005-08-03,7,CEL,LIN7,L,44,,,
"""


def test_landings_are_allocated_as_by_hand(save):
    files = [save(TRIPS), save(ESTIMATES, "s.csv"), save(LANDINGS, "l.csv")]
    logbook = read_logbook(files)
    np.testing.assert_allclose(catches(logbook), [125, 375, 60, 20, 60, 5, 5, np.nan, 0])
    estimates = [100, 300, 50, 0, 0, 0, 0, 20, 0]
    assert logbook.records["estimated_catch"].tolist() == estimates
    for words in ("(44 kg) were not allocated", "(33 kg) were not allocated", "1 events have no"):
        assert words in warnings_of(logbook)
    assert catches(read_logbook(files, catch_from="estimates")) == estimates
    twice = read_logbook([*files, save(LANDINGS, "copy.csv")])
    np.testing.assert_allclose(catches(twice), catches(logbook))
    with pytest.raises(InputError, match="Add the landing table"):
        read_logbook(files[:2], catch_from="landings")


def test_landings_need_no_subcatch(save):
    logbook = read_logbook([save(TRIPS), save(LANDINGS, "l.csv")], species="LIN")
    np.testing.assert_allclose(catches(logbook), [250, 250, 60, 20, 60, 5, 5, np.nan, 0])


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.lists(st.tuples(st.integers(1, 3), st.integers(0, 500)), min_size=1, max_size=8))
def test_allocation_keeps_each_trips_landed_weight(events):
    frame = pd.DataFrame(events, columns=["trip", "catch"])
    frame = frame.assign(year=2005, hours=1, species="GUR")
    landings = pd.DataFrame({"trip": [1, 2, 3], "green_weight": [10.0, 20, 30]})
    landings = landings.assign(species_code="GUR", destination_type="L")
    landed = read_logbook([frame, landings]).records.groupby("trip")["catch"].sum()
    assert landed.tolist() == pytest.approx([10 * int(trip) for trip in landed.index])
