"""Read logbooks, map their columns, groom them and find their areas."""

from cpue.logbook.account import Account, account_of, write_grooming
from cpue.logbook.areas.area_file import AreaSettings
from cpue.logbook.areas.build import build_area_map
from cpue.logbook.areas.polygons import Projection
from cpue.logbook.areas.regions import add_regions
from cpue.logbook.calendar import Calendar, read_years
from cpue.logbook.grooming.apply import apply_rules
from cpue.logbook.grooming.fleet import core_fleet, trips_by_year
from cpue.logbook.grooming.rules import RuleSet, RuleSource, load_rules, preset_names
from cpue.logbook.logbook import AreaMap, Logbook
from cpue.logbook.read import LogbookSource, read_logbook
from cpue.logbook.settings import ReadSettings
from cpue.tables import Table, TableSettings, TableSource, load_table

__all__ = [
    "Account",
    "AreaMap",
    "AreaSettings",
    "Calendar",
    "Logbook",
    "LogbookSource",
    "Projection",
    "ReadSettings",
    "RuleSet",
    "RuleSource",
    "Table",
    "TableSettings",
    "TableSource",
    "account_of",
    "add_regions",
    "apply_rules",
    "build_area_map",
    "core_fleet",
    "load_rules",
    "load_table",
    "preset_names",
    "read_logbook",
    "read_years",
    "trips_by_year",
    "write_grooming",
]
