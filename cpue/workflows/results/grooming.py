"""What `cpue.groom` returns."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields, replace
from typing import Any, Self

import pandas as pd

from cpue.logbook import Account, Logbook, account_of, read_logbook
from cpue.logbook.files import grooming_tables
from cpue.report.page import Page
from cpue.report.summary import Summary
from cpue.tables import FileCopy
from cpue.workflows.results.base import Result
from cpue.workflows.results.stored import Stored


@dataclass(frozen=True, eq=False, repr=False)
class Grooming(Result, Logbook):
    """A groomed `Logbook`, which `standardise` and `compare` take as it is.

    Attributes:
        records: The records that were kept.
        grooming: For each rule, the records `removed` and `remaining`, and the catch removed.
        rejected: The `file`, `line` and `rule` of each record that was removed.
        roles: The header of the column that plays each role.
    """

    command = "groom"
    _notice_form = str

    @property
    def logbook(self) -> Logbook:
        """The same records and history, apart from any folder."""
        return Logbook(**{each.name: getattr(self, each.name) for each in fields(Logbook)})

    @property
    def account(self) -> Account:
        """How the files were read. Print it, or take its `table()`."""
        return self._stored.account if self._stored else account_of(self.logbook)

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """Each table of the result folder, by name."""
        return self._stored.tables() if self._stored else grooming_tables(self.logbook)

    def drop(self, *args: Any, **kwargs: Any) -> Logbook:
        """As `Logbook.drop`. What is left is no longer this result."""
        return self.logbook.drop(*args, **kwargs)

    @property
    def _headline(self) -> str:
        kept, removed = self.grooming["remaining"].iloc[-1], self.grooming["removed"].sum()
        return f"{kept:,} records kept, {removed:,} removed"

    def _summary(self) -> Summary:
        tables = {"Records, by rule": self.grooming}
        return Summary("A groomed logbook", self.account.headlines(), tables, self._announced)

    def _pages(self) -> Iterator[Callable[[], Page]]:
        yield from ()

    @classmethod
    def _read(cls, stored: Stored) -> Self:
        if stored.record.get("public"):
            empty = Logbook(pd.DataFrame(), stored.table("grooming"), pd.DataFrame())
            return cls._from(empty, notices=stored.notices)
        month = stored.record["settings"]["read"].get("year_start_month")
        logbook = stored_logbook(stored, month)
        roles = logbook.roles | stored.record.get("roles", {})
        return cls._from(logbook, roles=roles, notices=stored.notices)


def stored_logbook(stored: Stored, year_start_month: int | None = None) -> Logbook:
    """A folder's groomed records, with their history and their places in the original files."""
    places = stored.table("groomed")[["source_file", "source_line"]]
    groomed = FileCopy("groomed.csv", stored.files["groomed.csv"])
    logbook = read_logbook(groomed, year_start_month=year_start_month)
    records = logbook.records.drop(columns=[f"{name}_original" for name in places], errors="ignore")
    return replace(
        logbook,
        records=records.assign(**places),
        grooming=stored.table("grooming"),
        rejected=stored.table("rejected"),
    )
