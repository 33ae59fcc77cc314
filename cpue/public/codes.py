"""Which columns may have their levels published, and how fishers' codes are taken out of text."""

import re
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from cpue.errors import InputError
from cpue.fitted.domain import WHOLE_STOCK
from cpue.logbook import Logbook
from cpue.logbook.logbook import SOURCE
from cpue.logbook.roles import KEY_ROLES, ROLES
from cpue.options import spell
from cpue.public.fishers import FISHER_ROLES, name_words, nobodies, plain_spelling
from cpue.tables.headers import header_key, header_words
from cpue.tables.table import level_codes

WITHHELD = "[withheld]"

_NAMES_SOMEONE = re.compile(
    r"(vessel|boat|diver|client|skipper|fisher|fisherman|captain|master|owner|company|operator"
    r"|permit|licen[cs]e|crew)(holder)?(id|key|code|name|no|num|number|reg|registration)?\d*"
    r"(original)?|callsign"
)
_VALUE = r"""(?:"[^"]*"|'[^']*'|\d+(?:\.\d+)?)"""
_VALUES = rf"(?:c?[(\[]\s*{_VALUE}(?:\s*[,:]\s*{_VALUE})*\s*[)\]]|{_VALUE})"
_TEST = r"(?:[=!<>]=|[<>]|%in%|\bin\b)"
_START, _END = r"(?<![^\W_])", r"(?![^\W_])"
# A header is known to identify nobody if it has one of these subjects, and otherwise only details.
_SUBJECTS = (
    "area region zone subarea stratum qma fma fishstock stock year month quarter season period "
    "week day doy hour time moon lunar tide depth temperature temp sst salinity visibility swell "
    "wind weather sea condition conditions habitat substrate target species method gear effort "
    "duration hours hooks lat latitude lon longitude decimal"
)
_DETAILS = (
    "of in code type class phase state height speed direction mean min max start end bottom "
    "surface water fishing dive tow soak stat stats statistical primary total m km c h log scaled"
)
_IDENTIFYING = re.compile(r"vessel|boat|diver|client|skipper|fisher|holder|permit|licen|fv|lfr")
_MOST_NAMES = 500  # a column with more is taken to be free text
_TOKEN = re.compile(r"\d+|[^\W\d_]+")
_MOST_TOKENS = 12


