"""Read logbooks, map their columns, groom them and find their areas."""

from cpue.logbook.area_map import AreaMap
from cpue.logbook.calendar import Calendar
from cpue.logbook.logbook import Logbook

__all__ = ["AreaMap", "Calendar", "Logbook"]
