"""Complementary suppression: withhold whatever would let a withheld value be found by subtraction.

A table divides the records into cells. Each cell's count, catch or residual is a sum over its
records, so a set of records is disclosed if its indicator is a linear combination of those of the
published cells. One `Sums` follows all the tables of a folder, as they can be combined.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import scipy

from cpue.public.fishers import Fishers, cell_numbers

_ZERO = 1e-6
_MOST_AT_ONCE = 25  # disclosed cells to trace before testing them all again


class Sums:
    """The cells that have been published so far, and those that must stay unknown.

    Each is kept as an array with the number of each record's cell, or −1 if it is in none.
    """

    def __init__(self, fishers: Fishers, totals: Any = 0, *, of_catch: bool = True) -> None:
        """`totals` label the records whose sums are already known. By default, that is all.

        Unless the sums are `of_catch`, it does not matter who has most of a remainder's catch.
        """
        self._fishers = fishers
        self._of_remainders = fishers if of_catch else replace(fishers, catch=fishers.catch > 0)
        self._published = [cell_numbers(np.broadcast_to(totals, len(fishers.who)))]
        self._secret: list[np.ndarray] = []

    def release(self, cell: np.ndarray, eligible: np.ndarray | bool = True) -> np.ndarray:
        """Publish as much of a table as is safe, and return which records are in its shown cells.

        Only cells of `eligible` records are considered. Earlier tables keep what they were given.
        """
        sizes = np.bincount(cell[cell >= 0])
        if not len(sizes):
            return np.zeros(len(cell), bool)
        is_safe = self._fishers.are_safe(cell)
        self._secret.append(_only(cell, ~is_safe))
        shown = is_safe & ~np.isin(np.arange(len(sizes)), cell[~np.asarray(eligible)])
        nesting = [(each, _within(cell, each), _within(each, cell)) for each in self._published]
        while shown.any():
            lost = self._leaving_too_few(cell, shown, sizes, nesting)
            if not (lost := lost or self._disclosing(cell, shown, sizes)):
                self._published.append(_only(cell, shown))
                break
            shown[lost] = False
        return _only(cell, shown) >= 0

    def _leaving_too_few(
        self,
        cell: np.ndarray,
        shown: np.ndarray,
        sizes: np.ndarray,
        nesting: Sequence[tuple[np.ndarray, np.ndarray, np.ndarray]],
    ) -> list[int]:
        """Cells to withhold so that a total, less its published parts, has enough fishers."""
        for other, total_of, inside in nesting:
            parts = np.flatnonzero(shown & (total_of >= 0))
            if len(totals := self._unsafe_remainders(other, total_of[parts], np.isin(cell, parts))):
                by_size = parts[np.argsort(sizes[parts], kind="stable")]
                smallest = pd.Series(by_size).groupby(total_of[by_size]).first()
                return list(smallest[totals])
            parts = np.flatnonzero(np.append(shown, False)[inside])
            if len(totals := self._unsafe_remainders(cell, inside[parts], np.isin(other, parts))):
                return list(totals)
        return []

    def _unsafe_remainders(
        self, total: np.ndarray, divided: np.ndarray, in_part: np.ndarray
    ) -> np.ndarray:
        """Those of the `divided` totals whose remaining records are not safe to disclose."""
        rest = np.where(np.isin(total, divided) & ~in_part, total, -1)
        present = np.unique(rest[rest >= 0])
        if not len(present):
            return present
        is_safe = self._of_remainders.are_safe(rest)
        if len(unsafe := present[~is_safe[present]]):
            self._secret.append(_only(rest, ~is_safe))
        return unsafe

    def _disclosing(self, cell: np.ndarray, shown: np.ndarray, sizes: np.ndarray) -> list[int]:
        """Cells to withhold because some longer chain of sums would solve a secret one."""
        secrets = _indicators(self._secret)
        if not secrets.shape[1]:
            return []
        span = _Span(_indicators([*self._published, _only(cell, shown)]))
        if (is_solved := span.contains(secrets)).any():
            is_solved &= ~_Span(_indicators(self._published)).contains(secrets)
        own, lost = np.flatnonzero(shown), set[int]()
        for secret in np.flatnonzero(is_solved)[:_MOST_AT_ONCE]:
            weights = abs(span.weights(secrets[:, [secret]].toarray().ravel())[-len(own) :])
            needed = own[weights >= weights.max() / 2]
            if lost.isdisjoint(needed):
                lost.add(int(needed[sizes[needed].argmin()]))
        return list(lost)


class _Span:
    """The linear combinations of the columns of a sparse matrix."""

    def __init__(self, columns: Any) -> None:
        self._scale = 1 / np.sqrt(columns.sum(axis=0))
        self._columns = columns @ scipy.sparse.diags_array(self._scale)
        self._gram = (self._columns.T @ self._columns).tocsr()

    def weights(self, values: np.ndarray) -> np.ndarray:
        """The weights of the combination that is nearest to `values`, by least squares."""
        ridge = 1e-12 * scipy.sparse.eye_array(len(self._scale))  # as many columns are redundant
        solution = scipy.sparse.linalg.cg(self._gram + ridge, self._columns.T @ values, rtol=1e-12)
        return solution[0] * self._scale

    def contains(self, vectors: Any) -> np.ndarray:
        """A vector is in the span if it is orthogonal to the residuals of random noise."""
        noise = np.random.default_rng(0).normal(size=vectors.shape[0])
        residuals = noise - self._columns @ (self.weights(noise) / self._scale)
        return abs(vectors.T @ residuals) < _ZERO * np.sqrt(vectors.sum(axis=0))


def _indicators(tables: Sequence[np.ndarray]) -> Any:
    """A matrix with a row for each record, and a column for each cell that has any."""
    blocks = []
    for cell in tables:
        rows = np.flatnonzero(cell >= 0)
        names, columns = np.unique(cell[rows], return_inverse=True)
        entries = np.ones(len(rows)), (rows, columns)
        blocks.append(scipy.sparse.csc_array(entries, shape=(len(cell), len(names))))
    return scipy.sparse.hstack(blocks, format="csc")


def _only(cell: np.ndarray, kept: np.ndarray) -> np.ndarray:
    return np.where(np.append(kept, False)[cell], cell, -1)


def _within(cell: np.ndarray, other: np.ndarray) -> np.ndarray:
    """For each cell, the cell of `other` that holds all of its records, or −1."""
    cell, other = cell[cell >= 0], other[cell >= 0]
    holder = np.full(cell.max(initial=-1) + 1, -1)
    holder[cell] = other
    holder[cell[holder[cell] != other]] = -1
    return holder


@dataclass(frozen=True)
class Shown:
    """The levels of a grouping that may be published, in total and period by period."""

    levels: set[Any]
    cells: set[tuple[Any, int]]


class Tabulation:
    """Decides the tables of level by period, for one set of records.

    A level's cells are shown only if its total is. The total has to be treated as known, because
    a model makes the residuals of each level, and of each period, add up to about zero.
    """

    def __init__(self, fishers: Fishers, period: np.ndarray, eligible: np.ndarray) -> None:
        self.sums, self._period = Sums(fishers, of_catch=False), period
        self.is_counted = self.sums.release(cell_numbers(period), eligible)
        self._decided: dict[bytes, tuple[np.ndarray, np.ndarray]] = {}

    def of(self, labels: Any, eligible: np.ndarray | bool = True) -> Shown:
        """`labels` give each record's level. A grouping that recurs gets the same answer."""
        labels = np.asarray(labels, dtype=object)
        level = pd.factorize(labels)[0]
        if (key := level.tobytes()) not in self._decided:
            in_level = self.sums.release(level, eligible)
            cell = np.where(level < 0, -1, cell_numbers(level, self._period))
            self._decided[key] = in_level, self.sums.release(cell, in_level & self.is_counted)
        in_level, in_cell = (each & eligible for each in self._decided[key])
        cells = zip(labels[in_cell], self._period[in_cell].tolist(), strict=True)
        return Shown(set(labels[in_level]), set(cells))
