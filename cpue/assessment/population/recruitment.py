"""Beverton-Holt recruitment, for arrays or tensors."""

from typing import Any


def beverton_holt(status: Any, steepness: Any) -> Any:
    """Recruitment as a share of unfished, when spawning biomass is `status` times unfished."""
    return 4 * steepness * status / (1 - steepness + (5 * steepness - 1) * status)


def equilibrium_recruitment(per_recruit: Any, steepness: Any) -> Any:
    """The same share at equilibrium, given spawning biomass per recruit relative to unfished."""
    return ((4 * steepness - (1 - steepness) / per_recruit) / (5 * steepness - 1)).clip(0, None)
