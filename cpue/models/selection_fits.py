"""The trial fits of a stepwise selection: one part of a model, on one set of records."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import optimize

from cpue.engine.approximation import GaussianPosterior
from cpue.engine.families import Family
from cpue.engine.problem import Problem
from cpue.errors import CpueError, InputError
from cpue.logbook import AreaMap
from cpue.models import checks
from cpue.models.design import Design
from cpue.models.formula import YEAR, Formula, Term
from cpue.models.terms import FixedTerm

_MOST_INTERACTION_COLUMNS = 2000


@dataclass(frozen=True, eq=False)
class Trial:
    family: Family
    y: np.ndarray
    eta: np.ndarray
    phi: tuple[float, ...]
    df: float  # fixed coefficients, plus the effective number of random ones
    gives_index: bool

    @cached_property
    def deviance(self) -> float:
        """Unscaled, as R's `glm` gives it; for the lognormal, the residual sum of squares."""
        family, caught = self.family, self.y > 0
        phi = self.phi if family.is_count else (1.0, *self.phi[1:])
        saturated = 0.0  # a zero or a presence can be predicted with certainty
        if family.link == "log":
            saturated = family.kernel(self.y[caught], np.log(self.y[caught]), phi).sum()
        return max(2 * float(saturated - family.kernel(self.y, self.eta, phi).sum()), 0.0)

    @cached_property
    def aic(self) -> float:
        """With the family's own parameters at their maximum likelihood for this predictor."""
        known = self.family.hyperparameters

        def misfit(theta: Sequence[float]) -> float:
            phi = [each.natural(x) for each, x in zip(known, theta, strict=True)]
            return -2 * float(self.family.log_density(self.y, self.eta, phi).mean())

        best = self.family.start_parameters(self.y)
        if known:
            bounds = [(each.lower, each.upper) for each in known]
            best = optimize.minimize(misfit, best, bounds=bounds, tol=1e-11).x
        return len(self.y) * misfit(best) + 2 * (self.df + len(known))


class Trials:
    """Fits sets of terms, each only once. `formula` holds every main effect that may be tried."""

    def __init__(
        self,
        formula: Formula,
        frame: pd.DataFrame,
        y: np.ndarray,
        family: Family,
        areas: AreaMap | None,
    ) -> None:
        self._formula, self._frame, self._y, self._areas = formula, frame, y, areas
        self._family = family
        self._years = np.unique(frame[YEAR].astype(int))
        self._done: dict[frozenset[Term], Trial | CpueError] = {}

    def fit(self, terms: Sequence[Term]) -> Trial:
        key = frozenset(terms)
        if key not in self._done:
            try:
                self._done[key] = self._fit(terms)
            except CpueError as error:
                self._done[key] = error
        found = self._done[key]
        if isinstance(found, CpueError):
            raise found
        return found

    @cached_property
    def _held_family(self) -> Family:
        """Deviances compare only at one Tweedie power or negative binomial size."""
        known = self._family.hyperparameters
        if self._family.name == "lognormal" or not known:
            return self._family
        try:
            posterior = self._posterior(self._design(self._formula.terms), self._family)
        except CpueError:  # some candidate cannot be fitted; its own trial will say why
            plain = [t for t in self._formula.terms if t.kind == "offset" or t.columns == [YEAR]]
            posterior = self._posterior(self._design(plain), self._family)
        held = copy(self._family)
        held.hyperparameters = tuple(
            replace(each, start=x, lower=x, upper=x)
            for each, x in zip(known, posterior.state.theta[-len(known) :], strict=True)
        )
        return held

    def _fit(self, terms: Sequence[Term]) -> Trial:
        design = self._design(terms)
        posterior = self._posterior(design, self._held_family)
        df: float = design.static.fixed_count
        if design.random:
            conditional = posterior.state.conditional
            df = float(conditional.weights @ conditional.variance())
        gives_index = design.determines_years(self._years)
        return Trial(self._family, self._y, posterior.eta, posterior.phi, df, gives_index)

    def _design(self, terms: Sequence[Term]) -> Design:
        for term in terms:
            if term.kind == "fixed" and len(term.variables) > 1:
                used = len(np.unique(FixedTerm(term, self._frame, []).candidates.indices))
                if used > _MOST_INTERACTION_COLUMNS:
                    raise InputError(f"Its {used:,} coefficients are too many to try.")
        return Design(self._formula.with_terms(terms), self._frame, self._areas)

    def _posterior(self, design: Design, family: Family) -> GaussianPosterior:
        checks.require_enough_records(design, len(self._y), family)
        nudge, _ = checks.nudge_separated(design, self._frame, self._y, family)
        offset = design.offset(self._frame)
        return GaussianPosterior(Problem(self._y, offset, family, design.static, None, nudge))
