"""The population dynamics of each area, and their derivatives, at the records or any other time."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from numba import njit

from cpue.fitted import STEP, YEAR, Periods
from cpue.logbook import Calendar

# Each area's path through its removals, and the path's derivatives, in one compiled sweep.
#
# x is log density. It tends to k + n, where k is the unfished density, and n is the log of the
# share of it that fishing has left for now:
#
#     dx/dt = eʳ (1 − exp(θ (x − k − n))) / θ + the area's noise + shared noise
#     dn/dt = eʳ⁺ˡ (exp(−n) − 1)
#     at a removal C:  s = log(1 − C / exp(x + a)),  x += s,  n += s
#
# Both have exact solutions over a step, with n held at its mean in the first, and half the noise
# added at each end. A removal comes as its `pressure`, C / exp(x), which the smoother revises with
# x.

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
    """Advance dy = (1 − exp(θy)) / θ by `pace`. Return y and its slopes by y, ln pace and θ."""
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
    """Find the area's process error for the year by the secant method, so that x ends at
    `target`.
    """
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
    """Change variables from the process error in `column` to the node that it determines."""
    weight, slopes[column] = slopes[column], 0.0
    for j in range(len(slopes)):
        slopes[j] += weight * noise[j]


@compiled
def sweep(
    events: np.ndarray, starts: np.ndarray, own: np.ndarray, shared: np.ndarray, sizes: np.ndarray,
    nodes: np.ndarray, aim: bool, rows: np.ndarray, out: np.ndarray, noises: np.ndarray,
) -> np.ndarray:  # fmt: skip
    """Return the log density x at every event.

    An area's `starts` mark off its events before the records begin, and then those of each year.
    `nodes` are x when the records begin and at the end of each year. With `aim`, the area's process
    errors are changed so that x passes through them.

    If `out` has columns, each event's derivatives are added to its row there, and `noises` receives
    those of the process errors. Derivatives are by the nodes rather than by the process errors. The
    records nearly determine the nodes, so a long step in the rates then still fits the records.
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


STEPS_IN_A_YEAR = 12


class Path(NamedTuple):
    """One trajectory of every area, with the coefficients and process errors that produce it."""

    own: np.ndarray  # (areas, OWN_NOISE + years)
    shared: np.ndarray  # SHARED_NOISE + years
    nodes: np.ndarray  # (areas, 1 + years): x when the records begin, and at each year's end
    met: np.ndarray  # x at each removal


def rows_by_area(area: np.ndarray, count: int) -> list[np.ndarray]:
    bounds = np.cumsum(np.bincount(area, minlength=count))[:-1]
    return np.split(np.argsort(area, kind="stable"), bounds)


