"""Estimate how the index would move if a term were added to the model, without refitting it.

Near its estimates, a model of any family is a weighted, penalised regression of its working
residuals. Adding a term to that regression is one Newton step of the refit.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import scipy
from scipy import sparse

from cpue.fitted import YEAR, Fit, Part

NOTABLE_MOVE = 0.04
_SAMPLE = 24_000
_WILD = 5.0  # standardised residuals are cut off here, so that a few records cannot make a pattern
_RIDGE = 1e-7  # of a fixed effect's own information, since the design may repeat itself
_KNOTS = (0, 0.1, 0.5, 0.9, 1)  # quantiles
_VARIANCES = np.geomspace(1e-4, 10, 26)  # that are tried for an added term's effects


@dataclass(frozen=True, eq=False)
class AddedTerm:
    evidence: float  # the log of the ratio of marginal likelihoods, with the term and without it
    values: np.ndarray  # what it adds to each sampled record, on the link scale
    shifts: np.ndarray  # the change in each year's log index, with a mean of zero


class WorkingModel:
    """One part of a fit as a linear regression, on a sample of its records from every year."""

    def __init__(self, fit: Fit, part: Part) -> None:
        self.fit, self.part = fit, part
        year = np.searchsorted(fit.years, part.frame[YEAR].to_numpy(int))
        chance = _SAMPLE / len(fit.years) / np.bincount(year)[year] if len(year) > _SAMPLE else 1
        rows = np.flatnonzero(np.random.default_rng(0).random(len(year)) < chance)
        self.rows, self.year, frame = rows, year[rows], part.frame.iloc[rows]
        decimals = frame.select_dtypes("float")
        self.frame = frame.assign(**decimals.mask(decimals.abs() > 1e100))  # such as Inf
        self._linear = linear = part.linearised(rows)
        self.predictor = linear.predictor
        spread = np.sqrt(np.mean(linear.weights * linear.residuals**2))
        limit = _WILD * spread / np.sqrt(linear.weights)
        self.residuals = linear.residuals.clip(-limit, limit)
        # The records may vary more than the family allows, which must not count as evidence.
        self.weights = linear.weights / max(np.mean(linear.weights * self.residuals**2), 0.25)

    @cached_property
    def raw(self) -> tuple[np.ndarray, np.ndarray]:
        """The sampled records' catches and catch rates."""
        catch, effort = (each[self.part.rows[self.rows]] for each in self.fit.raw)
        return catch, catch / np.where(effort > 0, effort, np.nan)

    def yearly_means(self, values: np.ndarray) -> np.ndarray:
        count = len(self.fit.years)
        records = np.bincount(self.year, minlength=count)
        return np.bincount(self.year, values, count) / records.clip(1)

    def within_years(self, values: np.ndarray) -> np.ndarray:
        return values - self.yearly_means(values)[self.year]

    def add(self, columns: sparse.csr_array) -> AddedTerm:
        """Add a term with these design columns, whose effects share one estimated variance."""
        design, standard, solver, residuals = self._regression
        weighted = sparse.csr_array(columns.multiply(self.weights[:, None]))
        shared = (design.T @ weighted).toarray()
        absorbed = solver.solve(shared)
        information, axes = np.linalg.eigh((columns.T @ weighted).toarray() - shared.T @ absorbed)
        information, score = information.clip(0), axes.T @ (weighted.T @ residuals)
        shrunk = _VARIANCES[:, None] / (1 + _VARIANCES[:, None] * information)
        evidence = (score**2 * shrunk + np.log(shrunk / _VARIANCES[:, None])).sum(axis=1) / 2
        effects = axes @ (score * shrunk[evidence.argmax()])
        by_period = pd.Series(-self._linear.slopes * (standard @ (absorbed @ effects)))
        shifts = by_period.groupby(self.fit.periods.years).mean().to_numpy()
        return AddedTerm(float(evidence.max()), columns @ effects, shifts - shifts.mean())

    @cached_property
    def _regression(
        self,
    ) -> tuple[sparse.csr_array, sparse.csr_array, "scipy.sparse.linalg.SuperLU", np.ndarray]:
        """The design, its rows for the index, its factorisation and the sample's residuals."""
        linear, periods = self._linear, self.fit.periods
        # A field is held fixed, so each period needs an effect that can move in its place.
        time = indicators(periods.positions(self.frame), len(periods))
        design = sparse.hstack([linear.design, time], format="csr")
        standard = sparse.hstack([linear.standard, sparse.eye_array(len(periods))], format="csr")
        information = _cross_product(design, self.weights)
        penalty = np.pad(linear.penalties, (0, len(periods))) + _RIDGE * information.diagonal()
        solver = scipy.sparse.linalg.splu(
            sparse.csc_array(information + sparse.diags_array(penalty + 1e-9)),
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0,
            options={"SymmetricMode": True},
        )
        # At the estimates, the residuals' pull on the effects balances the penalty's.
        share = len(self.rows) / len(self.part.rows)
        pull = design.T @ (self.weights * self.residuals)
        pull -= share * np.pad(linear.penalties * linear.effects, (0, len(periods)))
        return design, standard, solver, self.residuals - design @ solver.solve(pull)


def _cross_product(design: sparse.csr_array, weights: np.ndarray) -> sparse.csr_array:
    if design.nnz < 0.1 * np.prod(design.shape):
        return design.T @ design.multiply(weights[:, None])
    scaled = design.toarray() * np.sqrt(weights)[:, None]  # smooths fill the design
    return sparse.csr_array(scaled.T @ scaled)


def indicators(codes: np.ndarray, count: int) -> sparse.csr_array:
    rows = np.arange(len(codes) + 1)
    return sparse.csr_array((np.ones(len(codes)), codes, rows), shape=(len(codes), count))


def linear_spline(values: np.ndarray) -> sparse.csr_array:
    """A basis with knots at quantiles of the values, and one more column for the gaps."""
    known = np.isfinite(values)
    knots = np.unique(np.quantile(np.unique(values[known]), [0.01, 0.99]))
    knots = np.unique(np.quantile(values[known], _KNOTS).clip(knots[0], knots[-1]))
    hats = [np.where(known, np.interp(values, knots, hat), 0) for hat in np.eye(len(knots))]
    return sparse.csr_array(np.column_stack([*hats, ~known]))


def largest_move(shifts: np.ndarray) -> float:
    return float(np.abs(np.expm1(shifts)).max())


def described(shifts: np.ndarray, years: np.ndarray) -> str:
    """The largest rise and fall of an index with a mean of 1, to follow "the index"."""
    ends = sorted((shifts.argmin(), shifts.argmax()))
    return "by about " + " and ".join(f"{np.expm1(shifts[at]):+.0%} in {years[at]}" for at in ends)
