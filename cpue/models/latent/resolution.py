"""Choose how finely to resolve a Matérn field that has too many sites to be solved exactly.

A first fit on knots shows how much of the field's variance the knots miss. That variance adds noise
to each period's mean, which matters only when a few records hold most of the catch.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from cpue.errors import Notice
from cpue.models.fitting import Prepared
from cpue.models.latent.solved import Solved
from cpue.models.space.geography import may_be_exact, site_count
from cpue.models.surface import MOST_EXACT_SITES, Surface
from cpue.models.terms.fields import FieldTerm
from cpue.options import spell

Parts = TypeVar("Parts", bound=Sequence[Solved])

SAVED_AS = "resolution"  # beside the parts' own estimates
# Tiles cost little more than knots, but twice the knots take about five times as long.
_WORTH_TILES, _WORTH_KNOTS = 0.015, 0.05
# More sites would need tiles so small that their independence did more harm than knots.
_MOST_TILED_SITES, _MOST_PAIRS = 20_000, 25_000_000
_MOST_KNOTS, _MOST_CELLS = 800, 5_000_000  # the cells of periods × knots²


def resolved(
    prepared: Prepared, solve: Callable[[Prepared], Parts]
) -> tuple[Prepared, Parts, list[Notice]]:
    """Refit at finer resolutions until one is fine enough, unless the user chose the knots."""
    surface = prepared.geography.surface if prepared.geography else None
    if surface is None or prepared.recipe.spec.knots is not None:
        return prepared, solve(prepared), []
    # A model saved with no resolution is from before there was a choice.
    saved = prepared.saved and prepared.saved.get(SAVED_AS, {"tile": 0})
    finer: Surface | None = replace(surface, **saved) if saved else surface
    while finer is not None:
        assert prepared.geography is not None
        surface = finer
        prepared = replace(prepared, geography=replace(prepared.geography, surface=surface))
        error = likely_error(parts := solve(prepared))
        finer = None if saved else _finer(prepared, surface, error)
        if finer is not None:
            del parts  # so that two fits are never in memory
    return prepared, parts, list(_notices(surface, site_count(prepared.frame), error))


def _finer(prepared: Prepared, surface: Surface, error: float) -> Surface | None:
    if error <= _WORTH_TILES or not may_be_exact(prepared.recipe.formulas):
        return None
    if (sites := site_count(prepared.frame)) <= _MOST_TILED_SITES:
        return replace(surface, tile=min(_MOST_PAIRS // sites, MOST_EXACT_SITES))
    count = 2 * surface.knot_count
    is_affordable = count <= _MOST_KNOTS and len(prepared.covered) * count**2 <= _MOST_CELLS
    has_more_places = len(np.unique(surface.positions, axis=0)) > surface.knot_count
    is_worth_it = error > _WORTH_KNOTS and is_affordable and has_more_places
    return replace(surface, knot_count=count) if is_worth_it else None


def _notices(surface: Surface, sites: int, error: float) -> Iterator[Notice]:
    if surface.tile:
        tiles = -(-sites // surface.tile)
        how = f"exact within each of {tiles} tiles of the ground" if tiles > 1 else "exact"
        yield Notice("resolution", f"The spatial field has no knots: it is {how}.", warning=False)
        return
    yield Notice(
        "resolution",
        f"The spatial field has {surface.knot_count} knots. What varies between them may move "
        f"the index by about {error:.1%} in the worst period.",
        f"Compare with more knots, using {spell('knots')} or {spell('knot_check', True)}."
        if error > _WORTH_TILES
        else "",
        warning=error > _WORTH_KNOTS,
    )


def likely_error(parts: Sequence[Solved]) -> float:
    """Roughly how far knots move the log index in the worst period; 0 with no knots."""
    return float(np.sqrt(sum(_error_variance(p, term) for p in parts for term in p.design.fields)))


def _error_variance(part: Solved, term: FieldTerm) -> float:
    missed, times = (
        term.interpolation_variance(part.frame, part.posterior.values),
        term.times(part.frame),
    )
    mean = np.exp(part.family.log_mean(part.laplace.state.mode.eta, part.posterior.phi))
    total, squares = (np.bincount(times, each, len(missed)) for each in (mean, mean**2))
    return float(np.max(missed * squares / np.maximum(total, 1e-300) ** 2))
