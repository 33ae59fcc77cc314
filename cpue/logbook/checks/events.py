"""Detect lines that are not fishing events of their own: parts of one, or cancelled ones."""

import re

import numpy as np
import pandas as pd

from cpue.errors import Notice, listing
from cpue.expressions import quote
from cpue.inference import largest_change
from cpue.logbook.logbook import SOURCE, Logbook, counted, first_place, places
from cpue.logbook.roles import KEY_ROLES, ROLES, words

_NOTABLE = 0.03  # a change in the index
_WHO_AND_WHERE = ("diver", "vessel", "client", "area", "species_code", "primary_method")
_OF_AN_EVENT = ("event_key", "effort", "lat", "lon", "x", "y", "time_of_day")
_FEWEST_PARTS = 5
_BEYOND_CHANCE = 4

_VOID = (
    r"void(ed)?|cancell?ed|deleted|superseded|withdrawn|invalid|rejected|retracted|duplicate"
    r"|do not use|entered in error"
)
_VOID_CELL = re.compile(rf"(?i)\W*({_VOID})(\W*$|\s*[-–:;,.(]|\s+(by|record|entry|row|line)\b)")
_FLAG_WORDS = {"is", "was", "flag", "ind", "yn", "record", "row"}
_YES = re.compile(r"(?i)y|yes|t|true|x|1(\.0)?")
_MOST_VALUES = 5_000
_MANY_VOID = 0.01


def split_event_notices(logbook: Logbook) -> list[Notice]:
    """Warn of an event's catch on several lines, such as by grade, that each repeat its effort."""
    records = logbook.records
    if not all(map(logbook.has, ("catch", "effort", "fishing_year"))):
        return []
    when = ["date"] if logbook.has("date") else list(filter(logbook.has, ("fishing_year", "month")))
    who = list(filter(logbook.has, _WHO_AND_WHERE))
    depths = [column for column in records if "depth" in words(column)]
    shared = list(filter(logbook.has, (*_OF_AN_EVENT, *depths)))
    lines = records[(records["effort"] > 0) & (records["catch"] > 0)].dropna(subset=when)
    if len(lines) < 2 * _FEWEST_PARTS:
        return []
    fisher, occasion, details = (_numbered(lines, by) for by in (who, [*who, *when], shared))

    # A fisher may habitually repeat the same effort in the same place. How often a line matches
    # the one before it, when that is from another day, shows how many matches to expect.
    order = np.lexsort((occasion, fisher))
    is_match, is_same_day = np.diff(details[order]) == 0, np.diff(occasion[order]) == 0
    is_other_day = ~is_same_day & (np.diff(fisher[order]) == 0)
    chance = (is_match[is_other_day].sum() + 1) / (is_other_day.sum() + 1)
    is_part = is_match & is_same_day & (np.diff(lines["catch"].to_numpy()[order]) != 0)
    pairs = pd.DataFrame({"found": is_part, "expected": chance * is_same_day})
    by_year = pairs.groupby(lines["fishing_year"].to_numpy()[order][1:]).sum()
    limit = np.maximum(_BEYOND_CHANCE * by_year["expected"], by_year["expected"] + _FEWEST_PARTS)
    years = by_year.index[by_year["found"] >= limit]
    if years.empty:
        return []

    by = [*when, *who, *shared]
    event = _numbered(lines, by)
    whole = lines.assign(catch=lines["catch"].groupby(event).transform("sum"))
    effect = _change(lines, whole[~pd.Series(event).duplicated().to_numpy()])
    parts = lines.iloc[np.sort(order[1:][is_part])]
    parts = parts[parts["fishing_year"].isin(years)]
    message = (
        f"In {listing(map(int, years), 6)}, {len(parts):,} lines ({places(parts)}) have the same "
        f"{listing(map(logbook.header, by))} as an earlier line, but a different catch. If an "
        "event's catch is spread over several lines, each part is being divided by the whole "
        f"effort. Combining them would change the yearly catch rates by up to {effect:.0%}."
    )
    remedy = f"If they are parts of one event, add a rule with collapse = {{ by = {by} }}."
    # A column that tells the parts apart, such as the grade, will also seem to affect catch rates.
    labels = (column for column in lines.columns.drop(SOURCE) if lines[column].dtype.kind == "O")
    differs = (c for c in labels if (np.diff(_numbered(lines, [c])[order]) != 0)[is_part].all())
    cause = next((f"column:{column}" for column in differs), "")
    is_grave = effect > _NOTABLE
    return [Notice("split-events", message, remedy, is_grave, "rows", effect=effect, cause=cause)]


