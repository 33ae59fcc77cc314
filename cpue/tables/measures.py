"""Numbers that carry their unit in the cell, such as `280 kg` or `2h30`."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cpue.errors import listing
from cpue.tables.cells import Findings, matches, refuse
from cpue.tables.units import Unit, named_unit

_MEASURE = r"^(?P<number>[+-]?[\d.,'’ ]*\d) ?(?P<unit>[A-Za-z][A-Za-z ]*(?:\^?2)?)\.?$"
_HOURS_AND_MINUTES = r"(?i)^(\d+) ?(?:h|hrs?|hours?)[ ,]*(\d\d?) ?(?:m|mins?|minutes?)?$"
_CLOCK_WITH_UNIT = r"(?i)^(\d+:\d\d(?::\d\d)?) ?(?:h|hrs?|hours?)$"
# Bare numbers share the unit of the marked ones only if they are about as large.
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
