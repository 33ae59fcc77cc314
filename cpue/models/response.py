"""Settle what a formula's left side means, and check it against the family."""

import re
from collections.abc import Iterator
from dataclasses import replace

from cpue.errors import InputError, Notice
from cpue.expressions import Call, Constant, Evaluator, Name, Operation
from cpue.expressions.trees import bare
from cpue.logbook import Logbook
from cpue.models.distribution import NORMAL
from cpue.models.formula import Formula
from cpue.models.formula.left_side import added_constant, is_logged
from cpue.models.spec import ModelSpec
from cpue.tables.headers import header_words

_NAMES_A_LOG = re.compile(r"(^| )(ln|log|loge)( |10|$)|^(ln|log|l) ?(cpue|lpue|ce|catch)")
_LARGEST_LOG = 25.0


def with_logs_undone(
    formula: Formula, logbook: Logbook, spec: ModelSpec, notices: list[Notice]
) -> Formula:
    """A column such as LnCE holds logs already, if its name and its values both say so."""
    name = formula.response
    if formula.left is not None or not isinstance(name, Name):
        return formula
    header = " ".join(header_words(logbook.roles.get(name.column, name.column)))
    if not _NAMES_A_LOG.search(header):
        return formula
    if not Evaluator(logbook.records).number(name).quantile(0.99) < _LARGEST_LOG:
        return formula
    is_base_10 = "10" in header
    natural = Operation("^", Constant(10.0, "10"), name) if is_base_10 else Call("exp", (name,))
    if spec.is_delta or not spec.distribution.last.is_of_logs:
        raise InputError(
            f"{name} seems to hold logs, but the {spec.family} family takes the catch on its "
            f"natural scale. Write {natural} on the left; or if it holds no logs, I({name})."
        )
    message = f"{name} was taken to hold logs already, so the index is of {natural}."
    remedy = f"Write {natural} on the left to confirm that, or I({name}) if it holds no logs."
    notices.append(Notice("logged-column", message, remedy))
    return replace(
        formula, response=natural, left=Call("log10", (natural,)) if is_base_10 else None
    )


def check_left_side(formula: Formula, spec: ModelSpec) -> Iterator[Notice]:
    family, is_log, response = spec.distribution.last, is_logged(formula.left), formula.response
    if spec.family == NORMAL and not is_log and getattr(response, "function", "") != "exp":
        raise InputError(
            f"The {NORMAL} family is fitted only to a logged catch. If {response} is a log "
            f"already, write exp({response}) on the left. If not, write the log of the catch, or "
            "the catch itself with --family gamma or tweedie."
        )
    if is_log and (spec.is_delta or not family.is_of_logs):
        raise InputError(
            f"The formula's left side is {formula.left}, but the {spec.family} family takes the "
            f"catch on its natural scale. Remove the log: write {response}."
        )
    if formula.left is not None and not is_log and not family.is_binomial:
        raise InputError(f"{formula.left} is a proportion. Give --family binomial.")
    if is_log and (constant := added_constant(response)) is not None:
        message = (
            f"The index is of {response}, as R's exp(coefficient) is. The added {constant} "
            "damps the trend, the more so as catches fall."
        )
        remedy = (
            "For abundance, put the catch on the left, with --family tweedie or delta-lognormal."
        )
        yield Notice("added-constant", message, remedy)
    match bare(response):
        case Call("sqrt") | Operation("^", Name() | Call(), _):
            message = f"The index is of {response}, so it is not in proportion to the catch rate."
            remedy = "Put the catch on the left, and let --family describe its spread."
            yield Notice("transformed-catch", message, remedy)
    if spec.is_delta and formula.weights is not None:
        message = "The weights apply to the positive part. Each record counts once in the other."
        yield Notice("delta-weights", message, warning=False)
