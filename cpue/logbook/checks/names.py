"""Names that may be one name, spelled in two ways."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable

import pandas as pd

from cpue.errors import Notice, listing
from cpue.logbook.doubts import Doubt
from cpue.logbook.logbook import SOURCE, Logbook
from cpue.logbook.roles import KEY_ROLES, NAME_ROLES

_MOST_LEVELS = 500  # a column with more is taken to be free text
# Between digits a mark may matter, as in 1-12 and 11-2.
_MARKS = re.compile(r"[\u0300-\u036f'’ʻ]|(?<=[^\W\d])[ ._,-]+(?=\w)|[ ._,-]+(?=[^\W\d])|\.$")


def unify_areas(areas: pd.Series) -> pd.Series:
    """17 and 017 are one area, as are p701 and P701. The fullest spelling is kept."""
    respelled = {
        spelling: min(group, key=lambda name: (-len(name), name))
        for group in _alike(areas.dropna().unique().tolist(), lambda n: n.casefold().lstrip("0"))
        for spelling in group
    }
    return areas.replace(respelled) if respelled else areas


def spelling_notices(logbook: Logbook) -> list[Notice]:
    """Names that differ only in case, accents, marks or zeros may be one or two."""
    records, notices = logbook.records, list[Notice]()
    for column in records.columns.difference([*SOURCE, *KEY_ROLES]):
        if records[column].dtype.kind != "O":
            continue
        names = records[column].dropna().unique()
        if column not in NAME_ROLES and len(names) > _MOST_LEVELS:
            continue
        if groups := _alike(names.tolist(), _plain) or _alike(names.tolist(), _with_long_vowels):
            pairs = [" and ".join(group) for group in groups]
            message = f"These count as different values of {column}: {listing(pairs, 5)}."
            remedy = "If they are the same, spell them alike or add a `recode` rule."
            evidence = listing(pairs, 50)
            notices.append(Doubt("similar-names", message, remedy, True, "rows", evidence, column))
    return notices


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
