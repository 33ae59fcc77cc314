import numpy as np
import pandas as pd
import pytest

from cpue import InputError, standardise
from cpue.logbook import Calendar, read_logbook

EVENTS = """event_key,start_datetime,vessel_key,target_species,catch_weight
1,2005-03-14,7,HOK,900
2,2006-03-14,7,LIN,900
3,2006-03-15,8,HOK,900
"""
SUBCATCH = "event_key,species_code,catch_weight\n1,LIN,10\n1,LIN,5\n1,HOK,80\n2,HOK,70\n3,LIN,30\n"
VESSELS = """vessel_key,history_start_datetime,history_end_datetime,engine_kilowatts
7,Jan 1 2000 12:00AM,Mar 14 2005 12:00AM,100
7,Mar 15 2005 12:00AM,NULL,150
8,Jan 1 2007 12:00AM,NULL,300
"""


def test_fishing_year_is_named_by_its_end():
    frame = pd.DataFrame({"date": ["2004-09-30", "2004-10-01", "2005-04-01", None]})
    for start, years in {
        10: [2004, 2005, 2005],
        4: [2005, 2005, 2006],
        1: [2004, 2004, 2005],
    }.items():
        records = read_logbook(frame, year_start_month=start).records
        np.testing.assert_array_equal(records["fishing_year"], [*years, np.nan])


def test_the_files_own_fishing_years_set_the_calendar(logbook_of, codes):
    dates = pd.date_range("2004-01-01", periods=12, freq="MS")
    assert logbook_of(date=dates, fishing_year=2004).calendar == Calendar(1)
    assert codes(logbook_of(date=dates, fishing_year=1990)) == ["fishing-year-mismatch"]


def test_year_without_a_date(logbook_of):
    records = logbook_of(Year=["2004-05", "1999/2000"], Month=["Nov", "2"]).records
    assert records["fishing_year"].tolist() == [2005, 2000]
    assert records["month"].tolist() == [11, 2]


def test_date_from_its_parts(codes):
    frame = pd.DataFrame({"A": [2004, 2004], "M": [11, 2], "D": [5, 0]})
    logbook = read_logbook(frame, columns={"year": "A", "month": "M", "day": "D"})
    assert logbook.records["date"][0] == pd.Timestamp("2004-11-05")
    assert logbook.records["fishing_year"].tolist() == [2005, 2004]
    assert codes(logbook) == ["impossible-dates"]


def test_column_map_wins_and_loses_nothing():
    frame = pd.DataFrame({"catch": [1], "Green KG": [2], "X": [9]})
    logbook = read_logbook(frame, columns={"catch": "green_kg"})
    assert logbook.records[["catch", "catch_original", "X"]].to_numpy().tolist() == [[2, 1, 9]]
    assert logbook.resolve("GREEN.KG") == "catch"
    with pytest.raises(InputError, match="Did you mean 'Green KG'"):
        logbook.resolve("gren_kg")
    with pytest.raises(InputError, match="no column named 'peso'"):
        read_logbook(frame, columns={"catch": "peso"})
    with pytest.raises(InputError, match="'weight' is not a role"):
        read_logbook(frame, columns={"weight": "catch"})


@pytest.mark.parametrize("role", ["area", "effort", "x", "month"])
@pytest.mark.parametrize("given", ["other", "none"])
def test_the_files_own_header_wins_over_a_role(role, given):
    frame = pd.DataFrame({"date": "2005-03-14", role: [7, 8], "other": [1, 2], "y": [5, 6]})
    logbook = read_logbook(frame, columns={role: given, "catch": "y"})
    assert logbook.records[logbook.resolve(role)].tolist() == [7, 8]
    assert logbook.resolve("y") == "catch"
    if given == "other":
        assert logbook.numbers(role).tolist() == [1, 2]
        assert logbook.resolve("other") == logbook.column(role) == role


def test_columns_of_words_are_known(logbook_of):
    assert logbook_of(Year=["2004-05"], Month=["Nov"]).text_columns == {"fishing_year", "month"}
    assert logbook_of(Year=["2004"], Month=[11.0]).text_columns == set()


def test_a_typo_in_a_covariate_is_found(save):
    logbook = read_logbook(save("year,depth,swell\n2001,12,1\n2002,1o,2\n"))
    assert logbook.records["swell"].dtype == np.int64
    with pytest.raises(InputError, match=r"log.csv, line 3, column depth: '1o'"):
        logbook.numbers("depth")
    assert logbook.drop([False, True], "typo").numbers("depth").tolist() == [12]


