import pytest

from cpue import InputError
from cpue.logbook import RuleSet, apply_rules


@pytest.fixture
def groom(logbook_of):
    logbook = logbook_of(
        region=["Kaikōura", "D'Urville", "Cook Strait", "Cook  strait."],
        area=["P701", "P702", "P703", "P703"],
        form_type=["CELR", "CELR", "ERS - Diving", "CELR"],
    )
    return lambda **rule: apply_rules(logbook, RuleSet(rule=[{"name": "test", **rule}]))


@pytest.mark.parametrize(
    ("rule", "held"),
    [
        ({"drop": "region == 'Kaikoura'"}, "Kaikōura"),
        ({"drop": "'Kaikooura' == region"}, "Kaikōura"),
        ({"drop": "region in ['Kaikōura', 'D’Urville']"}, "D'Urville"),
        ({"drop": "region %in% c('Kiakoura')"}, "Kaikōura"),
        ({"drop": "region == 'Cook Strait'"}, "strait."),
        ({"drop": "area == 701"}, "P701"),
        ({"where": "form_type == 'CEL'", "require": "area"}, "CELR"),
        ({"keep": "form_type != 'ERS'"}, "ERS - DIVING"),
        ({"recode": {"region": {"Kaikoura": "East"}}}, "Kaikōura"),
    ],
)
def test_a_value_spelled_another_way_is_named(groom, rule, held):
    (notice,) = (notice for notice in groom(**rule).notices if notice.code == "rule-near-miss")
    assert notice.warning and held in notice.message


@pytest.mark.parametrize(
    ("test", "left"),
    [
        ("region == 'KAIKO\u0304URA'", 3),
        ("area == 'P704'", 4),
        ("form_type in ['PCE', 'PCELR']", 4),
        ("region == 'Fiordland'", 4),
    ],
)
def test_matches_and_plain_absences_pass(groom, codes, test, left):
    groomed = groom(drop=test)
    assert len(groomed.records) == left and "rule-near-miss" not in codes(groomed)


def test_a_miss_that_removes_everything_is_explained(groom):
    with pytest.raises(InputError, match=r"removed all .* does not match 'Kaikōura'"):
        groom(keep="region == 'Kaikoura'")
