"""Count who is behind each group of records."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from cpue.errors import InputError, listing
from cpue.logbook import Logbook
from cpue.public.settings import PublicSettings
from cpue.tables.levels import level_codes

FISHER_ROLES = ("vessel", "diver", "client")
_NOBODY = ("", "unknown", "unk", "none", "null", "na", "n/a", "?", "-")


def counted_columns(logbook: Logbook, settings: PublicSettings) -> list[str]:
    columns = [logbook.resolve(name) for name in settings.fishers]
    if empty := [column for column in columns if not logbook.has(column)]:
        raise InputError(f"The column {listing(empty)} is empty. Name another with --fishers.")
    columns = columns or [role for role in FISHER_ROLES if logbook.has(role)]
    if not columns and settings.min_fishers > 1:
        raise InputError(
            "--public counts vessels, divers or clients, and no column is known to name them. "
            "Name one with --fishers HEADER. If the records are nobody's secret, as in a survey, "
            "give --min-fishers 1."
        )
    return list(dict.fromkeys(columns))


@dataclass(frozen=True, eq=False)
class Fishers:
    """A group has enough if each kind of code that it records has `least` different ones.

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
        """For levels that are shown by name. One that has a single fisher may be that fisher."""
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
