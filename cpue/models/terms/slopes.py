"""Random slopes: several effects for each level of a group, as in lme4 and glmmTMB."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
import pandas as pd
from scipy import sparse

from cpue.engine.hyperparameters import Hyperparameter, standard_deviation
from cpue.engine.matrices import row_products
from cpue.engine.priors import Penalties, PerLevel, Prior
from cpue.engine.static import Block
from cpue.errors import InputError
from cpue.expressions import Call, Constant, Expression, Operation
from cpue.expressions.syntax import bare
from cpue.models import limits
from cpue.models.formula import Term, TermKind
from cpue.models.formula.expansion import has_intercept, plain_terms
from cpue.models.terms.component import Component, Context, register
from cpue.models.terms.fixed import Contrasts
from cpue.models.terms.random import Groups

_INTERCEPT = Term(())
_ZERO, _ONE = Constant(0.0, "0"), Constant(1.0, "1")
_UNFITTED = ("cs", "toep", "ou", "gau", "mat", "rr", "homdiag")
_MOST = {
    "us": limits.MOST_CORRELATED_SLOPES,
    "diag": limits.MOST_INDEPENDENT_SLOPES,
    "ar1": limits.MOST_AUTOREGRESSIVE_STEPS,
}


@dataclass(frozen=True)
class Layout:
    terms: tuple[Term, ...]  # on the left of the bar
    covariance: str  # glmmTMB's names: us, diag or ar1


class Slopes(Component):
    """Random slopes. Each SD is searched for as that of the slope's effect on a typical record."""

    is_zero_when_unknown = True

    def __init__(self, term: Term, context: Context) -> None:
        super().__init__(term, len(context.frame))
        layout: Layout = term.options
        self.groups, self._covariance = Groups(term, context), layout.covariance
        self._left = [Contrasts(t, context, layout.terms[:at]) for at, t in enumerate(layout.terms)]
        self.variables = [*self.groups.factors, *(v for each in self._left for v in each.variables)]
        self._names = [
            " ".join(filter(None, (each.label, name))) or "intercept"
            for each, contrasts in zip(layout.terms, self._left, strict=True)
            for name in contrasts.names()
        ]
        self._require_few_enough()
        slopes = self._slopes(context.frame)
        entries = np.maximum((slopes != 0).sum(axis=0), 1)
        self._scales = np.sqrt(slopes.power(2).sum(axis=0) / entries).clip(1e-150)
        design = row_products(self.groups.design, slopes)
        self._hyperparameters = self._named()
        self.random = Block(self.label, design, self._prior(self.groups.design.shape[1]))

    def columns(self, frame: pd.DataFrame) -> sparse.csr_array:
        return row_products(self.groups.matrix(frame), self._slopes(frame))

    def names(self) -> list[str]:
        return [f"{level}: {name}" for level in self.groups.names() for name in self._names]

    def applies_to(self, frame: pd.DataFrame) -> bool:
        return self.groups.are_known(frame)

    def unseen(self, frame: pd.DataFrame, values: Mapping[str, float]) -> sparse.csr_array | None:
        if (levels := self.groups.new_levels(frame)) is None:
            return None
        natural = np.array([values[each.name] for each in self._hyperparameters])
        return row_products(levels, self._slopes(frame) @ sparse.csr_array(self._root(natural)))

    def _require_few_enough(self) -> None:
        count, levels = len(self._names), self.groups.design.shape[1]
        remedy = "For a factor, use (1|factor:group)."
        if self._covariance != "ar1":
            remedy += " For one slope on a year, write a number, as in I(fishing_year - 2010)."
        limits.require_at_most(count, _MOST[self._covariance], f"effects in {self.label}", remedy)
        if self._covariance != "diag":
            limits.require_memory(100.0 * levels * count**2, f"Give {self.label} fewer levels.")

    def _slopes(self, frame: pd.DataFrame) -> sparse.csr_array:
        return sparse.hstack([each.matrix(frame) for each in self._left], format="csr")

    def _named(self) -> tuple[Hyperparameter, ...]:
        def sd(name: str, scale: float) -> Hyperparameter:
            return replace(standard_deviation(name), natural=lambda x: np.exp(x) / scale)

        def correlation(name: str) -> Hyperparameter:
            return Hyperparameter(f"correlation {name}", 0.0, -5.0, 5.0, 0.0, 1.0, np.tanh)

        if self._covariance == "ar1":
            return sd(f"sd {self.label}", 1.0), correlation(self.label)
        if len(self._names) == 1:
            return (sd(f"sd {self.label}", self._scales[0]),)
        known = [
            sd(f"sd {self.label} {n}", s) for n, s in zip(self._names, self._scales, strict=True)
        ]
        if self._covariance == "us":
            known += [
                correlation(f"{self.label} {a}, {b}" + (", given those before" if first else ""))
                for (first, a), (_, b) in combinations(enumerate(self._names), 2)
            ]
        return tuple(known)

    def _prior(self, levels: int) -> Prior:
        known = self._hyperparameters
        if self._covariance == "diag" or len(known) == 1:
            return Penalties(known, np.tile(np.diag(self._scales**2), levels))

        def covariance(theta: np.ndarray) -> np.ndarray:
            root = self._root(np.array([h.natural(x) for h, x in zip(known, theta, strict=True)]))
            return root @ root.T

        return PerLevel(known, levels, covariance)

    def _root(self, natural: np.ndarray) -> np.ndarray:
        """The Cholesky factor of one level's covariance, from SDs and partial correlations."""
        count = len(self._names)
        if self._covariance == "ar1":
            lags = np.abs(np.subtract.outer(np.arange(count), np.arange(count)))
            return natural[0] * np.linalg.cholesky(natural[1] ** lags)
        partial = np.zeros((count, count))
        partial.T[np.triu_indices(count, 1)] = natural[count:] if len(natural) > count else 0
        left = np.cumprod(np.sqrt(1 - partial**2), axis=1) / np.sqrt(1 - partial**2)
        return natural[:count, None] * (partial + np.eye(count)) * left


