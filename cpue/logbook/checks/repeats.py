"""Detect records that were entered twice."""

from dataclasses import replace

import numpy as np
import pandas as pd

from cpue.errors import Notice, listing
from cpue.logbook.logbook import SOURCE, Logbook, counted, first_place, places
from cpue.logbook.roles import KEY_ROLES, ROLES

_SHORTEST_BLOCK = 5
_MANY, _MANY_ALIKE = 0.02, 0.1  # shares of a file: exact copies, and records alike in their roles
_BEYOND_CHANCE = 5
_TIMES = {"fishing_year", "year", "month", "day", "date", "time_in_year", "decimal_year"}
_MIXER = np.uint64(0x9E3779B97F4A7C15)
_EFFECT = "Each copy is counted as a record, which makes the standard errors too small."


def repeat_notices(logbook: Logbook) -> list[Notice]:
    records = logbook.records
    if len(records) < 2:
        return []
    files, names = pd.factorize(records["source_file"])
    if shared := _shared_events(records, len(names)):
        return shared
    columns = [c for c in records.columns.drop(SOURCE) if _describes(records[c], files, len(names))]
    notices = _repeated_records(records, columns, files, names)
    # Copies may differ in columns such as a record number, an extract date or a buyer.
    core = [c for c in columns if c in ROLES and c not in KEY_ROLES]
    if not any(notice.warning for notice in notices) and {"catch", "date"} <= {*core} < {*columns}:
        alike = _repeated_records(records, core, files, names, _MANY_ALIKE)
        others = f" They differ in some of {listing(c for c in columns if c not in core)}."
        notices += [
            replace(notice, message=notice.message + others, remedy=_rule_for(core))
            for notice in alike
            if notice.warning
        ]
    return notices


def summed_repeat_notices(logbook: Logbook, rule: str) -> list[Notice]:
    """Warn of copies among records that `rule` is about to combine, as no later check sees them."""
    return [
        replace(
            notice,
            code="repeats-summed",
            message=notice.message.replace(f" {_EFFECT}", ""),
            remedy=f"The rule {rule!r} adds each copy's catch and effort to the original's. If "
            "they are copies, remove them, or put a `duplicates` rule before that one.",
        )
        for notice in repeat_notices(logbook)
        if notice.warning
    ]


def _rule_for(columns: list[str]) -> str:
    return f"If they are copies, add a rule with duplicates = {columns}."


def _shared_events(records: pd.DataFrame, files: int) -> list[Notice]:
    if "event_key" not in records or files == 1:
        return []
    keys = [column for column in ("event_key", "date") if column in records]
    events = records[["source_file", *keys]].dropna().drop_duplicates()
    shared = events[events.duplicated(keys, keep=False)]
    if shared.empty:
        return []
    message = (
        f"{shared['event_key'].nunique():,} events are in more than one of "
        f"{listing(shared['source_file'].unique())}, and are counted each time."
    )
    remedy = "Remove the overlap, or add a `duplicates` rule."
    evidence = f"They share an event_key: {places(records.loc[shared.index])}."
    return [Notice("files-overlap", message, remedy, topic="rows", evidence=evidence)]


def _repeated_records(
    records: pd.DataFrame,
    columns: list[str],
    files: np.ndarray,
    names: pd.Index,
    many: float = _MANY,
) -> list[Notice]:
    if len(columns) < 2:
        return []
    codes = {column: _codes(records[column]) for column in columns}
    measure = "catch" if "catch" in codes else max(codes, key=lambda column: codes[column].max())
    amount, setting = codes.pop(measure), np.zeros(len(records), np.uint64)
    for each in codes.values():
        setting = _mixed(setting, each)
    row = pd.factorize(_mixed(setting, amount))[0]
    if row.max() + 1 == len(row):
        return []
    first = np.unique(row, return_index=True)[1][row]
    is_repeat = first != np.arange(len(row))
    # Repeated zero catches are not evidence of copying.
    tells = (records[measure].notna() & (records[measure] != 0)).to_numpy()
    chance = max(
        _by_chance(setting[tells], _agreement(amount[tells])),
        _by_chance_in_time({measure: amount, **codes}, tells),
    )
    in_block = _in_blocks(first, is_repeat & tells, _SHORTEST_BLOCK + int(chance > 1) * 15)
    elsewhere = is_repeat & (files != files[first])
    evidence = f"They agree in {listing(columns, 20)}. Chance would give about {chance:,.1f}."

    def is_telling(repeats: np.ndarray, fewest: float) -> bool:
        count = (repeats & tells).sum()
        return bool((repeats & in_block).any() or count >= max(fewest, _BEYOND_CHANCE * chance))

    notices = []
    if is_telling(elsewhere, 2):
        for file in np.unique(files[elsewhere]):
            copies = elsewhere & (files == file)
            message = _overlap(records, copies, first, names, files)
            remedy = "Give each record once: leave the copy out, or add a `duplicates` rule."
            notices.append(Notice("files-overlap", message, remedy, True, "rows", evidence))
    if (within := is_repeat & ~elsewhere).any():
        is_doubt = is_telling(within, max(_SHORTEST_BLOCK, many * len(row)))
        message = (
            f"Earlier lines of the same file are duplicated by {counted(within.sum())} "
            f"({places(records[within])}); the first repeats "
            f"{first_place(records.iloc[first[within][:1]])}."
        )
        remedy = f"{_EFFECT} If they are copies, add a rule with `duplicates = []`."
        if is_doubt or (chance < 1 and (within & tells).any()):
            notices.append(Notice("repeated-records", message, remedy, is_doubt, "rows", evidence))
    return notices


