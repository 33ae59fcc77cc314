"""The trial fits of a stepwise selection: one part of a model, on one set of records."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy

from cpue.engine.families import Family
from cpue.engine.likelihood import Likelihood
from cpue.engine.marginal.approximation import GaussianPosterior
from cpue.errors import CpueError, InputError
from cpue.models.formula import Formula, Term, time_term
from cpue.models.latent.unsolved import Unsolved
from cpue.models.terms import Context
from cpue.models.terms.fixed import FixedTerm

_MOST_INTERACTION_COLUMNS = 2000


@dataclass(frozen=True, eq=False)
class Trial:
    likelihood: Likelihood  # with nothing held
    y: np.ndarray
    eta: np.ndarray
    own: np.ndarray
    df: float  # fixed coefficients, plus the effective number of the others
    gives_index: bool

    @cached_property
    def deviance(self) -> float:
        """Unscaled, as R's `glm` gives it; for the lognormal, the residual sum of squares."""
        family, own = self.likelihood.family, self.own.copy()
        if family.weight_power is not None and family.is_orthogonal and family.is_concave:
            own[0] = 0  # a dispersion of 1
        phi = self.likelihood.parameters(own)
        gaps = family.saturated(self.y, phi) - family.kernel(self.y, self.eta, phi)
        return max(2 * float(gaps.sum()), 0.0)

    @cached_property
    def aic(self) -> float:
        """With the likelihood's own parameters at their maximum for this predictor."""
        likelihood, known = self.likelihood, self.likelihood.hyperparameters

        def misfit(own: np.ndarray) -> float:
            phi = likelihood.parameters(own)
            return -2 * float(likelihood.family.log_density(self.y, self.eta, phi).mean())

        best = self.own
        if known:
            bounds = [(each.lower, each.upper) for each in known]
            best = scipy.optimize.minimize(misfit, best, bounds=bounds, tol=1e-11).x
        return len(self.y) * misfit(best) + 2 * (self.df + len(known))


class Trials:
    """Fits sets of terms, each only once. `formula` holds every main effect that may be tried."""

    def __init__(
        self,
        formula: Formula,
        context: Context,
        y: np.ndarray,
        family: Family,
        offset: np.ndarray | None = None,
    ) -> None:
        self._formula, self._context, self._y = formula, context, y
        self._family, self._offset = family, offset
        self.time = time_term(context.periods.kind)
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
    def _held(self) -> np.ndarray | None:
        """Deviances compare only at one Tweedie power or negative binomial size."""
        is_normal = self._family.name == "lognormal" and not self._formula.dispersion
        if is_normal or not self._family.hyperparameters:
            return None
        try:
            return GaussianPosterior(self._model(self._formula.terms).problem).own
        except CpueError:  # some candidate cannot be fitted; its own trial will say why
            plain = [t for t in self._formula.terms if t.kind == "offset" or t.is_of_time]
            return GaussianPosterior(self._model(plain).problem).own

    def _fit(self, terms: Sequence[Term]) -> Trial:
        model = self._model(terms)
        likelihood = model.problem.likelihood
        held = replace(model.problem, likelihood=replace(likelihood, held=self._held))
        posterior = GaussianPosterior(held)
        df: float = held.static.fixed_count
        if held.hyperparameters:
            conditional = posterior.state.conditional
            df = float(conditional.weights @ conditional.variance())
        periods = self._context.periods
        fished = periods.of(self._context.frame, periods.kind, periods.calendar)
        gives_index = model.design.determines(fished)
        return Trial(likelihood, self._y, posterior.eta, posterior.own, df, gives_index)

    def _model(self, terms: Sequence[Term]) -> Unsolved:
        for term in terms:
            if term.kind == "fixed" and len(term.variables) > 1:
                used = len(np.unique(FixedTerm(term, self._context).candidates.indices))
                if used > _MOST_INTERACTION_COLUMNS:
                    raise InputError(f"Its {used:,} coefficients are too many to try.")
        formula = self._formula.with_terms(terms)
        return Unsolved.of(formula, self._context, self._y, self._family, self._offset)