def slopes_term(source: Expression, left: list[Term], groups: Term, covariance: str) -> Term:
    variables = (*groups.variables, *(v for term in left for v in term.variables))
    layout = Layout(tuple(left), covariance)
    return Term(variables, "slopes", source, groups=groups.variables, options=layout)


def _read(call: Call) -> list[Term]:
    bar = bare(call.arguments[0]) if len(call.arguments) == 1 else None
    if not (isinstance(bar, Operation) and bar.symbol in ("|", "||") and bar.left):
        if call.function != "ar1" or bar is None or not Term((bar,)).is_of_time:
            return []
        steps = Term((Call("factor", (bar,)),))
        return [slopes_term(call, [steps], Term((Call("factor", (_ONE,)),)), "ar1")]
    if call.function in _UNFITTED:
        raise InputError(f"{call}: {call.function}() is not fitted. Use us(), diag() or ar1().")
    left = [_INTERCEPT] * has_intercept(bar.left) + plain_terms(bar.left)
    if call.function == "ar1":
        left = [Term((Call("factor", term.variables),)) for term in left if term.variables]
    if not left or (call.function == "ar1" and len(left) > 1):
        return []
    terms = []
    for groups in plain_terms(bar.right):
        written = Operation("|", bar.left, _interaction(groups))
        if left == [_INTERCEPT]:
            terms.append(Term.random(groups.variables))
        elif bar.symbol == "||":
            terms += [_alone(term, groups) for term in left]
        else:
            function = "" if call.function == "|" else call.function
            terms.append(slopes_term(Call(function, (written,)), left, groups, function or "us"))
    return terms


def _alone(term: Term, groups: Term) -> Term:
    if term == _INTERCEPT:
        return Term.random(groups.variables)
    bar = Operation("|", Operation("+", _ZERO, _interaction(term)), _interaction(groups))
    return slopes_term(Call("", (bar,)), [term], groups, "us")


def _interaction(term: Term) -> Expression:
    joined = term.variables[0]
    for variable in term.variables[1:]:
        joined = Operation(":", joined, variable)
    return joined


register(
    TermKind(
        "slopes",
        "`(x|g)`, `(0 + x|g)`, `(x||g)`, `diag(x|g)`, `ar1(fishing_year + 0|g)`, "
        "`ar1(fishing_year)`",
        "Random slopes, correlated or not, and effects that are AR(1) from one level to the next",
        lambda term, context: [Slopes(term, context)],
        ("|", "us", "diag", "ar1", *_UNFITTED),
        _read,
        order=2,
    )
)
