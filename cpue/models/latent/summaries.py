"""Each term's effects: by level, as a smooth curve, or as a map."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
import scipy
from scipy import sparse, special

from cpue.engine.fields.matern import RANGE, STRETCHES, ellipse
from cpue.engine.matrices import distinct_rows
from cpue.errors import Notice
from cpue.expressions import evaluate
from cpue.fitted.model import TermEffects
from cpue.inference import Z95
from cpue.models.formula import Term
from cpue.models.latent.solved import Solved
from cpue.models.terms import Component
from cpue.models.terms.fields import VaryingSlope
from cpue.models.terms.random import RandomTerm
from cpue.models.terms.slopes import Slopes
from cpue.models.terms.smooths import Smooth
from cpue.models.terms.variables import Covariate, Factor, Variable, indicators
from cpue.tables.table import level_label

_BINS = 16


def term_effects(part: Solved) -> Iterator[TermEffects]:
    """Yield each term's effects by level. Terms in time, and surfaces, have their own tables."""
    for term, at in zip(part.design.terms, part.design.slices, strict=True):
        is_surface = isinstance(term, Smooth) and len(term.variables) > 1
        if not term.variables or term.term.involves_time or is_surface or term.term.is_field:
            continue
        codes, names = _levels(term, part.frame)
        counts = np.bincount(codes)
        design = sparse.hstack([block.design for block in term.blocks()], format="csr")
        levels = sparse.diags_array(1 / counts) @ indicators(codes, len(counts)).T @ design
        mean, effects = counts / counts.sum() @ levels, part.posterior.effects[at]
        if isinstance(term, RandomTerm):
            variance = levels @ part.posterior.effect_variance[at]
        else:
            variance = part.variances(levels, at, mean)
        table = pd.DataFrame({"level": names, "n_records": counts})
        table = table.join(with_limits(levels @ effects - mean @ effects, variance))
        yield TermEffects(term.label, table, codes, tuple(term.term.columns))


def with_limits(effect: np.ndarray, variance: np.ndarray) -> pd.DataFrame:
    se = np.sqrt(variance)
    return pd.DataFrame(
        {"effect": effect, "se": se, "lower": effect - Z95 * se, "upper": effect + Z95 * se}
    )


def _levels(term: Component, frame: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """Each record's level, numbered in the levels' natural order, and their names."""
    variables = term.groups.factors if isinstance(term, Slopes) else term.variables
    pieces = [_classes(variable, frame) for variable in variables]
    codes = np.zeros(len(frame), dtype=np.int64)
    for own, names in pieces:
        codes = pd.factorize(codes * len(names) + own, sort=True)[0]
    example = np.empty(codes.max() + 1, dtype=int)
    example[codes] = np.arange(len(codes))
    parts = zip(*(names[own[example]] for own, names in pieces), strict=True)
    return codes, np.array([":".join(each) for each in parts], dtype=object)


def _classes(variable: Variable, frame: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    if isinstance(variable, Factor):
        return variable.codes(frame), variable.labels.to_numpy()
    x = evaluate(variable.expression, frame)
    # A class is named in the column's own units: hours, not log hours.
    is_plain = len(variable.columns) == 1 and frame[variable.columns[0]].dtype.kind in "fiu"
    named = frame[variable.columns[0]].to_numpy(float) if is_plain else x
    codes, values = pd.factorize(x, sort=True)
    if len(values) > 1.5 * _BINS:
        low, high = np.quantile(x, [0.005, 0.995])
        codes = pd.factorize(np.digitize(x, np.linspace(low, high, _BINS + 1)[1:-1]), sort=True)[0]
    centres = pd.Series(named).groupby(codes).median()
    for digits in range(3, 18):
        names = [level_label(float(f"{centre:.{digits}g}")) for centre in centres]
        if len(set(names)) == centres.nunique():
            break
    if len(set(names)) < len(names):
        names = [f"{name} ({number})" for number, name in enumerate(names, 1)]
    return codes, np.array(names, dtype=object)


_POINTS = {1: 100, 2: 40}
_NEAR = 0.06  # of the map's side: a surface is not drawn farther than this from a record


def smooth_table(part: Solved) -> pd.DataFrame:
    """Tabulate each smooth's effective degrees of freedom, with a check of its basis size k.

    `missed` is the share of the residual variance that a more flexible curve could explain.
    """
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
        label = f"{row.term} for {row.level}" if row.level else row.term
        yield Notice(
            "small-k",
            f"k may be too small in {label}: it uses "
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
    """Test for lack of fit, by splitting the records into more cells than the smooth can follow."""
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


_DRAWS = 4000


def spatial_tables(parts: Sequence[Solved], cells: pd.DataFrame) -> dict[str, pd.DataFrame]:
    found = {
        "anisotropy": [table for part in parts for table in _anisotropy(part)],
        "spatial_slopes": [table for part in parts for table in _slopes(part, cells)],
    }
    return {name: pd.concat(own, ignore_index=True) for name, own in found.items() if own}


def _anisotropy(part: Solved) -> Iterator[pd.DataFrame]:
    """The ranges' limits are along the estimated axes, so the ratio's can reach below 1."""
    for name in (name for name in part.posterior.values if name.startswith(STRETCHES[0])):
        suffix = name.removeprefix(STRETCHES[0])
        mode, covariance = part.laplace.searched([each + suffix for each in (RANGE, *STRETCHES)])
        draws = np.random.default_rng(0).multivariate_normal(mode, covariance, _DRAWS)
        reach, *stretches = np.vstack([mode, draws]).T
        ratio, bearing = ellipse(np.array(stretches))
        ratio **= np.cos(2 * np.radians(bearing - bearing[0]))
        values = {
            "longest range (km)": np.exp(reach) * np.sqrt(ratio),
            "shortest range (km)": np.exp(reach) / np.sqrt(ratio),
            "longest ÷ shortest": ratio,
            "bearing of the longest (degrees)": bearing[0] + (bearing - bearing[0] + 90) % 180 - 90,
        }
        rows = [(part.name, n, x[0], *np.quantile(x, [0.025, 0.975])) for n, x in values.items()]
        yield pd.DataFrame(rows, columns=["part", "name", "estimate", "lower", "upper"])


def _slopes(part: Solved, cells: pd.DataFrame) -> Iterator[pd.DataFrame]:
    """Tabulate each spatially varying slope at the cells.

    If the covariate also has an ordinary term, its slope is included and `common` is true.
    """
    design, width = part.design, len(part.posterior.effects)
    starts = {term.term: at.start for term, at in zip(design.terms, design.slices, strict=True)}
    for term in (term for term in design.terms if isinstance(term, VaryingSlope)):
        places = cells[["x", "y"]].reset_index(drop=True)
        own = term.slopes(places)
        rows = own @ sparse.eye_array(own.shape[1], width, k=starts[term.term])
        common = np.zeros(width)
        if (plain := Term((term.by,))) in starts and not plain.is_of_time:
            common[starts[plain]] = 1
        effect = rows @ part.posterior.effects + common @ part.posterior.effects
        table = places.join(with_limits(effect, part.variances(rows, slice(0, width), -common)))
        labels = {"part": part.name, "covariate": str(term.by), "common": bool(common.any())}
        yield pd.DataFrame(labels, places.index).join(table.rename(columns={"effect": "slope"}))
