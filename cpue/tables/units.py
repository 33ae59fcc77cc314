"""Units of measure, as people spell them in headers and cells."""

import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cpue.errors import listing
from cpue.tables.cells import Findings, matches, refuse
from cpue.tables.headers import header_words

Dimension = Literal["mass", "time", "length", "area", "count"]


@dataclass(frozen=True)
class Unit:
    name: str
    dimension: Dimension
    factor: float  # to kilograms, hours, metres, square kilometres or ones


_THOUSAND = r"('?000[' ]?s?|1,?000[' ]?s?|thousands?|10[\^ ]3)"
_TONNE = r"(t|mt|tonnes?|tonnen|toneladas?|(metric )?tons?|metric tonnes?)"
_KILOGRAM = r"(kgs?|kilos?|kilogram(me)?s?)"
_POUND = r"(lbs?|pounds?)"
_KILOMETRE = r"(kms?|kilomet(re|er)s?)"
_METRE = r"(m|met(re|er)s?)"
_NAUTICAL_MILE = r"(nmi?|n ?miles?|nautical miles?)"


def _square(length: str) -> str:
    return rf"{length} ?(\^?2|sq)|(sq|square) ?{length}"


KILOGRAMS, TONNES = Unit("kg", "mass", 1), Unit("t", "mass", 1000)
HOURS = Unit("hours", "time", 1)
_SPELLINGS = {
    KILOGRAMS: _KILOGRAM,
    TONNES: rf"{_TONNE}|{_THOUSAND} ?(of )?{_KILOGRAM}",
    Unit("g", "mass", 0.001): r"g|gms?|gram(me)?s?",
    Unit("lb", "mass", 0.45359237): _POUND,
    Unit("1000 lb", "mass", 453.59237): rf"klbs?|{_THOUSAND} ?(of )?{_POUND}",
    Unit("1000 t", "mass", 1e6): rf"kt|kilotonnes?|{_THOUSAND} ?(of )?{_TONNE}",
    HOURS: r"h|hrs?|hours?|decimal hours|horas?|heures?|stunden|h?h ?:? ?mm(:ss)?",
    Unit("minutes", "time", 1 / 60): r"mins?|minutes?|minutos?|minuten",
    Unit("seconds", "time", 1 / 3600): r"s|secs?|seconds",
    Unit("days", "time", 24): r"d|days",
    Unit("m", "length", 1): _METRE,
    Unit("mm", "length", 0.001): r"mm|millimet(re|er)s?",
    Unit("cm", "length", 0.01): r"cms?|centimet(re|er)s?",
    Unit("km", "length", 1000): _KILOMETRE,
    Unit("nautical miles", "length", 1852): _NAUTICAL_MILE,
    Unit("fathoms", "length", 1.8288): r"fms?|fath|fathoms?",
    Unit("feet", "length", 0.3048): r"ft|feet",
    Unit("inches", "length", 0.0254): r"inch(es)?",
    Unit("km²", "area", 1): _square(_KILOMETRE),
    Unit("m²", "area", 1e-6): _square(_METRE),
    Unit("ha", "area", 0.01): r"ha|hectares?",
    Unit("square nautical miles", "area", 1.852**2): _square(_NAUTICAL_MILE),
    Unit("number", "count", 1): r"n|nos?|numbers?|count|pieces|pcs|individuals",
    Unit("hundreds", "count", 100): r"100[' ]?s|x ?100|hundreds",
    Unit("thousands", "count", 1000): rf"(x ?)?{_THOUSAND}( (of )?(hooks|fish|pots|lifts))?",
    Unit("millions", "count", 1e6): r"millions?",
}
BRACKETED = re.compile(r"[(\[{]([^()\[\]{}]*)[)\]}]")
_RATE = re.compile(r"/|[A-Za-z] ?\^?[-−]1\b")
# These end or start too many names that are no measure, as in `vessel_no` and `min_depth`.
_ONLY_IN_BRACKETS = re.compile(r"[dns]|nos?|numbers?|count|1?000")
_NEVER_FIRST = re.compile(r".|min|mm|nm|ha|fm|ft|mt|sec")
_HAS_EXTREMES = re.compile(r"depth|temp|sst|lat|lon|length|size|speed|weight|catch|year")


@lru_cache(maxsize=4096)
def named_unit(text: str) -> Unit | None:
    """The unit that the whole of `text` spells."""
    text = unicodedata.normalize("NFKC", text).casefold().replace("×", "x").replace("’", "'")
    text = " ".join(re.sub(r"[._]", " ", text).split()).removeprefix("in ")
    return next((unit for unit, names in _SPELLINGS.items() if re.fullmatch(names, text)), None)


def header_unit(header: str) -> Unit | None:
    """The unit in `Catch (kg)`, `catch_t`, `EffortMins` or `hours`. A rate has none."""
    header = unicodedata.normalize("NFKC", header).replace("1,000", "1000")
    header = re.sub(r" \(\d\d?\)$", "", header)
    if is_rate(header):
        return None
    for inside in reversed(BRACKETED.findall(header)):
        if unit := named_unit(inside) or _unit_among(header_words(inside)):
            return unit
    return _unit_among(header_words(BRACKETED.sub(" ", header)))


