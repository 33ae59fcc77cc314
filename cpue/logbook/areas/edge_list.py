"""Read a table of neighbouring pairs, or a table of areas with their weights and regions."""

import re
from collections.abc import Collection
from dataclasses import replace

import pandas as pd

from cpue.errors import InputError
from cpue.logbook.areas.area_file import AREA_HEADERS, AreaFile
from cpue.logbook.areas.codes import area_key
from cpue.logbook.areas.settings import AreaSettings
from cpue.tables import Table, TableSource, load_table

_FROM = ("from", "area_1", "area_a", "source", *AREA_HEADERS)
_TO = ("to", "area_2", "area_b", "target", "neighbour", "neighbor", "neighbours", "neighbors")
_ATTRIBUTES = ("weight", "region")


def read_edge_list(
    source: TableSource, fished: Collection[str], settings: AreaSettings
) -> AreaFile:
    """The header is optional. An area with no neighbour beside it is an island."""
    expected = (*_FROM, *_TO, *_ATTRIBUTES)
    table = load_table(source, expected=expected, headed=False)
    if not isinstance(source, pd.DataFrame) and _starts_with_header(table, fished):
        table = load_table(source, expected=expected)
    named = [name for name in (settings.weights, settings.regions) if isinstance(name, str)]
    attributes = {table.find(name) for name in (*_ATTRIBUTES, *named)}
    columns = [header for header in table.headers if header not in attributes]
    first, second = table.find(settings.name_column or "", *_FROM), table.find(*_TO)
    if first and (second or attributes != {None}):
        columns = [first, second] if second else [first]
    elif len(columns) == 3 and [c.startswith("column_") for c in columns] == [True, False, False]:
        columns = columns[1:]  # row numbers
    if not 1 <= len(columns) <= 2 or (not second and _holds_a_measure(table, columns)):
        raise InputError(
            f"{table.name} is neither polygons nor a list of neighbours. Give two columns, headed "
            "area and neighbour, with a row for each pair; or head them area and weight."
        )
    ends = [table.text(columns[0], gaps=False), *(table.text(c) for c in columns[1:])]
    for column, codes in zip(columns[1:], ends[1:], strict=True):
        is_list = codes.str.contains(r"[,;|]|\d +\w*\d", na=False)
        table.check(is_list, column, "names several areas. Give each pair its own row.")
    labels = {area_key(code): code for code in pd.concat(ends).dropna()}
    keys = tuple(map(area_key, ends[0]))
    found = AreaFile(table.name, labels, None, table, keys, notices=table.notices)
    if len(ends) == 1:
        return found
    pairs = [(a, area_key(b)) for a, b in zip(keys, ends[1], strict=True) if isinstance(b, str)]
    # A `weight` beside a pair is the pair's, so only a column that the user names is the area's.
    return replace(found, edges=pairs, attributes=table if named else None)


def _holds_a_measure(table: Table, columns: list[str]) -> bool:
    """Numbers beside `area`, such as lengths of coast, must not be taken for neighbours."""
    return columns[0] == table.find("area") and not re.search("(?i)area|neigh|adj", columns[-1])


def _starts_with_header(table: Table, fished: Collection[str]) -> bool:
    """A header holds words that name no area."""
    if not all(header.startswith("column_") for header in table.headers):
        return False
    first = [cell for cell in table.cells.iloc[0] if cell]
    known = {*fished, *(area_key(cell) for cell in table.cells.iloc[1:].to_numpy().ravel())}
    return not any(area_key(cell) in known or cell.isdigit() for cell in first)
