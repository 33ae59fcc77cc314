"""The stepwise search over one part's terms: its rules and its trial fits."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from typing import Any, Literal, Self

import numpy as np
import scipy
from pydantic import Field, model_validator

from cpue.engine.families import Family
from cpue.engine.marginal.approximation import GaussianPosterior
from cpue.engine.problem import Likelihood
from cpue.errors import CpueError, InputError, Notice
from cpue.models.formula import Formula, Term, time_term
from cpue.models.latent.solved import Unsolved
from cpue.models.terms import Context
from cpue.models.terms.fixed import FixedTerm
from cpue.settings import Settings

_USUAL_THRESHOLDS = {"r2": 0.01, "deviance": 0.005, "aic": 0.0}


class SelectionSettings(Settings):
    """Stepwise selection of a model's terms."""

    candidates: tuple[str, ...] = Field(
        (),
        description="Terms to offer, written as in a formula; the model's other terms always stay. "
        "Default: the formula's own fixed terms.",
    )
    criterion: Literal["r2", "deviance", "aic"] = "r2"
    threshold: float | None = Field(
        None,
        ge=0,
        description="The improvement that a term must exceed. Default: 0.01 for `r2`, 0.005 for "
        "`deviance` and 0 for `aic`.",
    )
    direction: Literal["forward", "backward", "both"] = Field(
        "forward",
        description="`forward` adds terms, `backward` removes them from the full model, and `both` "
        "adds them and removes any that no longer meet the threshold.",
    )
    year: Literal["forced", "competing"] = Field(
        "forced", description="Whether the fishing year goes in first, or competes with the rest."
    )
    interactions: bool = Field(
        False, description="Also offer the interaction of each pair of fixed terms in the model."
    )

    @property
    def least_change(self) -> float:
        return _USUAL_THRESHOLDS[self.criterion] if self.threshold is None else self.threshold

    @model_validator(mode="after")
    def _check_share(self) -> Self:
        if self.criterion != "aic" and self.least_change >= 1:
            raise ValueError(f"threshold is {self.threshold:g}, but is a share: write 1% as 0.01")
        return self


_MOST_INTERACTION_COLUMNS = 2000


@dataclass(frozen=True, eq=False)
class Trial:
    likelihood: Likelihood  # with none of its parameters held fixed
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
        """The AIC, with the dispersion and any other parameters of the family estimated afresh."""
        likelihood, known = self.likelihood, self.likelihood.hyperparameters

        def mean_deviance(own: np.ndarray) -> float:
            phi = likelihood.parameters(own)
            return -2 * float(likelihood.family.log_density(self.y, self.eta, phi).mean())

        best = self.own
        if known:
            bounds = [(each.lower, each.upper) for each in known]
            best = scipy.optimize.minimize(mean_deviance, best, bounds=bounds, tol=1e-11).x
        return len(self.y) * mean_deviance(best) + 2 * (self.df + len(known))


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
        """The family's parameters, fixed for all trials so that their deviances are comparable."""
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


_ADD, _REMOVE = "add", "remove"
_NO_INDEX = "The records would not determine the index: it is aliased with the fishing year."
_ROUNDING = 1e-10


