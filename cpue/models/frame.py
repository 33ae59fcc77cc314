"""The model frame: check the columns that a formula uses, and drop the records it cannot fit.

Each dropped record is counted in the grooming table, under a rule that says why.
"""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from cpue.engine.families import Family
from cpue.errors import InputError, Notice, listing
from cpue.expressions import Call, Evaluator, Expression, Name, columns_of, evaluate
from cpue.expressions.functions import gives_levels, numeric_columns
from cpue.expressions.syntax import quote
from cpue.fitted import STEP, YEAR
from cpue.inference import largest_change
from cpue.logbook import Logbook
from cpue.logbook.calendar import SEASON
from cpue.logbook.logbook import dropped_by, first_place, places
from cpue.models.formula import FACTOR_ROLES, TIME_COLUMNS, Formula, is_factor_role
from cpue.models.terms.variables import argument_of
from cpue.options import spell
from cpue.tables.table import LEVEL_ORDERS, LevelOrders


def with_columns_used(logbook: Logbook, formulas: Sequence[Formula], by_roles: bool) -> Logbook:
    """Tell the logbook's account which columns the model uses."""
    columns = [YEAR, *(column for formula in formulas for column in formula.columns)]
    if (STEP in logbook.records or logbook.calendar.seasons) and logbook.has("month"):
        columns += ["month", SEASON] if logbook.calendar.seasons else ["month"]
    positions = [c for formula in formulas for term in formula.fields for c in term.columns]
    numbers = [*_numeric_columns(logbook, formulas), *positions]
    return logbook.used_in_model([c for c in columns if c != STEP], numbers, by_roles=by_roles)


def model_frame(logbook: Logbook, formulas: Sequence[Formula]) -> pd.DataFrame:
    """The records, with each column that a formula treats as a number checked and made one."""
    offsets = [term.variables[0] for formula in formulas for term in formula.of_kind("offset")]
    frame = logbook.records.copy(deep=False)
    if any(logbook.categories.values()):
        frame.attrs[LEVEL_ORDERS] = LevelOrders(logbook.categories)
    for column in _numeric_columns(logbook, formulas):
        is_time = column in TIME_COLUMNS and column in columns_of(
            *_responses_and_weights(formulas), *offsets
        )
        if is_time or frame[column].dtype.kind == "M":
            raise InputError(
                f"The formula uses {column} as a number, which would take the trend out of the "
                "index. Use the fishing year as a term, and month or day_of_year(date) for season."
            )
        numbers = logbook.numbers(column)
        if column not in FACTOR_ROLES:
            frame[column] = numbers
    return frame


def _responses_and_weights(formulas: Sequence[Formula]) -> list[Expression]:
    return [each for f in formulas for each in (f.response, f.weights) if each is not None]


def _numeric_columns(logbook: Logbook, formulas: Sequence[Formula]) -> list[str]:
    numeric = [
        column for each in _responses_and_weights(formulas) for column in numeric_columns(each)
    ]
    for term in (term for formula in formulas for term in formula.all_terms):
        for variable in term.variables:
            is_number = variable in term.numbers or (
                variable not in term.groups and not _names_levels(variable, logbook)
            )
            numeric += numeric_columns(argument_of(variable), is_number)
    return list(dict.fromkeys(numeric))


def _names_levels(variable: Expression, logbook: Logbook) -> bool:
    if not isinstance(variable, Name) or is_factor_role(variable):
        return is_factor_role(variable) or gives_levels(variable)
    column = logbook.records[variable.column]
    if column.dtype.kind in "fiuM":
        return False
    if variable.column in logbook.categories:
        return True
    # Numbers with a stray word among them are a fault in the file, not a factor.
    counts = column.value_counts()
    is_number = counts.index.astype(str).str.fullmatch(r"\s*[+-]?[\d.,]*\d[\d.,]*\s*")
    return bool(counts[is_number].sum() <= counts.sum() / 2)


def require_roles(logbook: Logbook, roles: Sequence[str], purpose: str) -> None:
    missing = [role for role in roles if not logbook.has(role)]
    if missing:
        raise InputError(
            f"{purpose} needs {listing(missing)}, which the logbook lacks. Name the column with "
            f"{spell('columns', {missing[0]: 'HEADER'})}. The columns are: "
            f"{listing(map(logbook.header, logbook.records.columns[2:]), 40)}."
        )


