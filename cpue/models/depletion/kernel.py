"""Each area's path through its removals, and the path's derivatives, in one compiled sweep.

x is log density. It tends to k + n, where k is the unfished density, and n is the log of the
share of it that fishing has left for now:

    dx/dt = eʳ (1 − exp(θ (x − k − n))) / θ + the area's noise + shared noise
    dn/dt = eʳ⁺ˡ (exp(−n) − 1)
    at a removal C:  s = log(1 − C / exp(x + a)),  x += s,  n += s

Both have exact solutions over a step, with n held at its mean in the first, and half the noise
added at each end. A removal comes as its `pressure`, C / exp(x), which the smoother revises with x.
"""

import numpy as np
from numba import njit

# An area's coefficients, and then one noise for each year.
K, A, R, START, OWN_NOISE = range(5)
# The shared ones, and then the coast's noise for each year.
MEAN_A, MEAN_R, DELTA, THETA, LAG, SHARED_NOISE = range(6)
# A row of `events`. An event first reveals x, and then removes its catch.
GAP, PRESSURE = range(2)

_MOST_TAKEN = 0.8  # of an area at once; past this a removal saturates, so that x stays finite
_FARTHEST = 30.0  # of x from k

compiled = njit(cache=True, error_model="numpy")


@compiled
def _relax(y: float, theta: float, pace: float) -> tuple[float, float, float, float]:
    """y after dy = (1 − exp(θy)) / θ has run for `pace`; and its slopes by y, ln pace and θ."""
    keep, excess = np.exp(-pace), np.expm1(-theta * y)
    after = -np.log1p(excess * keep) / theta
    share = keep / (1 + excess * keep)
    by_y = (1 + excess) * share
    return after, by_y, excess * share * pace / theta, (y * by_y - after) / theta


@compiled
def _run(
    events: np.ndarray, state: np.ndarray, own: np.ndarray, shared: np.ndarray, size: float,
    year: int, first: int, x: np.ndarray, slopes: np.ndarray, rows: np.ndarray, out: np.ndarray,
) -> None:  # fmt: skip
    """Advance `state` (x, n) and its `slopes` through one year, or all those before year 0."""
    k, per_size = own[K], np.exp(-own[A] - shared[MEAN_A] - size)
    rate = np.exp(own[R] + shared[MEAN_R])
    lag_rate = rate * np.exp(shared[LAG])
    theta = shared[THETA] if abs(shared[THETA]) > 1e-4 else 1e-4
    at, width, dx, dn = len(own), slopes.shape[1], slopes[0], slopes[1]
    is_recorded, growth = year >= 0, SHARED_NOISE + year
    drift = own[OWN_NOISE + year] + shared[growth] if is_recorded else 0.0
    for i in range(len(events)):
        gap, pressure = events[i, GAP], events[i, PRESSURE]
        if gap > 0:
            n, by_n, by_lag, _ = _relax(max(state[1], -_FARTHEST), -1.0, lag_rate * gap)
            goal = k + (state[1] + n) / 2
            y = min(max(state[0] + drift * gap / 2 - goal, -_FARTHEST), _FARTHEST)
            y, by_y, by_rate, by_theta = _relax(y, theta, rate * gap)
            state[0], state[1] = goal + y + drift * gap / 2, n
            if width:
                by_end = (1 - by_y) / 2  # x's slope by n at either end of the step
                for j in range(width):
                    dx[j] = by_y * dx[j] + by_end * (1 + by_n) * dn[j]
                    dn[j] *= by_n
                dx[K] += 1 - by_y
                dx[at + THETA] += by_theta
                for j in (R, at + MEAN_R):
                    dx[j] += by_rate
                for j in (R, at + MEAN_R, at + LAG):
                    dx[j] += by_end * by_lag
                    dn[j] += by_lag
                if is_recorded:
                    for j in (OWN_NOISE + year, at + growth):
                        dx[j] += gap * (1 + by_y) / 2
        x[first + i] = state[0]
        if width and rows[first + i] >= 0:
            row = out[rows[first + i]]
            for j in range(width):
                row[j] += dx[j]
        if pressure > 0:
            share = pressure * per_size
            crowding = 1 + (share / _MOST_TAKEN) ** 4
            taken = share / np.sqrt(np.sqrt(crowding))
            step, slope = np.log1p(-taken), taken / crowding / (1 - taken)
            state[0] += step
            state[1] += step
            if width:
                for j in (A, at + MEAN_A):
                    dx[j] += slope
                    dn[j] += slope


