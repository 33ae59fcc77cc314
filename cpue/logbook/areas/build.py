"""Build the map of a logbook's areas."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from cpue.errors import InputError, Notice, listing
from cpue.logbook.areas import codes
from cpue.logbook.areas.area_file import (
    STOCK_HEADERS,
    AreaFile,
    AreaSettings,
    area_weights,
    attribute,
    keyed,
    unused_columns,
)
from cpue.logbook.areas.codes import (
    PAU3_PARTS,
    general_stocks,
    is_long_paua_code,
    paua_stock,
    paua_stocks,
    undivided,
)
from cpue.logbook.areas.edge_list import read_edge_list
from cpue.logbook.areas.polygons import is_polygon_file, read_polygons
from cpue.logbook.areas.regions import area_regions
from cpue.logbook.logbook import AreaMap, Logbook
from cpue.options import spell
from cpue.settings import validate
from cpue.tables import TableSource
from cpue.tables.headers import header_key

_NUMBERED = re.compile(r"(.*?)([0-9]{1,9})")
_LONGEST_UNFISHED_RUN = 10


def chain_areas(
    fished: Sequence[str], unfished: Sequence[str], fill: bool
) -> tuple[list[str], list[tuple[int, int]] | None, Notice]:
    """Chain numbered areas along the coast, and return their names and neighbouring pairs.

    With `fill`, short runs of missing numbers are added as unfished areas.
    """
    known = [*fished, *unfished]
    series: dict[str, dict[int, str]] = defaultdict(dict)
    for name in known:
        if numbered := _NUMBERED.fullmatch(name):
            series[numbered[1]][int(numbered[2])] = name
    unnumbered = sorted(set(known) - {name for s in series.values() for name in s.values()})
    if len(unnumbered) >= len(known) / 2:
        message = "The areas are not numbered, so their neighbours are unknown."
        return (
            sorted(known),
            None,
            Notice("no-neighbours", message, f"Give {spell('areas')}.", False),
        )

    names: list[str] = []
    edges: list[tuple[int, int]] = []
    for prefix, spellings in sorted(series.items()):
        digits = min(len(name) for name in spellings.values()) - len(prefix)
        for stretch in _stretches(sorted(spellings), fill):
            edges += pairwise(range(len(names), len(names) + len(stretch)))
            names += [spellings.get(n, f"{prefix}{n:0{digits}}") for n in stretch]
    names += unnumbered
    return names, edges, _describe_chain(names, len(names) - len(edges), set(fished))


def _stretches(numbers: list[int], fill: bool) -> list[range]:
    """Split numbers into unbroken runs, filling no gaps if that would invent most of the areas."""
    for longest in (_LONGEST_UNFISHED_RUN * fill, 0):
        breaks = [(a, b) for a, b in pairwise(numbers) if b - a > longest + 1]
        firsts = [numbers[0], *(b for _, b in breaks)]
        lasts = [*(a for a, _ in breaks), numbers[-1]]
        stretches = [range(first, last + 1) for first, last in zip(firsts, lasts, strict=True)]
        if sum(map(len, stretches)) <= 2 * len(numbers):
            break
    return stretches


def _describe_chain(names: list[str], parts: int, fished: set[str]) -> Notice:
    message = f"The {len(names)} areas were taken to form a chain along the coast, in number order"
    message += f", in {parts} separate stretches." if parts > 1 else "."
    if unfished := [name for name in names if name not in fished]:
        message += f" These were never fished, but are included: {listing(unfished)}."
    return Notice(
        "areas-chained", message, f"Give {spell('areas')} to use real neighbours.", warning=False
    )


def stock_areas(
    file: AreaFile, fished: dict[str, str], species: Collection[str], wanted: str | None
) -> tuple[set[str], list[str]]:
    """The keys of the areas that count, and the stocks they make up, if that is known."""
    if wanted and wanted.lower() == "all":
        return set(file.labels), []
    stocks, is_general = _stocks_by_area(file, fished)
    if wanted:
        if not is_general:
            stocks = {key: _with_pau3_parts(key, found) for key, found in stocks.items()}
        known = sorted(set().union(*stocks.values()))
        chosen = {stock for stock in known if header_key(stock) == header_key(wanted)}
        if not chosen:
            raise InputError(
                f"No area of {file.name} is in the stock {wanted!r}. Set `stock` to one of: "
                f"{listing(['all', *known], 20)}."
            )
        if outside := [name for key, name in fished.items() if not stocks[key] & chosen]:
            raise InputError(
                f"The logbook has areas outside {wanted}: {listing(outside, 30)}. Remove their "
                "records with a rule, or change `stock`."
            )
    elif is_general:  # these straddle stocks, so only one that holds every fished area will do
        shared = set.intersection(*(stocks[key] for key in fished))
        chosen = {stock for stock in shared if stock[:3] in species}
        chosen = chosen if len(chosen) == 1 else set()
    else:
        chosen = set().union(*(stocks[key] for key in fished))
    if not chosen:
        return set(file.labels), []
    return {key for key in file.labels if stocks[key] & chosen} | set(fished), sorted(chosen)


def pau3_notices(stocks: list[str], fished: Collection[str], wanted: str | None) -> list[Notice]:
    """PAU 3 is one stock unless the user says otherwise, as older logbooks cover all of it."""
    parts = set().union(*map(paua_stocks, fished)) & PAU3_PARTS
    if wanted or stocks != ["PAU3"] or len(parts) != 1 or not all(map(paua_stock, fished)):
        return []
    part = parts.pop()
    message = f"Every fished area is in {part}, but the index covers all of PAU3."
    remedy = f'Set stock = "{part}", or stock = "PAU3" to keep both parts.'
    return [Notice("stock-divided", message, remedy, topic="space")]


def _with_pau3_parts(key: str, stocks: set[str]) -> set[str]:
    named = {header_key(stock).upper() for stock in stocks}
    if "PAU3" in named:
        return stocks | (paua_stocks(key) & PAU3_PARTS)
    return stocks | {undivided(stock) for stock in named & PAU3_PARTS}


def _stocks_by_area(file: AreaFile, fished: dict[str, str]) -> tuple[dict[str, set[str]], bool]:
    if column := attribute(file, None, *STOCK_HEADERS):
        return {key: {str(column[key])} if key in column else set() for key in file.labels}, False
    paua = {key: paua_stock(key) for key in file.labels}
    # Plain numbers could be any fishery's areas, unless PAU 5's lettered areas are among them.
    is_national = all(paua.values()) and {"PAU5A", "PAU5B", "PAU7"} <= set(paua.values())
    if is_national or any(map(is_long_paua_code, [*fished.values(), *file.labels.values()])):
        return {key: {stock} if stock else set() for key, stock in paua.items()}, False
    return {key: general_stocks(key) for key in file.labels}, True


def build_area_map(
    logbook: Logbook,
    source: TableSource | None = None,
    settings: AreaSettings | None = None,
    **options: Any,
) -> AreaMap:
    """The areas that an index sums over.

    `source` is polygons (a file or a GeoDataFrame), a table of neighbouring pairs, or a table of
    areas with weights or regions. `options` are fields of `AreaSettings`.
    """
    given = settings.model_dump(exclude_unset=True) if settings else {}
    settings = validate(AreaSettings, given | options, "Areas")
    fished = logbook.records[logbook.column("area")].dropna().unique().tolist()
    if not fished:
        raise InputError(
            f"No record has an area. Name their column with {spell('columns', {'area': 'NAME'})}."
        )
    file = None
    if source is None:
        listed = settings.weights if isinstance(settings.weights, dict) else ()
        areas = _chained(fished, listed, fill=not listed)
    else:
        keys = keyed(fished, "The logbook")
        file = (read_polygons if is_polygon_file(source) else read_edge_list)(
            source, keys, settings
        )
        areas = _from_file(logbook, file, keys, settings)
    areas = _without(areas, settings.exclude, fished)
    regions, notices = area_regions(logbook, areas.names, areas.edges, file, settings.regions)
    if (weights := area_weights(areas.names, file, settings.weights)) is not None:
        column = settings.weights or (file and file.weights)
        by = f" by {column!r}" if isinstance(column, str) else ""
        message = f"Areas are weighted{by}, from {weights.min():g} to {weights.max():g}."
        notices.append(Notice("areas-weighted", message, warning=False, topic="space"))
        areas = replace(areas, weights=weights)
    if file is not None:
        notices += unused_columns(file, settings, weights is not None)
    return replace(areas, regions=regions, notices=(*areas.notices, *notices))


def _chained(fished: list[str], listed: Iterable[str], fill: bool) -> AreaMap:
    fished_keys = set(map(codes.area_key, fished))
    unfished = [
        codes.spelled_like(name, fished)
        for name in listed
        if codes.area_key(name) not in fished_keys
    ]
    names, edges, notice = chain_areas(fished, unfished, fill)
    pairs = None if edges is None else _pairs(edges)
    return AreaMap(tuple(names), pairs, np.ones(len(names)), notices=(notice,))


def _from_file(
    logbook: Logbook, file: AreaFile, fished: dict[str, str], settings: AreaSettings
) -> AreaMap:
    _refuse_unknown_areas(logbook, file, fished)
    species = logbook.records["species_code"].unique() if logbook.has("species_code") else ()
    keys, stocks = stock_areas(file, fished, set(species), settings.stock)
    spellings = list(fished.values())
    names = {
        key: fished.get(key) or codes.spelled_like(file.labels[key], spellings) for key in keys
    }
    order = sorted(keys, key=lambda key: codes.natural_order(names[key]))
    ordered = tuple(names[key] for key in order)
    notices = (*file.notices, _describe(file, ordered, len(fished), stocks, settings))
    notices += (*pau3_notices(stocks, spellings, settings.stock),)
    if file.edges is None:
        chain = _chained(spellings, ordered, fill=False)
        return replace(chain, notices=(*notices, *chain.notices))
    position = {key: number for number, key in enumerate(order)}
    edges = _pairs((position[a], position[b]) for a, b in file.edges if a in keys and b in keys)
    if islands := [ordered[area] for area in np.setdiff1d(np.arange(len(order)), edges)]:
        remedy = "Raise `neighbour_metres` to bridge gaps." if file.polygons is not None else ""
        message = f"These areas have no neighbour: {listing(islands)}."
        notices += (Notice("islands", message, remedy, warning=len(islands) > len(order) / 2),)
    polygons = None if file.polygons is None else file.polygons.loc[order].reset_index(drop=True)
    return AreaMap(ordered, edges, np.ones(len(order)), polygons=polygons, notices=notices)


def _refuse_unknown_areas(logbook: Logbook, file: AreaFile, fished: dict[str, str]) -> None:
    unknown = sorted(
        (n for k, n in fished.items() if k not in file.labels), key=codes.natural_order
    )
    if unknown:
        count = logbook.records["area"].isin(unknown).sum()
        lack = "no polygon" if file.polygons is not None else "no row"
        raise InputError(
            f"{count:,} records are in areas that have {lack} in {file.name}: "
            f"{listing(unknown, 60)}. Its areas are {listing(file.labels.values(), 5)}. Add them "
            f'to it, or remove the records with a rule such as drop = "area in {unknown[:2]}".'
        )


def _describe(
    file: AreaFile, names: tuple[str, ...], fished: int, stocks: list[str], settings: AreaSettings
) -> Notice:
    which = f"the {len(names)} areas of {listing(stocks)}" if stocks else f"all {len(names)} areas"
    among = f", among the {len(file.labels)}" if len(names) < len(file.labels) else ""
    message = (
        f"The index covers {which} ({names[0]} to {names[-1]}){among} in {file.name}; "
        f"{fished} were fished."
    )
    is_doubtful = not settings.stock and (len(stocks) > 1 or fished < len(names) / 2)
    remedy = "If these are not one stock, set `stock` or `exclude`." if is_doubtful else ""
    return Notice("areas-used", message, remedy, is_doubtful, "space")


def _without(areas: AreaMap, excluded: tuple[str, ...], fished: list[str]) -> AreaMap:
    if not excluded:
        return areas
    unfished = {codes.area_key(name): name for name in areas.names if name not in fished}
    if wrong := [name for name in excluded if codes.area_key(name) not in unfished]:
        raise InputError(
            f"`exclude` lists {listing(wrong)}, but only the stock's unfished areas can be left "
            "out. Remove a fished area's records with a rule first, or give it a weight of 0."
        )
    names = [unfished[codes.area_key(name)] for name in excluded]
    kept = ~np.isin(areas.names, names)
    edges, polygons = areas.edges, areas.polygons
    notice = Notice(
        "areas-excluded", f"These areas were then excluded: {listing(names)}.", warning=False
    )
    return AreaMap(
        tuple(name for name in areas.names if name not in names),
        None if edges is None else (np.cumsum(kept) - 1)[edges[kept[edges].all(axis=1)]],
        areas.weights[kept],
        polygons=None if polygons is None else polygons[kept].reset_index(drop=True),
        notices=(*areas.notices, notice),
    )


def _pairs(edges: Iterable[tuple[int, int]]) -> np.ndarray:
    """Each pair once, the lower position first."""
    pairs = sorted({(min(a, b), max(a, b)) for a, b in edges if a != b})
    return np.array(pairs, dtype=int).reshape(-1, 2)
