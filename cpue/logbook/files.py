"""The files that hold a logbook in a result folder."""

from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from cpue.errors import Notice
from cpue.logbook.account import account_of
from cpue.logbook.logbook import SOURCE, Logbook
from cpue.storage import RECORD_DIGITS, write_table

GROOMING_TABLES = ("groomed", "grooming", "rejected", "account")
GROOMING_FILES = tuple(f"{name}.csv" for name in GROOMING_TABLES)


def grooming_tables(logbook: Logbook, notices: Iterable[Notice] = ()) -> dict[str, pd.DataFrame]:
    """The records kept, the count for each rule, each record removed, and the account.

    `notices` are the run's, of which those with a topic join the account.
    """
    records = logbook.records
    groomed = records[[*records.columns.drop(SOURCE), *SOURCE]]
    tables = (groomed, logbook.grooming, logbook.rejected, account_of(logbook, notices).table())
    return dict(zip(GROOMING_TABLES, tables, strict=True))


def write_grooming(
    logbook: Logbook, folder: str | Path, notices: Iterable[Notice] = ()
) -> list[Path]:
    """Write each of `grooming_tables`."""
    for name, table in grooming_tables(logbook, notices).items():
        write_table(table, Path(folder) / f"{name}.csv", RECORD_DIGITS if name == "groomed" else 10)
    return [Path(folder) / name for name in GROOMING_FILES]
