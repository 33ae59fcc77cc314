"""The region of each area, and of each record."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cpue.errors import InputError, Notice, listing
from cpue.logbook.areas.area_file import AreaFile, attribute
from cpue.logbook.areas.codes import area_key, pau7_regions
from cpue.logbook.logbook import AreaMap, Logbook
from cpue.options import spell
from cpue.tables.cells import parse_text
from cpue.tables.table import commonest

Regions = tuple[str | None, ...]


def add_regions(logbook: Logbook, areas: AreaMap | None = None) -> Logbook:
    """Give each record its area's region: from `areas`, or else as published for PAU 7.

    A logbook that has regions is returned as it is.
    """
    if logbook.has("region"):
        return logbook
    codes, notices = logbook.records[logbook.column("area")], []
    if areas is not None and areas.regions is not None:
        regions = {n: r for n, r in zip(areas.names, areas.regions, strict=True) if r is not None}
    else:
        regions = pau7_regions(codes.dropna().unique())
        message = "Regions are those published for PAU 7 (FAR 2023/17)."
        notices.append(Notice("regions-published", message, warning=False))
    column = parse_text(codes.map(regions))
    if column.isna().all():
        raise InputError(
            "The records have no regions. Name their column with "
            f"{spell('columns', {'region': 'NAME'})}, or give {spell('areas')} a file with a "
            "region column."
        )
    if len(lacking := codes[column.isna()].dropna()):
        message = (
            f"{len(lacking):,} records are in areas with no region: {listing(lacking.unique())}."
        )
        notices.append(
            Notice("areas-without-region", message, f"Give {spell('areas')} a region for each.")
        )
    return replace(logbook, records=logbook.records.assign(region=column)).noting(*notices)


def area_regions(
    logbook: Logbook,
    names: Sequence[str],
    edges: np.ndarray | None,
    file: AreaFile | None,
    given: str | dict[str, tuple[str, ...]] | None,
) -> tuple[Regions | None, list[Notice]]:
    if logbook.has("region"):
        if given:
            raise InputError(
                "Regions are set for the areas, but the logbook has its own. Remove the setting, "
                f"or ignore the logbook's with {spell('columns', {'region': 'none'})}."
            )
        return _from_logbook(logbook, names, edges)
    by_key = _inverted(given) if isinstance(given, dict) else attribute(file, given, "region")
    if not by_key:
        return None, []
    return tuple(str(by_key[key]) if key in by_key else None for key in map(area_key, names)), []


def _inverted(regions: dict[str, tuple[str, ...]]) -> dict[str, object]:
    by_key: dict[str, object] = {}
    for region, names in regions.items():
        for name in names:
            if (other := by_key.setdefault(area_key(name), region)) != region:
                raise InputError(f"Area {name} is in both {other} and {region}. Choose one.")
    return by_key


def _from_logbook(
    logbook: Logbook, names: Sequence[str], edges: np.ndarray | None
) -> tuple[Regions, list[Notice]]:
    areas, regions = logbook.records["area"], logbook.records["region"]
    usual = commonest(regions, areas).to_dict()
    found = _fill_enclosed([usual.get(name) for name in names], edges)
    notices = []
    counts = regions.groupby(areas).nunique()
    if len(split := counts.index[counts > 1]):
        message = (
            "These areas have records in several regions, and were assigned to their commonest: "
            f"{listing(split)}."
        )
        notices.append(
            Notice("areas-split", message, "Correct the region column if this is an error.")
        )
    if lacking := [name for name, region in zip(names, found, strict=True) if region is None]:
        message = f"These areas count in the whole stock but in no region: {listing(lacking)}."
        notices.append(Notice("areas-without-region", message, warning=False))
    return tuple(found), notices


def _fill_enclosed(regions: list[str | None], edges: np.ndarray | None) -> list[str | None]:
    """A patch of areas with no region joins the one region that borders it."""
    if edges is None or None not in regions:
        return regions
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    unknown = np.array([region is None for region in regions])
    inner = edges[unknown[edges].all(axis=1)]
    graph = coo_array((np.ones(len(inner)), tuple(inner.T)), shape=(len(regions),) * 2)
    _, patches = connected_components(graph, directed=False)
    borders: dict[int, set[str | None]] = {patch: set() for patch in patches}
    for area, neighbour in np.vstack([edges, edges[:, ::-1]]):
        borders[patches[area]] |= {regions[neighbour]} - {None}
    return [
        region or (next(iter(borders[patch])) if len(borders[patch]) == 1 else None)
        for region, patch in zip(regions, patches, strict=True)
    ]
