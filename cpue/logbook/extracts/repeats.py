"""Subcatch or landing rows that are given more than once, and would be summed."""

import pandas as pd

from cpue.errors import InputError, Notice, listing
from cpue.logbook.logbook import first_place
from cpue.logbook.settings import ExtractSettings

_SUM = 'If they are more catch, set repeated_catches = "sum".'
_LONG_RUN = 5


def without_repeats(
    rows: pd.DataFrame, keys: list[str], settings: ExtractSettings
) -> tuple[pd.DataFrame, list[Notice]]:
    """Rows that agree in `keys` are parts of one catch."""
    if settings.repeated_catches == "sum":
        return rows, []
    group = rows.groupby(keys, dropna=False, sort=False).ngroup().where(rows[keys[0]].notna())
    parts = rows[group.duplicated(keep=False) & group.notna()].assign(group=group)
    if parts.empty:
        return rows, []
    notices = []
    is_copy = parts.duplicated(["source_file", "group", "catch"])
    if settings.repeated_catches == "once":
        copies, parts = parts[is_copy], parts[~is_copy]
        rows = rows.drop(copies.index)
        notices += [_counted_once(copies, "an earlier row", is_doubt=False)] if len(copies) else []
    elif _is_more_than_chance(parts, is_copy):
        message = (
            f"{is_copy.sum():,} rows repeat an earlier row's {listing(keys[:2])} and weight, and "
            f"were added to it; the first is at {first_place(parts[is_copy])}."
        )
        remedy = f'If they are copies, set repeated_catches = "once". {_SUM}'
        notices.append(Notice("catch-rows-repeat", message, remedy, topic="rows"))
    overlap, found = _overlap(parts, keys[0])
    return rows.drop(overlap), [*notices, *found]


def _is_more_than_chance(parts: pd.DataFrame, is_copy: pd.Series) -> bool:
    """Two parts of a catch can weigh the same, but not as a rule, nor for event after event."""
    groups = parts["group"]
    in_one_file = groups[parts.duplicated(["source_file", "group"])]
    if 2 * groups[is_copy].nunique() > in_one_file.nunique():
        return True
    run = (is_copy != is_copy.shift()).cumsum()
    return bool(groups[is_copy].groupby(run).nunique().max() >= _LONG_RUN)


def _overlap(parts: pd.DataFrame, key: str) -> tuple[pd.Index, list[Notice]]:
    """The rows of a later file that only repeat what an earlier one gives."""
    shared = parts[parts.groupby("group")["source_file"].transform("nunique") > 1]
    if shared.empty:
        return shared.index, []
    by_group, files = shared.groupby("group"), shared["source_file"].unique()
    is_later = shared["source_file"] != by_group["source_file"].transform("first")
    total = shared.groupby(["group", "source_file"])["catch"].transform("sum").round(6)
    differs = shared[total.groupby(shared["group"]).transform("nunique") > 1]
    if differs.empty:
        return shared.index[is_later], [_counted_once(shared[is_later], files[0], is_doubt=True)]
    problem = (
        f"{first_place(differs[is_later[differs.index]])}: {key} {differs[key].iloc[0]} has a "
        f"different catch in {differs['source_file'].iloc[0]}."
    )
    if shared[key].nunique() < len(files) and len(differs) == len(shared):
        message = f"{problem} The two were added, as if one table had been cut there."
        notice = Notice("catch-files-meet", message, "Remove one if it is wrong.", topic="rows")
        return shared.index[:0], [notice]
    raise InputError(
        f"{problem} {listing(files)} overlap for {shared[key].nunique():,} values of {key}, whose "
        f"catch would be counted twice. Keep each in one file only. {_SUM}"
    )


def _counted_once(copies: pd.DataFrame, original: str, is_doubt: bool) -> Notice:
    message = (
        f"{len(copies):,} rows ({copies['catch'].sum():,.0f} kg) repeat the catch of {original}, "
        f"and were not counted twice; the first is at {first_place(copies)}."
    )
    return Notice("catch-rows-overlap", message, _SUM * is_doubt, is_doubt, "rows")
