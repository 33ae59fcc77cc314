"""Rules that change values rather than remove records."""

from dataclasses import replace

import numpy as np
import pandas as pd

from cpue.errors import InputError, Notice
from cpue.expressions.codes import comparable, is_text
from cpue.logbook.grooming.expressions import column_for, evaluate
from cpue.logbook.grooming.outliers import without_outliers
from cpue.logbook.grooming.rules import Fill, Rule
from cpue.logbook.logbook import SOURCE, Logbook
from cpue.logbook.roles import TEXT_ROLES
from cpue.tables.cells import parse_text
from cpue.tables.headers import find_header, unused_name
from cpue.tables.levels import commonest
from cpue.tables.numbers import whole_if_possible


def repair(logbook: Logbook, rule: Rule, chosen: np.ndarray) -> Logbook:
    """Apply a `set`, `recode`, `fill` or `outliers` rule, and note how many records it changed."""
    if rule.outliers:
        values, bounds = without_outliers(logbook, rule.outliers, chosen, rule.name)
        logbook = logbook.noting(*bounds)
    elif rule.fill:
        values = {rule.fill.column: _filled(logbook, rule.fill)}
    elif rule.recode is not None:
        values = {name: _recoded(logbook, name, codes) for name, codes in rule.recode.items()}
    else:
        values = {name: evaluate(text, logbook) for name, text in (rule.set or {}).items()}
    values = {_target(logbook, name): new for name, new in values.items()}
    if rule.set and "effort" in values and rule.where is None:
        logbook = _release_effort(logbook)
    for column, new in list(values.items()):
        if column in logbook.roles and logbook.roles.get("effort") == logbook.roles[column]:
            values.setdefault("effort", new)  # effort is a copy of this column

    records, changed = logbook.records.copy(deep=False), np.zeros(len(chosen), bool)
    for column, new in values.items():
        old = records.get(column, pd.Series(np.nan, index=records.index))
        old, new = _same_type(column, old, new)
        records[column] = new = new.where(chosen, old)
        changed |= (old.notna() | new.notna()) & (old != new)
        if not is_text(new):
            records[column] = whole_if_possible(new.to_numpy())
    message = f"The rule {rule.name!r} set {', '.join(values)} in {changed.sum():,} records."
    notices = [Notice("values-changed", message, warning=False)] * bool(changed.any())
    return replace(logbook, records=records).noting(*notices)


def _target(logbook: Logbook, name: str) -> str:
    is_named = find_header(name, [*logbook.records, *logbook.roles.values()])
    column = logbook.column(name) if is_named else name
    if column in ("date", *SOURCE):
        raise InputError(f"A rule cannot change {column}. Correct it in the file.")
    return column


def _same_type(column: str, old: pd.Series, new: pd.Series) -> tuple[pd.Series, pd.Series]:
    if "M" in (old.dtype.kind, new.dtype.kind):
        raise InputError(
            f"A rule cannot put dates in {column}. Use day_of_year(date) for a number."
        )
    if column in TEXT_ROLES or is_text(new) or (is_text(old) and old.notna().any()):
        return parse_text(old), parse_text(new)
    return old.astype(float), new.astype(float).replace([np.inf, -np.inf], np.nan)


def _release_effort(logbook: Logbook) -> Logbook:
    """When effort takes a new meaning, its old header must go on meaning the old values."""
    roles = dict(logbook.roles)
    header = roles.pop("effort", None)
    records = logbook.records
    if header and header not in roles.values() and not find_header(header, ["effort"]):
        records = records.assign(**{unused_name(header, records): records["effort"]})
    return replace(logbook, records=records, roles=roles)


def _recoded(logbook: Logbook, name: str, codes: dict[str, str]) -> pd.Series:
    old = parse_text(logbook.records[column_for(name, logbook)])
    wanted = {comparable(code): new for code, new in codes.items()}
    new = {code: wanted.get(comparable(code), code) for code in old.dropna().unique()}
    return old.map(new).astype(object)


def _filled(logbook: Logbook, how: Fill) -> pd.Series:
    values, *by = (logbook.records[column_for(name, logbook)] for name in (how.column, *how.by))
    if not is_text(values):
        return values.fillna(values.groupby(by).transform("median"))
    group = values.groupby(by).ngroup()
    return values.fillna(group.map(commonest(values, group)))
