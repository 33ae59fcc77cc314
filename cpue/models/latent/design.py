"""The design of a latent Gaussian model: a formula's components, built on the fitted records."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import sparse

from cpue.engine.fields.planner import plan
from cpue.engine.hyperparameters import Hyperparameter
from cpue.engine.matrices import column_means, consecutive_slices, independent_columns
from cpue.engine.problem import Regression
from cpue.errors import Notice, listing
from cpue.expressions import Name, evaluate
from cpue.fitted import Periods
from cpue.models.formula import TERMS, Formula, Term, time_term
from cpue.models.formula.expansion import log_unit
from cpue.models.limits import (
    MOST_FIXED_COEFFICIENTS,
    MOST_PARAMETER_COEFFICIENTS,
    require_at_most,
    require_memory,
)
from cpue.models.terms import Component, Context
from cpue.models.terms.fields import FieldTerm
from cpue.models.terms.fixed import FixedTerm
from cpue.models.terms.random import RandomTerm
from cpue.options import spell


@dataclass(frozen=True)
class Rows:
    """The static predictor at new rows is (`matrix` + `constant`) @ effects."""

    matrix: sparse.csr_array
    constant: np.ndarray  # the standard conditions: the mean over records of each absent term
    undetermined: sparse.csr_array  # not zero where a row depends on an aliased column


class Design:
    """The components of one formula, with aliased columns removed, and a plan for solving them."""

    def __init__(self, formula: Formula, context: Context) -> None:
        self.formula, self.context = formula, context
        self.notices: list[Notice] = []
        self._restated: list[Notice] = []  # of aliases that matter only if they involve the trend
        self.time = time_term(context.periods.kind)

        def order(term: Term) -> tuple[int, bool, int]:
            """Time comes first, so that a term aliased with it is the one that is dropped."""
            is_fixed = term.kind == "fixed"
            return TERMS[term.kind].order, term != self.time, len(term.variables) * is_fixed

        ordered = [Term(()), *sorted(formula.terms, key=order)]
        built = [
            component
            for at, term in enumerate(ordered)
            for component in TERMS[term.kind].build(term, replace(context, earlier=ordered[:at]))
        ]
        self.fields = [each for each in built if isinstance(each, FieldTerm)]
        static = [each for each in built if each not in self.fields]
        self.terms = [each for each in self._without_aliases(static) if self._varies(each)]
        blocks = [term.blocks() for term in self.terms]
        self.plan = plan(
            [block for own in blocks for block in own], {f.label: f.field for f in self.fields}
        )
        self.static = self.plan.static
        self.slices = consecutive_slices([len(term.used) for term in self.terms])
        self.coefficient_slices = consecutive_slices([sum(b.rank for b in own) for own in blocks])
        if self._restated and not self.determines(context.periods):
            self.notices += self._restated

    @property
    def fixed(self) -> list[FixedTerm]:
        return [term for term in self.terms if isinstance(term, FixedTerm)]

    def offset(self, frame: pd.DataFrame) -> np.ndarray:
        return sum(self.offsets(frame).values(), np.zeros(len(frame)))

    def offsets(self, frame: pd.DataFrame) -> dict[str, np.ndarray]:
        """Return each offset in natural logs, whatever base the formula's left side uses."""
        unit, terms = log_unit(self.formula.left), self.formula.of_kind("offset")
        return {term.label: unit * evaluate(term.variables[0], frame) for term in terms}

    def rows(self, frame: pd.DataFrame) -> Rows:
        """Return the design at new rows. A term whose columns are absent takes standard
        conditions.
        """
        width = self.static.design.shape[1]
        pieces, candidates, constant = [], [], np.zeros(width)
        if frame is self.context.frame and width == self.slices[-1].stop:  # built already
            determined = sparse.csr_array((len(frame), self._null_space.shape[1]))
            return Rows(self.static.design, constant, determined)
        for term, at in zip(self.terms, self.slices, strict=True):
            if term.applies_to(frame):
                columns = term.columns(frame)
            else:
                columns = sparse.csr_array((len(frame), term.width))
                if not term.is_zero_when_unknown:
                    constant[at] = np.concatenate([column_means(b.design) for b in term.blocks()])
            is_whole = len(term.kept) == term.candidates.shape[1]
            pieces.append(columns if is_whole else columns[:, term.used])
            candidates.append(columns[:, : term.candidates.shape[1]])
        pieces.append(sparse.csr_array((len(frame), width - self.slices[-1].stop)))
        undetermined = sparse.hstack(candidates, format="csr") @ self._null_space
        return Rows(sparse.hstack(pieces, format="csr"), constant, undetermined)

    def unseen(
        self, frame: pd.DataFrame, values: Mapping[str, float]
    ) -> dict[str, sparse.csr_array]:
        """Return, by term, the matrix that turns standard normals into effects of unfitted
        levels.
        """
        found = {t.label: t.unseen(frame, values) for t in self.terms if t.applies_to(frame)}
        return {label: noise for label, noise in found.items() if noise is not None}

    def determines(self, periods: Periods) -> bool:
        """Whether the differences between periods are free of the aliased columns."""
        return not varies_in_time(self.rows(periods.rows()).undetermined, len(periods))

    def intercept_at_origin(self) -> sparse.csr_array:
        """The row that gives the intercept where covariates are zero, as R reports it."""
        row = np.zeros(self.static.design.shape[1])
        row[0] = 1
        for term, at in zip(self.terms, self.slices, strict=True):
            if isinstance(term, FixedTerm) and term.centre is not None:
                row[at] = -term.centre[term.kept]
        return sparse.csr_array(row[None])

    def _without_aliases(self, terms: list[Component]) -> list[Component]:
        candidates = sparse.hstack([term.candidates for term in terms], format="csr")
        widest = max(terms, key=lambda term: term.candidates.shape[1]).label
        count = int(np.count_nonzero(np.bincount(candidates.indices)))
        remedy = f"Make {widest} a random effect, or keep a core fleet with {spell('rules')}."
        require_at_most(count, MOST_FIXED_COEFFICIENTS, "fixed coefficients", remedy)
        require_memory(48.0 * count**2, remedy)
        slices = consecutive_slices([term.candidates.shape[1] for term in terms])
        mask, self._null_space = independent_columns(candidates, slices)
        pairs = list(zip(terms, slices, strict=True))
        if useless := [term for term, at in pairs if term.random is None and not mask[at].any()]:
            self.notices += [_left_out(term) for term in useless if term.term != self.time]
            return self._without_aliases([term for term in terms if term not in useless])
        for term, at in pairs:
            term.kept = np.flatnonzero(mask[at])
            # A smooth's straight part may well repeat another term's.
            if not mask[at].all() and term.random is None:
                aliased = np.flatnonzero(~mask[at])
                notices = self._restated if self._restates_levels(term, aliased) else self.notices
                notices.append(_partly_aliased(term, aliased))
        return terms

    def _restates_levels(self, term: Component, aliased: np.ndarray) -> bool:
        """Whether the term is an interaction such as year:area in a model with no year term.

        It then has a column for every cell, so some are always redundant and need no warning.
        """
        is_series = isinstance(term, FixedTerm) and term.is_categorical and term.term.involves_time
        have_records = np.isin(aliased, term.candidates.indices).all()
        return bool(is_series and have_records and self.time not in self.formula.terms)

    def _varies(self, term: Component) -> bool:
        if isinstance(term, RandomTerm) and term.groups.fished_levels < 2:
            message = f"{term.label} has only one level in these records, so it was left out."
            self.notices.append(Notice("one-level", message, "Remove it from the formula."))
            return False
        return True


