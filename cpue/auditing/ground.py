"""Find the ground that was not fished in each year, and fill in its history in four ways.

Where there are records, all four agree with the flexible model. Densities are arrays of
(draws, years, cells).
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from cpue.fitted import YEAR, Fit, IndexBatch

HISTORIES = {
    "follows": "Unfished ground follows the flexible model's prediction.",
    "held": "Unfished ground is held at its level in the nearest year in which it was fished.",
    "recovers": "Ground was at its best observed level until it was first fished, and recovers "
    "towards that level whenever it is rested.",
    "emptied": "Ground that the fleet has left for good had been emptied, and keeps only a tenth "
    "of its last observed level.",
}

_RECOVERY_RATE = 0.3  # the share of the shortfall from the best level that is made up in a year
_LEFT_WHEN_EMPTIED = 0.1
_SEASONS = 4  # the best level is that of a quarter of a year, if the model varies within years
_RECORDS_IN_A_SQUARE = 5  # in a typical year, if they were spread evenly
_FEWEST_SQUARES, _MOST_SQUARES = 10, 100
_VALUES_AT_A_TIME = 300_000


@dataclass(frozen=True, eq=False)
class Ground:
    """The cells that make up the stock, grouped into places: areas, or else squares of a map."""

    years: np.ndarray
    weights: np.ndarray  # of each cell
    places: pd.DataFrame  # `area`; or the `x` and `y` of a square's centre and its `side`, in km
    place_of: np.ndarray  # each cell's row in `places`
    counts: np.ndarray  # the number of records, as (years, places)

    @classmethod
    def of(cls, fit: Fit, by_area: bool) -> "Ground":
        cells, frame, weights = fit.domain.cells, fit.frame, fit.domain.weights[:, 0]
        if by_area:
            place_of, names = pd.factorize(cells["area"])
            places, fished = pd.DataFrame({"area": names}), names.get_indexer(frame["area"])
        else:
            assert fit.geography is not None
            places, place_of = _squares(cells, frame[YEAR].value_counts().median())
            fished = place_of[fit.geography.nearest_cells(frame)]
        counts, is_inside = np.zeros((len(fit.periods), len(places)), int), fished >= 0
        np.add.at(counts, (fit.periods.positions(frame)[is_inside], fished[is_inside]), 1)
        return cls(fit.periods.years, weights, places, place_of, counts)

    @cached_property
    def is_fished(self) -> np.ndarray:
        """As (years, cells)."""
        return self.counts[:, self.place_of] > 0

    def histories(self, density: np.ndarray, peak: np.ndarray) -> np.ndarray:
        """Return `density` under each of `HISTORIES`, as (histories, draws, years, cells).

        `peak` is the highest density within each year.
        """
        fished, years = self.is_fished, self.years[:, None]
        rows, cells = np.arange(len(years))[:, None], np.arange(fished.shape[1])
        last = np.maximum.accumulate(np.where(fished, rows, -1))
        following = np.minimum.accumulate(np.where(fished, rows, len(rows))[::-1])[::-1]
        was_fished, is_fished_again = last >= 0, following < len(rows)
        last, following = np.where(was_fished, last, following), following.clip(max=len(rows) - 1)
        last = last.clip(max=len(rows) - 1)
        following = np.where(is_fished_again, following, last)
        before, after = density[:, last, cells], density[:, following, cells]
        rest = np.abs(years - self.years[last])

        held = np.where(rest <= np.abs(self.years[following] - years), before, after)
        best = np.where(fished, peak, 0).max(axis=1, keepdims=True)
        recovers = best - (best - before) * np.where(was_fished, (1 - _RECOVERY_RATE) ** rest, 0)
        # Ground has been left for good if its last rest is longer than any from which the fleet
        # returned. During those other rests, it takes the lower of the levels on either side.
        longest_rest = np.where(was_fished & is_fished_again, rest, 0).max(axis=0)
        is_left = ~is_fished_again & (rest[-1] > longest_rest)
        emptied = np.where(is_left, _LEFT_WHEN_EMPTIED * before, np.minimum(before, after))

        # Ground that was never fished has no observed level, so it is given a constant one.
        usual, was_ever_fished = density.mean(axis=1, keepdims=True), fished.any(axis=0)
        pairs = ((held, usual), (recovers, usual), (emptied, _LEFT_WHEN_EMPTIED * usual))
        filled = [np.where(was_ever_fished, seen, unseen) for seen, unseen in pairs]
        return np.stack([density, *(np.where(fished, density, each) for each in filled)])

    def histories_of(self, batch: IndexBatch) -> Iterator[np.ndarray]:
        """Yield `histories` for a batch of posterior draws, a few at a time to save memory."""
        means, peaks = [], []
        for year in range(len(self.years)):
            first, *others = batch.cells(year)
            days = first * others[0] if others else first
            seasons = np.array_split(days, min(_SEASONS, days.shape[1]), axis=1)
            means.append(days.mean(axis=1, dtype=float))
            peaks.append(np.max([each.mean(axis=1, dtype=float) for each in seasons], axis=0))
        density, peak = np.stack(means, axis=1), np.stack(peaks, axis=1)
        step = max(1, _VALUES_AT_A_TIME // self.is_fished.size)
        for start in range(0, len(density), step):
            yield self.histories(density[start : start + step], peak[start : start + step])

    def log_stock(self, density: np.ndarray, hyperstability: float = 1.0) -> np.ndarray:
        """The log of the stock relative to its first year, for catch rates of (…, years, cells).

        Each cell's catch rate changes as its true density to the power `hyperstability`.
        """
        if hyperstability != 1:
            first = density[..., :1, :]
            density = first * (density / first) ** (1 / hyperstability)
        logs = np.log(density @ self.weights)
        return logs - logs[..., :1]

    def doubt(self, typical: np.ndarray) -> pd.DataFrame:
        """By year and place, how far the histories differ, as a share of the largest stock.

        `typical` holds the densities as (histories, years, cells).
        """
        amounts = (typical * self.weights) @ np.eye(len(self.places))[self.place_of]
        shares = np.ptp(amounts, axis=0) / amounts.max(axis=0).sum(axis=1, keepdims=True)
        rows = pd.DataFrame({YEAR: self.years}).merge(self.places, how="cross")
        return rows.assign(n_records=self.counts.ravel(), doubt=shares.ravel())


def _squares(cells: pd.DataFrame, yearly_records: float) -> tuple[pd.DataFrame, np.ndarray]:
    """Group the cells into squares that an evenly spread fleet would seldom miss by chance."""
    points = cells[["x", "y"]].to_numpy(float)
    wanted = np.clip(yearly_records / _RECORDS_IN_A_SQUARE, _FEWEST_SQUARES, _MOST_SQUARES)
    corner, side = points.min(axis=0), np.ptp(points, axis=0).max() / _MOST_SQUARES or 1.0
    while len(np.unique(steps := (points - corner) // side, axis=0)) > wanted:
        side *= 1.05
    squares, place_of = np.unique(steps, axis=0, return_inverse=True)
    places = pd.DataFrame(corner + side * (squares + 0.5), columns=["x", "y"])
    return places.assign(side=side), place_of.ravel()
