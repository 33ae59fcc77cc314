"""Rules that repair values or combine records."""

from dataclasses import replace

import numpy as np
import pandas as pd

from cpue.errors import InputError, Notice, listing
from cpue.expressions.functions import comparable, is_text
from cpue.logbook.grooming.rules import Collapse, Fill, Outliers, Rule, column_for, evaluate, holds
from cpue.logbook.logbook import SOURCE, Logbook
from cpue.logbook.roles import ROLES, TEXT_ROLES
from cpue.tables.cells import CellError, parse_text
from cpue.tables.headers import find_header, unused_name
from cpue.tables.numbers import parse_numbers, whole_if_possible
from cpue.tables.table import commonest

_LEAST_MULTIPLE = 2.0
_NUMBER_ROLES = {*ROLES} - {*TEXT_ROLES, "year", "day"}
_WHOLE = {"fishing_year": (0, 9999), "month": (1, 12)}


def without_outliers(
    logbook: Logbook, how: Outliers, chosen: np.ndarray, name: str
) -> tuple[dict[str, pd.Series], list[Notice]]:
    """The columns' new values, and the bounds that were used."""
    records = logbook.records
    columns, by = _present(logbook, how.columns), _present(logbook, how.by)
    if not columns:
        logbook.column(how.columns[0])
    sources = {logbook.roles.get(column) for column in columns if column != "effort"} - {None}
    if "effort" in columns and logbook.roles.get("effort") in sources:
        columns.remove("effort")  # it is a copy, which follows its source
    unit = _present(logbook, [how.unit])
    members = records[unit[0]] if unit else pd.Series(np.nan, index=records.index)
    keys = [
        parse_text(records[column]).astype(object)[chosen].fillna("none") for column in by
    ] or np.zeros(chosen.sum())
    groups = records.index[chosen].to_series().groupby(keys)

    new, notices, passed_over = {}, [], []
    for column in filter(logbook.has, columns):
        values, limits = logbook.numbers(column), _limits(logbook, how, column)
        new[column] = values.copy()
        for key, rows in groups:
            label = " ".join([column, *(["on", *map(str, np.atleast_1d(key))] if by else [])])
            own = values[rows]
            if own.count() < how.min_values or own.notna().mean() < how.min_filled:
                if own.count():
                    passed_over.append(f"{label} ({own.count():,} of {len(own):,})")
                continue
            new[column][rows], evidence = _replaced(
                own, members[rows], limits.loc[rows], how, label
            )
            count = (new[column][rows] != own).sum()
            message = f"The rule {name!r} replaced {count:,} values of {label} with a median."
            notices.append(Notice("outliers-replaced", message, "", False, "rows", evidence))
    if passed_over:
        message = (
            f"The rule {name!r} needs {how.min_values:,} values that fill {how.min_filled:.0%} of "
            f"a group, so did not check {listing(passed_over, 6)}."
        )
        remedy = "To check them, lower min_values or min_filled in a copy of the rules."
        notices.append(Notice("outliers-unchecked", message, remedy, not notices, "rows"))
    return new, notices


def _present(logbook: Logbook, names: tuple[str, ...] | list[str]) -> list[str]:
    found = (name if name in logbook.records else logbook.find(name) for name in names)
    return list(dict.fromkeys(filter(None, found)))


def _limits(logbook: Logbook, how: Outliers, column: str) -> pd.DataFrame:
    limits = pd.DataFrame({"floor": -np.inf, "ceiling": np.inf}, index=logbook.records.index)
    for limit in how.limit:
        if _present(logbook, [limit.column]) == [column]:
            rows = holds(limit.where, logbook) if limit.where else slice(None)
            limits.loc[rows, "floor"] = limits["floor"][rows].clip(lower=limit.floor)
            limits.loc[rows, "ceiling"] = limits["ceiling"][rows].clip(upper=limit.ceiling)
    return limits


def _replaced(
    values: pd.Series, members: pd.Series, limits: pd.DataFrame, how: Outliers, label: str
) -> tuple[pd.Series, str]:
    p10, fleet, p90 = values.quantile([0.1, 0.5, 0.9])
    multiple = _multiple(values.dropna().to_numpy(), p10, p90, how.max_share)
    low, high = (
        limits["floor"].clip(lower=p10 / multiple),
        limits["ceiling"].clip(upper=p90 * multiple),
    )

    def inside(numbers: pd.Series | float) -> pd.Series:
        # Rounded, so that a value on a bound is within it.
        return ((numbers - low).round(9) >= 0) & ((high - numbers).round(9) >= 0)

    bounds = f"{low.min():.4g} to {high.max():.4g}"
    if fleet <= 0 or not inside(fleet).all():
        raise InputError(
            f"The median {label} is {fleet:g}, which cannot stand in for outliers (bounds "
            f"{bounds}). Check its units, or take it out of a copy of the rules."
        )
    medians = values.groupby(members).transform("median").reindex(values.index)
    evidence = f"The bounds are {bounds}, from P10 {p10:g}, P90 {p90:g} and m {multiple:g}."
    return values.where(inside(values), medians.where(inside(medians), fleet)), evidence


