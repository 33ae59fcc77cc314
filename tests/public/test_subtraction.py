"""No withheld value may be a linear combination of published ones. All the data are synthetic."""

import numpy as np
import pandas as pd
import pytest
import scipy

import cpue
from cpue.public.fishers import Fishers, cell_numbers
from cpue.public.sums import Sums

YEAR = "fishing_year"


def random_logbook(seed, count=700):
    """A few areas, years and area-years are left to one or two divers."""
    rng = np.random.default_rng(seed)
    year, area, diver = (rng.integers(top, size=count) for top in (7, 8, 10))
    thin = (rng.random((7, 8)) < 0.1) | (rng.random((7, 1)) < 0.1) | (rng.random(8) < 0.1)
    diver = np.where(thin[year, area], (area + diver % rng.integers(1, 3)) % 10, diver)
    return pd.DataFrame(
        {
            YEAR: 2010 + year,
            "area": [f"A{each}" for each in area],
            "region": [f"R{each // 3}" for each in area],
            "condition": np.where(area == 0, "swell", rng.choice(["calm", "rough"], count)),
            "diver": [f"D{each + 10}" for each in diver],
            "effort": 1.0,
            "catch": rng.lognormal(3 + 0.1 * area, 0.3),
        }
    )


def solvable(published, records, groupings):
    """The thin cells, and thin remainders of published totals, that the published cells span."""
    basis = scipy.linalg.orth(np.array(published, float).T)
    sets = [
        records.index.isin(rows.index) for keys in groupings for _, rows in records.groupby(keys)
    ]
    for total in published:
        parts = [part for part in published if total[part].all() and part.sum() < total.sum()]
        sets.append(total & ~np.any(parts, axis=0))
    thin = [rows for rows in sets if 0 < records["diver"][rows].nunique() < 3]
    return [rows for rows in thin if np.isclose(((rows @ basis) ** 2).sum(), rows.sum(), 1e-9)]


GROUPINGS = [[YEAR], *([c, *t] for c in ("region", "area", "condition") for t in ([], [YEAR]))]


@pytest.mark.parametrize("seed", range(6))
def test_tables_released_in_any_order_disclose_nothing(seed):
    records = random_logbook(seed, 400)
    who = pd.DataFrame({"diver": pd.factorize(records["diver"])[0]})
    fishers = Fishers(who, records["catch"].to_numpy(), 3)
    sums, published, naive = Sums(fishers), [np.ones(len(records), bool)], []
    for at in np.random.default_rng(seed).permutation(len(GROUPINGS)):
        cell = cell_numbers(*(records[key] for key in GROUPINGS[at]))
        published += [cell == number for number in np.unique(cell[sums.release(cell)])]
        naive += [cell == number for number in np.flatnonzero(fishers.are_safe(cell))]
    assert not solvable(published, records, GROUPINGS)
    assert solvable(naive, records, GROUPINGS)  # so withholding thin cells alone is not enough
    assert len(published) > len(naive) / 2


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 12))]
)
def test_no_withheld_cell_of_a_folder_can_be_solved(seed):
    records = random_logbook(seed)
    formula = "catch ~ fishing_year + condition + (1|area) + (1|region:fishing_year)"
    tables = cpue.standardise(
        records, formula=formula, index="abundance", draws=40, implied_by=["area"], public=True
    ).tables
    published = [np.ones(len(records), bool)]
    for table in tables.values():
        for row in (
            table.dropna(subset="n_records").to_dict("records") if "n_records" in table else ()
        ):
            keys = {
                key: row[key] for key in (YEAR, "area", "region") if row.get(key, "all") != "all"
            }
            name = row.get("group") or row.get("term", "").removeprefix("(1|").removesuffix(")")
            if name in ("area", "condition"):
                keys[name] = row["level"]
            if keys:
                published.append((records[list(keys)] == pd.Series(keys)).all(axis=1).to_numpy())
                assert published[-1].sum() == row["n_records"]
    assert len(published) > 20
    assert not solvable(published, records, GROUPINGS)
    # A geometric mean of 1 must hold over the values shown, or it would give the missing one.
    assert np.log(tables["areas"]["effect"]).mean() == pytest.approx(0, abs=1e-8)
    assert np.log(tables["area_years"]["relative_cpue"]).mean() == pytest.approx(0, abs=1e-8)


def test_a_dominated_year_is_withheld_unless_the_share_is_raised(records):
    records = records[records["date"] > "2013-10-01"].copy()
    is_large = (records["date"] >= "2015-10-01") & (records["diver"] == "QD05X")
    records.loc[is_large, ["catch", "effort"]] *= 200
    for share, years in ((None, [2014, 2015]), (1, [2014, 2015, 2016])):
        result = cpue.standardise(
            records, formula="catch ~ fishing_year", public=True, max_share=share
        )
        assert list(result.index()[YEAR]) == years


def test_an_unknown_columns_levels_are_published_only_if_listed(records):
    records = records.assign(Barco=np.resize(["Alba", "Brisa", "Coral"], len(records)))
    options = {"formula": "catch ~ fishing_year + Barco + log(effort)", "public": True}
    result = cpue.standardise(records, **options)
    assert not any("Brisa" in table.to_csv() for table in result.tables.values())
    assert "levels of Barco are withheld" in str(result.private_notices)
    result = cpue.standardise(records, publish_levels="Barco", **options)
    assert "Brisa" in {*result.tables["effects"]["level"]}
    assert "published only for Barco" in str(result.private_notices)
    with pytest.raises(cpue.InputError, match="diver identifies fishers"):
        cpue.standardise(records, publish_levels="diver", **options)


def test_a_rules_count_of_one_divers_records_is_withheld(records, tmp_path):
    rules = tmp_path / "rules.toml"
    rules.write_text("[[rule]]\nname = 'one'\ndrop = 'diver == \"QD11X\"'\n")
    result = cpue.groom(records, rules=rules, public=True)
    assert list(result.grooming["remaining"].dropna()) == [(records["diver"] != "QD11X").sum()]
    assert result.grooming["removed"].sum() == 0
