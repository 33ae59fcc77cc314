"""Read tables in the formats that people save, keeping the source line of each row."""

from cpue.tables.load import FileCopy, TableSource, load_table
from cpue.tables.settings import TableSettings
from cpue.tables.table import Table

__all__ = ["FileCopy", "Table", "TableSettings", "TableSource", "load_table"]