_MANY_ZEROS = 0.03
_MANY_UNUSABLE = 0.1


def usable_records(
    logbook: Logbook, formulas: Sequence[Formula], family: Family
) -> tuple[Logbook, list[Notice]]:
    """The records that the model can fit, and notices about the rest.

    `family` is that of the part which sees every record: for a delta model, the binomial.
    """
    frame = model_frame(logbook, formulas)
    is_kept = np.ones(len(frame), dtype=bool)
    usable, notices = logbook, []
    for unusable, rule in _faults(frame, formulas):
        if (unusable & is_kept).any():
            usable = usable.drop(unusable[is_kept], rule)
            is_kept &= ~unusable
    response = formulas[0].response
    blanks = _blanks_for_zeros(logbook, frame, response, family)
    notices += blanks
    is_explained = frame[columns_of(response)].isna().any(axis=1) & bool(blanks)
    if (~is_kept & ~is_explained).mean() > _MANY_UNUSABLE:
        message = f"The model cannot use {(~is_kept).sum():,} of {len(is_kept):,} records."
        remedy = "See why in the grooming table, and check that the rest represent the fishery."
        steps = usable.grooming.iloc[len(logbook.grooming) :].set_index("rule")["removed"]
        notices.append(
            Notice("unusable-records", message, remedy, cause=dropped_by(steps.idxmax()))
        )

    catch = evaluate(response, frame)[is_kept]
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
        notices.append(_zeros_notice(catch == 0, usable.records[YEAR], family, response))
        usable = usable.drop(catch == 0, f"zero {response}")
    if not (catch > 0).any():
        steps = usable.grooming[usable.grooming["removed"] > 0]
        reasons = listing(f"{row.rule} ({row.removed:,})" for row in steps.itertuples())
        raise InputError(
            f"No record with a positive {response} is left to fit. Removed: {reasons or 'none'}. "
            "Check the column map, the rules and the formula."
        )
    return usable, notices


def _blanks_for_zeros(
    logbook: Logbook, frame: pd.DataFrame, response: Expression, family: Family
) -> list[Notice]:
    """Warn if a catch column has gaps but no zeros, as when empty hauls are left blank."""
    for column in columns_of(response)[:1]:
        gaps, header = frame[column].isna(), logbook.header(column)
        least = _MANY_ZEROS / 3 if family.allows_zero else _MANY_UNUSABLE
        is_known = any(
            notice.code in ("dashes", "cells-lost") and f"column {header} " in notice.message
            for notice in logbook.notices
        )
        if gaps.mean() > least and not is_known and not frame[column].eq(0).any():
            message = (
                f"{header} has no zeros, and is blank in {gaps.sum():,} of {len(gaps):,} records "
                f"({places(logbook.records[gaps])}). The model cannot use those records. If a "
                "blank means that nothing was caught, leaving them out flattens the index."
            )
            rule = f'set."{column}" = "first({quote(column)}, 0)"'
            remedy = f"In that case, write 0 in those cells, or add a rule with {rule}."
            return [Notice("blank-catches", message, remedy, topic="rows")]
    return []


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
    subject = f"{response} holds proportions, but" if may_be_proportion else str(response)
    return Notice(
        "presence",
        f"{subject} was turned into presence: any value above zero counts as 1.",
        f"To fit proportions, give their trials with {spell('weights')}, or write cbind(caught, "
        "missed).",
        warning=may_be_proportion,
    )


def _zeros_notice(
    is_zero: np.ndarray, years: pd.Series, family: Family, response: Expression
) -> Notice:
    is_many = bool(is_zero.mean() > _MANY_ZEROS)
    # Counting the zeros would multiply each year's index by its share of positive catches.
    positive = pd.Series(~is_zero).groupby(years.to_numpy()).mean()
    effect = largest_change(np.log(positive)) if positive.all() else None
    return Notice(
        "zeros",
        f"{is_zero.sum():,} records ({is_zero.mean():.1%}) have no catch, which the {family.name} "
        "family cannot fit. They were left out.",
        "The index ignores changes in how often nothing is caught: try "
        f"{spell('family', 'delta-' + family.name)}, or tweedie."
        if is_many
        else "",
        warning=is_many,
        topic="rows" if is_many else "",
        effect=effect,
        cause=dropped_by(f"zero {response}"),
    )
