"""Read any table as people save it, remembering the line that each row came from."""

from cpue.tables.load import FileCopy, TableSource, load_table
from cpue.tables.settings import TableSettings
from cpue.tables.table import Table

__all__ = ["FileCopy", "Table", "TableSettings", "TableSource", "load_table"]
