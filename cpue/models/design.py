"""The static terms of a formula, built on the fitted records."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from cpue.engine.aliasing import independent_columns
from cpue.engine.static import StaticEffects, consecutive_slices
from cpue.errors import Notice, listing
from cpue.logbook import AreaMap
from cpue.models.arithmetic import evaluate
from cpue.models.formula import YEAR, YEAR_TERM, Formula, Term
from cpue.models.memory import require_memory
from cpue.models.terms import FixedTerm, RandomTerm, is_known, random_terms


@dataclass(frozen=True)
class Rows:
    """The static predictor at new rows: (`matrix` + `constant`) @ effects, plus unseen effects."""

    matrix: sparse.csr_array
    constant: np.ndarray  # the standard conditions: the mean over records of each absent term
    unseen: dict[str, np.ndarray]  # random term -> each row's unfitted level, or −1
    undetermined: sparse.csr_array  # not zero where a row depends on an aliased column


class Design:
    def __init__(self, formula: Formula, frame: pd.DataFrame, areas: AreaMap | None) -> None:
        self.formula = formula
        self.notices: list[Notice] = []
        # The year comes first, so that a term aliased with it is the one that gives way.
        ordered = sorted(formula.of_kind("fixed"), key=lambda t: (t != YEAR_TERM, len(t.variables)))
        ordered = [Term(()), *ordered]
        fixed = [FixedTerm(term, frame, ordered[:at]) for at, term in enumerate(ordered)]
        self.fixed = self._without_aliases(fixed)
        random = [
            built
            for term in formula.of_kind("random", "besag")
            for built in random_terms(term, frame, areas)
        ]
        self.random = [term for term in random if self._varies(term)]
        self.terms: list[FixedTerm | RandomTerm] = [*self.fixed, *self.random]
        self.static = StaticEffects([term.block() for term in self.terms])

    def offset(self, frame: pd.DataFrame) -> np.ndarray:
        parts = [evaluate(term.variables[0], frame) for term in self.formula.of_kind("offset")]
        return sum(parts, np.zeros(len(frame)))

    def rows(self, frame: pd.DataFrame) -> Rows:
        """Terms take the values in `frame`'s columns, and standard conditions for the rest.

        A fixed term is held at its mean over the records, and a random one at zero. A fixed
        interaction with a column that is present is averaged evenly over the other's levels.
        """
        pieces, constants, candidates, unseen = [], [], [], {}
        for term, block in zip(self.terms, self.static.blocks, strict=True):
            known = [is_known(variable, frame) for variable in term.variables]
            piece = sparse.csr_array((len(frame), block.design.shape[1]))
            constant = np.zeros(block.design.shape[1])
            if isinstance(term, RandomTerm):
                if all(known):
                    piece = term.matrix(frame)
                    levels = frame.groupby(term.term.columns, dropna=False).ngroup().to_numpy()
                    unseen[term.label] = np.where(np.diff(piece.indptr) == 0, levels, -1)
            elif any(known):
                candidates.append(term.matrix(frame))
                piece = candidates[-1][:, term.kept]
            else:
                candidates.append(sparse.csr_array((len(frame), term.candidates.shape[1])))
                constant = block.design.mean(axis=0)
            pieces.append(piece)
            constants.append(constant)
        undetermined = sparse.hstack(candidates, format="csr") @ self._null_space
        matrix = sparse.hstack(pieces, format="csr")
        return Rows(matrix, np.concatenate(constants), unseen, undetermined)

    def determines_years(self, years: np.ndarray) -> bool:
        """Whether the differences between years are free of the aliased columns."""
        return not varies_by_year(self.rows(pd.DataFrame({YEAR: years})).undetermined, len(years))

    def intercept_at_origin(self) -> sparse.csr_array:
        """The row that gives the intercept where covariates are zero, as R reports it."""
        row = np.zeros(self.static.design.shape[1])
        row[0] = 1
        for term, at in zip(self.fixed, self.static.effect_slices, strict=False):
            if term.centre is not None:
                row[at] = -term.centre[term.kept]
        return sparse.csr_array(row[None])

    def _without_aliases(self, terms: list[FixedTerm]) -> list[FixedTerm]:
        candidates = sparse.hstack([term.candidates for term in terms], format="csr")
        widest = max(terms, key=lambda term: term.candidates.shape[1]).label
        require_memory(
            40.0 * np.count_nonzero(np.bincount(candidates.indices)) ** 2,
            f"Make {widest} a random effect, or keep a core fleet with --rules.",
        )
        slices = consecutive_slices([term.candidates.shape[1] for term in terms])
        mask, self._null_space = independent_columns(candidates, slices)
        useless = [term for term, at in zip(terms, slices, strict=True) if not mask[at].any()]
        if useless:
            self.notices += [_left_out(term) for term in useless if term.term != YEAR_TERM]
            return self._without_aliases([term for term in terms if term not in useless])
        for term, at in zip(terms, slices, strict=True):
            term.kept = np.flatnonzero(mask[at])
            if not mask[at].all():
                self.notices.append(_partly_aliased(term, np.flatnonzero(~mask[at])))
        return terms

    def _varies(self, term: RandomTerm) -> bool:
        if term.fished_levels < 2:
            message = f"{term.label} has only one level in these records, so it was left out."
            self.notices.append(Notice("one-level", message, "Remove it from the formula."))
        return term.fished_levels > 1


def varies_by_year(rows: sparse.csr_array, years: int) -> bool:
    """Whether any row differs from the same row in the year before; rows come year by year."""
    cells = rows.shape[0] // years
    change = rows[cells:] - rows[:-cells]
    return bool(np.abs(change.data).max(initial=0) > 1e-6)


def _left_out(term: FixedTerm) -> Notice:
    return Notice(
        "aliased",
        f"{term.label} is aliased: it is constant, or the fishing year and other terms already "
        "determine it. It was left out, so any effect of it that follows the year stays in the "
        "index.",
        "Remove it, or add records in which it varies within a year.",
    )


def _partly_aliased(term: FixedTerm, columns: np.ndarray) -> Notice:
    return Notice(
        "aliased",
        f"{len(columns)} of the coefficients of {term.label} are aliased with other terms or have "
        f"no records, and were left out: {listing(term.levels(columns), 6)}.",
        "Merge rare levels, remove the term that it is nested in, or make it a random effect.",
    )
