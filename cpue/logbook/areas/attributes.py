"""A value for each area, from a column of the areas file or from the settings."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from cpue.errors import InputError, Notice, listing
from cpue.logbook.areas.area_file import STOCK_HEADERS, AreaFile
from cpue.logbook.areas.codes import area_key
from cpue.logbook.areas.settings import AreaSettings
from cpue.logbook.areas.sizes import is_no_size, may_be_a_size
from cpue.tables.headers import header_key

# What a GIS writes for every polygon, which says nothing of habitat.
_GEOMETRY = ("shape", "starea", "stlength")


def attribute(
    file: AreaFile | None, given: str | None, *usual: str, numbers: bool = False
) -> dict[str, object] | None:
    """Area key -> value in the `given` column, or else a `usual` one. None if there is neither."""
    table = file.attributes if file else None
    if file is None or table is None:
        if given:
            raise InputError(f"There is no areas file to hold the column {given!r}. Give --areas.")
        return None
    usual = usual if file.uses_usual_columns else ()
    if not (header := table.require(given) if given else table.find(*usual)):
        return None
    values = table.numbers(header) if numbers else table.text(header)
    if numbers:
        table.check(values < 0, header, "is negative. Give a weight of 0 or more.")
    keys = pd.Series(file.attribute_keys)
    first = values.groupby(keys).transform("first")
    differs = values.notna() & (values != first) & (keys != "")
    table.check(differs, header, "differs from the same area's value above. Give each area one.")
    return dict(zip(keys[first.notna()], first.dropna(), strict=True))


def area_weights(
    names: Sequence[str], file: AreaFile | None, given: str | dict[str, float] | None
) -> np.ndarray | None:
    """None if no weights are given. Otherwise every area must have one."""
    if isinstance(given, dict):
        by_key: dict | None = {area_key(name): weight for name, weight in given.items()}
    else:
        by_key = attribute(file, given, file.weights if file else "", numbers=True)
    if by_key is None:
        return None
    if lacking := [name for name in names if area_key(name) not in by_key]:
        raise InputError(
            f"These areas have no weight: {listing(lacking, 30)}. Give every area one; 0 leaves "
            "an area out of the index."
        )
    weights = np.array([by_key[area_key(name)] for name in names], dtype=float)
    if not weights.any():
        raise InputError("Every area's weight is 0. Give a positive weight to at least one.")
    return weights


def unused_columns(file: AreaFile, settings: AreaSettings, is_weighted: bool) -> Iterator[Notice]:
    """Columns that the user may have meant as weights, regions or neighbours."""
    if (table := file.attributes) is None:
        return
    names = [name for name in (settings.weights, settings.regions) if isinstance(name, str)]
    names += [file.weights, "region", *STOCK_HEADERS] * file.uses_usual_columns
    unused = [header for header in file.spare if header not in map(table.find, names)]
    if "region" in map(header_key, unused) and not settings.regions:
        message = f"{file.name}: the region column is not used, as it stands beside pairs."
        remedy = 'If it is the first area\'s region, set regions = "region" in [areas].'
        yield Notice("area-regions-unused", message, remedy, topic="space")
    sizes = [] if is_weighted else [header for header in unused if _may_weight(file, header)]
    if sizes:
        message = (
            f"{file.name}: {listing(map(repr, sizes))} {'are' if len(sizes) > 1 else 'is'} not "
            "used, so the areas count equally."
        )
        remedy = f'To weight them, set weights = "{sizes[0]}" in [areas] of a --config file'
        remedy += "." if file.edges is not None else ", or head the column weight."
        if file.edges is None and not may_be_a_size(sizes[0]):
            remedy += " If it holds neighbours, head it neighbour."
        yield Notice("area-sizes-unused", message, remedy, topic="space")
    if file.polygons is None and (rest := [h for h in unused if h not in sizes]):
        message = f"{file.name}: these columns are not used: {listing(rest)}."
        yield Notice("area-columns-unused", message, warning=False, topic="space")


def _may_weight(file: AreaFile, header: str) -> bool:
    if file.polygons is not None:
        is_likely = may_be_a_size(header) and not header_key(header).startswith(_GEOMETRY)
    else:
        is_likely = not is_no_size(header)
    return is_likely and file.holds_numbers(header)