def test_missing_positions(logbook_of, codes):
    logbook = logbook_of(lat=[-44, 999.9, 0, 170], long=[183.5, 999.9, 0, -44])
    np.testing.assert_array_equal(logbook.records["lon"], [183.5, np.nan, np.nan, np.nan])
    assert codes(logbook) == ["impossible-positions"]


def test_files_agree_whatever_their_spelling(save):
    first = save("date,area,vessel,catch,Depth\n2005-03-14,017,3011,1,5\n", "a.csv")
    second = save("DATE;Area;Vessel;Catch;DEPTH\n15/03/2005;17;3011,0;2;7,5\n", "b.csv")
    records = read_logbook([first, second]).records
    assert records[["area", "vessel"]].nunique().tolist() == [1, 1]
    assert records["Depth"].tolist() == [5, 7.5]
    with pytest.raises(InputError, match="given twice"):
        read_logbook([first, first])
    with pytest.raises(InputError, match=r"c.csv has no catch column"):
        read_logbook([first, save("date,kilos\n2005-03-14,1\n", "c.csv")])


def test_doubtful_records_are_pointed_out(save, logbook_of, codes):
    assert codes(logbook_of(diver=["JSMIT", "jsmit"])) == ["similar-names"]
    assert codes(logbook_of(flag=["NZL", "nzl"])) == ["case-unified"]
    assert codes(logbook_of(flag=["NZL", "N.Z.L."])) == ["similar-names"]
    assert codes(logbook_of(species=["PAU", "PAA"])) == ["several-species"]
    assert codes(logbook_of(date=["2005-01-01"] * 30 + ["2150-01-01"])) == ["future-dates"]
    twice = read_logbook([save(EVENTS, "a.csv"), save(EVENTS, "b.csv")])
    assert codes(twice) == ["event-total", "event-total", "files-overlap"]


def test_tables_are_joined(save, codes):
    files = [save(VESSELS, "v.csv"), save(SUBCATCH + "9,LIN,4\n", "s.csv"), save(EVENTS)]
    logbook = read_logbook(files, species="lin")
    assert logbook.records["catch"].tolist() == [15, 0, 30]
    np.testing.assert_array_equal(logbook.records["engine_kilowatts"], [100, 150, np.nan])
    assert codes(logbook) == ["subcatch-unmatched", "species-used", "vessels-unmatched"]
    with pytest.raises(InputError, match=r"--species to one of: HOK, LIN"):
        read_logbook(files)


def test_an_event_is_never_counted_twice(save):
    with pytest.raises(InputError, match="line 5: event_key 3 comes twice"):
        read_logbook([save(EVENTS + "3,2006-03-15,8,HOK,9\n"), save(SUBCATCH, "s.csv")])
    landings = save("landing_datetime,destination_type,green_weight\n2005-03-14,L,9\n", "l.csv")
    with pytest.raises(InputError, match="holds landings"):
        read_logbook([save(EVENTS), landings])
    versions = read_logbook(save("event_key,interp_yn,catch\n1,N,90\n1,Y,9\n2,N,5\n"))
    assert versions.records["catch"].tolist() == [9, 5]


def test_fsu_fields(save):
    text = (
        "Vessel key,Landing date,Number of divers,Number of hours,Statistical area,Green weight\n"
    )
    record = read_logbook(save(text + "12,1985-11-20,2,9,049,640\n")).records.iloc[0]
    assert record[["fishing_year", "effort_num", "effort", "catch"]].tolist() == [1986, 2, 9, 640]


def test_the_account_of_the_real_urchin_file(shared_data):
    account = standardise(shared_data / "public" / "urchin_dive_landings.csv", draws=100).account
    lines = account.headlines()
    assert lines["Records"].startswith("20,819 read, 6,059 used, 14,760 dropped")
    assert lines["Files"] == "urchin_dive_landings.csv (semicolon-separated, cp1252)."
    assert lines["Columns used"] == "CAPTURA as catch, ESFUERZO as effort, ANO_ARR as fishing_year."
    assert "EMBARC" in " ".join(notice.message for notice in account.notices if notice.warning)


def test_real_urchin_file(shared_data):
    path = shared_data / "public" / "urchin_dive_landings.csv"
    logbook = read_logbook(path, columns={"fishing_year": "ANO_ARR"})
    assert len(logbook.records) == 20_819
    assert ((logbook.numbers("CAPTURA") > 0) & (logbook.numbers("ESFUERZO") > 0)).sum() == 6_059
    assert logbook.records["CPUE"].dtype == float
