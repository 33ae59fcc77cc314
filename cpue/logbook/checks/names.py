"""Names that may be one name, spelled in two ways."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable

import pandas as pd

from cpue.errors import Notice, listing
from cpue.logbook.doubts import Doubt
from cpue.logbook.logbook import SOURCE, Logbook, counted, places
from cpue.logbook.roles import KEY_ROLES, NAME_ROLES

_MOST_LEVELS = 500  # a column with more is taken to be free text
# Between digits a mark may matter, as in 1-12 and 11-2.
_MARKS = re.compile(r"[\u0300-\u036f'’ʻ]|(?<=[^\W\d])[ ._,-]+(?=\w)|[ ._,-]+(?=[^\W\d])|\.$")
_NO_NAME = re.compile(
    r"(?i)unk(nown)?|undefined|unspecified|missing|not (known|recorded|stated|given)|no data|\?\?+"
    r"|ditto|(same )?as above|[\"〃”]|''"
)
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


def placeholder_notices(logbook: Logbook) -> list[Notice]:
    """Words that stand in for a name, and would be fitted as one more diver or area."""
    records, notices = logbook.records, list[Notice]()
    for column in filter(logbook.has, NAME_ROLES):
        names = [str(name) for name in records[column].dropna().unique()]
        codes = [name for name in names if name.isdigit() and not _NO_NUMBER.fullmatch(name)]
        marks = [name for name in names if _NO_NAME.fullmatch(name) or _is_no_code(name, codes)]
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


def _is_no_code(name: str, codes: list[str]) -> bool:
    """0 or 999, unless the real codes run close to it."""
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
