"""Count the fishers behind each group of records, and take their codes out of text."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from cpue.errors import InputError, listing
from cpue.fitted.domain import WHOLE_STOCK
from cpue.logbook import Logbook
from cpue.logbook.roles import KEY_ROLES
from cpue.options import spell
from cpue.public.settings import PublicSettings
from cpue.tables.headers import header_key
from cpue.tables.table import level_codes

FISHER_ROLES = ("vessel", "diver", "client")
_NOBODY = ("", "unknown", "unk", "none", "null", "na", "n/a", "?", "-")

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


def counted_columns(logbook: Logbook, settings: PublicSettings) -> list[str]:
    columns = [logbook.resolve(name) for name in settings.fishers]
    if empty := [column for column in columns if not logbook.has(column)]:
        raise InputError(
            f"The column {listing(empty)} is empty. Name another with {spell('fishers')}."
        )
    columns = columns or [role for role in FISHER_ROLES if logbook.has(role)]
    if not columns and settings.min_fishers > 1:
        raise InputError(
            f"{spell('public', True)} counts vessels, divers or clients, and no column is known "
            f"to name them. Name one with {spell('fishers', 'HEADER')}. If the records are "
            f"nobody's secret, as in a survey, give {spell('min_fishers', 1)}."
        )
    return list(dict.fromkeys(columns))


@dataclass(frozen=True, eq=False)
class Fishers:
    """A group of records has enough fishers if each counted column has `least` distinct codes.

    That must also hold among its records that caught something, if any did: they make its catch.
    """

    who: pd.DataFrame  # for each record and counted column, a number for its fisher, or NaN
    caught: np.ndarray
    least: int

    @classmethod
    def of(cls, logbook: Logbook, settings: PublicSettings, catch: Any = None) -> "Fishers":
        records = logbook.records
        who = {logbook.header(c): _numbered(records[c]) for c in counted_columns(logbook, settings)}
        caught = np.ones(len(records), bool) if catch is None else np.asarray(catch) > 0
        return cls(pd.DataFrame(who, range(len(records))), caught, settings.min_fishers)

    def among(self, rows: np.ndarray) -> "Fishers":
        return Fishers(self.who.iloc[rows].reset_index(drop=True), self.caught[rows], self.least)

    @property
    def for_names(self) -> "Fishers":
        """Require at least two fishers for a named level, whose name could identify a sole one."""
        return replace(self, least=max(self.least, 2))

    def passing(self, *keys: Any) -> pd.MultiIndex:
        """The combinations of `keys`, each with a value for each record, that have enough."""
        table = pd.DataFrame(dict(enumerate(map(np.asarray, keys))))
        number = table.groupby(list(table), dropna=False, sort=False).ngroup().to_numpy()
        first = np.unique(number, return_index=True)[1]
        fished = self._reach(number, np.ones(len(number), bool), len(first))
        caught = self._reach(number, self.caught, len(first))
        none_caught = np.bincount(number, self.caught, len(first)) == 0
        return pd.MultiIndex.from_frame(table.iloc[first[fished & (caught | none_caught)]])

    def allow(self, keys: list[Any], cells: list[Any]) -> np.ndarray:
        """Which `cells` have enough. `keys` give the same labels for each record."""
        wanted = pd.MultiIndex.from_arrays([np.asarray(each) for each in cells])
        return wanted.isin(self.passing(*keys))

    def are_few(self, selected: np.ndarray) -> bool:
        """Whether there are such records, but from too few fishers."""
        return bool(selected.any()) and not self.allow([selected], [[True]])[0]

    def _reach(self, number: np.ndarray, rows: np.ndarray, groups: int) -> np.ndarray:
        fewest = np.full(groups, np.inf)
        for who in self.who.to_numpy(float).T:
            known = rows & ~np.isnan(who)
            pairs = np.unique(who[known].astype(np.int64) * groups + number[known])
            counts = np.bincount(pairs % groups, minlength=groups)
            fewest = np.where(counts > 0, np.minimum(fewest, counts), fewest)
        return np.where(np.isfinite(fewest), fewest, 1) >= self.least

    def __str__(self) -> str:
        return f"fewer than {self.least} fishers (counted by {listing(self.who.columns)})"


def _numbered(values: pd.Series) -> np.ndarray:
    """D07, d7 and "D 07" are counted as one, since too high a count would publish too much."""
    codes, names = level_codes(values)
    text = pd.Series(names, dtype=object).str.strip().str.casefold()
    keys = text.str.replace(r"[\W_]|(?<!\d)0+(?=\d)", "", regex=True).mask(text.isin(_NOBODY))
    numbers = np.append(pd.factorize(keys)[0], -1)[codes]
    return np.where(numbers < 0, np.nan, numbers)


@dataclass(frozen=True, eq=False)
class Codes:
    """The codes that identify fishers, and the means to hide them in text.

    A short number counts as a code only beside its column's name, because elsewhere 12 may be a
    depth.
    """

    columns: frozenset[str]  # the roles and headers of the columns that say who fished
    values: frozenset[str]

    @classmethod
    def of(cls, logbooks: Iterable[Logbook], named: Iterable[str | None] = ()) -> "Codes":
        """Give the logbook as it was read too, for the codes of those who were groomed out."""
        columns, values, names = set(), set(), list(filter(None, named))
        for logbook in logbooks:
            records = logbook.records
            own = {*FISHER_ROLES, *map(logbook.find, names)}
            own |= {c for c in records if _NAMES_SOMEONE.fullmatch(header_key(str(c)))}
            for column in (c for c in records if c in own or c in KEY_ROLES):
                columns |= {column, logbook.header(column)}
                if column in own:
                    values |= set(level_codes(records[column])[1]) - _places(logbook, column)
        return cls(frozenset(columns), frozenset(values))

    def hide(self, text: str, *, is_prose: bool = False) -> str:
        """Replace each fisher's code in `text` with "[withheld]".

        In a user's own prose, codes match in any letter case, and so do numbers of three digits or
        more.
        """
        for pattern in self._comparisons:
            text = pattern.sub(rf"\g<before>{WITHHELD}", text)
        text = self._beside_column.sub(self._if_code, text)
        text = self._anywhere.sub(WITHHELD, text)
        return self._in_prose.sub(WITHHELD, text) if is_prose else text

    def hide_all(self, value: Any) -> Any:
        """Hide the codes in every string of some nested settings."""
        if isinstance(value, Mapping):
            return {self.hide_all(key): self.hide_all(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [self.hide_all(item) for item in value]
        return self.hide(value) if isinstance(value, str) else value

    def hide_column(self, text: pd.Series) -> pd.Series:
        return text.map({each: self.hide(str(each)) for each in text.dropna().unique()})

    def are_in(self, text: object) -> bool:
        return self.hide(str(text)) != str(text)

    def have_column_in(self, term: str) -> bool:
        return bool(re.search(self._column, term, re.IGNORECASE))

    def _if_code(self, match: re.Match[str]) -> str:
        return match["before"] + WITHHELD if match["code"] in self.values else match[0]

    @cached_property
    def _column(self) -> str:
        spellings = (re.sub(r"[\W_]+", r"[\\W_]*", name) for name in sorted(self.columns))
        return rf"(?<!\w)(?:{'|'.join(spellings) or '(?!)'})s?(?!\w)"

    @cached_property
    def _comparisons(self) -> list[re.Pattern[str]]:
        forms = (
            rf"(?P<before>{self._column}[`)\s]*(?:{_TEST}|,\s*(?:ref|levels)\s*=)\s*){_VALUES}",
            rf"(?P<before>relevel\([\w(`]*{self._column}[`)\s]*,\s*){_VALUE}",
            rf"(?P<before>){_VALUE}(?=\s*{_TEST}[\s`]*{self._column})",
        )
        return [re.compile(form, re.IGNORECASE) for form in forms]

    @cached_property
    def _beside_column(self) -> re.Pattern[str]:
        return re.compile(rf"(?P<before>{self._column}[ '\"#]+)(?P<code>\w+)", re.IGNORECASE)

    @cached_property
    def _anywhere(self) -> re.Pattern[str]:
        return re.compile(_any_of(filter(_is_distinctive, self.values)))

    @cached_property
    def _in_prose(self) -> re.Pattern[str]:
        return re.compile(_any_of(c for c in self.values if len(c) > 2), re.IGNORECASE)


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
