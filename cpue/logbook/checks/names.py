"""Detect names that are written in two ways, and stand-ins for names, such as "unknown"."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Iterable
from itertools import combinations

import pandas as pd

from cpue.errors import Notice, listing
from cpue.logbook.logbook import SOURCE, Doubt, Logbook, counted, places
from cpue.logbook.roles import KEY_ROLES, NAME_ROLES

_FISHER_ROLES = ("diver", "vessel", "client")
_MOST_LEVELS = 500  # a column with more is taken to be free text
# Between digits a mark may matter, as in 1-12 and 11-2.
_MARKS = re.compile(r"[\u0300-\u036f'’ʻ]|(?<=[^\W\d])[ ._,-]+(?=\w)|[ ._,-]+(?=[^\W\d])|\.$")
# These two patterns match a name's words, in lower case and without punctuation.
_NO_NAME = re.compile(
    r"(unk|unkn|unknown|undefined|unspecified|unidentified|unnamed|unrecorded|missing|illegible)"
    r"( (diver|vessel|boat|client|fisher|skipper|name|area))?|no (data|name|record|id)"
    r"|not (known|recorded|stated|given|available|supplied|provided|specified|reported|entered)"
    r"|ditto|idem|ibid|same|(same as|as|as per|see) (above|before|prev|previous|last)"
)
# These can be real values of other columns, as "none" is of the swell.
_NO_FISHER = re.compile(
    r"none|nil|null|blank|n a|tb[acd]|xx+|anon|anonymous|various|others?|withheld|confidential"
)
_DITTO = re.compile(r"-do-|[Dd]o\.?")  # DO may be someone's initials
_TITLES = {"mr", "mrs", "ms", "miss", "dr", "capt", "captain", "fv", "mv"}
_NO_NUMBER = re.compile(r"0{1,9}|-?9{3,9}|-(1|9|99)")
_NEAR_CODE = 9


def unify_areas(areas: pd.Series) -> pd.Series:
    """17 and 017 are one area, as are p701 and P701. The fullest spelling is kept."""
    respelled = {
        spelling: min(group, key=lambda name: (-len(name), name))
        for group in _alike(areas.dropna().unique().tolist(), lambda n: n.casefold().lstrip("0"))
        for spelling in group
    }
    return areas.replace(respelled) if respelled else areas


def similar_names(names: Iterable[str], *, of_fishers: bool = True) -> list[list[str]]:
    """Group the names that may mean the same thing. A name that is like no other is left out.

    They may differ in case, accents, punctuation or leading zeros. Fishers' names may also differ
    in their order, titles and initials, as "Smith, J." does from "John Smith".
    """
    names = list(dict.fromkeys(map(str, names)))
    links = [*_alike(names, _plain), *_alike(names, _with_long_vowels)]
    if of_fishers:
        links += _same_people(names)
    groups = {name: {name} for name in names}
    for link in links:
        merged = set().union(*(groups[name] for name in link))
        groups |= dict.fromkeys(merged, merged)
    return _alike(names, lambda name: min(groups[name]))


def stand_ins(names: Iterable[str], *, of_fishers: bool = True) -> list[str]:
    """The names that stand for a missing name or for the one above, such as "unknown" or 999."""
    names = [str(name) for name in names]
    codes = [name for name in names if name.isdecimal() and not _NO_NUMBER.fullmatch(name)]

    def is_stand_in(name: str) -> bool:
        text = " ".join(_words(name))
        if of_fishers and (not text or _NO_FISHER.fullmatch(text)):
            return True
        is_mark = re.fullmatch(r"\?\?+|[\"〃”“^↑]|''", name) or _DITTO.fullmatch(name)
        return bool(is_mark or _NO_NAME.fullmatch(text)) or _is_no_code(name, codes)

    return list(filter(is_stand_in, names))


def spelling_notices(logbook: Logbook) -> list[Notice]:
    """Warn of names that may be the same, but would be fitted as different levels."""
    records, notices = logbook.records, list[Notice]()
    for column in records.columns.difference([*SOURCE, *KEY_ROLES]):
        if records[column].dtype.kind != "O":
            continue
        names = records[column].dropna().unique()
        if column not in NAME_ROLES and len(names) > _MOST_LEVELS:
            continue
        if groups := similar_names(names, of_fishers=_names_fishers(column)):
            pairs = [" and ".join(group) for group in groups]
            message = f"These count as different values of {column}: {listing(pairs, 5)}."
            remedy = "If they are the same, spell them alike or add a `recode` rule."
            evidence = listing(pairs, 50)
            notices.append(Doubt("similar-names", message, remedy, True, "rows", evidence, column))
    return notices


def placeholder_notices(logbook: Logbook) -> list[Notice]:
    """Warn of placeholders such as "unknown", which would be fitted as one more diver or area."""
    records, notices = logbook.records, list[Notice]()
    for column in filter(logbook.has, NAME_ROLES):
        names = [str(name) for name in records[column].dropna().unique()]
        marks = stand_ins(names, of_fishers=column in _FISHER_ROLES)
        if marks and len(marks) < len(names):
            marked = records[records[column].isin(marks)]
            message = (
                f"{logbook.header(column)} is {listing(map(repr, marks))} in "
                f"{counted(len(marked))} ({places(marked)}). That looks like a stand-in for a "
                f"name, but it counts as one {column}."
            )
            remedy = f'Write the names in, or add a rule with drop = "{column} in {marks}".'
            evidence = f"The other values are {listing(sorted({*names} - {*marks}), 5)}."
            doubt = Doubt("placeholder-name", message, remedy, True, "rows", evidence, column)
            notices.append(doubt)
    return notices


def _names_fishers(column: str) -> bool:
    return column in _FISHER_ROLES or bool({"skipper", "fisher", "master"} & {*_words(column)})


def _words(name: str) -> list[str]:
    letters = re.sub(r"[\u0300-\u036f'’ʻ]", "", unicodedata.normalize("NFKD", name).casefold())
    return re.findall(r"[^\W_]+", letters)


def _same_people(names: list[str]) -> list[list[str]]:
    """Pairs of names that share a surname, and whose other names or initials agree."""
    by_surname = defaultdict(list)
    for name in names:
        words = [word for word in _words(name) if word not in _TITLES]
        if len(words) > 1 and all(map(str.isalpha, words)):
            if len(words[-1]) > 2:
                by_surname[words[-1]].append((name, words[:-1], "," not in name))
            if len(words[0]) > 2:  # the surname may come first
                by_surname[words[0]].append((name, words[1:], "," in name or len(words[-1]) == 1))
    return [
        [one, other]
        for people in by_surname.values()
        for (one, given, is_likely), (other, others, is_too) in combinations(people, 2)
        if one != other and (is_likely or is_too) and _given_names_agree(given, others)
    ]


def _given_names_agree(one: list[str], other: list[str]) -> bool:
    """Whether each is the other or its initial. One may have a middle name that the other lacks."""
    if len(one) != len(other) and len(one[0]) == len(other[0]) == 1:
        return False  # "Diver A" and "Diver A B" are codes
    pairs = (sorted(pair, key=len) for pair in zip(one, other, strict=False))
    return all(short == full or (short == full[0] and len(full) > 2) for short, full in pairs)


def _is_no_code(name: str, codes: list[str]) -> bool:
    """Whether a name is a placeholder such as 0 or 999, with no real codes close to it."""
    return bool(_NO_NUMBER.fullmatch(name)) and not any(
        abs(int(code) - int(name)) <= _NEAR_CODE for code in codes if name[0] != "-"
    )


def _plain(name: str) -> str:
    letters = _MARKS.sub("", unicodedata.normalize("NFKD", name).casefold())
    return re.sub(r"(?<![\d.])0+(?=\d)", "", letters)


def _with_long_vowels(name: str) -> str:
    """Tāne is also written Taane."""
    return re.sub("(.)\u0304", r"\1\1", unicodedata.normalize("NFKD", name).casefold())


def _alike(names: list[str], key: Callable[[str], str]) -> list[list[str]]:
    groups = defaultdict(list)
    for name in names:
        groups[key(str(name))].append(name)
    return [group for group in groups.values() if len(group) > 1]
