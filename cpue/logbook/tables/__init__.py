"""Read any table as people save it, remembering the line that each row came from."""

from cpue.logbook.tables.load import TableSource, load_table
from cpue.logbook.tables.settings import TableSettings
from cpue.logbook.tables.table import Table

__all__ = ["Table", "TableSettings", "TableSource", "load_table"]