def is_rate(header: str) -> bool:
    return bool(_RATE.search(header)) or "per" in header_words(header)


def is_name_and_unit(header: str, name: str) -> bool:
    words, wanted = header_words(header), header_words(name)
    is_unit = named_unit(" ".join(words[len(wanted) :])) and not is_rate(header)
    return words[: len(wanted)] == wanted and bool(is_unit)


def _unit_among(words: list[str]) -> Unit | None:
    if words[-1:] == ["min"] and _HAS_EXTREMES.search(" ".join(words)):
        return None
    endings = [" ".join(words[start:]) for start in range(len(words))]
    others = [word for word in words[:-1] if not _NEVER_FIRST.fullmatch(word)]
    for text in (*endings, *others):
        is_letter_alone = len(words) == len(text) == 1
        if not (is_letter_alone or _ONLY_IN_BRACKETS.fullmatch(text)) and (
            unit := named_unit(text)
        ):
            return unit
    return None


_MEASURE = r"^(?P<number>[+-]?[\d.,'’ ]*\d) ?(?P<unit>[A-Za-z][A-Za-z ]*(?:\^?2)?)\.?$"
_HOURS_AND_MINUTES = r"(?i)^(\d+) ?(?:h|hrs?|hours?)[ ,]*(\d\d?) ?(?:m|mins?|minutes?)?$"
_CLOCK_WITH_UNIT = r"(?i)^(\d+:\d\d(?::\d\d)?) ?(?:h|hrs?|hours?)$"
# Numbers without a unit take the unit of the other cells only if they are of similar size.
_MOST_RATIO = 3


def split_units(values: pa.Array, clock: bool) -> tuple[pa.Array, dict[Unit, np.ndarray]]:
    """The values without their units, and which of them had each unit."""
    if not matches(values, "[A-Za-z]").any():
        return values, {}
    if clock:
        values = pc.replace_substring_regex(values, _HOURS_AND_MINUTES, r"\1:\2")
        values = pc.replace_substring_regex(values, r"^(\d+):(\d)$", r"\1:0\2")
        values = pc.replace_substring_regex(values, _CLOCK_WITH_UNIT, r"\1")
        if matches(values, r"(?i)\d ?(h|hrs?)$|:").any():  # beside hours, m is minutes
            values = pc.replace_substring_regex(values, r"(\d) ?m$", r"\1 min")
    number, spelling = pc.extract_regex(values, _MEASURE).flatten()
    # 3D and 2H are codes.
    spelling = pc.if_else(matches(values, r"\d[A-Z]$"), None, spelling).dictionary_encode()
    which = pc.fill_null(spelling.indices, -1).to_numpy()
    marked: dict[Unit, np.ndarray] = {}
    for position, text in enumerate(spelling.dictionary.to_pylist()[:100]):
        if unit := named_unit(text):
            marked[unit] = marked.get(unit, False) | (which == position)
    if not marked:
        return values, {}
    return pc.if_else(np.any(list(marked.values()), axis=0), number, values), marked


def in_one_unit(
    numbers: np.ndarray,
    codes: np.ndarray,
    marked: dict[Unit, np.ndarray],
    stated: Unit | None,
    found: Findings,
) -> tuple[np.ndarray, Unit]:
    """Convert to the header's unit, or else to the commonest in the cells."""
    counts = np.bincount(codes[codes >= 0], minlength=len(numbers))
    commonest = max(marked, key=lambda unit: counts[marked[unit]].sum())
    is_stated = stated is not None and stated.dimension == commonest.dimension
    target = stated if stated and is_stated else commonest
    is_bare = ~np.any(list(marked.values()), axis=0) & (np.abs(numbers) > 0)
    if is_bare.any() and not is_stated:
        bare, others = (np.median(np.abs(numbers[rows])) for rows in (is_bare, ~is_bare))
        if len(marked) > 1 or not others / _MOST_RATIO <= bare <= others * _MOST_RATIO:
            names = listing(unit.name for unit in marked)
            refuse(
                codes,
                is_bare,
                f"has no unit, but other cells are in {names}. Give every cell its unit, or put "
                "the unit of the bare numbers in the header, in brackets.",
            )
    for unit, rows in marked.items():
        if unit.dimension != target.dimension:
            problem = f"is in {unit.name}, but other cells are in {target.name}. Use one measure."
            refuse(codes, rows, problem)
        numbers = np.where(rows, numbers * (unit.factor / target.factor), numbers)
    seen = listing(f"{counts[rows].sum():,} in {unit.name}" for unit, rows in marked.items())
    found.fact("cell-units", "units", f"was read in {target.name}.", f"Cells give units: {seen}.")
    return numbers, target
