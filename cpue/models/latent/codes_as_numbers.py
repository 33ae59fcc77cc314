"""Whole numbers that were fitted as a quantity, but look or behave like labels."""

from collections.abc import Iterator

import pandas as pd

from cpue.errors import Notice
from cpue.expressions import Call, Expression, Name
from cpue.logbook.guesses import words
from cpue.models.formula import is_factor_role, unwrap_factor
from cpue.models.latent.smooth_summary import lack_of_fit, record_scores
from cpue.models.latent.solved import Solved
from cpue.models.terms.variables import argument_of

_SEASONS = {"month", "mes", "quarter", "qtr", "season"}  # in order, so that a curve suits them
_CODES = {"zone", "code", "id", "key", "port", "gear", "vessel", "boat", "permit"}
_CODES |= {"licence", "station", "stratum", "block", "site", "skipper"}


def code_notices(part: Solved) -> Iterator[Notice]:
    terms = part.formula.all_terms
    variables = [variable for term in terms for variable in term.variables]
    as_factors = {unwrap_factor(v) for v in variables if unwrap_factor(v) != v}
    as_factors |= {group for term in terms for group in term.groups}
    found: dict[Expression, Notice] = {}
    for term in (term for term in terms if term.kind in ("fixed", "smooth", "slopes")):
        for variable in (each for each in term.variables if each not in term.groups):
            name = argument_of(variable)
            is_wrapped = unwrap_factor(variable) != variable
            if not isinstance(name, Name) or is_factor_role(name) or is_wrapped:
                continue
            is_curve = isinstance(variable, Call) or variable in term.numbers
            is_alone = term.kind == "fixed" and len(term.variables) == 1
            count = _label_count(part, name, is_curve, name in as_factors, is_alone)
            if count:
                shape = "a curve" if is_curve else "one slope"
                message = (
                    f"{name} holds {count} whole numbers that may be labels, but was fitted as "
                    f"{shape if is_alone else f'a number in {term.label}'}."
                )
                labels = f"factor({name})" + f" or (1|{name})" * (len(term.variables) == 1)
                remedy = (
                    f"If they are labels, write {labels}. If they are amounts, write I({name})."
                )
                found.setdefault(name, Notice("code-as-number", message, remedy))
    yield from found.values()


def _label_count(part: Solved, name: Name, is_curve: bool, is_factor: bool, is_alone: bool) -> int:
    """How many values it has, if they seem to be labels; or else zero."""
    if part.frame[name.column].dtype.kind not in "fiu":
        return 0
    codes, values = pd.factorize(part.frame[name.column])
    if len(values) < 3 or (values.astype(float) % 1).any():
        return 0
    hints = {name.column.lower(), *words(str(name))}
    is_label = bool(hints & _CODES) or (not is_curve and (is_factor or bool(hints & _SEASONS)))
    if is_alone and not (is_curve or is_label) and len(values) <= min(200, len(codes) / 5):
        missed, p_value = lack_of_fit(record_scores(part), codes, 2)
        is_label = missed > 0.05 and p_value < 1e-6
    return len(values) * is_label
