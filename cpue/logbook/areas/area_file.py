"""A file of areas: how to read it, and each area's weight, size and region."""

import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import Field

from cpue.errors import InputError, Notice, listing
from cpue.logbook.areas.codes import area_key
from cpue.options import spell
from cpue.settings import Settings
from cpue.tables import Table
from cpue.tables.headers import header_key, header_words
from cpue.tables.settings import Code
from cpue.tables.units import header_unit

AREA_HEADERS = ("area", "label", "stat_area", "stats_area", "statistical_area", "area_code", "code")
STOCK_HEADERS = ("qma", "fishstock", "fishstock_code", "stock", "stock_code")


@dataclass(frozen=True)
class AreaFile:
    """Areas are known by their `area_key`."""

    name: str
    labels: dict[str, str]  # key -> the file's spelling
    edges: list[tuple[str, str]] | None
    attributes: Table | None = None  # more columns, with the area of each row in `attribute_keys`
    attribute_keys: tuple[str, ...] = ()
    polygons: Any = None  # a GeoSeries indexed by key
    notices: tuple[Notice, ...] = ()
    spare: tuple[str, ...] = ()  # the columns of `attributes` that name no area or neighbour
    weights: str = "weight"  # the column that weights the areas unless the user names one
    uses_usual_columns: bool = True  # whether `weight`, `region` and the like apply unasked

    def holds_numbers(self, header: str) -> bool:
        """Whether the column is mostly numbers. A mistyped cell is reported when it is read."""
        if self.attributes is None or (values := self.attributes.values(header).dropna()).empty:
            return False
        is_number = values.astype(str).str.fullmatch(r"[\d.,]+")
        return values.dtype.kind in "iuf" or 0.5 < is_number.mean() < 1


def keyed(codes: Collection[str], source: str) -> dict[str, str]:
    """Key -> spelling, refusing two spellings of one key."""
    spellings: dict[str, str] = {}
    for code in codes:
        if (other := spellings.setdefault(area_key(code), code)) != code:
            raise InputError(
                f"{source} has the areas {listing([other, code])}, which stand for one area of the "
                "map. Spell them alike, or remove the records that use general areas."
            )
    return spellings


class AreaSettings(Settings):
    """Which areas count, how much each counts, and the region of each."""

    name_column: str | None = Field(
        None, description="The column that names the polygons; by default, the best match."
    )
    layer: str | None = Field(None, description="The layer to read from a GeoPackage.")
    stock: str | None = Field(
        None,
        description="The quota management area whose areas count, such as `PAU7` or `LIN7`, or "
        "`all` for every area in the file. By default, the logbook's own.",
    )
    exclude: tuple[Code, ...] = Field(
        (), description="Unfished areas that do not count, such as reserves."
    )
    neighbour_metres: float = Field(
        1.0, ge=0, description="Polygons this close to each other are neighbours."
    )
    place_within_metres: float = Field(
        100.0,
        ge=0,
        description=(
            "A record with a position but no area is assigned to the nearest polygon "
            "within this distance, in metres."
        ),
    )
    weights: str | dict[str, Annotated[float, Field(ge=0)]] | None = Field(
        None,
        description="Each area's habitat or coastline: a column of the areas file, or a table of "
        "area = weight. By default a column named `weight`, or a table's only other column if "
        "that is a size; or else equal weights.",
    )
    regions: str | dict[str, tuple[Code, ...]] | None = Field(
        None,
        description="Each area's region: a column of the areas file, or a table of region = "
        "[areas]. By default the logbook's regions, or else a column named `region`.",
    )


_SIZES = (
    "size|surface|extent|length|leng|coast|coastline|shore|shoreline|habitat|reef|weights?|"
    "weighting|wt|km|km2|sqkm|m2|ha|hectares?|nmi?2|fraction|frac|proportion|prop|share"
)
_FILLERS = r"of|in|the|total|grid|cell|stratum|sq|square|2|m\b|nmi?|(?:kilo)?met(?:re|er)s"
_SURFACE = re.compile(
    rf"(?:(?:area|size|surface|shape|km2?|sqkm|m2|nmi?2|ha|hectares?|{_FILLERS}) ?)+"
)
_ONLY_SIZE = re.compile(rf"(?:(?:area|{_SIZES}|{_FILLERS}) ?)+")
_SOME_SIZE = re.compile(
    rf"\b(?:{_SIZES})\b|\b(?:shape|cell|grid|water|sea|st|total) ?(?:area|size)\b"
)
_NO_SIZE = re.compile(
    r"\b(?:[fgp]?id|objectid|index|no|code|key|name|type|class|kg|x|y|lat|latitude|lon|long|"
    r"longitude|dist|distance|depth|year)\b"
)
_LONGEST = 40


def surface_unit(header: str) -> float | None:
    """The km² in one unit, if the header names a surface and its unit, as `Area (ha)` does."""
    words = _phrase(header)
    if not _SURFACE.fullmatch(words):
        return None
    unit = header_unit(header) or header_unit(words.replace("area", "area "))
    return unit.factor if unit and unit.dimension == "area" else None


def is_a_size(header: str) -> bool:
    """Whether the header names only a size, as `coast_km` does and `legal_size` does not."""
    words = _phrase(header)
    return bool(_ONLY_SIZE.fullmatch(words) and re.search(f"area|{_SIZES}", words))


def may_be_a_size(header: str) -> bool:
    """Whether the header speaks of a size, a length or a share."""
    is_measure = _SOME_SIZE.search(_phrase(header)) and not is_no_size(header)
    return bool(is_measure or surface_unit(header))


def is_no_size(header: str) -> bool:
    """Whether the header names something else, such as a key, a position or a depth."""
    return bool(_NO_SIZE.search(_phrase(header)))


def _phrase(header: str) -> str:
    return " ".join(header_words(header))[:_LONGEST]


# Columns that a GIS adds to every polygon, which do not measure habitat.
_GEOMETRY = ("shape", "starea", "stlength")


def attribute(
    file: AreaFile | None, given: str | None, *usual: str, numbers: bool = False
) -> dict[str, object] | None:
    """Area key -> value in the `given` column, or else a `usual` one. None if there is neither."""
    table = file.attributes if file else None
    if file is None or table is None:
        if given:
            raise InputError(
                f"There is no areas file to hold the column {given!r}. Give {spell('areas')}."
            )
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
    if file.uses_usual_columns:
        names += [file.weights, "region", *STOCK_HEADERS]
    unused = [header for header in file.spare if header not in map(table.find, names)]
    if "region" in map(header_key, unused) and not settings.regions:
        message = (
            f"{file.name}: the region column is not used, because each row is a pair of areas."
        )
        remedy = 'If it is the first area\'s region, set regions = "region" in [areas].'
        yield Notice("area-regions-unused", message, remedy, topic="space")
    sizes = [] if is_weighted else [header for header in unused if _may_weight(file, header)]
    if sizes:
        message = (
            f"{file.name}: {listing(map(repr, sizes))} {'are' if len(sizes) > 1 else 'is'} not "
            "used, so the areas count equally."
        )
        remedy = (
            f'To weight them, set weights = "{sizes[0]}" in [areas] of a {spell("config")} file'
        )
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
