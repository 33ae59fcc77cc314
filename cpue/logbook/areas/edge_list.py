"""Read a table of neighbouring pairs, or a table of areas with their weights and regions."""

import re
from collections.abc import Collection
from dataclasses import replace

import pandas as pd

from cpue.errors import InputError, Notice, listing
from cpue.logbook.areas.area_file import (
    AREA_HEADERS,
    STOCK_HEADERS,
    AreaFile,
    AreaSettings,
    is_a_size,
    may_be_a_size,
)
from cpue.logbook.areas.codes import area_key
from cpue.tables import Table, TableSource, load_table

_PAIRED = {"from": "to", "area_1": "area_2", "area_a": "area_b", "source": "target"}
_NEIGHBOUR = re.compile(r"(?i)neigh|adj|^to$")
_COUNT = re.compile(r"(?i)^(n|no|num|number)[\W_]|count|length|km")
_GROUPING = re.compile(r"(?i)region|stock|qma")
_LIST = r"[,;|]|\d +\w*\d"
_ATTRIBUTES = ("weight", "region")
_LAYOUTS = (
    "Give two columns, headed area and neighbour, with a row for each pair; or head them area "
    "and weight."
)


def read_edge_list(
    source: TableSource, fished: Collection[str], settings: AreaSettings
) -> AreaFile:
    """Read the table, whose header is optional. An area listed with no neighbour is an island."""
    table = _load(source, fished)
    named = [name for name in (settings.weights, settings.regions) if isinstance(name, str)]
    attributes = {table.find(name) for name in (*_ATTRIBUTES, *named)}
    columns = [header for header in table.headers if header not in attributes]
    if len(columns) > 1 and _numbers_rows(table, columns):
        columns = columns[1:]
    if not columns or _is_matrix(table, fished):
        raise InputError(f"{table.name} is neither polygons nor a list of neighbours. {_LAYOUTS}")
    first = _area_column(table, columns, fished, settings.name_column)
    areas = table.text(first, gaps=False)
    keys = areas.map(area_key)
    others = [header for header in columns if header != first]
    beside = [h for h in others if _holds_neighbours(table, h, first, keys, fished)]
    ends = [table.text(header) for header in beside]
    for header, codes in zip(beside, ends, strict=True):
        is_list = codes.str.contains(_LIST, na=False)
        table.check(is_list, header, "names several areas. Give each pair its own row.")
    labels = {area_key(code): code for code in pd.concat([areas, *ends]).dropna()}
    spare = [h for h in table.headers if h in {*others, *attributes} - {*beside}]
    found = AreaFile(table.name, labels, None, table, tuple(keys), spare=tuple(spare))
    notices = (*table.notices, _describe(table, first, beside))
    if not beside:
        # If a table holds only one size for each area, that size must be meant as the weight.
        is_weight = len(spare) == 1 and is_a_size(spare[0]) and found.holds_numbers(spare[0])
        return replace(found, weights=spare[0] if is_weight else "weight", notices=notices)
    pairs = [(keys[row], area_key(code)) for codes in ends for row, code in codes.dropna().items()]
    # A `weight` beside a pair belongs to the pair, so only a column that the user names is used to
    # weight the areas.
    return replace(found, edges=pairs, uses_usual_columns=bool(named), notices=notices)


def _load(source: TableSource, fished: Collection[str]) -> Table:
    expected = (*_PAIRED, *_PAIRED.values(), *AREA_HEADERS, "neighbour", "neighbor", *_ATTRIBUTES)
    table = load_table(source, expected=expected, headed=False)
    if not isinstance(source, pd.DataFrame) and _starts_with_header(table, fished):
        return load_table(source, expected=expected)
    return table


def _starts_with_header(table: Table, fished: Collection[str]) -> bool:
    """Whether the first row is a header, which is so if none of its cells names an area."""
    if not all(map(_is_unnamed, table.headers)):
        return False
    first = [cell for cell in table.cells.iloc[0] if cell]
    known = {*fished, *(area_key(cell) for cell in table.cells.iloc[1:].to_numpy().ravel())}
    return not any(area_key(cell) in known or cell.isdigit() for cell in first)


def _is_unnamed(header: str) -> bool:
    return header.startswith("column_")


def _numbers_rows(table: Table, columns: list[str]) -> bool:
    is_alone = _is_unnamed(columns[0]) and not any(map(_is_unnamed, columns[1:]))
    return is_alone and (len(columns) > 2 or bool(table.find(*AREA_HEADERS)))


def _is_matrix(table: Table, fished: Collection[str]) -> bool:
    is_wide = len(table.headers) > 3 and all(map(_is_unnamed, table.headers))
    return is_wide or sum(area_key(header) in fished for header in table.headers) > 2


def _area_column(
    table: Table, columns: list[str], fished: Collection[str], given: str | None
) -> str:
    """Choose the column of area codes, preferring a usual header if its values match the areas."""
    if header := table.find(given or "") or table.find(*_PAIRED):
        return header
    usual = [header for header in map(table.find, AREA_HEADERS) if header]
    whole = [h for h in columns if not table.text(h).hasnans and not _NEIGHBOUR.search(h)]

    def merit(header: str) -> tuple[bool, bool, bool]:
        keys = set(table.text(header).dropna().map(area_key))
        matches = not keys.isdisjoint(fished)
        return matches and header in usual, keys >= set(fished), matches

    return max([*usual, *whole] or columns, key=merit)


def _holds_neighbours(
    table: Table, header: str, first: str, areas: pd.Series, fished: Collection[str]
) -> bool:
    """Whether a column lists neighbours, and not sizes, regions or other attributes."""
    cells = table.text(header).dropna()
    keys = cells.str.split(r"[,;|]", regex=True).str[0].map(area_key)
    listed = set(areas)
    is_known = keys.isin([*listed, *fished])
    if (cells.str.fullmatch(r"\d*[.,]\d+") & ~is_known).any() and not any("." in a for a in listed):
        return False
    if _NEIGHBOUR.search(header):
        return not _COUNT.search(header)
    if any((table.find(a), table.find(b)) == (first, header) for a, b in _PAIRED.items()):
        return True
    if may_be_a_size(header) or _GROUPING.search(header) or table.find(*STOCK_HEADERS) == header:
        return False
    is_self = keys == areas[keys.index]
    if is_self.all():  # the same codes in another spelling, or no values
        return False
    unlisted = set(fished) - listed
    if unlisted and unlisted <= set(keys):
        return True
    if is_known.mean() < 0.5:
        return False
    if areas.duplicated().any():
        return True
    if not cells.str.fullmatch(r"\d\d?").all():  # a grouping repeats its few codes
        return bool(2 * keys.nunique() > len(keys))
    # Small whole numbers could be anything, unless they lead from each area to another.
    return bool(keys.is_unique and not is_self.any() and (~is_known).sum() <= 1)


def _describe(table: Table, first: str, beside: list[str]) -> Notice:
    neighbours = f"their neighbours in {listing(map(repr, beside))}" if beside else "no neighbours"
    message = f"{table.name} lists areas in the column {first!r}, and {neighbours}."
    return Notice("area-columns", message, warning=False, topic="space")
