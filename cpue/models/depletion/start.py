"""A first path for the smoother, from each area's raw catch rates or from an earlier fit."""

import numpy as np

from cpue.models.depletion.kernel import MEAN_A, A, K
from cpue.models.depletion.priors import Priors
from cpue.models.depletion.process import Path, Process

_MOST_TAKEN = 0.4  # of an area in a year


def extended_path(earlier: Path, process: Process) -> Path:
    """An earlier fit's path, with each area held level through the years that have been added."""
    path, added = process.zeros(), process.years + 1 - earlier.nodes.shape[1]
    path.own[:, : earlier.own.shape[1]] = earlier.own
    path.shared[: len(earlier.shared)] = earlier.shared
    path.nodes[:] = np.pad(earlier.nodes, ((0, 0), (0, added)), mode="edge")
    area, when = process.removals["area"].to_numpy(), process.removals["time"].to_numpy().clip(0)
    node = np.minimum(when.astype(int), process.years - 1)
    before, after = path.nodes[area, node], path.nodes[area, node + 1]
    path.met[:] = before + (when - node) * (after - before)
    return path


def first_path(
    process: Process, priors: Priors, area: np.ndarray, time: np.ndarray, logs: np.ndarray
) -> Path:
    """`logs` are the records' log catch rates, less their level in the first years."""
    path, year = process.zeros()._replace(shared=priors.means), time.astype(int)
    cell, shape = area * process.years + year, (len(path.own), process.years)
    counts, sums = (np.bincount(cell, w, np.prod(shape)).reshape(shape) for w in (None, logs))
    for nodes, count, total in zip(path.nodes, counts, sums, strict=True):
        if len(fished := np.flatnonzero(count)):
            mean = total.sum() / (count.sum() + 1)
            means = (total[fished] + mean) / (count[fished] + 1)
            nodes[:] = np.interp(np.arange(len(nodes)), fished + 0.5, means)
    where, when, catch = (process.removals[name].to_numpy() for name in ("area", "time", "catch"))
    node = np.clip(np.round(when), 0, process.years).astype(int)
    path.met[:] = path.nodes[where, node]
    # No area starts too small for its catches.
    taken_in = np.floor(when - np.floor(when.min())).astype(int)
    pressure = np.zeros((len(path.own), taken_in.max() + 1))
    np.add.at(pressure, (where, taken_in), catch * np.exp(-path.met))
    least = np.log(pressure.max(axis=1) / _MOST_TAKEN + 1e-300) - process.sizes
    path.shared[MEAN_A] = max(priors.mean_size, np.median(least))
    path.own[:, A] = np.maximum(least - path.shared[MEAN_A], 0)
    path.own[:, K] = path.nodes[:, 0]
    return path
