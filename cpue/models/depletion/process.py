"""The areas' dynamics as a function of their coefficients, at the records and at any other time."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from cpue.models.depletion import kernel
from cpue.models.depletion.kernel import OWN_NOISE, PRESSURE, SHARED_NOISE, START

STEPS_IN_A_YEAR = 12


class Path(NamedTuple):
    """One history of every area."""

    own: np.ndarray  # (areas, OWN_NOISE + years)
    shared: np.ndarray  # SHARED_NOISE + years
    nodes: np.ndarray  # (areas, 1 + years): x when the records begin, and at each year's end
    met: np.ndarray  # x at each removal


def rows_by_area(area: np.ndarray, count: int) -> list[np.ndarray]:
    bounds = np.cumsum(np.bincount(area, minlength=count))[:-1]
    return np.split(np.argsort(area, kind="stable"), bounds)


class Linearised(NamedTuple):
    """Values of x and their slopes: by their area's k, a, r and nodes, then by what is shared."""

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
        """The change in each value, for a change in those; any leading axis is kept."""
        width = own.shape[-1]
        moves = shared @ self.slopes[:, width:].T
        for area, rows in enumerate(self.rows):
            moves[..., rows] += own[..., area, :] @ self.slopes[rows, :width].T
        return moves


@dataclass(frozen=True, eq=False)
class Process:
    """Time runs in years from the start of the first fishing year that has records."""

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
        """x at the given moments, under the path's noises."""
        return self._sweep(path)[0][self._given]

    def through_nodes(self, path: Path) -> tuple[Path, np.ndarray, np.ndarray]:
        """The path with noises that meet its nodes; and x at the moments and at the removals."""
        path = path._replace(own=path.own.copy())
        x = self._sweep(path, aim=True)[0]
        return path, x[self._given], x[self._taken]

    def linearised(self, path: Path, groups: np.ndarray | None = None) -> Linearised:
        """At the given moments; or the mean over `groups` of them, each in one area and year."""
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
        return kernel.sweep(events, *places, aim, rows, out, noises), noises
