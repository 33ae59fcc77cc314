import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cpue.logbook import read_logbook
from cpue.public.codes import Codes
from cpue.public.fishers import Fishers
from cpue.public.settings import PublicSettings

MAYBE = st.none() | st.integers(0, 4)
RECORDS = st.lists(st.tuples(st.integers(0, 2), MAYBE, MAYBE, st.booleans()), min_size=1)


def logbook(**columns):
    return read_logbook(pd.DataFrame({"fishing_year": 2010, "catch": 1.0, **columns}))


@given(RECORDS, st.integers(2, 4))
def test_groups_pass_as_when_counted_by_hand(rows, least):
    def reach(own):
        counts = [len({row[kind] for row in own} - {None}) for kind in (1, 2)]
        return any(counts) and all(count >= least for count in counts if count)

    expected = set()
    for group in {row[0] for row in rows}:
        own = [row for row in rows if row[0] == group]
        caught = [row for row in own if row[3]]
        if reach(own) and (not caught or reach(caught)):
            expected.add((group,))
    table = pd.DataFrame(rows)
    fishers = Fishers(table[[1, 2]].astype(float), table[3].to_numpy(), least)
    assert set(fishers.passing(table[0])) == expected


def test_spellings_and_placeholders_do_not_make_up_the_number():
    fishers = Fishers.of(logbook(diver=["D07", "d7", "D-07", "Unknown", "D70"]), PublicSettings())
    assert fishers.who["diver"].nunique() == 2


@pytest.mark.parametrize(
    ("text", "public"),
    [
        ("s(depth, k=12) + (1|vessel) + area 12", "s(depth, k=12) + (1|vessel) + area 12"),
        ("I(vessel == 12) + I(1 != Vessel)", "I(vessel == [withheld]) + I([withheld] != Vessel)"),
        ("I(vessel %in% c(1, 12))", "I(vessel %in% [withheld])"),
        ('relevel(factor(vessel), "12")', "relevel(factor(vessel), [withheld])"),
        ("without vessel 12, or Ann_2", "without vessel [withheld], or [withheld]_2"),
        ("Annual", "Annual"),
    ],
)
def test_a_short_number_is_a_code_only_beside_its_column(text, public):
    codes = Codes.of([logbook(vessel=[1, 12], skipper=["Ann", "Bo"])])
    assert codes.hide(text) == public


@pytest.mark.parametrize(
    "third",
    [
        *("Not recorded", "999", "0", "TBC", '"', "same", "Unknown diver", "J. Smith", "Smith"),
        *("Smith, John", "Jon Smith", "Taane Rewi", "John Smith & Tāne Rewi"),
    ],
)
def test_a_stand_in_or_another_spelling_is_not_a_third_fisher(third):
    fishers = Fishers.of(logbook(diver=["John Smith", "Tāne Rewi", third]), PublicSettings())
    assert fishers.who["diver"].nunique() == 2


def test_codes_that_differ_in_one_letter_are_different_fishers():
    names = ["Diver A", "Diver B", "DiverC", "DiverD", "D01", "D02", "Ann Smith", "John Smith"]
    assert Fishers.of(logbook(diver=names), PublicSettings()).who["diver"].nunique() == len(names)


@pytest.mark.parametrize(
    "name", ["Tane Moana", "taane-moana", "SeaHunter", "SEA_HUNTER", "Blue Fin", "zq-411"]
)
def test_a_code_in_a_title_is_hidden_however_it_is_spelled(name):
    codes = Codes.of([logbook(vessel=["Tāne Moana", "FV Sea Hunter", "Blue Fin II", "ZQ411"])])
    assert codes.hide(f"Blue cod, no_{name}.", is_prose=True) == "Blue cod, no_[withheld]."
