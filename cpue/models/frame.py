"""The records as a model reads them."""

from collections.abc import Sequence

import pandas as pd

from cpue.errors import InputError, listing
from cpue.expressions import Expression, Name, columns_of
from cpue.expressions.functions import gives_levels, numeric_columns
from cpue.fitted import STEP, YEAR
from cpue.logbook import Logbook
from cpue.models.formula import FACTOR_ROLES, TIME_COLUMNS, Formula, is_factor_role
from cpue.models.terms.variables import argument_of
from cpue.options import spell
from cpue.tables.table import LEVEL_ORDERS, LevelOrders


def with_columns_used(logbook: Logbook, formulas: Sequence[Formula], by_roles: bool) -> Logbook:
    """Tell the logbook's account which columns the model uses."""
    columns = [YEAR, *(column for formula in formulas for column in formula.columns)]
    columns += ["month"] * (STEP in logbook.records and logbook.has("month"))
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
        is_time = column in TIME_COLUMNS and column in columns_of(*_outside(formulas), *offsets)
        if is_time or frame[column].dtype.kind == "M":
            raise InputError(
                f"The formula uses {column} as a number, which would take the trend out of the "
                "index. Use the fishing year as a term, and month or day_of_year(date) for season."
            )
        numbers = logbook.numbers(column)
        if column not in FACTOR_ROLES:
            frame[column] = numbers
    return frame


def _outside(formulas: Sequence[Formula]) -> list[Expression]:
    return [each for f in formulas for each in (f.response, f.weights) if each is not None]


def _numeric_columns(logbook: Logbook, formulas: Sequence[Formula]) -> list[str]:
    numeric = [column for each in _outside(formulas) for column in numeric_columns(each)]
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