def _multiple(values: np.ndarray, p10: float, p90: float, share: float) -> float:
    """The least m, in steps of 0.1, that leaves at most `share` outside P10 ÷ m to P90 × m."""
    positive = values[values > 0]
    if not len(positive) or p90 <= 0:
        return _LEAST_MULTIPLE
    allowed = int(share * len(values) + 1e-9)
    # No multiple can bring a zero within the bounds. If zeros alone exceed `share`, it is applied
    # to the positive values only.
    beyond_reach = ((values < 0) | ((values == 0) & (p10 > 0))).sum()
    allowed = allowed - beyond_reach if beyond_reach <= allowed else int(share * len(positive))
    needed = np.sort(np.maximum(p10 / positive, positive / p90))[::-1]
    return max(
        _LEAST_MULTIPLE, float(np.ceil(10 * needed[min(allowed, len(needed) - 1)] - 1e-9)) / 10
    )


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
        old, new = _same_type(column, old, new, chosen)
        records[column] = new = new.where(chosen, old)
        changed |= (old.notna() | new.notna()) & (old != new)
        if not is_text(new):
            records[column] = whole_if_possible(new.to_numpy())
    message = f"The rule {rule.name!r} set {', '.join(values)} in {changed.sum():,} records."
    notices = [Notice("values-changed", message, warning=False)] if changed.any() else []
    return replace(logbook, records=records).noting(*notices)


def _target(logbook: Logbook, name: str) -> str:
    is_named = find_header(name, [*logbook.records, *logbook.roles.values()])
    column = logbook.column(name) if is_named else name
    if column in ("date", *SOURCE):
        raise InputError(f"A rule cannot change {column}. Correct it in the file.")
    return column


def _same_type(
    column: str, old: pd.Series, new: pd.Series, chosen: np.ndarray
) -> tuple[pd.Series, pd.Series]:
    if "M" in (old.dtype.kind, new.dtype.kind):
        raise InputError(
            f"A rule cannot put dates in {column}. Use day_of_year(date) for a number."
        )
    if column in _NUMBER_ROLES and is_text(new):
        try:
            new = pd.Series(parse_numbers(new.where(chosen)), index=new.index)
        except CellError as error:
            raise InputError(
                f"{column} holds numbers, but the rule gives it {new.iloc[error.row]!r}. Give it a "
                "number."
            ) from None
    if column in _WHOLE:
        least, most = _WHOLE[column]
        numbers = new.astype(float)
        if len(wrong := numbers[chosen & numbers.notna() & ~numbers.isin(range(least, most + 1))]):
            raise InputError(
                f"The rule gives {column} the value {wrong.iloc[0]:g}. Give it a whole number from "
                f"{least} to {most}."
            )
    if column in TEXT_ROLES or is_text(new) or (is_text(old) and old.notna().any()):
        return parse_text(old), parse_text(new)
    return old.astype(float), new.astype(float).replace([np.inf, -np.inf], np.nan)


def _release_effort(logbook: Logbook) -> Logbook:
    """Keep the old effort values under their header when a rule redefines effort."""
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


LINES = "lines_collapsed"
_ADDITIVE = ("catch", "effort", "fishing_duration", "effort_num", "total_hook_num", LINES)


def collapse(logbook: Logbook, how: Collapse, chosen: np.ndarray, name: str) -> Logbook:
    """Each group's first line takes the group's values; its other lines are listed under `name`.

    A record with a gap in `by` stays by itself.
    """
    if not chosen.any():
        return logbook.drop(chosen, name)
    records = logbook.records.copy(deep=False)
    by = [column_for(column, logbook) for column in how.by]
    records[LINES] = records.get(LINES, pd.Series(1, index=records.index)).fillna(1).astype(float)
    logbook = replace(logbook, records=records)
    means = [logbook.column(column) for column in how.mean]
    modes = [logbook.column(column) for column in how.commonest]
    sums = {*map(logbook.column, how.sum), *records.columns.intersection(_ADDITIVE)} - {*modes}
    for column in (sums | set(means)) - {LINES}:
        records[column] = logbook.numbers(column)

    is_member = chosen & records[by].notna().all(axis=1).to_numpy()
    group = records.groupby(by, sort=False).ngroup().where(is_member)
    absorbed = is_member & group.duplicated().to_numpy()
    for column in records.columns.difference([*by, *SOURCE]):
        values = records[column]
        if column in means:
            combined = values.groupby(group).transform("mean")
        elif column in modes:
            combined = group.map(commonest(values, group))
        elif column in sums:
            combined = values.groupby(group).transform("sum", min_count=1)
        elif values[is_member].hasnans:
            combined = values.groupby(group).transform("first")
        else:
            continue
        records[column] = values.mask(is_member, combined)
    for column in filter(None, map(logbook.find, how.clear)):
        records[column] = records[column].mask(chosen)
    if "catch" in records:  # their catch lives on in the first line, so none is removed
        records["catch"] = records["catch"].mask(absorbed, 0.0)
    return logbook.drop(absorbed, name, by_design=True)
