"""What a header says about a column of sizes, in a grid or a file of areas."""

import re
import unicodedata

from cpue.tables.headers import header_key

_KM2_IN = {
    "km2|sqkm|kmsq|squarekm|squarekilomet(?:re|er)s": 1.0,
    "ha|hectares?": 0.01,
    "m2|sqm|squaremet(?:re|er)s": 1e-6,
    "nmi?2|sqnmi?": 1.852**2,
    "mi2|sqmi": 1.609344**2,
}
_SURFACE = "(?:grid)?(?:cell|surface|shape|total|stratum)?(?:area|size)?(?:in)?"
_MEASURE = re.compile(
    r"\b(?:size|surface|extent|length|leng|coast|coastline|shore|shoreline|habitat|reef|weights?|"
    r"weighting|wt|km|km2|sqkm|m2|ha|hectares?|nm2|fraction|frac|proportion|prop|share)\b"
    r"|\b(?:shape|cell|grid|water|sea|st|total) ?(?:area|size)\b"
)
_NOT_A_SIZE = re.compile(r"\b(?:id|code|key|name|type|class|kg|x|y|dist|distance|depth)\b")


def surface_unit(header: str) -> float | None:
    """The km² in one unit, if the header names a surface and its unit, as `Area (ha)` does."""
    key = header_key(header)
    units = (km2 for unit, km2 in _KM2_IN.items() if re.fullmatch(f"{_SURFACE}(?:{unit})", key))
    return next(units, None)


def may_be_a_size(header: str) -> bool:
    """Whether the header speaks of a size, a length or a share."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKC", header))
    words = " ".join(re.findall(r"[^\W_]+", spaced.casefold()))
    is_measure = _MEASURE.search(words) and not _NOT_A_SIZE.search(words)
    return bool(is_measure or surface_unit(header))
