"""Settle what a formula's left side means, and check it against the family."""

import math
from collections.abc import Iterator
from dataclasses import replace

from cpue.errors import InputError, Notice
from cpue.expressions import Call, Constant, Evaluator, Expression, Name, Operation
from cpue.expressions.trees import bare
from cpue.logbook import Logbook
from cpue.models.distribution import NORMAL
from cpue.models.formula import Formula
from cpue.models.formula.left_side import added_constant, is_logged
from cpue.models.logged_columns import LARGEST_LOG, log_source, named_base, names_a_log
from cpue.models.spec import ModelSpec


def with_logs_undone(
    formula: Formula, logbook: Logbook, spec: ModelSpec, notices: list[Notice]
) -> Formula:
    """A column such as LnCE holds logs already, if its name or the other columns show it."""
    name = formula.response
    notices += _wrong_base(name, logbook)
    if formula.left is not None or not isinstance(name, Name):
        return formula
    takes_logs = spec.distribution.last.is_of_logs and not spec.is_delta
    is_named = names_a_log(name, logbook)
    source = log_source(name, logbook) if is_named or takes_logs else None
    if not source and not (
        is_named and Evaluator(logbook.records).number(name).quantile(0.99) < LARGEST_LOG
    ):
        return formula
    base = source.base if source else named_base(name, logbook)
    natural = _antilog(name, base)
    if not takes_logs:
        raise InputError(
            f"{name} seems to hold logs, but the {spec.family} family takes the catch on its "
            f"natural scale. Write {natural} on the left; or if it holds no logs, I({name})."
        )
    message = (
        f"{name} was taken to hold {_kind_of_logs(base)} already, so the index is of {natural}."
    )
    remedy = f"Write {natural} on the left to confirm that, or I({name}) if it holds no logs."
    if source:
        message += f" Its values match the {_kind_of_logs(base)} of {source.of}."
    elif base == math.e:
        remedy += f" If they are logs to base 10, this index is too flat: write 10^{name}."
    notices.append(Notice("logged-column", message, remedy))
    left = None if base == math.e else Call(f"log{base:g}", (natural,))
    return replace(formula, response=natural, left=left)


def _antilog(name: Name, base: float) -> Expression:
    if base == math.e:
        return Call("exp", (name,))
    return Operation("^", Constant(base, f"{base:g}"), name)


def _kind_of_logs(base: float) -> str:
    return "natural logs" if base == math.e else f"logs to base {base:g}"


def _undone_log(response: Expression) -> tuple[Expression, float] | None:
    """The x and the base of exp(x) or 10^x."""
    match bare(response):
        case Call("exp", (inside,)):
            return inside, math.e
        case Operation("^", Constant(float(base)), inside):
            return inside, base
    return None


def _wrong_base(response: Expression, logbook: Logbook) -> Iterator[Notice]:
    match _undone_log(response):
        case (Name() as name, base) if source := log_source(name, logbook):
            if source.base != base:
                message = (
                    f"{name} holds the {_kind_of_logs(source.base)} of {source.of}, so {response} "
                    "is not in proportion to the catch rate."
                )
                remedy = f"Write {_antilog(name, source.base)} on the left."
                yield Notice("transformed-catch", message, remedy)


def check_left_side(formula: Formula, spec: ModelSpec) -> Iterator[Notice]:
    family, is_log, response = spec.distribution.last, is_logged(formula.left), formula.response
    if spec.family == NORMAL and not is_log and not _undone_log(response):
        raise InputError(
            f"The {NORMAL} family is fitted only to a logged catch. If {response} is a log "
            f"already, write exp({response}) on the left, or 10^{response} for base 10. If not, "
            "write the log of the catch, or the catch itself with --family gamma or tweedie."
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
    if family.link == "cloglog":
        message = (
            "With the cloglog link the index is of density: the exponential of the year effect. "
            "The raw series is the proportion caught, which is flatter because it cannot exceed 1."
        )
        yield Notice("binomial-index", message, warning=False)
    elif family.is_binomial:
        message = (
            "The index is a probability. It cannot exceed 1, so it changes less than density does."
        )
        remedy = "For an index of density, give --family 'binomial(link=cloglog)'."
        yield Notice("binomial-index", message, remedy, bool(formula.of_kind("offset")))
    if spec.is_delta and formula.weights is not None:
        message = "The weights apply to the positive part. Each record counts once in the other."
        yield Notice("delta-weights", message, warning=False)
