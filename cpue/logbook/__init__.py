"""Read logbooks, map their columns, groom them and find their areas."""

from cpue.logbook.area_map import AreaMap
from cpue.logbook.areas.build import build_area_map
from cpue.logbook.calendar import Calendar
from cpue.logbook.logbook import Logbook
from cpue.logbook.read import LogbookSource, read_logbook
from cpue.logbook.settings import ReadSettings
from cpue.logbook.tables import Table, TableSettings, TableSource, load_table
from cpue.logbook.timing import read_years

__all__ = [
    "AreaMap",
    "Calendar",
    "Logbook",
    "LogbookSource",
    "ReadSettings",
    "Table",
    "TableSettings",
    "TableSource",
    "build_area_map",
    "load_table",
    "read_logbook",
    "read_years",
]
