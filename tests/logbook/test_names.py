"""Names that are written in two ways, and stand-ins for names."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cpue.logbook.checks.names import similar_names, stand_ins


@pytest.mark.parametrize(
    "other",
    ["J. Smith", "J Smith", "Smith, John", "SMITH J", "Smith John", "John A. Smith", "Mr J Smith"],
)
def test_a_name_is_matched_with_its_initials_and_in_either_order(other):
    assert similar_names(["John Smith", "Mere Tait", other]) == [["John Smith", other]]


@pytest.mark.parametrize(
    "names",
    [
        ["John Smith", "Jane Smith", "John King", "K. Smith"],
        ["J. A. Smith", "J. B. Smith"],
        ["Diver A", "Diver B", "Diver AB", "Diver 1", "Diver 12"],
        ["Sea Hawk", "Sea Hawk II", "Sea Harvest", "Ocean Hawk"],
    ],
)
def test_different_fishers_are_not_matched(names):
    assert similar_names(names) == []


@pytest.mark.parametrize("mark", ["same", "Same as above", "-do-", "Not recorded", "^", "TBC", "?"])
def test_stand_ins_are_found(mark):
    assert stand_ins(["Sam", "DO", "D01", mark]) == [mark]


def test_none_is_a_real_value_of_a_column_that_does_not_name_fishers():
    assert stand_ins(["none", "heavy", "unknown"], of_fishers=False) == ["unknown"]


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.lists(st.text("Jjohn Smit.,0²", max_size=12), max_size=8))
def test_no_name_is_in_two_groups(names):
    grouped = [name for group in similar_names(names) for name in group]
    assert len(grouped) == len(set(grouped))
    assert {*grouped, *stand_ins(names)} <= set(names)