@dataclass(frozen=True, eq=False)
class Codes:
    """The codes that identify fishers, and the means to hide them in text.

    A short number counts as a code only beside its column's name, because elsewhere 12 may be a
    depth.
    """

    columns: frozenset[str]  # the roles and headers of the columns that say who fished
    values: frozenset[str]
    harmless: frozenset[str]  # the columns whose levels may be published
    doubtful: frozenset[str]  # other columns of names, which might say who fished
    spellings: frozenset[str]  # the plain spellings of the names in `columns` and `doubtful`

    @classmethod
    def of(
        cls,
        logbooks: Iterable[Logbook],
        named: Iterable[str | None] = (),
        listed: Iterable[str] = (),
    ) -> "Codes":
        """Give the logbook as it was read too, for the codes of those who were groomed out.

        The user says that the `named` columns identify fishers, and that the `listed` ones do not.
        """
        logbooks, names = list(logbooks), list(filter(None, named))
        columns, values, doubtful, spellings = set(), set(), set(), set()
        harmless = {logbooks[-1].resolve(name) for name in listed}
        for logbook in logbooks:
            records = logbook.records
            own = {*FISHER_ROLES, *map(logbook.find, names)}
            if clash := sorted(harmless & {*own, *KEY_ROLES}):
                raise InputError(
                    f"{logbook.header(clash[0])} identifies fishers or their trips, so its levels "
                    f"cannot be published. Take it out of {spell('publish_levels')}."
                )
            own |= {c for c in records if _NAMES_SOMEONE.fullmatch(header_key(str(c)))} - harmless
            harmless |= {c for c in records if c not in own and _is_harmless(c)}
            for column in records.columns.difference([*harmless, *SOURCE]):
                labels = {column, logbook.header(column)}
                if column in own or column in KEY_ROLES:
                    columns |= labels
                if column in own:
                    found = set(level_codes(records[column])[1]) - _places(logbook, column)
                    values |= found - nobodies(list(found))
                    spellings |= _spellings(found, column != "vessel")
                elif column not in KEY_ROLES and _may_hold_names(logbook, column):
                    doubtful |= labels
                    if 2 < len(found := set(level_codes(records[column])[1])) <= _MOST_NAMES:
                        spellings |= _spellings(found - _places(logbook, column), False)
        return cls(*map(frozenset, (columns, values, harmless, doubtful, spellings)))

    def hide(self, text: str, *, is_prose: bool = False) -> str:
        """Replace each fisher's code in `text` with "[withheld]".

        In a user's own prose, a code matches however it is spelled, and so do numbers of three
        digits or more.
        """
        for pattern in self._comparisons:
            text = pattern.sub(rf"\g<before>{WITHHELD}", text)
        text = self._beside_column.sub(self._if_code, text)
        text = self._anywhere.sub(WITHHELD, text)
        return self._hide_spellings(text) if is_prose else text

    def hide_all(self, value: Any) -> Any:
        """Hide the codes in every string of some nested settings."""
        if isinstance(value, Mapping):
            return {self.hide_all(key): self.hide_all(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [self.hide_all(item) for item in value]
        return self.hide(value) if isinstance(value, str) else value

    def hide_column(self, text: pd.Series, *, is_prose: bool = False) -> pd.Series:
        distinct = text.dropna().unique()
        return text.map({each: self.hide(str(each), is_prose=is_prose) for each in distinct})

    def are_in(self, text: object) -> bool:
        """Whether a level's name holds a code. A short number may match one by chance."""
        name = str(text)
        return self.hide(name, is_prose=bool(re.search(r"[^\W\d]{4}", name))) != name

    def _hide_spellings(self, text: str) -> str:
        """Hide each run of words that spells a name when they are joined, as Sea-Hunter does."""
        composed = unicodedata.normalize("NFC", text)
        spans = [
            (word.start() + part.start(), word.start() + part.end())
            for word in _TOKEN.finditer(composed)
            for part in re.finditer(r".+?(?:(?<=[a-z])(?=[A-Z])|$)", word[0])
        ]
        words = [plain_spelling(header_key(composed[start:end])) for start, end in spans]
        pieces, done = [], 0
        for first, (start, _) in enumerate(spans):
            for last in reversed(range(first, min(first + _MOST_TOKENS, len(spans)))):
                if start >= done and "".join(words[first : last + 1]) in self.spellings:
                    pieces += [composed[done:start], WITHHELD]
                    done = spans[last][1]
        return "".join(pieces) + composed[done:] if pieces else text

    def have_column_in(self, term: str) -> bool:
        return bool(re.search(self._column, term, re.IGNORECASE))

    def _if_code(self, match: re.Match[str]) -> str:
        return match["before"] + WITHHELD if match["code"] in self.values else match[0]

    @cached_property
    def _column(self) -> str:
        return _any_column(self.columns)

    @cached_property
    def _comparisons(self) -> list[re.Pattern[str]]:
        column = _any_column(self.columns | self.doubtful)
        forms = (
            rf"(?P<before>{column}[`)\s]*(?:{_TEST}|,\s*(?:ref|levels)\s*=)\s*){_VALUES}",
            rf"(?P<before>relevel\([\w(`]*{column}[`)\s]*,\s*){_VALUE}",
            rf"(?P<before>){_VALUE}(?=\s*{_TEST}[\s`]*{column})",
        )
        return [re.compile(form, re.IGNORECASE) for form in forms]

    @cached_property
    def _beside_column(self) -> re.Pattern[str]:
        return re.compile(rf"(?P<before>{self._column}[ '\"#]+)(?P<code>\w+)", re.IGNORECASE)

    @cached_property
    def _anywhere(self) -> re.Pattern[str]:
        return re.compile(_any_of(filter(_is_distinctive, self.values)))


def _is_harmless(column: str) -> bool:
    if column in ROLES:
        return column not in (*FISHER_ROLES, *KEY_ROLES)
    words, subjects = set(header_words(column)), set(_SUBJECTS.split())
    return bool(words & subjects) and words <= {*subjects, *_DETAILS.split()}


def _may_hold_names(logbook: Logbook, column: str) -> bool:
    kind = logbook.records[column].dtype.kind
    return kind == "O" or (kind in "iu" and bool(_IDENTIFYING.search(header_key(column))))


def _spellings(names: set[str], with_surnames: bool) -> set[str]:
    """Each name with its words joined, and the parts by which it would still be recognised."""
    whole, parts = set(), set()
    for name in names - nobodies(list(names)):
        words = name_words(name)
        if len(name) > 2 and len(joined := "".join(words)) > (2 if name.isdigit() else 1):
            whole.add(joined)
        if all(map(str.isalpha, words)):
            parts |= {"".join(words[:end]) for end in range(2, len(words))}
            parts |= {"".join(words[-1:] + words[:-1]), *(words[-1:] if with_surnames else ())}
    return (whole | {part for part in parts if len(part) > 3}) - {WHOLE_STOCK}


def _any_column(columns: Iterable[str]) -> str:
    spellings = (re.sub(r"[\W_]+", r"[\\W_]*", name) for name in sorted(columns))
    return rf"(?<!\w)(?:{'|'.join(spellings) or '(?!)'})s?(?!\w)"


def _any_of(codes: Iterable[str]) -> str:
    longest_first = sorted(codes, key=lambda code: (-len(code), code))
    return f"{_START}(?:{'|'.join(map(re.escape, longest_first)) or '(?!)'}){_END}"


def _places(logbook: Logbook, column: str) -> set[str]:
    """Find area and region names that match a code by chance, as several fishers use them."""
    records, names = logbook.records, set()
    for role in filter(logbook.has, {"area", "region"} - {column}):
        counts = records.groupby(role, observed=True)[column].nunique()
        names |= {str(name) for name in counts.index[counts > 1]}
    return {name for name in names if _is_distinctive(name)}


def _is_distinctive(code: str) -> bool:
    return len(code) >= (5 if code.isdigit() else 2) and code != WHOLE_STOCK
