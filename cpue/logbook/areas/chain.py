"""With no map, numbered areas are taken to lie in order along the coast."""

import re
from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise

from cpue.errors import Notice, listing

_NUMBERED = re.compile(r"(.*?)([0-9]{1,9})")
_LONGEST_UNFISHED_RUN = 10


def chain_areas(
    fished: Sequence[str], unfished: Sequence[str], fill: bool
) -> tuple[list[str], list[tuple[int, int]] | None, Notice]:
    """Names and neighbouring pairs. With `fill`, short runs of unlisted numbers are areas too."""
    known = [*fished, *unfished]
    series: dict[str, dict[int, str]] = defaultdict(dict)
    for name in known:
        if numbered := _NUMBERED.fullmatch(name):
            series[numbered[1]][int(numbered[2])] = name
    unnumbered = sorted(set(known) - {name for s in series.values() for name in s.values()})
    if len(unnumbered) >= len(known) / 2:
        message = "The areas are not numbered, so their neighbours are unknown."
        return sorted(known), None, Notice("no-neighbours", message, "Give --areas.", False)

    names: list[str] = []
    edges: list[tuple[int, int]] = []
    for prefix, spellings in sorted(series.items()):
        digits = min(len(name) for name in spellings.values()) - len(prefix)
        for stretch in _stretches(sorted(spellings), fill):
            edges += pairwise(range(len(names), len(names) + len(stretch)))
            names += [spellings.get(n, f"{prefix}{n:0{digits}}") for n in stretch]
    names += unnumbered
    return names, edges, _describe(names, len(names) - len(edges), set(fished))


def _stretches(numbers: list[int], fill: bool) -> list[range]:
    """Unbroken runs. Codes so scattered that most would be invented get no filling at all."""
    for longest in (_LONGEST_UNFISHED_RUN * fill, 0):
        breaks = [(a, b) for a, b in pairwise(numbers) if b - a > longest + 1]
        firsts = [numbers[0], *(b for _, b in breaks)]
        lasts = [*(a for a, _ in breaks), numbers[-1]]
        stretches = [range(first, last + 1) for first, last in zip(firsts, lasts, strict=True)]
        if sum(map(len, stretches)) <= 2 * len(numbers):
            break
    return stretches


def _describe(names: list[str], parts: int, fished: set[str]) -> Notice:
    message = f"The {len(names)} areas were taken to form a chain along the coast, in number order"
    message += f", in {parts} separate stretches." if parts > 1 else "."
    if unfished := [name for name in names if name not in fished]:
        message += f" Never fished, but counted: {listing(unfished)}."
    return Notice("areas-chained", message, "Give --areas to use real neighbours.", warning=False)