@compiled
def _aim(
    events: np.ndarray, state: np.ndarray, own: np.ndarray, shared: np.ndarray, size: float,
    year: int, first: int, x: np.ndarray, rows: np.ndarray, none: np.ndarray, target: float,
) -> None:  # fmt: skip
    """Set the area's noise for the year, by secants, so that x ends it at `target`."""
    step, miss, density, lag = 0.0, 0.0, state[0], state[1]
    for _ in range(20):
        _run(events, state, own, shared, size, year, first, x, none, rows, none)
        before, miss = miss, target - state[0]
        state[0], state[1] = density, lag
        if abs(miss) < 1e-7:
            break
        slope = max((before - miss) / step, 0.01) if step else 0.8
        step = min(max(miss / slope, -3.0), 3.0)
        own[OWN_NOISE + year] += step


@compiled
def _substitute(slopes: np.ndarray, column: int, noise: np.ndarray) -> None:
    """Put a node in place of the noise in `column`, given that noise's own slopes."""
    weight, slopes[column] = slopes[column], 0.0
    for j in range(len(slopes)):
        slopes[j] += weight * noise[j]


@compiled
def sweep(
    events: np.ndarray, starts: np.ndarray, own: np.ndarray, shared: np.ndarray, sizes: np.ndarray,
    nodes: np.ndarray, aim: bool, rows: np.ndarray, out: np.ndarray, noises: np.ndarray,
) -> np.ndarray:  # fmt: skip
    """x at every event. An area's `starts` bound its earlier events, and then each year's.

    `nodes` are x when the records begin and at each year's end. With `aim`, the area's noises are
    changed to pass through them.

    If `out` has columns, each event's slopes are added to its row there, and `noises` gets the
    noises' slopes. All are by the nodes in place of the noises: the records nearly fix the nodes,
    so a long step in the rates still fits them.
    """
    x, width, at = np.empty(len(events)), out.shape[1], own.shape[1]
    slopes, is_done = np.zeros((2, width)), np.zeros(len(out))
    state, none = np.zeros(2), np.zeros((2, 0))
    # Fishing that has held x down by δ has held n down by about this share of it.
    delta, lagged = shared[DELTA], 1 / (1 + np.exp(shared[LAG]))
    for area in range(len(own)):
        mine, size = own[area], sizes[area]
        state[0], state[1] = mine[K] - delta, -delta * lagged
        for j in range(width):
            slopes[0, j] = slopes[1, j] = 0
        if width:
            slopes[0, K], slopes[0, at + DELTA], slopes[1, at + DELTA] = 1, -1, -lagged
            slopes[1, at + LAG] = delta * lagged * (1 - lagged)
        for node in range(at - START):
            first, last, column = starts[area, node], starts[area, node + 1], START + node
            some = events[first:last]
            if aim and node:
                _aim(
                    some,
                    state,
                    mine,
                    shared,
                    size,
                    node - 1,
                    first,
                    x,
                    rows,
                    none,
                    nodes[area, node],
                )
            _run(some, state, mine, shared, size, node - 1, first, x, slopes, rows, out)
            if not node:
                mine[START] = nodes[area, 0] - state[0] if aim else mine[START]
                state[0] += mine[START]
            if width:
                noise, own_slope = noises[area, node], slopes[0, column] if node else 1.0
                for j in range(width):
                    noise[j], slopes[0, j] = -slopes[0, j] / own_slope, j == column
                noise[column] = 1 / own_slope
                for row in rows[first:last]:
                    if row >= 0 and not is_done[row]:
                        _substitute(out[row], column, noise)
                        is_done[row] = True
                _substitute(slopes[1], column, noise)
    return x
