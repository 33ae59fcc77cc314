"""What each smooth looks like, how many degrees of freedom it took, and whether it had enough."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import scipy
from scipy import sparse, special

from cpue.engine.matrices import distinct_rows
from cpue.errors import Notice
from cpue.models.latent.effects import with_limits
from cpue.models.latent.solved import Solved
from cpue.models.terms.smooths import Smooth
from cpue.models.terms.variables import Covariate, Factor

_POINTS = {1: 100, 2: 40}
_NEAR = 0.06  # of the map's side: a surface is not drawn farther than this from a record


def smooth_table(part: Solved) -> pd.DataFrame:
    """`missed` is the share of the residual variance that a more flexible curve could explain."""
    rows = []
    for term, _, at in _smooths(part):
        freedom = part.laplace.effective_parameters()[at]
        for number, level in enumerate(term.by_levels):
            own = term.column_levels[term.used] == number
            records = None
            if isinstance(term.by, Factor):
                records = term.by.codes(part.frame) == term.by.labels.get_loc(level)
            edf, most = float(freedom[own].sum()), int(own.sum())
            missed = _missed(part, term, slice(None) if records is None else records, edf, most)
            rows.append((part.name, term.label, level, edf, most, *missed))
    return pd.DataFrame(rows, columns=["part", "term", "level", "edf", "most", "missed", "p_value"])


def size_notices(table: pd.DataFrame) -> Iterator[Notice]:
    is_full = (table["edf"] > 0.9 * table["most"]) & (table["missed"] > 0.002)
    too_small = table[(table["p_value"] < 0.001) & (is_full | (table["missed"] > 0.02))]
    for row in too_small.drop_duplicates("term").itertuples():
        yield Notice(
            "small-k",
            f"k may be too small in {row.term}{f' for {row.level}' * bool(row.level)}: it uses "
            f"{row.edf:.1f} of {row.most} degrees of freedom, and a pattern in the residuals "
            f"holds {row.missed:.1%} of their variance.",
            "Double k, if there are enough distinct values, and see whether the index moves.",
        )


def smooth_effects(part: Solved) -> pd.DataFrame:
    """Each smooth along its first one or two variables, with any others at their medians."""
    tables = []
    for term, at, _ in _smooths(part):
        points = _drawn_at(term.points)
        axes = {"x_name": str(term.term.numbers[0]), "x": points[:, 0]}
        if points.shape[1] > 1:
            axes |= {"y_name": str(term.term.numbers[1]), "y": points[:, 1]}
        basis, levels = term.basis_at(points), term.column_levels
        for number, level in enumerate(term.by_levels):
            columns = np.zeros((len(points), len(levels)))
            columns[:, levels == number] = basis
            rows = sparse.csr_array(columns[:, term.used])
            variance = part.variances(rows, at, np.zeros(rows.shape[1]))
            labels = {"part": part.name, "term": term.label, "level": level, **axes}
            effects = with_limits(rows @ part.posterior.effects[at], variance)
            tables.append(pd.DataFrame(labels).join(effects))
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()


def _smooths(part: Solved) -> Iterator[tuple[Smooth, slice, slice]]:
    design = part.design
    for term, *places in zip(design.terms, design.slices, design.coefficient_slices, strict=True):
        if isinstance(term, Smooth):
            yield term, places[0], places[1]


def record_scores(part: Solved) -> np.ndarray:
    return part.family.derivatives(part.problem.y, part.posterior.eta, part.posterior.phi)[0]


def _missed(
    part: Solved, term: Smooth, records: np.ndarray | slice, edf: float, most: int
) -> tuple[float, float]:
    """Halve the records along each variable in turn, into more cells than it can follow."""
    points, scores = term.points[records], record_scores(part)[records]
    if isinstance(term.by, Covariate):
        scores = scores * term.by.matrix(part.frame).toarray()[:, 0]
    cells = np.zeros(len(points), dtype=int)
    for depth in range(int(np.log2(max(min(8 * most, len(points) / 8), 1)))):
        along = pd.Series(points[:, depth % points.shape[1]])
        cells = 2 * cells + (along.groupby(cells).rank(pct=True) > 0.5).to_numpy()
    cells = pd.factorize(cells)[0]
    return lack_of_fit(scores, cells, edf + 1) if cells.max() > most else (0.0, 1.0)


def lack_of_fit(scores: np.ndarray, cells: np.ndarray, used: float) -> tuple[float, float]:
    """The share of the variance that lies between cells beyond chance, and its p-value."""
    sums, counts = np.bincount(cells, scores), np.bincount(cells)
    squares = np.maximum(np.bincount(cells, scores**2), counts * np.mean(scores**2) / 4)
    statistic, freedom = (sums**2 / squares.clip(1e-300)).sum(), max(len(sums) - used, 1)
    return max(statistic - freedom, 0) / len(scores), float(special.chdtrc(freedom, statistic))


def _drawn_at(points: np.ndarray) -> np.ndarray:
    shown = points[:, :2]
    low, span = shown.min(axis=0), np.ptp(shown, axis=0)
    steps = [np.linspace(0, 1, _POINTS[shown.shape[1]])] * shown.shape[1]
    grid = np.stack(np.meshgrid(*steps), axis=-1).reshape(-1, shown.shape[1])
    if shown.shape[1] > 1:
        tree = scipy.spatial.KDTree(distinct_rows((shown - low) / span)[0])
        reach = max(_NEAR, np.median(tree.query(tree.data, 2)[0][:, 1]))
        grid = grid[tree.query(grid)[0] <= reach]
    others = np.median(points[:, 2:], axis=0) if points.shape[1] > 2 else np.zeros(0)
    return np.hstack([low + grid * span, np.tile(others, (len(grid), 1))])