def void_notices(logbook: Logbook) -> list[Notice]:
    """Warn of records that a status, a comment or a flag marks as not to be used."""
    records, notices = logbook.records, []
    for column in records.columns.difference([*SOURCE, *ROLES, *KEY_ROLES]):
        is_flag = re.fullmatch(_VOID, " ".join(words(column) - _FLAG_WORDS))
        if not (is_flag or records[column].dtype.kind == "O"):
            continue
        pattern = _YES.fullmatch if is_flag else _VOID_CELL.match
        values = records[column].dropna().unique()[:_MOST_VALUES].tolist()
        marks = [value for value in values if pattern(str(value))]
        is_void = records[column].isin(marks)
        if not marks or is_void.all():
            continue
        effect = _change(records, records[~is_void])
        message = (
            f"{logbook.header(column)} is {listing(map(repr, marks), 4)} in "
            f"{counted(is_void.sum())} ({places(records[is_void])}). They seem to have been "
            f"cancelled, but are still used.{_without_them(effect)}"
        )
        remedy = f'To leave them out, add a rule with drop = "{quote(column)} in {marks[:12]}".'
        is_grave = bool(effect > _NOTABLE or is_void.mean() > _MANY_VOID)
        notice = Notice(
            "void-records",
            message,
            remedy,
            is_grave,
            "rows",
            effect=effect,
            cause=f"column:{column}",
        )
        notices.append(notice)
    return notices


def reversal_notices(logbook: Logbook) -> list[Notice]:
    """Warn of records that a negative catch cancels, since dropping that line leaves them in."""
    records = logbook.records
    if not logbook.has("catch"):
        return []
    dropped = [rows for _, rows in logbook.also_caught if "catch" in rows]
    negatives = [own for rows in (records, *dropped) if len(own := rows[rows["catch"] < 0])]
    if not negatives:
        return []
    reversals = pd.concat(negatives)
    # A correction may bear a later date. But if the negatives are all alike, they may be a code for
    # a missing value, and only a match on the same day is evidence.
    is_varied = reversals["catch"].nunique() > 2
    when = "fishing_year" if is_varied or "date" not in reversals else "date"
    by = [*(column for column in (when, "area") if column in reversals), "catch"]
    lines = [
        reversals[by].assign(catch=-reversals["catch"], owed=1),
        *(rows.loc[rows["catch"] > 0].reindex(columns=by).assign(owed=-1) for rows in dropped),
    ]
    owed = pd.concat(rows for rows in lines if len(rows)).groupby(by, dropna=False)["owed"].sum()
    due = records[by].merge(owed.reset_index(), how="left", on=by)["owed"].to_numpy()
    is_reversed = records.groupby(by, dropna=False).cumcount().to_numpy() < due
    if is_reversed.sum() < max(owed.clip(lower=0).sum() / 2, 1):  # a few may match by chance
        return []
    effect, cancelled = _change(records, records[~is_reversed]), records[is_reversed]
    message = (
        f"A line with a negative catch appears to reverse each of {counted(len(cancelled))} "
        f"({places(cancelled)}); the catch at {first_place(cancelled)} is "
        f"{cancelled['catch'].iloc[0]:g}. No model uses the negative lines, but the records that "
        f"they cancel are still used.{_without_them(effect)}"
    )
    remedy = "Remove each cancelled record together with its reversal."
    is_grave = bool(effect > _NOTABLE or is_reversed.mean() > _MANY_VOID)
    cause = "dropped:negative catch"
    return [
        Notice("reversed-records", message, remedy, is_grave, "rows", effect=effect, cause=cause)
    ]


def _numbered(records: pd.DataFrame, by: list[str]) -> np.ndarray:
    if not by:
        return np.zeros(len(records), int)
    return records.groupby(by, sort=False, dropna=False).ngroup().to_numpy()


def _change(before: pd.DataFrame, after: pd.DataFrame) -> float:
    """The largest relative change in the yearly geometric means of the positive catch rates."""
    if not {"catch", "fishing_year"} <= {*before}:
        return 0.0

    def log_means(records: pd.DataFrame) -> pd.Series:
        rate = records["catch"] / records.get("effort", 1)
        logs = np.log(rate.where(np.isfinite(rate) & (rate > 0)))
        return logs.groupby(records["fishing_year"]).mean()

    return largest_change(log_means(after) - log_means(before))


def _without_them(effect: float) -> str:
    if effect < 0.005:
        return ""
    return f" Without them, the yearly catch rates would change by up to {effect:.0%}."
