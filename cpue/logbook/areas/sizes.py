"""What a header says about a column of sizes, in a grid or a file of areas."""

import re

from cpue.tables.headers import header_words
from cpue.tables.units import header_unit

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
    """Whether the header says only that it is a size, as `coast_km` does but `legal_size` not."""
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