class Linearised(NamedTuple):
    """Values of x, with their derivatives by the area's k, a, r and nodes and by what is shared."""

    area: np.ndarray
    values: np.ndarray
    slopes: np.ndarray
    change: np.ndarray  # (areas, traits and noises, slopes): the same of each area's coefficients
    rows: list[np.ndarray]  # of each area

    def by_area(self, columns: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Each area's weighted cross-product of `columns`."""
        pieces = (columns[rows] * np.sqrt(weights[rows, None]) for rows in self.rows)
        return np.array([piece.T @ piece for piece in pieces])

    def moved(self, own: np.ndarray, shared: np.ndarray) -> np.ndarray:
        """Return the change in x for these changes in the coefficients. Leading axes are kept."""
        width = own.shape[-1]
        moves = shared @ self.slopes[:, width:].T
        for area, rows in enumerate(self.rows):
            moves[..., rows] += own[..., area, :] @ self.slopes[rows, :width].T
        return moves


@dataclass(frozen=True, eq=False)
class Process:
    """The removals and prior sizes of the areas.

    Time is measured in years from the start of the first fishing year that has records.
    """

    removals: pd.DataFrame  # area (a position), time, catch
    sizes: np.ndarray  # what each area's weight says of its log size
    years: int

    def zeros(self) -> Path:
        count, years = len(self.sizes), self.years
        own, shared = (count, OWN_NOISE + years), SHARED_NOISE + years
        nodes, met = np.zeros((count, 1 + years)), np.zeros(len(self.removals))
        return Path(np.zeros(own), np.zeros(shared), nodes, met)


class Timeline:
    """The removals, a monthly grid and the given moments, in order within each area."""

    def __init__(self, process: Process, area: np.ndarray, time: np.ndarray) -> None:
        self._sizes, self._area, self.year = process.sizes, area, time.astype(int)
        removals, count, years = process.removals, len(process.sizes), process.years
        self._catch = removals["catch"].to_numpy()
        begin = int(np.floor(removals["time"].to_numpy().min(initial=0)))
        grid = np.arange(begin * STEPS_IN_A_YEAR + 1, years * STEPS_IN_A_YEAR + 1) / STEPS_IN_A_YEAR
        # At one time, a year's end comes first, then what is seen, and then what is taken.
        areas = np.r_[np.arange(count).repeat(len(grid)), area, removals["area"]]
        times = np.r_[np.tile(grid, count), time, removals["time"]]
        year = np.floor(np.r_[times[: count * len(grid)] - 1e-9, times[count * len(grid) :]])
        order = np.lexsort((times, areas))
        areas, times, year = areas[order], times[order], np.maximum(year[order], -1).astype(int)
        self._gaps = np.diff(times, prepend=begin)
        is_first = np.diff(areas, prepend=-1) > 0
        self._gaps[is_first] = times[is_first] - begin
        bounds = np.arange(count)[:, None] * (years + 1) + np.arange(years + 2)
        self._starts = np.searchsorted(areas * (years + 1) + year + 1, bounds)
        self._given, self._taken = np.split(np.argsort(order)[count * len(grid) :], [len(area)])

    def values(self, path: Path) -> np.ndarray:
        """Return x at the given moments, under the path's process errors."""
        return self._sweep(path)[0][self._given]

    def through_nodes(self, path: Path) -> tuple[Path, np.ndarray, np.ndarray]:
        """Adjust the process errors to meet the nodes. Also return x at moments and removals."""
        path = path._replace(own=path.own.copy())
        x = self._sweep(path, aim=True)[0]
        return path, x[self._given], x[self._taken]

    def linearised(self, path: Path, groups: np.ndarray | None = None) -> Linearised:
        """Linearise x at the given moments, or its mean over `groups` within one area and year."""
        labels = np.arange(len(self._area)) if groups is None else groups
        counts, rows = np.bincount(labels), np.full(len(self._gaps), -1)
        rows[self._given] = labels
        slopes = np.zeros((len(counts), path.own.shape[1] + len(path.shared)))
        x, noises = self._sweep(path, rows=rows, out=slopes)
        x, area = x[self._given], np.empty(len(counts), int)
        area[labels] = self._area
        if groups is not None:
            x = np.log(np.bincount(groups, np.exp(x)) / counts)
            slopes /= counts[:, None]
        traits = np.tile(np.eye(START, slopes.shape[1]), (len(noises), 1, 1))
        by_area = rows_by_area(area, len(noises))
        return Linearised(area, x, slopes, np.concatenate([traits, noises], axis=1), by_area)

    def _sweep(
        self,
        path: Path,
        aim: bool = False,
        rows: np.ndarray | None = None,
        out: np.ndarray | None = None,
    ) -> tuple[np.ndarray, np.ndarray]:
        if rows is None or out is None:
            rows, out = np.zeros(0, int), np.zeros((0, 0))
        own, shared, nodes, met = path
        events = np.column_stack([self._gaps, np.zeros(len(self._gaps))])
        events[self._taken, PRESSURE] = self._catch * np.exp(-met)
        noises = np.zeros((*nodes.shape, out.shape[1]))
        places = self._starts, own, shared, self._sizes, nodes
        return sweep(events, *places, aim, rows, out, noises), noises


@dataclass(frozen=True)
class Clock:
    """Converts records' dates, months or periods to the model's time in years."""

    calendar: Calendar
    first_year: int
    years: int
    per_year: int  # periods

    @classmethod
    def of(cls, periods: Periods) -> "Clock":
        first, last = int(periods.years[0]), int(periods.years[-1])
        return cls(periods.calendar, first, last - first + 1, periods.per_year)

    def years_of(self, records: pd.DataFrame) -> np.ndarray:
        """Each record's fishing year, counted from the first; NaN if it has none."""
        years = records.get(YEAR, pd.Series(np.nan, records.index)).astype(float)
        if "date" in records:
            years = years.fillna(self.calendar.fishing_year(records["date"]))
        return years.to_numpy(float) - self.first_year

    def seasons(self, records: pd.DataFrame) -> np.ndarray:
        """Return the share of its year that had passed at each record, or NaN if that is
        unknown.
        """
        shares, start = pd.Series(np.nan, records.index), self.calendar.start_month
        if "date" in records:
            dates = records["date"].dt
            shares = ((dates.month - start) % 12 + (dates.day - 0.5) / dates.days_in_month) / 12
        if "month" in records:
            shares = shares.fillna(((records["month"].astype(float) - start) % 12 + 0.5) / 12)
        if STEP in records:
            shares = shares.fillna(records[STEP].astype(float) % 1 + 0.5 / self.per_year)
        return shares.to_numpy(float)

    def times(self, records: pd.DataFrame) -> np.ndarray:
        return self.years_of(records) + np.nan_to_num(self.seasons(records), nan=0.5)
