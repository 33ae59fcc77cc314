"""Each term's effects, by its levels or by classes of its covariates."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import sparse

from cpue.expressions import evaluate
from cpue.fitted.model import TermEffects
from cpue.intervals import Z95
from cpue.models.latent.solved import Solved
from cpue.models.terms import Component
from cpue.models.terms.random import RandomTerm
from cpue.models.terms.slopes import Slopes
from cpue.models.terms.smooths import Smooth
from cpue.models.terms.variables import Factor, Variable, indicators
from cpue.tables.levels import level_label

_BINS = 16


def term_effects(part: Solved) -> Iterator[TermEffects]:
    """A smooth of several variables, or a slope over space, is left to its own figure."""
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
        yield TermEffects(term.label, table, codes)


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
