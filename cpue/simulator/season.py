"""The compiled loop that simulates one fishing year, day by day.

Numba checks its cache against this file alone, so every function that it compiles is kept here. A
`state` has a column for each area and rows B and G (see `grow`). There is one state for the true
stock and one for each diver's perception of it. When reporting areas contain several reefs, "area"
in this file means a reef.
"""

from typing import NamedTuple

import numpy as np
from numba import njit

from cpue.simulator.coast import Biology

ASHORE = -1
# The largest proportion of an area's biomass that one diver can take in a day.
_MOST_TAKEN = 0.95
_LEAST_DEPLETION = 1e-6


class Habits(NamedTuple):
    """How divers decide; see `Fleet` and `Mechanisms`."""

    expected_catch: float
    reluctance: float
    poor_catch: float  # kg
    most_moves: int
    nearness: np.ndarray  # the weight of a move, by its distance in areas
    handling_time: float  # days per kg
    information_sharing: float


class Season(NamedTuple):
    """The quantities that are fixed or drawn before the year starts."""

    renewal: np.ndarray  # by area, with this year's noise
    is_open: np.ndarray  # by area
    catchability: np.ndarray  # by diver
    quota_share: float  # kg
    is_fishable: np.ndarray  # days × divers
    order: np.ndarray  # days × divers: who chooses first
    misreporting: np.ndarray  # days × divers: catch written down ÷ catch taken


class Ground(NamedTuple):
    """The quantities that convert an area's biomass into a catch rate."""

    size: np.ndarray  # ÷ that of an average reporting area
    crowding: np.ndarray  # a multiplier on catchability, which `regroup` keeps up to date
    reaggregation: float
    regrouping: float  # the share of the way that the survivors go in a day


class Limits(NamedTuple):
    """Catch limits on zones: each area is in its reporting area, and in a region."""

    zones: np.ndarray  # 2 × areas: positions in `room`
    room: np.ndarray  # kg still to be taken


@njit(cache=True)
def grow(state: np.ndarray, removed: np.ndarray, renewal: np.ndarray, biology: Biology) -> None:
    """Advance every area by a day, and clear `removed`.

    The delay-difference equation is taken in two first-order steps, which cannot go negative:
    with s = S (1 − C/B), G' = s G + R and B' = ρ s B + G'. G is proportional to numbers.
    """
    for area in range(len(removed)):
        biomass = state[0, area]
        left = max(biomass - removed[area], 0.0)
        if biology.is_schaefer:
            production = min(renewal[area], 1.0) * biomass * (1 - biomass / biology.unfished[area])
            state[0, area] = max(left + production, 0.0)
        else:
            escaped = left / biomass if removed[area] > 0 and biomass > 0 else 1.0
            state[1, area] = biology.survival * escaped * state[1, area] + renewal[area]
            state[0, area] = biology.ford[area] * biology.survival * left + state[1, area]
        removed[area] = 0.0


@njit(cache=True)
def replay(
    state: np.ndarray, catches: np.ndarray, recruitment: np.ndarray, biology: Biology, steps: int
) -> tuple[np.ndarray, float]:
    """Remove `catches` (years × areas) in equal steps; return mean biomass and total catch."""
    means, removed, taken = np.zeros(catches.shape), np.empty(catches.shape[1]), 0.0
    for year in range(len(catches)):
        renewal = biology.renewal * recruitment[year]
        for _ in range(steps):
            for area in range(len(removed)):
                means[year, area] += state[0, area] / steps
                removed[area] = min(catches[year, area] / steps, _MOST_TAKEN * state[0, area])
                taken += removed[area]
            grow(state, removed, renewal, biology)
    return means, taken


@njit(cache=True)
def move_adults(state: np.ndarray, unfished: np.ndarray, movement: float) -> None:
    """Move adults between neighbouring areas for one day.

    Movement evens out depletion, so there is no net movement in an unfished stock.
    """
    for row in range(2):
        arriving = 0.0
        for area in range(state.shape[1] - 1):
            here, there = unfished[row, area], unfished[row, area + 1]
            gradient = state[row, area] / here - state[row, area + 1] / there
            leaving = movement * min(here, there) * gradient
            state[row, area] += arriving - leaving
            arriving = leaving
        state[row, -1] += arriving


@njit(cache=True)
def regroup(biomass: np.ndarray, unfished: np.ndarray, ground: Ground) -> None:
    """A day's re-aggregation: crowding moves towards depletion ^ −`reaggregation`."""
    for area in range(len(biomass)):
        settled = max(biomass[area] / unfished[area], _LEAST_DEPLETION) ** -ground.reaggregation
        ground.crowding[area] += ground.regrouping * (settled - ground.crowding[area])


@njit(cache=True)
def daily_catch(biomass: float, catchability: float, handling_time: float) -> float:
    """The catch qB, reduced for handling time by Holling's disc equation."""
    found = min(catchability, _MOST_TAKEN) * biomass
    return found / (1 + handling_time * found)


@njit(cache=True)
def _on_offer(
    biomass: np.ndarray, area: int, catchability: float, ground: Ground, habits: Habits
) -> float:
    """The true catch that a day's fishing in an area would yield."""
    local = catchability * ground.crowding[area] / ground.size[area]
    return daily_catch(biomass[area], local, habits.handling_time)


