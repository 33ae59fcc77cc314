"""Regional quotas, catch spreading and rotating closures."""

from collections.abc import Iterator
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from cpue.errors import listing
from cpue.settings import Settings
from cpue.simulator import Controls


class Rotation(Settings):
    groups: int = Field(3, ge=2, description="Groups of areas, of which one is closed at a time.")
    years: int = Field(1, ge=1, description="Years for which a group stays closed.")
    width: int = Field(
        1, ge=1, description="Neighbouring areas in a block. Blocks join the groups in turn."
    )

    def closed(self, areas: int, years_managed: int) -> np.ndarray:
        turn = years_managed // self.years % self.groups
        return np.arange(areas) // self.width % self.groups == turn


class Spatial(Settings):
    regions: Annotated[int, Field(ge=2)] | dict[str, tuple[int, int]] | None = Field(
        None,
        description="Regions that each have a quota: a number of equal stretches, or NAME = "
        "[first area, last area], counted along the coast from 1.",
    )
    shares: tuple[Annotated[float, Field(gt=0)], ...] | None = Field(
        None,
        description="Each region's share of the quota. Default: its share of the last five years' "
        "catch at the first review.",
    )
    rule_by_region: bool = Field(
        False,
        description="Apply the rule to each region's own index, starting from those shares. "
        "Otherwise one quota is divided by them.",
    )
    spreading: float | None = Field(
        None,
        ge=1,
        description="The most that an area may yield, as a multiple of an even share of its "
        "region's quota.",
    )
    rotation: Rotation | None = Field(None, description="Close groups of areas in turn.")

    @property
    def names(self) -> list[str]:
        """Of the regions; empty if there are none."""
        if isinstance(self.regions, int):
            return [str(number + 1) for number in range(self.regions)]
        return list(self.regions or ())

    def region_of(self, areas: int) -> np.ndarray:
        """Each area's region, as a position in `names`."""
        if not isinstance(self.regions, dict):
            return np.arange(areas) * (self.regions or 1) // areas
        positions = np.zeros(areas, int)
        for position, (first, last) in enumerate(self.regions.values()):
            positions[first - 1 : last] = position
        return positions

    def controls(self, quotas: np.ndarray, areas: int, years_managed: int) -> Controls:
        """`quotas` are in kg: one for each region, or one for the coast."""
        region = self.region_of(areas)
        closed = np.zeros(areas, bool)
        if self.rotation:
            closed = self.rotation.closed(areas, years_managed)
        caps = None
        if self.spreading:
            open_areas = np.bincount(region, ~closed).clip(1)
            caps = self.spreading * (quotas / open_areas)[region]
        return Controls(closed, caps, *((region, quotas) if self.regions else ()))

    def faults(self, areas: int) -> Iterator[str]:
        """What does not suit a coast of this many areas."""
        if isinstance(self.regions, int) and self.regions > areas:
            yield f"regions: there are only {areas} areas; ask for fewer regions"
        if isinstance(self.regions, dict):
            ends = sorted(self.regions.values())
            starts = [1, *(last + 1 for _, last in ends)]
            if starts != [*(first for first, _ in ends), areas + 1] or any(a > b for a, b in ends):
                seen = listing(f"{first} to {last}" for first, last in ends)
                yield f"regions: they must hold each of areas 1 to {areas} once (saw {seen})"
        if self.rotation and (self.rotation.groups - 1) * self.rotation.width >= areas:
            yield f"rotation: {areas} areas leave a group empty; lower groups or width"

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.regions is not None and (len(self.names) < 2 or "all" in self.names):
            raise ValueError("name two or more regions, and none of them 'all'")
        if self.regions is None and (self.shares or self.rule_by_region):
            raise ValueError("shares and rule_by_region need `regions`")
        if self.shares is not None and len(self.shares) != len(self.names):
            raise ValueError(f"give one share for each of the {len(self.names)} regions")
        if self.shares and abs(sum(self.shares) - 1) > 0.011:
            raise ValueError(f"the shares add up to {sum(self.shares):g}; make that 1")
        return self
