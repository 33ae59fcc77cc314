"""The files that hold a logbook in a result folder."""

from pathlib import Path

from cpue.logbook.logbook import SOURCE, Logbook
from cpue.storage import write_table

GROOMING_FILES = ("groomed.csv", "grooming.csv", "rejected.csv")


def write_grooming(logbook: Logbook, folder: str | Path) -> list[Path]:
    """Write the records kept, the count for each rule, and each record removed."""
    records = logbook.records
    groomed = records[[*records.columns.drop(SOURCE), *SOURCE]]
    paths = [Path(folder) / name for name in GROOMING_FILES]
    for table, path in zip((groomed, logbook.grooming, logbook.rejected), paths, strict=True):
        write_table(table, path, digits=15 if table is groomed else 10)
    return paths
