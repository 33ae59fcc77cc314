"""Several models of the same records: their scores, tests and indices side by side."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from cpue.diagnostics.cross_validation import CrossValidation
from cpue.diagnostics.refits import OK
from cpue.errors import Notice, listing
from cpue.fitted import Scores
from cpue.indices import Index
from cpue.logbook import Account

_GROUP = 16

_SCORE_COLUMNS = [
    "model",
    "family",
    "n_records",
    "dic",
    "effective_parameters",
    "mean_log_score",
    "log_marginal_likelihood",
]
TEST_COLUMNS = ["score", "model", "best", "n_records", "difference", "se", "p_value"]
LEAVE_ONE_OUT, CROSS_VALIDATION = "leave-one-out", "cross-validation"


@dataclass(frozen=True, eq=False)
class PermutationTest:
    difference: float  # the mean of the paired differences
    permuted: np.ndarray  # that mean under each permutation

    @property
    def p_value(self) -> float:
        """Two-sided. The observed pairing counts as one permutation, so it is never zero."""
        as_large = np.abs(self.permuted) >= abs(self.difference) * (1 - 1e-9)
        return float((as_large.sum() + 1) / (len(self.permuted) + 1))


def permutation_test(differences: np.ndarray, permutations: int, seed: int) -> PermutationTest:
    """Swap the two models' scores within records at random, which flips the difference's sign.

    All 65,536 signed sums of 16 records are tabled, so that one look-up permutes all 16.
    """
    rng = np.random.default_rng(seed)
    totals, table = np.zeros(permutations), np.empty(2**_GROUP)
    for group in np.pad(differences, (0, -len(differences) % _GROUP)).reshape(-1, _GROUP):
        table[0] = -group.sum()
        for bit, value in enumerate(group):
            np.add(table[: 2**bit], 2 * value, out=table[2**bit : 2 ** (bit + 1)])
        signs = rng.bit_generator.random_raw(-(-permutations // 4)).view(np.uint16)
        totals += table.take(signs[:permutations])
    return PermutationTest(float(differences.mean()), totals / len(differences))


@dataclass(eq=False)
class Entry:
    """One model's results. If some are missing, `status` gives the reason."""

    name: str
    family: str
    formula: str = ""
    presence_formula: str = ""
    status: str = OK
    settled: dict[str, str | None] = field(default_factory=dict)  # settings that the fit decided
    scores: Scores | None = None
    indices: Sequence[Index] = ()
    validation: CrossValidation | None = None
    notices: list[Notice] = field(default_factory=list)


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """The tables of the result folder, under the names of their files."""

    scores: pd.DataFrame  # a row for every model, failed ones too
    permutation_tests: pd.DataFrame  # each model against the best
    permutations: pd.DataFrame  # a histogram of the test of the two best
    index: pd.DataFrame
    cross_validation: pd.DataFrame
    notices: tuple[Notice, ...]
    account: Account | None = None  # of how the logbook was read

    @property
    def best(self) -> str:
        """The model with the lowest mean log score."""
        return str(self.scores["model"][self.scores["mean_log_score"].idxmin()])

    def __repr__(self) -> str:
        return self.scores[[*_SCORE_COLUMNS, "status"]].to_string(index=False)


def compare_entries(
    entries: Sequence[Entry], notices: Sequence[Notice], permutations: int, seed: int
) -> Comparison:
    """Compare the models' scores and indices. At least one entry must have scores."""
    left_out = pd.DataFrame({e.name: e.scores.log_scores for e in entries if e.scores})
    scored = left_out.dropna()
    held_out = pd.DataFrame(
        {
            entry.name: entry.validation.records["log_score"]
            for entry in entries
            if entry.validation and (entry.validation.folds["status"] == OK).all()
        }
    )
    tests, histogram = _against_best(LEAVE_ONE_OUT, scored, permutations, seed)
    tests += _against_best(CROSS_VALIDATION, held_out, permutations, seed)[0]
    scores = pd.DataFrame([_score_row(entry) for entry in entries], columns=_SCORE_COLUMNS)
    scores["n_records"] = scores["n_records"].astype("Int64")
    scores["mean_log_score"] = scores["model"].map(scored.mean())
    if any(entry.validation for entry in entries):
        scores["cross_validated_log_score"] = scores["model"].map(held_out.mean())
    for column in ("formula", "presence_formula", "status"):
        scores[column] = [getattr(entry, column) for entry in entries]
    indices = [index.table.assign(model=e.name) for e in entries for index in e.indices]
    folds = [e.validation.folds.assign(model=e.name) for e in entries if e.validation]
    notices = [*notices, *_unscored(left_out), *_by_model({e.name: e.notices for e in entries})]
    return Comparison(
        scores,
        pd.DataFrame(tests, columns=TEST_COLUMNS),
        histogram,
        _stacked(indices),
        _stacked(folds),
        tuple(dict.fromkeys(notices)),
    )


def _score_row(entry: Entry) -> dict[str, object]:
    figures = entry.scores.table().iloc[0].to_dict() if entry.scores else {}
    return {"model": entry.name, "family": entry.family, **figures}


def _against_best(
    score: str, log_scores: pd.DataFrame, permutations: int, seed: int
) -> tuple[list[tuple], pd.DataFrame]:
    ranked = list(log_scores.mean().sort_values(kind="stable").index)
    rows, histogram = [], pd.DataFrame(columns=["lower", "upper", "count"])
    for name in ranked[1:]:
        gaps = log_scores[name] - log_scores[ranked[0]]
        gaps = gaps.where(gaps.abs() > 1e-9, 0.0)  # one model under two names differs by rounding
        test = permutation_test(gaps.to_numpy(), permutations, seed)
        rows.append((score, name, ranked[0], len(gaps), test.difference, gaps.sem(), test.p_value))
        if name == ranked[1]:
            count, edges = np.histogram(test.permuted, 60)
            histogram = pd.DataFrame({"lower": edges[:-1], "upper": edges[1:], "count": count})
    return rows, histogram


def _unscored(log_scores: pd.DataFrame) -> list[Notice]:
    missing = log_scores.isna()
    if not missing.any(axis=None):
        return []
    message = (
        f"{missing.any(axis=1).sum():,} records are each the only one of a fixed level in "
        f"{listing(missing.columns[missing.any()])}, so the rest cannot predict them. They are "
        "left out of every model's mean log score."
    )
    return [Notice("unscored-records", message, warning=False)]


def _by_model(notices: Mapping[str, Sequence[Notice]]) -> list[Notice]:
    """List each notice once, naming the models that gave it unless all of them did."""
    found = []
    for notice in dict.fromkeys(each for own in notices.values() for each in own):
        names = [name for name, own in notices.items() if notice in own]
        prefix = "" if len(names) == len(notices) else f"{listing(names)}: "
        cause = prefix + notice.cause if notice.cause else ""  # one model's must not hide another's
        found.append(replace(notice, message=prefix + notice.message, cause=cause))
    return found


def _stacked(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    table = pd.concat(tables, ignore_index=True) if tables else pd.DataFrame(columns=["model"])
    return table[["model", *table.columns.drop("model")]]
