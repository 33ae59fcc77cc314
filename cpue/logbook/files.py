"""The files that hold a logbook in a result folder."""

from collections.abc import Iterable
from pathlib import Path

from cpue.errors import Notice
from cpue.logbook.account import account_of
from cpue.logbook.logbook import SOURCE, Logbook
from cpue.storage import write_table

GROOMING_FILES = ("groomed.csv", "grooming.csv", "rejected.csv", "account.csv")


def write_grooming(
    logbook: Logbook, folder: str | Path, notices: Iterable[Notice] = ()
) -> list[Path]:
    """Write the records kept, the count for each rule, each record removed, and the account.

    `notices` are the run's, of which those with a topic join the account.
    """
    records = logbook.records
    groomed = records[[*records.columns.drop(SOURCE), *SOURCE]]
    paths = [Path(folder) / name for name in GROOMING_FILES]
    tables = (groomed, logbook.grooming, logbook.rejected, account_of(logbook, notices).table())
    for table, path in zip(tables, paths, strict=True):
        write_table(table, path, digits=15 if table is groomed else 10)
    return paths
