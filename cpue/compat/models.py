"""Give a model that release 1 could fit the numbers that release 1 gave.

Its s() was an unpenalised spline, its ns() had other knots than R's, and every index that needed
posterior draws had 1,000. `smooths = "fixed"` asks for all three.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from cpue.errors import InputError, Notice, listing
from cpue.expressions import Call, Constant, Expression, Name, Operation, evaluate, walk
from cpue.fitted import Fit
from cpue.logbook import AreaMap, Logbook
from cpue.models import ModelSpec
from cpue.models.formula import Formula
from cpue.models.formula.expansion import (
    SIMPLE_BASES,
    is_plain_spline,
    is_simple_arithmetic,
    is_simple_basis,
)
from cpue.models.latent.fit import LatentFit
from cpue.models.recipe import parse_formulas
from cpue.models.saving import Request
from cpue.options import spell

_DRAWS = 1000
_FAMILIES = ("lognormal", "gamma", "tweedie", "binomial", "poisson", "negative-binomial")
_TERM_KINDS = {"fixed", "random", "offset", "besag", "ar1", "matern"}
_NOTABLE_SHIFT = 0.03  # in the share of the records that lie below a knot


def with_smooths(
    spec: ModelSpec, logbook: Logbook, areas: AreaMap | None = None, candidates: Sequence[str] = ()
) -> tuple[ModelSpec, list[Notice]]:
    """`spec` with `smooths` stated: `fixed` if it is not given and release 1 read every formula.

    `candidates` are terms that a selection may add. The notices say where R would differ.
    """
    if spec.smooths:
        return spec, []
    try:
        trees = parse_formulas(logbook, spec, areas, candidates)
    except InputError:  # the fit will say what is wrong
        return spec, []
    if spec.gamma != 1 or not all(map(_was_accepted, trees)):
        return spec.model_copy(update={"smooths": "penalised"}), []
    return spec.model_copy(update={"smooths": "fixed"}), _differences_from_r(trees, logbook.records)


def saved_request(request: Request) -> Request:
    """Release 2 saved a model's `smooths` only if the user had given it."""
    return replace(request, spec=with_smooths(request.spec, request.logbook, request.areas)[0])


def draws_for(fit: Fit, asked: int | None) -> int | None:
    """The number of posterior draws for an index, or None to leave the choice to the model."""
    if asked is not None or not isinstance(fit, LatentFit) or fit.has_field:
        return asked
    was_fitted = all(_was_fitted(part.formula, part.family.name) for part in fit.parts)
    is_unchanged = was_fitted and fit.spec.smooths == "fixed" and fit.spec.period == "year"
    return _DRAWS if is_unchanged else None


def _was_accepted(tree: Expression) -> bool:
    """Whether release 1 could read this formula, or this right side of one."""
    match tree:
        case Operation("~", left, right):
            is_logged = isinstance(left, Call) and left.function.startswith("log")
            return (
                not is_logged
                and (left is None or is_simple_arithmetic(left))
                and _was_accepted(right)
            )
        case Operation("|", left, right):
            return left == Constant(1.0, "1") and _was_accepted(right)
        case Operation("+" | "-" | "*" | "/" | ":" | "^", left, right):
            return (left is None or _was_accepted(left)) and _was_accepted(right)
        case Call("", (inside,)):
            return _was_accepted(inside)
        case Call("matern", _, (("by", _),)):
            return False
        case Name() | Call("besag" | "matern", _) | Call("ar1", (Name("date"), *_)):
            return True
        case Call("factor" | "as.factor" | "offset", (inside,), ()):
            return isinstance(inside, Name) or is_simple_arithmetic(inside)
        case Call(function) if function in SIMPLE_BASES:
            return is_simple_basis(tree) and (function != "s" or is_plain_spline(tree))
    return is_simple_arithmetic(tree)


def _was_fitted(formula: Formula, family: str) -> bool:
    """Whether release 1 could fit this part of a model."""
    is_plain = formula.weights is None and formula.left is None and not formula.dispersion
    kinds = {term.kind for term in formula.terms if not isinstance(term.source, Call)}
    kinds |= {term.source.function for term in formula.terms if isinstance(term.source, Call)}
    return is_plain and family in _FAMILIES and kinds <= _TERM_KINDS


def _differences_from_r(trees: Sequence[Expression], records: pd.DataFrame) -> list[Notice]:
    calls = dict.fromkeys(n for tree in trees for n in walk(tree) if isinstance(n, Call))
    differences = {
        "is not penalised, unlike mgcv's smooth": [c for c in calls if c.function == "s"],
        "has its knots among the distinct values, and not where R puts them": [
            call for call in calls if call.function == "ns" and _has_other_knots(call, records)
        ],
    }
    return [
        Notice(
            "fixed-smooths",
            f"{'Each of ' if len(found) > 1 else ''}{listing(found)} {how}. That is as in release "
            "1, so that this formula keeps its numbers.",
            f"Give {spell('smooths', 'penalised')} for R's, or {spell('smooths', 'fixed')} to "
            "keep this one. A settings file with format_version = 2 uses R's.",
        )
        for how, found in differences.items()
        if found
    ]


def _has_other_knots(call: Call, records: pd.DataFrame) -> bool:
    with suppress(InputError):  # the fit will say what is wrong
        x, shares = evaluate(call.arguments[0], records), np.array([0.25, 0.5, 0.75])
        if len(x := x[np.isfinite(x)]):
            ours, theirs = (np.quantile(values, shares) for values in (np.unique(x), x))
            shifts = (x[:, None] <= ours).mean(axis=0) - (x[:, None] <= theirs).mean(axis=0)
            return bool(np.abs(shifts).max() > _NOTABLE_SHIFT)
    return False