def _overlap(
    records: pd.DataFrame, copies: np.ndarray, first: np.ndarray, names: pd.Index, files: np.ndarray
) -> str:
    file, sources = files[copies][0], np.unique(files[first[copies]])
    sizes = np.bincount(files)
    if len(sources) == 1 and copies.sum() == sizes[file] == sizes[sources[0]]:
        return (
            f"{names[file]} and {names[sources[0]]} hold identical records: all "
            f"{sizes[file]:,} are duplicates. {_EFFECT}"
        )
    return (
        f"{copies.sum():,} of the {sizes[file]:,} records of {names[file]} duplicate records of "
        f"{listing(names[sources])} ({places(records[copies])}). {_EFFECT}"
    )


def _describes(values: pd.Series, files: np.ndarray, count: int) -> bool:
    """Whether to compare this column: every file must have it, and it must not be a row number."""
    is_filled = values.notna().to_numpy()
    if values.name not in KEY_ROLES and not np.bincount(files[is_filled], minlength=count).all():
        return False
    if values.dtype.kind not in "iu" or values.name in ROLES:
        return bool(is_filled.any())
    return bool((np.diff(values.to_numpy(float, na_value=np.nan)) == 1).mean() < 0.95)


def _codes(values: pd.Series) -> np.ndarray:
    """Number the distinct values, after rounding away the error of any unit conversion."""
    return pd.factorize(values.round(6) if values.dtype.kind == "f" else values)[0] + 1


def _mixed(hashes: np.ndarray, codes: np.ndarray) -> np.ndarray:
    hashes = (hashes + codes.astype(np.uint64)) * _MIXER
    return hashes ^ (hashes >> np.uint64(29))


def _agreement(codes: np.ndarray) -> float:
    """The probability that two random records have the same code."""
    return float(((np.bincount(codes) / max(len(codes), 1)) ** 2).sum())


def _by_chance(groups: np.ndarray, same: float) -> float:
    """The number of repeats expected if two records of a group agree with probability `same`."""
    if not (len(groups) and same):
        return 0.0
    sizes = np.bincount(pd.factorize(groups)[0])
    return float((sizes - (1 - (1 - same) ** sizes) / same).sum().clip(0))


def _by_chance_in_time(codes: dict[str, np.ndarray], rows: np.ndarray) -> float:
    """The number of repeats expected, from how often records of different times agree in all else.

    This allows for columns that depend on each other, such as a count and its presence flag.
    """
    when, what = np.zeros((2, rows.sum()), np.uint64)
    for column, each in codes.items():
        if column in _TIMES:
            when = _mixed(when, each[rows])
        else:
            what = _mixed(what, each[rows])

    def pairs(groups: np.ndarray) -> float:
        return float((np.bincount(pd.factorize(groups)[0]).astype(float) ** 2).sum())

    apart = float(len(when)) ** 2 - pairs(when)
    return _by_chance(when, (pairs(what) - pairs(_mixed(when, what))) / apart) if apart else 0.0


def _in_blocks(first: np.ndarray, is_repeat: np.ndarray, shortest: int) -> np.ndarray:
    """Mark repeats that come in a block, in the same order as their originals."""
    rows = np.flatnonzero(is_repeat)
    run = np.cumsum(np.r_[True, np.diff(rows - first[rows]) != 0])[: len(rows)]
    marked = np.zeros(len(first), bool)
    marked[rows] = np.bincount(run)[run] >= shortest
    return marked & (np.r_[False, np.diff(first) == 1])
