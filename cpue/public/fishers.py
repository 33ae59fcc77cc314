"""Decide whether a group of records has enough fishers, none of whom dominates it."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import scipy

from cpue.errors import InputError, listing
from cpue.logbook import Logbook
from cpue.logbook.checks.names import similar_names, stand_ins
from cpue.options import spell
from cpue.public.settings import PublicSettings
from cpue.tables.headers import header_words
from cpue.tables.table import level_codes

FISHER_ROLES = ("vessel", "diver", "client")

_TITLES = {"mr", "mrs", "ms", "dr", "capt", "fv", "mv", "the", "ltd", "limited"}
_VAGUE = {"unknown", "unk", "not", "missing", "tbc", "tba", "unnamed", "unspecified", "various"}
_JOINED = re.compile(r"\s*(?:[/&+;,]|\band\b)\s*")
_SHORTEST_MISSPELT = 6  # letters; shorter names often differ by just one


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


def cell_numbers(*keys: Any) -> np.ndarray:
    """Number the combinations of `keys`, each of which has a value for each record."""
    table = pd.DataFrame(dict(enumerate(map(np.asarray, keys))))
    return table.groupby(list(table), dropna=False, sort=False).ngroup().to_numpy()


@dataclass(frozen=True, eq=False)
class Fishers:
    """A group of records is safe to publish if it passes two rules in each counted column.

    It needs `least` fishers, and none may have more than `max_share` of its records. If anything
    was caught, the same goes for the fishers who caught it and for their shares of the catch.
    """

    who: pd.DataFrame  # for each record and counted column, a number for its fisher, or NaN
    catch: np.ndarray
    least: int
    max_share: float = 1.0

    @classmethod
    def of(cls, logbook: Logbook, settings: PublicSettings, catch: Any = None) -> "Fishers":
        records = logbook.records
        who = {logbook.header(c): _numbered(records[c]) for c in counted_columns(logbook, settings)}
        catch = np.ones(len(records)) if catch is None else np.nan_to_num(np.asarray(catch, float))
        table = pd.DataFrame(who, range(len(records)))
        return cls(table, catch, settings.min_fishers, settings.largest_share)

    def among(self, rows: np.ndarray) -> "Fishers":
        return replace(self, who=self.who.iloc[rows].reset_index(drop=True), catch=self.catch[rows])

    @property
    def for_names(self) -> "Fishers":
        """Require at least two fishers for a named level, whose name could identify a sole one."""
        return replace(self, least=max(self.least, 2))

    def are_safe(self, cell: np.ndarray) -> np.ndarray:
        """Which cells pass. `cell` numbers the cell of each record, or is −1 if it is in none."""
        count, caught = cell.max(initial=-1) + 1, np.where(self.catch > 0, cell, -1)
        none_caught = ~np.isin(np.arange(count), caught)
        by_records = self._pass(cell, np.ones(len(cell)), count)
        return by_records & (none_caught | self._pass(caught, self.catch, count))

    def allow(self, keys: list[Any], cells: list[Any]) -> np.ndarray:
        """Which `cells` pass. `keys` give the same labels for each record."""
        wanted = pd.MultiIndex.from_arrays([np.asarray(each) for each in cells])
        return wanted.isin(self.passing(*keys))

    def passing(self, *keys: Any) -> pd.MultiIndex:
        """The combinations of `keys`, each with a value for each record, that pass."""
        cell = cell_numbers(*keys)
        first = np.unique(cell, return_index=True)[1][self.are_safe(cell)]
        return pd.MultiIndex.from_arrays([np.asarray(key)[first] for key in keys])

    def are_few(self, selected: np.ndarray) -> bool:
        """Whether there are such records, but they do not pass."""
        return bool(selected.any()) and not self.are_safe(np.where(selected, 0, -1))[0]

    def _pass(self, cell: np.ndarray, amounts: np.ndarray, count: int) -> np.ndarray:
        fewest, is_dominated = np.full(count, np.inf), np.zeros(count, bool)
        for who in self.who.to_numpy(float).T:
            known = (cell >= 0) & ~np.isnan(who)
            pair, pairs = pd.factorize(who[known].astype(np.int64) * count + cell[known])
            owner, own, largest = pairs % count, np.bincount(pair, amounts[known]), np.zeros(count)
            fishers = np.bincount(owner, minlength=count)
            fewest = np.where(fishers > 0, np.minimum(fewest, fishers), fewest)
            np.maximum.at(largest, owner, own)
            is_dominated |= largest > (self.max_share + 1e-9) * np.bincount(owner, own, count)
        return (np.where(np.isfinite(fewest), fewest, 1) >= self.least) & ~is_dominated

    def __str__(self) -> str:
        few = f"fewer than {self.least} fishers (counted by {listing(self.who.columns)})"
        share = f", or one with over {100 * self.max_share:g}% of the catch or records"
        return few + share if self.max_share < 1 else few


def name_words(name: str) -> list[str]:
    """A name's words, without case, accents, leading zeros, doubled vowels or titles such as FV."""
    words = header_words(re.sub(r"['’ʻ]|^(?i:[fm][./]v\.?)", "", name))
    return [plain_spelling(word) for word in words if word not in _TITLES]


def plain_spelling(word: str) -> str:
    return re.sub(r"([aeiou])\1", r"\1", re.sub(r"(?<!\d)0+(?=\d)", "", word))


def nobodies(names: list[str]) -> set[str]:
    """The stand-ins. Each is judged alone, so 0 and 999 are nobody even among similar codes."""
    vague = {name for name in names if _VAGUE.intersection(header_words(name))}
    return vague | {name for name in names if stand_ins([name]) or name.casefold() in ("na", "nan")}


def _numbered(values: pd.Series) -> np.ndarray:
    """Number the fishers. Too high a count would publish too much, so any doubt lowers it."""
    codes, levels = level_codes(values)
    names = [str(name).strip() for name in levels]
    ignored, known = nobodies(names), set(names)
    for name in names:  # a pair who shared a line, as in "Ann & Bo", are not a third fisher
        if len(parts := _JOINED.split(name)) > 1 and known.intersection(parts):
            ignored.add(name)
    real, place = sorted(known - ignored), {name: at for at, name in enumerate(names)}
    groups = [*similar_names(real), *_nearly_alike(real)]
    links = np.array([(place[g[0]], place[name]) for g in groups for name in g], int).reshape(-1, 2)
    graph = scipy.sparse.coo_array((np.ones(len(links)), links.T), shape=(len(names),) * 2)
    person = scipy.sparse.csgraph.connected_components(graph, directed=False)[1]
    numbers = [np.nan if name in ignored else person[place[name]] for name in names]
    return np.append(numbers, np.nan)[codes]


def _nearly_alike(names: list[str]) -> Iterator[list[str]]:
    """Matches too loose to warn of: a word of a longer name, or a slip of one letter."""
    groups, words = defaultdict(list), {name: name_words(name) for name in names}
    alone = {own[0] for own in words.values() if len(own) == 1 and own[0].isalpha()}
    for name, own in words.items():
        keys = {"".join(own), "".join(sorted(own)), *(w for w in own if len(w) > 2 and w in alone)}
        # The last letter is spared, as it tells DiverA from DiverB.
        if min(map(len, own), default=0) > 2 and (text := "".join(own)).isalpha():
            slips = range(len(text) - 1) if len(text) >= _SHORTEST_MISSPELT else ()
            keys |= {text[:at] + text[at + 1 :] for at in slips}
        for key in keys:
            groups[key].append(name)
    return (group for group in groups.values() if len(group) > 1)
