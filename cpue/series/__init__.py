"""The one reader of yearly series, such as indices and catch histories, with its checks.

Call `read_index` or `read_catch` on a `Table`. Each finds the years and the values, refuses what
cannot be right, and warns of what is doubtful.
"""

from cpue.series.checks import value_warnings
from cpue.series.read import (
    CATCH_HEADERS,
    INDEX_HEADERS,
    YEAR_HEADERS,
    YearlySeries,
    check_unique,
    names_whole_stock,
    read_catch,
    read_index,
    table_years,
)

__all__ = [
    "CATCH_HEADERS",
    "INDEX_HEADERS",
    "YEAR_HEADERS",
    "YearlySeries",
    "check_unique",
    "names_whole_stock",
    "read_catch",
    "read_index",
    "table_years",
    "value_warnings",
]
