"""Choose the species, and find its catch rows that are given more than once."""

import re
from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from cpue.errors import InputError, Notice, listing
from cpue.logbook.logbook import SOURCE, Logbook, first_place
from cpue.logbook.roles import ROLES
from cpue.logbook.settings import ExtractSettings
from cpue.options import spell
from cpue.tables.headers import header_words

_DOMINANT_SHARE = 0.9
# An event's number may start again with each trip, vessel or year.
_EVENT_ROLES = ("event_key", "trip", "dcf_key", "fishing_year", "date", "vessel", "diver")
_AMOUNT = re.compile(r"catch|caught|count|number|weight|cpue|density|\b(n|no|num|kg|wt|fish)\b")
_SIZE = re.compile(r"mean|av[eg]|length|price")


def species_label(codes: Sequence[str]) -> str:
    """What the records call a species of several codes."""
    return "+".join(sorted(codes))


def choose_species(
    rows: pd.DataFrame, targets: pd.Series, wanted: tuple[str, ...], table: str
) -> tuple[tuple[str, ...], list[Notice]]:
    """Choose the species codes to sum.

    No codes are returned if no event has two, so that each event can keep its own code.
    """
    weights = rows.groupby("species_code")["catch"].sum().sort_values(ascending=False)
    if weights.index.isin(wanted).any():
        return wanted, _describe(wanted, rows)
    if not wanted and len(weights):
        if len(weights) == 1:
            return (weights.index[0],), _strays((weights.index[0],), rows)
        targeted = [str(target).upper() for target in targets.dropna().unique()]
        is_dominant = weights.iloc[0] >= _DOMINANT_SHARE * weights.sum()
        may_keep_own = is_dominant and table == "subcatch"
        if may_keep_own and rows.groupby("event_key")["species_code"].nunique().max() == 1:
            return (), []
        is_targeted = len(targeted) == 1 and targeted[0] in weights.index
        if is_targeted or is_dominant:
            species = targeted[0] if is_targeted else weights.index[0]
            reason = "the only target" if is_targeted else f"nearly all of the {table}"
            message = f"The catch is that of {species}, which is {reason}."
            remedy = f"Use {spell('species')} for another."
            notice = Notice("species-chosen", message, remedy, topic="species")
            return (species,), [notice, *_strays((species,), rows)]
    if weights.empty:
        raise InputError(f"No row of {rows['source_file'].iloc[0]} names a species. Fill them in.")
    problem = f"has no {listing(map(repr, wanted))}" if wanted else "holds several species"
    raise InputError(
        f"The {table} {problem}. Set {spell('species')} to one of: {listing(weights.index)}."
    )


def keep_species(logbook: Logbook, wanted: tuple[str, ...]) -> Logbook:
    """The records of these codes, as one species."""
    codes, label = logbook.records[logbook.column("species_code")], species_label(wanted)
    is_wanted = codes.isin([*wanted, label])
    if not is_wanted.any():
        raise InputError(
            f"No record is of the species {listing(map(repr, wanted))}. Set `species` to one of: "
            f"{listing(codes.dropna().unique())}."
        )
    is_one = (codes[is_wanted] == label).all()
    notices = (_strays if is_one else _describe)(wanted, logbook.records)
    rule = f"species other than {listing(wanted)}"
    logbook, is_zero = _with_zero_catches(logbook.noting(*notices), is_wanted, label)
    logbook = logbook.drop(~(is_wanted | is_zero), rule, fate="not taken")
    if is_one:
        return logbook
    logbook = _sum_within_events(logbook)
    return replace(logbook, records=logbook.records.assign(species_code=label))


def _with_zero_catches(
    logbook: Logbook, is_wanted: pd.Series, label: str
) -> tuple[Logbook, pd.Series]:
    """In a table with a row for each species, an event with no row for this one caught none.

    The first row of each such event becomes its zero catch, and is marked in the result.
    """
    records, none = logbook.records, pd.Series(False, is_wanted.index)
    if is_wanted.all():
        return logbook, none
    if not logbook.has("event_key"):
        return logbook.noting(*_lost_zeros(records, is_wanted, label)), none
    event = _events(records, [role for role in _EVENT_ROLES if role in records])
    is_zero = ~is_wanted.groupby(event).transform("any") & ~event.duplicated()
    if not (is_zero.any() and _has_row_for_each_species(records, event)):
        return logbook, none
    is_zero &= records["event_key"].notna()
    changes = {"species_code": records["species_code"].mask(is_zero, label)}
    for column in records.columns.difference([*SOURCE, *ROLES]).union(
        records.columns.intersection(["catch"])
    ):
        # What differs within an event describes the other species, and must not be carried over.
        values, header = records[column], " ".join(header_words(column))
        if column == "catch" or values.groupby(event).nunique().max() > 1:
            is_amount = values.dtype.kind in "fiu" and bool(_AMOUNT.search(header))
            is_amount &= not _SIZE.search(header)
            changes[column] = values.mask(is_zero, 0) if is_amount else values.mask(is_zero)
    message = (
        f"{is_zero.sum():,} fishing events have no row for {label}, and count as zero catches."
    )
    notice = Notice("species-zeros", message, warning=False, topic="species")
    return replace(logbook, records=records.assign(**changes)).noting(notice), is_zero


