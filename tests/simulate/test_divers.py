import numpy as np
import pandas as pd
import pytest

from cpue.simulator.season import ASHORE, Ground, Habits, Season, choose_area

ALIKE = {"catchability_sd": 0, "observation_sd": 0}


def choices(biomass, perceived, *, occupied=(), poor_catch=0.0, most_moves=5, expected=1e-9):
    """Diver 0's choices on 4,000 mornings, and the mean of what they saw others take."""
    areas = len(biomass)
    blank = np.zeros((1, 2))
    season = Season(
        np.zeros(areas),
        np.ones(areas, bool),
        np.array([0.01, 0.03]),
        1e9,
        blank > 0,
        blank.astype(np.int64),
        blank,
    )
    habits = Habits(expected, 3.0, poor_catch, most_moves, np.exp(-np.arange(areas) / 2), 0.0, 0.0)
    occupant = np.where(np.isin(np.arange(areas), occupied), 1, ASHORE)
    noticed, rng = np.zeros(areas), np.random.default_rng(1)
    known = np.array(biomass, float), np.array(perceived, float)
    setting = Ground(np.ones(areas), np.ones(areas), 0.0, 0.0), season, habits
    picks = [choose_area(0, *known, noticed, occupant, *setting, rng) for _ in range(4000)]
    shares = pd.Series(picks).value_counts(normalize=True)
    return shares.reindex([*range(areas), ASHORE], fill_value=0).to_numpy(), noticed / 4000


def test_chance_of_fishing_falls_exponentially_with_the_best_foreseen_catch():
    shares, _ = choices([1e5, 1e5], [5e3, 1e4], expected=200.0)
    assert 1 - shares[-1] == pytest.approx(np.exp(-3 * (1 - 100 / 200)), abs=0.02)


def test_areas_are_chosen_by_perceived_not_true_biomass():
    shares, _ = choices([9, 1, 1], [1, 3, 6])
    assert shares == pytest.approx([0.1, 0.3, 0.6, 0], abs=0.025)


@pytest.mark.parametrize("trigger", [{"occupied": [0]}, {"poor_catch": 50.0}])
def test_moving_on_weighs_foreseen_catch_by_distance(trigger):
    shares, _ = choices([4e3, 1e4, 1e4], [6e4, 1e4, 3e4], **trigger)
    moves = np.array([1 * np.exp(-1 / 2), 3 * np.exp(-2 / 2)])
    assert shares[0] == 0
    assert shares[1:3] == pytest.approx([0.1, 0.3] + 0.6 * moves / moves.sum(), abs=0.025)


def test_an_occupied_area_teaches_the_rivals_catch_at_ones_own_idea_of_its_biomass():
    _, noticed = choices([4e3, 1e4], [6e4, 4e4], occupied=[0])
    assert noticed == pytest.approx([0.6 * 0.03 * 6e4, 0], rel=0.05)


def test_a_diver_settles_after_the_last_move_or_goes_home_if_all_is_taken():
    assert choices([1, 1, 1], [1, 1, 1], poor_catch=50.0, most_moves=1)[0][-1] == 0
    assert choices([1, 1], [1, 1], occupied=[0, 1])[0][-1] == 1


def test_a_lone_divers_perception_follows_their_own_catch(fish):
    # With nobody else and no noise, perception is the truth; a rich area is left as it is fished.
    fishery = fish(
        years=1,
        stock={"areas": 2, "unfished_tonnes": 60, "productivity_sd": 0, "recruitment_sd": 0},
        fleet=ALIKE | {"divers": 1, "fishable_days": 1, "reluctance": 50, "move_on_below": 0},
        quota={"tonnes": 1000},
    )
    assert 0.5 < fishery.daily_biomass.iloc[-1].max() * 0.01 / 200 < 1
    assert len(fishery.logbook) < 200


