"""Decide once whether s() and ns() are read as in R, or as release 1 read them."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import pandas as pd

from cpue.errors import InputError, Notice, listing
from cpue.expressions import Call, Expression, evaluate, walk
from cpue.models.formula.release_1 import was_accepted
from cpue.options import spell

_NOTABLE_SHIFT = 0.03  # in the share of the records that lie below a knot


def settle_smooths(trees: Sequence[Expression], records: pd.DataFrame) -> tuple[str, list[Notice]]:
    """`fixed` if release 1 accepted every formula, with a warning where R would differ."""
    if not all(map(was_accepted, trees)):
        return "penalised", []
    calls = dict.fromkeys(n for tree in trees for n in walk(tree) if isinstance(n, Call))
    differences = {
        "is not penalised, unlike mgcv's smooth": [c for c in calls if c.function == "s"],
        "has its knots among the distinct values, and not where R puts them": [
            call for call in calls if call.function == "ns" and _has_other_knots(call, records)
        ],
    }
    return "fixed", [
        Notice(
            "fixed-smooths",
            f"{'Each of ' * (len(found) > 1)}{listing(found)} {how}. That is as in release 1, so "
            "that this formula keeps its numbers.",
            f"Give {spell('smooths', 'penalised')} for R's, or {spell('smooths', 'fixed')} to "
            "keep this one.",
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
