"""Set aside the records that a model cannot use, each under a rule that says why."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from cpue.engine.families import Family
from cpue.errors import InputError, Notice, listing
from cpue.expressions import Call, Evaluator, Expression, Name, columns_of, evaluate
from cpue.expressions.functions import gives_levels
from cpue.fitted import STEP, YEAR
from cpue.logbook import Logbook
from cpue.logbook.logbook import first_place
from cpue.models.formula import Formula
from cpue.models.frame import model_frame
from cpue.models.terms.variables import argument_of
from cpue.options import spell

_MANY_ZEROS = 0.03
_MANY_UNUSABLE = 0.1


def usable_records(
    logbook: Logbook, formulas: Sequence[Formula], family: Family
) -> tuple[Logbook, list[Notice]]:
    """`family` is the one that sees every record: a delta model's is the binomial."""
    frame = model_frame(logbook, formulas)
    alive = np.ones(len(frame), dtype=bool)
    usable, notices = logbook, []
    for unusable, rule in _faults(frame, formulas):
        if (unusable & alive).any():
            usable = usable.drop(unusable[alive], rule)
            alive &= ~unusable
    if (~alive).mean() > _MANY_UNUSABLE:
        message = f"The model cannot use {(~alive).sum():,} of {len(alive):,} records."
        remedy = "See why in the grooming table, and check that the rest represent the fishery."
        notices.append(Notice("unusable-records", message, remedy))

    response = formulas[0].response
    catch = evaluate(response, frame)[alive]
    if family.is_count:
        problem = (
            f"but the {family.name} family needs whole numbers. For weights, use "
            f"{spell('family', 'tweedie')} or delta-lognormal."
        )
        _require(catch == np.round(catch), usable, catch, response, problem)
    if family.is_binomial and formulas[0].weights is not None:
        problem = (
            "but with trials or weights it must be a proportion, from 0 to 1. Divide it by the "
            f"trials; or for presence, write I({response} > 0)."
        )
        _require(catch <= 1, usable, catch, response, problem)
    elif family.is_binomial and len(formulas) == 1 and not np.isin(catch, (0, 1)).all():
        notices.append(_presence_notice(catch, response))
    if not family.allows_zero and (catch == 0).any():
        notices.append(_zeros_notice(catch == 0, family))
        usable = usable.drop(catch == 0, f"zero {response}")
    if not (catch > 0).any():
        steps = usable.grooming[usable.grooming["removed"] > 0]
        reasons = listing(f"{row.rule} ({row.removed:,})" for row in steps.itertuples())
        raise InputError(
            f"No record with a positive {response} is left to fit. Removed: {reasons or 'none'}. "
            "Check the column map, the rules and the formula."
        )
    lost = sorted(set(frame[YEAR].dropna().unique()) - set(usable.records[YEAR].unique()))
    if lost:
        message = f"No usable record is left in {listing(map(int, lost))}, so no index is given."
        notices.append(Notice("lost-years", message, "See the grooming table for the reasons."))
    return usable, notices


def _faults(frame: pd.DataFrame, formulas: Sequence[Formula]) -> Iterator[tuple[np.ndarray, str]]:
    response = formulas[0].response
    terms = [term for formula in formulas for term in formula.all_terms]
    variables = [response, *(argument_of(v) for term in terms for v in term.variables)]
    weights = [formula.weights for formula in formulas if formula.weights is not None]
    times = [Name(column) for column in (YEAR, STEP) if column in frame]
    for column in columns_of(*variables, *weights, *times):
        yield frame[column].isna().to_numpy(), f"missing {column.replace(STEP, 'period')}"
    for each in weights:
        yield ~(evaluate(each, frame) > 0), f"zero or negative {each}"
    for variable in dict.fromkeys([*variables, *weights]):
        if gives_levels(variable):
            yield Evaluator(frame).value(variable).isna().to_numpy(), f"{variable} has no class"
        elif not isinstance(variable, Name) or frame[variable.column].dtype.kind == "f":
            yield ~np.isfinite(evaluate(variable, frame)), _why_undefined(variable)
    yield evaluate(response, frame) < 0, f"negative {response}"
    if any(term.kind == "matern" and "lat" in term.columns for term in terms):
        yield ((frame["lat"] == 0) & (frame["lon"] == 0)).to_numpy(), "position is 0°, 0°"


def _why_undefined(variable: Expression) -> str:
    match variable:
        case Call("log" | "log2" | "log10", (Name() as name,)):
            return f"zero or negative {name}"
    return f"{variable} is undefined or infinite"


def _require(
    is_valid: np.ndarray, logbook: Logbook, catch: np.ndarray, response: Expression, problem: str
) -> None:
    if not is_valid.all():
        row = int(is_valid.argmin())
        where = first_place(logbook.records.iloc[[row]])
        raise InputError(f"{where}: {response} is {catch[row]:g}, {problem}")


def _presence_notice(catch: np.ndarray, response: Expression) -> Notice:
    may_be_proportion = bool(catch.max() <= 1)
    return Notice(
        "presence",
        f"{response}{' holds proportions, but' * may_be_proportion} was turned into presence: any "
        "value above zero counts as 1.",
        f"To fit proportions, give their trials with {spell('weights')}, or write cbind(caught, "
        "missed).",
        warning=may_be_proportion,
    )


def _zeros_notice(is_zero: np.ndarray, family: Family) -> Notice:
    is_many = bool(is_zero.mean() > _MANY_ZEROS)
    return Notice(
        "zeros",
        f"{is_zero.sum():,} records ({is_zero.mean():.1%}) have no catch, which the {family.name} "
        "family cannot fit. They were left out.",
        "The index ignores changes in how often nothing is caught: try "
        f"{spell('family', 'delta-' + family.name)}, or tweedie." * is_many,
        warning=is_many,
    )
