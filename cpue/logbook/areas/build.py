"""Build the map of a logbook's areas."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from cpue.errors import InputError, Notice, listing
from cpue.logbook.area_map import AreaMap
from cpue.logbook.areas import codes
from cpue.logbook.areas.area_file import AreaFile, keyed
from cpue.logbook.areas.attributes import area_weights, unused_columns
from cpue.logbook.areas.chain import chain_areas
from cpue.logbook.areas.edge_list import read_edge_list
from cpue.logbook.areas.polygons import is_polygon_file, read_polygons
from cpue.logbook.areas.regions import area_regions
from cpue.logbook.areas.settings import AreaSettings
from cpue.logbook.areas.stocks import pau3_notices, stock_areas
from cpue.logbook.logbook import Logbook
from cpue.settings import validate
from cpue.tables import TableSource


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
        raise InputError("No record has an area. Name their column with --column area=NAME.")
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
        remedy = "Raise `neighbour_metres` to bridge gaps." * (file.polygons is not None)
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
    remedy = "If these are not one stock, set `stock` or `exclude`." * is_doubtful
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
    notice = Notice("areas-excluded", f"Then left out: {listing(names)}.", warning=False)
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