@njit(cache=True)
def _pick(weights: np.ndarray, uniform: float) -> int:
    """A position drawn in proportion to `weights`; ASHORE if they are all zero."""
    total = 0.0
    for weight in weights:
        total += weight
    left, picked = uniform * total, ASHORE
    for position in range(len(weights)):
        if weights[position] > 0:
            picked = position
            left -= weights[position]
            if left < 0:
                break
    return picked


@njit(cache=True)
def choose_area(
    diver: int,
    biomass: np.ndarray,
    perceived: np.ndarray,
    noticed: np.ndarray,
    occupant: np.ndarray,
    ground: Ground,
    season: Season,
    habits: Habits,
    rng: np.random.Generator,
) -> int:
    """Where a diver fishes today, or ASHORE. What others are seen to take is added to `noticed`."""
    areas, catchability = len(biomass), season.catchability[diver]
    foreseen, weights, best = np.empty(areas), np.empty(areas), 0.0
    for area in range(areas):
        weights[area] = perceived[area] * season.is_open[area]
        local = catchability / ground.size[area]
        foreseen[area] = daily_catch(weights[area], local, habits.handling_time)
        best = max(best, foreseen[area])
    if rng.random() >= np.exp(-habits.reluctance * max(1 - best / habits.expected_catch, 0.0)):
        return ASHORE

    area = first = _pick(weights, rng.random())
    moves = 0
    while area != ASHORE:
        if occupant[area] != ASHORE:
            rival = season.catchability[occupant[area]] / ground.size[area]
            noticed[area] += daily_catch(perceived[area], rival, habits.handling_time)
        else:
            catch = _on_offer(biomass, area, catchability, ground, habits)
            if catch >= habits.poor_catch or moves == habits.most_moves:
                break
            moves += 1
        foreseen[area] = 0.0
        for other in range(areas):
            weights[other] = foreseen[other] * habits.nearness[abs(other - first)]
        area = _pick(weights, rng.random())
    return area


@njit(cache=True)
def _share_news(perceived: np.ndarray, area: int, implied: float, weight: float) -> None:
    """Move every diver's perceived biomass towards the value that a reported catch implies."""
    for state in perceived:
        believed = state[0, area]
        state[0, area] += weight * (implied - believed)
        if believed > 0:
            state[1, area] *= state[0, area] / believed


@njit(cache=True)
def _shut_if_full(limits: Limits, area: int, catch: float, is_open: np.ndarray) -> bool:
    """Close any zone whose limit this catch would exceed, and return whether one was closed."""
    is_full = False
    for zones in limits.zones:
        if catch > limits.room[zones[area]]:
            is_full = True
            for other in range(len(zones)):
                if zones[other] == zones[area]:
                    is_open[other] = False
    return is_full


@njit(cache=True)
def fish_season(
    stock: np.ndarray,
    perceived: np.ndarray,
    unfished: np.ndarray,
    biology: Biology,
    ground: Ground,
    season: Season,
    habits: Habits,
    limits: Limits,
    rng: np.random.Generator,
    biomass: np.ndarray,
    visited: np.ndarray,
    taken: np.ndarray,
) -> None:
    """Fill `biomass` (days × areas, before fishing), `visited` and `taken` (days × divers)."""
    (days, divers), areas = visited.shape, stock.shape[1]
    landed, removed, noticed = np.zeros(divers), np.zeros(areas), np.zeros((divers, areas))
    occupant = np.empty(areas, np.int64)
    for day in range(days):
        for area in range(areas):
            biomass[day, area] = stock[0, area]
            occupant[area] = ASHORE
        for diver in season.order[day]:
            if not season.is_fishable[day, diver] or landed[diver] >= season.quota_share:
                continue
            idea, seen = perceived[diver, 0], noticed[diver]
            area = choose_area(diver, stock[0], idea, seen, occupant, ground, season, habits, rng)
            if area == ASHORE:
                continue
            catch = _on_offer(stock[0], area, season.catchability[diver], ground, habits)
            has_quota = landed[diver] + catch <= season.quota_share
            if has_quota and _shut_if_full(limits, area, catch, season.is_open):
                continue
            landed[diver] += catch
            # A part day would look like a poor catch rate, so a day that would exceed the diver's
            # quota is not fished, and their season ends.
            if not has_quota or catch == 0:
                continue
            for zones in limits.zones:
                limits.room[zones[area]] -= catch
            occupant[area], removed[area] = diver, catch
            noticed[diver, area] += catch
            visited[day, diver], taken[day, diver] = area, catch
            if habits.information_sharing > 0:
                implied = stock[0, area] * ground.crowding[area] * season.misreporting[day, diver]
                _share_news(perceived, area, implied, habits.information_sharing)
        grow(stock, removed, season.renewal, biology)
        if biology.movement > 0:
            move_adults(stock, unfished, biology.movement)
        if ground.reaggregation > 0:
            regroup(stock[0], biology.unfished, ground)
        for diver in range(divers):
            grow(perceived[diver], noticed[diver], biology.renewal, biology)