class Stepwise:
    """A term stays or enters when the model with it beats the model without it by the threshold.

    Both moves use that one comparison, so the search cannot go round in circles.
    """

    def __init__(
        self,
        trials: Trials,
        forced: Sequence[Term],
        candidates: Sequence[Term],
        settings: SelectionSettings,
        progress: Callable[..., None] | None = None,
    ) -> None:
        self._trials, self._settings, self._progress = trials, settings, progress
        self._time = trials.time
        self._forced, self._candidates = list(forced), list(candidates)
        self._null = trials.fit([term for term in forced if term.kind == "offset"])
        self._refused: dict[Term, str] = {}
        self.terms = list(forced)
        self.steps: list[dict[str, Any]] = []
        self.tried: list[dict[str, Any]] = []

    def run(self) -> None:
        if self._settings.direction == "backward":
            for term in sorted(self._candidates, key=lambda t: (t != self._time, len(t.variables))):
                if self._bigger(term):
                    self.terms.append(term)
        self._record("start", " + ".join(term.label for term in self.terms) or "1", None)
        while self._remove_weakest() or self._add_strongest():
            pass
        if self._time in self._candidates and self._time not in self.terms:
            without = self._trials.fit(self.terms)
            self.terms.append(self._time)
            change = self._change(without, self._trials.fit(self.terms))
            self._record("add for the index", self._time.label, change)

    def notices(self) -> list[Notice]:
        notices = [
            Notice(
                "not-selectable",
                f"{term.label} could not be selected. {reason}",
                "If it matters, merge its levels or offer it as a random effect, (1|…).",
            )
            for term, reason in self._refused.items()
            if term not in self.terms
        ]
        if self.steps[-1]["action"] == "add for the index":
            message = "The fishing year was not selected. It was added last, to give an index."
            notices.append(Notice("year-not-selected", message, "The trend may be only noise."))
        for term in self.terms:
            if term not in self._forced and len(term.variables) > 1 and term.involves_time:
                message = (
                    f"{term.label} was selected, so the index is an average of different trends."
                )
                notices.append(Notice("year-interaction", message, "See the implied residuals."))
        return notices

    def _add_strongest(self) -> bool:
        current, gains = self._trials.fit(self.terms), {}
        for term in self._offers():
            bigger = self._bigger(term)
            if bigger is None:
                self._note(_ADD, term, status=self._refused[term])
            else:
                gains[term] = self._change(current, bigger)
                self._note(_ADD, term, change=gains[term], status="ok", **self._figures(bigger))
        best = max(gains, key=gains.__getitem__, default=None)
        if best is None or not self._is_enough(gains[best]):
            return False
        self.terms.append(best)
        self._record(_ADD, best.label, gains[best])
        return True

    def _remove_weakest(self) -> bool:
        if self._settings.direction == "forward":
            return False
        current, losses = self._trials.fit(self.terms), {}
        for term in self.terms:
            if term in self._forced or any(_is_margin(term, other) for other in self.terms):
                continue
            try:
                smaller = self._trials.fit([other for other in self.terms if other != term])
            except CpueError as error:
                self._note(_REMOVE, term, status=str(error))
                continue
            losses[term] = self._change(smaller, current)
            self._note(_REMOVE, term, change=losses[term], status="ok", **self._figures(smaller))
        worst = min(reversed(losses), key=losses.__getitem__, default=None)
        if worst is None or self._is_enough(losses[worst]):
            return False
        self.terms.remove(worst)
        self._record(_REMOVE, worst.label, losses[worst])
        return True

    def _offers(self) -> list[Term]:
        """The terms that may be added next. An interaction must follow its main effects."""
        offers = [] if self._settings.direction == "backward" else list(self._candidates)
        if self._settings.interactions:
            mains = [t for t in self.terms if t.kind == "fixed" and len(t.variables) == 1]
            offers += [
                Term(first.variables + second.variables)
                for first, second in combinations(mains, 2)
                if not set(first.columns) & set(second.columns)
            ]
        waiting = [term for term in self._candidates if term not in self.terms]
        return [
            term
            for term in dict.fromkeys(offers)
            if term not in self.terms and not any(_is_margin(other, term) for other in waiting)
        ]

    def _bigger(self, term: Term) -> Trial | None:
        """Fit the current model plus `term`; or None, noting why, if it cannot be used."""
        if self._progress:
            self._progress(f"Selection step {len(self.steps)}: trying {term.label}")
        try:
            trial = self._trials.fit([*self.terms, term])
        except CpueError as error:
            self._refused[term] = str(error)
            return None
        if (
            not trial.gives_index
            and term != self._time
            and self._trials.fit(self.terms).gives_index
        ):
            self._refused[term] = _NO_INDEX
            return None
        return trial

    def _change(self, smaller: Trial, bigger: Trial) -> float:
        if self._settings.criterion == "aic":
            return smaller.aic - bigger.aic
        whole = self._null if self._settings.criterion == "r2" else smaller
        return (smaller.deviance - bigger.deviance) / max(whole.deviance, _ROUNDING)

    def _is_enough(self, change: float) -> bool:
        rounding = 1e-4 if self._settings.criterion == "aic" else _ROUNDING
        return change > self._settings.least_change + rounding

    def _figures(self, trial: Trial) -> dict[str, float]:
        explained = (self._null.deviance - trial.deviance) / max(self._null.deviance, _ROUNDING)
        return {"df": trial.df, "deviance": trial.deviance, "r2": explained}

    def _record(self, action: str, label: str, change: float | None) -> None:
        trial = self._trials.fit(self.terms)
        row = {"step": len(self.steps), "action": action, "term": label}
        self.steps.append(row | self._figures(trial) | {"aic": trial.aic, "change": change})

    def _note(self, action: str, term: Term, **figures: Any) -> None:
        self.tried.append({"step": len(self.steps), "action": action, "term": term.label} | figures)


def _is_margin(term: Term, of: Term) -> bool:
    if term.kind == of.kind == "smooth":  # ti(a, b) has s(a) and s(b) as its margins
        return set(term.variables) < set(of.variables) and of.options.function == "ti"
    return term.kind == of.kind == "fixed" and term.identity < of.identity
