"""Replace outlying and missing effort with the vessel's median: the rule known as FEEFO."""

import numpy as np
import pandas as pd

from cpue.errors import InputError, Notice, listing
from cpue.logbook.grooming.expressions import holds
from cpue.logbook.grooming.rules import Outliers
from cpue.logbook.logbook import Logbook

_LEAST_MULTIPLE = 2.0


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
    keys = [records[column][chosen].fillna("none") for column in by] or np.zeros(chosen.sum())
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
            message = f"The rule {name!r} gave a median to {count:,} values of {label}."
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
    # No multiple takes in a zero, so if zeros use up the share it applies to the rest.
    beyond_reach = ((values < 0) | ((values == 0) & (p10 > 0))).sum()
    allowed = allowed - beyond_reach if beyond_reach <= allowed else int(share * len(positive))
    needed = np.sort(np.maximum(p10 / positive, positive / p90))[::-1]
    return max(
        _LEAST_MULTIPLE, float(np.ceil(10 * needed[min(allowed, len(needed) - 1)] - 1e-9)) / 10
    )