def catchability(fishery):
    records = fishery.logbook
    biomass = fishery.daily_biomass.stack().loc[
        list(zip(records["date"], records["area"], strict=True))
    ]
    return records["true_catch"] / biomass.to_numpy()


def test_catch_is_each_divers_catchability_times_biomass_with_unbiased_noise(fish):
    fishery = fish(years=8)
    by_diver = catchability(fishery).groupby(fishery.logbook["diver"])
    assert (by_diver.std() < 1e-12).all()
    assert by_diver.mean().nunique() == 15
    noise = fishery.logbook["catch"] / fishery.logbook["true_catch"]
    assert noise.mean() == pytest.approx(1, abs=0.015)
    assert np.log(noise).std() == pytest.approx(0.3, abs=0.01)


def test_quota_is_nearly_filled_and_then_cut(fish):
    years = fish(years=4, quota={"tonnes": 100, "cut_after": 2, "cut_to": 0.5}).biomass
    assert years["quota"].tolist() == [1e5, 1e5, 5e4, 5e4]
    assert (years["catch"] / years["quota"]).between(0.88, 1).all()


def test_a_seed_fixes_the_result_and_other_settings_leave_the_coast_alone(fish):
    first = fish(years=2, seed=5)
    pd.testing.assert_frame_equal(first.logbook, fish(years=2, seed=5).logbook)
    assert not first.logbook.equals(fish(years=2, seed=6).logbook)
    assert first.areas.equals(fish(years=3, seed=5, mechanisms={"turnover": 0.5}).areas)


def test_catchability_creeps(fish):
    fishery = fish(years=3, fleet=ALIKE, mechanisms={"catchability_creep": 0.1})
    by_year = catchability(fishery).groupby(fishery.logbook["fishing_year"]).mean()
    assert by_year.to_numpy() == pytest.approx([0.01, 0.011, 0.0121])


def test_handling_time_adds_to_the_time_that_a_kilogram_takes(fish):
    fishery = fish(years=1, fleet=ALIKE, mechanisms={"handling_time": 2})
    catch = fishery.logbook["true_catch"]
    assert np.allclose(1 / catch, catchability(fishery) / catch / 0.01 + 2 / 1000)


def test_one_stretch_closes(fish):
    days = fish(
        years=4, stock={"productivity_sd": 0}, mechanisms={"closed_share": 0.2, "closed_after": 2}
    ).fishing_days
    assert (days[:2].sum() > 0).all()
    closed = np.flatnonzero(days[2:].sum() == 0)
    assert (len(closed), np.ptp(closed)) == (10, 9)


def test_the_fleet_expands_along_the_coast(fish):
    logbook = fish(years=5, stock={"productivity_sd": 0}, mechanisms={"expansion_years": 4}).logbook
    assert logbook.groupby("fishing_year")["area"].max().tolist() == [10, 20, 30, 40, 50]


def test_newcomers_replace_divers_for_good(fish):
    fishery = fish(years=10, fleet=ALIKE, mechanisms={"turnover": 0.3, "newcomer_skill": 1.5})
    logbook = fishery.logbook
    assert (logbook.groupby("fishing_year")["diver"].nunique() == 15).all()
    careers = logbook.groupby("diver")["fishing_year"].agg(["min", "max", "nunique"])
    assert (careers["max"] - careers["min"] + 1 == careers["nunique"]).all()
    assert len(careers) == pytest.approx(15 + 0.3 * 15 * 9, abs=15)
    skill = catchability(fishery).groupby(logbook["diver"]).mean()
    assert np.allclose(skill, np.where(careers["min"] == 2002, 0.01, 0.015))


def test_shared_information_steers_divers_from_fished_down_areas(fish):
    def crowding(weight):
        fleet = {"move_on_below": 0, "reluctance": 0}
        days = fish(years=8, fleet=fleet, mechanisms={"information_sharing": weight}).fishing_days
        return days.iloc[-1].max() / days.iloc[-1].sum()

    assert crowding(0.8) < 0.8 * crowding(0)
