"""The stepwise search over one part's terms."""

from collections.abc import Callable, Sequence
from itertools import combinations
from typing import Any

from cpue.errors import CpueError, Notice
from cpue.models.formula import Term
from cpue.models.selection.settings import SelectionSettings
from cpue.models.selection.trials import Trial, Trials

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
                message = f"{term.label} was selected, so the index is an average of unlike trends."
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
        """An interaction waits for those of its main effects that are candidates."""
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
        """The current model with `term`; None, with the reason kept, if that will not do."""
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