def _lost_zeros(records: pd.DataFrame, is_wanted: pd.Series, label: str) -> list[Notice]:
    """Warn of zero catches that were lost because the table has no event key.

    Rows that agree in all other roles must represent at least as many events as any one species has
    rows.
    """
    roles = [role for role in ROLES if role in records and role not in ("catch", "species_code")]
    if not roles:
        return []
    keys = _possible_keys(records, roles)
    event = _events(records, [*roles, *keys])
    rows = event.groupby([event, records["species_code"]], dropna=False).size()
    lost = (rows.groupby(level=0).max() - is_wanted.groupby(event).sum()).clip(lower=0).sum()
    if not (lost and _has_row_for_each_species(records, event)):
        return []
    message = (
        f"The table seems to have a row for each species caught. If so, at least {lost:,} fishing "
        f"events have no row for {label}, and their zero catches were dropped. That hides part of "
        "any decline."
    )
    remedy = (
        "To count them as zeros, name the column that identifies each event with "
        f"{spell('columns', {'event_key': (keys[0] if keys else 'NAME')})}."
    )
    return [Notice("species-zeros-lost", message, remedy, topic="species")]


def _events(records: pd.DataFrame, columns: list[str]) -> pd.Series:
    return records.groupby(columns, dropna=False, sort=False).ngroup()


def _has_row_for_each_species(records: pd.DataFrame, event: pd.Series) -> bool:
    """Whether some event has two species, or an empty species cell because it caught nothing."""
    is_empty = records["species_code"].isna() & ~(
        records.get("catch", pd.Series(0, event.index)) > 0
    )
    return bool(records["species_code"].groupby(event).nunique().max() > 1 or is_empty.any())


def _possible_keys(records: pd.DataFrame, roles: list[str]) -> list[str]:
    """Columns such as set_id or haul, which the rows of several species share."""
    event = _events(records, roles)
    words = {"set", "haul", "tow", "shot", "event", "station", "operation", "sample", "id", "key"}
    return [
        column
        for column in records.columns.difference([*SOURCE, *ROLES])
        if words & {*header_words(column)}
        and records["species_code"].groupby([event, records[column]]).nunique().max() > 1
    ]


def _describe(wanted: tuple[str, ...], rows: pd.DataFrame) -> list[Notice]:
    counts = rows["species_code"].value_counts()
    evidence = "Rows: " + listing(f"{code} {counts.get(code, 0):,}" for code in wanted) + "."
    message = f"The catch is that of {listing(wanted)}{', summed' if len(wanted) > 1 else ''}."
    notices = [Notice("species-used", message, "", False, "species", evidence)]
    if absent := [code for code in wanted if code not in counts]:
        message = f"No row is of the species {listing(map(repr, absent))}."
        remedy = f"Check {spell('species')} against the codes present: {listing(counts.index)}."
        notices.append(Notice("species-absent", message, remedy, topic="species"))
    return [*notices, *_strays(wanted, rows)]


def _strays(wanted: tuple[str, ...], rows: pd.DataFrame) -> list[Notice]:
    """Rows that may be of the species: with no code, or with one such as `LIN.` or `LIN 7`."""
    codes = rows["species_code"]
    others = set(codes.dropna().unique()) - {*wanted, species_label(wanted)}
    near = sorted(code for code in others if {*re.findall(r"[^\W\d_]+", code)} & {*wanted})
    is_blank = codes.isna() & (rows["catch"] > 0) if "catch" in rows else False
    strays = rows[codes.isin(near) | is_blank]
    if strays.empty:
        return []
    spellings = listing(map(repr, strays["species_code"].fillna("").unique()), 5)
    message = (
        f"{len(strays):,} rows were not counted as {listing(wanted)}, as their species is "
        f"{spellings}; the first is at {first_place(strays)}."
    )
    return [
        Notice(
            "species-strays",
            message,
            "If they are of that species, correct their code.",
            topic="species",
        )
    ]


def _sum_within_events(logbook: Logbook) -> Logbook:
    """Sum an event's rows for several species codes, so that its effort is counted only once."""
    records = logbook.records
    same = [role for role in ROLES if role in records and role not in ("catch", "species_code")]
    if not same or "catch" not in records:
        return logbook
    event = _events(records, same)
    turn = event.groupby([event, records["species_code"]]).cumcount()
    is_extra = pd.concat([event, turn], axis=1).duplicated()
    if not is_extra.any():
        return logbook
    if not logbook.has("event_key") or records["event_key"][is_extra].hasnans:
        message = (
            f"{is_extra.sum():,} records differ from another only in species and catch, so their "
            f"effort may count twice; the first is at {first_place(records[is_extra])}."
        )
        remedy = (
            f"To sum each event's rows, give {spell('columns', {'event_key': 'NAME'})} or a "
            "`collapse` rule."
        )
        return logbook.noting(Notice("species-rows", message, remedy, topic="species"))
    catch = records["catch"].groupby([event, turn]).transform("sum", min_count=1)
    logbook = replace(logbook, records=records.assign(catch=catch.mask(is_extra, 0.0)))
    return logbook.drop(is_extra, "added to the event's other species code", fate="not taken")


_SUM = 'If they are additional catch, set repeated_catches = "sum".'
_LONG_RUN = 5


def without_repeats(
    rows: pd.DataFrame, keys: list[str], settings: ExtractSettings
) -> tuple[pd.DataFrame, list[Notice]]:
    """Remove or report repeated rows. Rows that agree in `keys` are parts of one catch."""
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
    """Whether equal weights are too common, or too consecutive, to be coincidence."""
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
        message = (
            f"{problem} The two were added together, as if one table had been split into two "
            "files at that point."
        )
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
