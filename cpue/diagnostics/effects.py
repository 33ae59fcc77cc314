"""Each term's effects, and how the records are spread over them: two thirds of a CDI plot."""

import numpy as np
import pandas as pd
from scipy import sparse

from cpue.engine.approximation import Z95
from cpue.models import Fit, Part
from cpue.models.arithmetic import evaluate
from cpue.models.formula import YEAR
from cpue.models.terms import FixedTerm, RandomTerm
from cpue.models.variables import Factor, Variable, indicators, level_label

_BINS = 16
_LEVELS_AT_A_TIME = 500


def term_effects(fit: Fit) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The effect of each level, against the term's mean over records; and its records by year.

    A covariate's levels are classes of equal width. Terms that involve the year are left out.
    """
    effects, spreads = [], []
    for part in fit.parts:
        for position, term in enumerate(part.design.terms):
            if not term.variables or YEAR in term.term.columns:
                continue
            codes, names = _levels(term, part.frame)
            labels = {"part": part.name, "term": term.label}
            table = pd.DataFrame({**labels, "level": names, "n_records": np.bincount(codes)})
            effects.append(table.join(_centred_effects(part, position, codes)))
            counts = pd.Series(codes).groupby([codes, part.frame[YEAR].to_numpy(int)]).size()
            level, year = (counts.index.get_level_values(i) for i in (0, 1))
            share = counts / counts.groupby(level=1).transform("sum")
            columns = {"n_records": counts.to_numpy(), "share": share.to_numpy()}
            spreads.append(pd.DataFrame({**labels, "level": names[level], YEAR: year, **columns}))
    if not effects:
        return pd.DataFrame(), pd.DataFrame()
    return pd.concat(effects, ignore_index=True), pd.concat(spreads, ignore_index=True)


def _levels(term: FixedTerm | RandomTerm, frame: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """Each record's level, numbered in the levels' natural order, and their names."""
    pieces = [_classes(variable, frame) for variable in term.variables]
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


def _centred_effects(part: Part, position: int, codes: np.ndarray) -> pd.DataFrame:
    static, posterior = part.design.static, part.posterior
    block, at = static.blocks[position], static.effect_slices[position]
    counts = np.bincount(codes)
    levels = sparse.diags_array(1 / counts) @ indicators(codes, len(counts)).T @ block.design
    mean = counts / counts.sum() @ levels
    effect = levels @ posterior.effects[at] - mean @ posterior.effects[at]
    if block.random:
        variance = levels @ posterior.effect_variance[at]
    else:
        place = sparse.eye_array(len(mean), len(posterior.effects), k=at.start, format="csr")
        variance = _contrast_variance(part, levels @ place, sparse.csr_array(mean[None]) @ place)
    se = np.sqrt(variance.clip(0))
    return pd.DataFrame(
        {"effect": effect, "se": se, "lower": effect - Z95 * se, "upper": effect + Z95 * se}
    )


def _contrast_variance(part: Part, rows: sparse.csr_array, mean: sparse.csr_array) -> np.ndarray:
    """Var((row − mean) @ effects), without making the rows dense."""
    rows, variances = sparse.csr_array(rows), []
    for start in range(0, rows.shape[0], _LEVELS_AT_A_TIME):
        stacked = sparse.vstack([rows[start : start + _LEVELS_AT_A_TIME], mean], format="csr")
        v = part.posterior.covariance(stacked)
        variances.append(v.diagonal()[:-1] - 2 * v[-1, :-1] + v[-1, -1])
    return np.concatenate(variances)