def varies_in_time(rows: sparse.csr_array, periods: int) -> bool:
    """Whether any row differs from the same row in the period before; rows come in that order."""
    cells = rows.shape[0] // periods
    change = rows[cells:] - rows[:-cells]
    return bool(np.abs(change.data).max(initial=0) > 1e-6)


def _left_out(term: Component) -> Notice:
    return Notice(
        "aliased",
        f"{term.label} is aliased: it is constant, or the fishing year and other terms already "
        "determine it. It was left out, so any effect of it that follows the year stays in the "
        "index.",
        "Remove it, or add records in which it varies within a year.",
    )


def _partly_aliased(term: Component, columns: np.ndarray) -> Notice:
    return Notice(
        "aliased",
        f"{len(columns)} of the coefficients of {term.label} are aliased with other terms or have "
        f"no records, and were left out: {listing(np.array(term.names())[columns], 6)}.",
        "Merge rare levels, remove the term that it is nested in, or make it a random effect.",
    )


class ParameterModel:
    """A regression for one of the family's parameters, such as the dispersion.

    Its columns are scaled to a range of 1 for the search. Its coefficients are reported unscaled,
    as R reports them.
    """

    def __init__(self, parameter: str, terms: Sequence[Term], context: Context) -> None:
        self.design = Design(Formula(Name(parameter), tuple(terms)), context)
        columns = self.design.static.design[:, 1:]
        require_at_most(
            columns.shape[1],
            MOST_PARAMETER_COEFFICIENTS,
            f"coefficients of the {parameter}",
            "Use fewer terms or levels.",
        )
        columns = columns.toarray()
        self._centre, self._range = columns.mean(axis=0), np.ptp(columns, axis=0)
        names = [
            f"{parameter}: {term.label} {level}".strip()
            for term in self.design.terms[1:]
            for level in term.levels()
        ]
        self.regression = Regression(
            (columns - self._centre) / self._range, tuple(map(_coefficient, names, self._range))
        )

    def at(self, frame: pd.DataFrame) -> np.ndarray:
        """Return the design at new rows. A covariate that they lack takes its mean."""
        rows = self.design.rows(frame)
        return ((rows.matrix.toarray() + rows.constant)[:, 1:] - self._centre) / self._range


def _coefficient(name: str, scale: float) -> Hyperparameter:
    return Hyperparameter(name, 0.0, -50.0, 50.0, 0.0, 3.0, lambda x: x / scale)
