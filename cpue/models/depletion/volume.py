"""How the room for an area's other histories changes with its own and the shared coefficients.

The joint mode favours dynamics that make the most of each noise, such as slow recovery. Laplace's
method charges each area half the log determinant of its posterior precision. That charge's
gradient, added to the system, moves the mode to the posterior mean, to first order.
"""

from typing import NamedTuple

import numpy as np

from cpue.models.depletion.kernel import MEAN_A, SHARED_NOISE, START, A, K, R
from cpue.models.depletion.process import Linearised, Path, Timeline

_STEP = 1e-6


class Pull(NamedTuple):
    """The charge's gradient."""

    own: np.ndarray  # by each area's traits and nodes
    shared: np.ndarray


def pull_at(
    timeline: Timeline, path: Path, records: Linearised, weights: np.ndarray, precision: np.ndarray
) -> Pull:
    """By finite differences, with the nodes held. Areas are independent, so all move at once."""
    (areas, width), nodes = path.own.shape, path.nodes.shape[1]
    change, slopes = records.change[:, :, :width], records.slopes[:, :width]
    covariance = np.linalg.inv(records.by_area(slopes, weights) + change.mT @ precision @ change)
    # The charge's own slopes, by each entry of `slopes` and of `change`.
    by_slopes = slopes * weights[:, None]
    for area, rows in enumerate(records.rows):
        by_slopes[rows] = by_slopes[rows] @ covariance[area]
    by_change = precision @ change @ covariance - np.linalg.inv(change).mT
    cell = records.area * nodes + timeline.year + 1

    def gradient(column: int) -> np.ndarray:
        """As (areas, nodes): the part that arises in the year before each node."""
        shared = path.shared + _STEP * (np.arange(len(path.shared)) == column - width)
        own = path.own + _STEP * records.change[:, :, column]
        moved = timeline.linearised(path._replace(own=own, shared=shared))
        of_records = np.einsum("ij,ij->i", by_slopes, moved.slopes[:, :width] - slopes)
        of_noises = (by_change * (moved.change[:, :, :width] - change)).sum(axis=2)[:, START:]
        return (np.bincount(cell, of_records, areas * nodes).reshape(areas, -1) + of_noises) / _STEP

    k, a, r = (gradient(trait) for trait in (K, A, R))
    # Raising x and k together changes nothing, which gives the nodes' gradient.
    level = -k / 2
    of_nodes = level + np.pad(level[:, 1:], ((0, 0), (0, 1)))
    of_nodes[:, 0] += level[:, 0]
    shared = [(a if j == MEAN_A else gradient(width + j)).sum() for j in range(SHARED_NOISE)]
    of_noises = np.zeros(nodes - 1)  # each area's own offsets the coast's
    return Pull(np.c_[np.sum([k, a, r], axis=2).T, of_nodes], np.r_[shared, of_noises])
