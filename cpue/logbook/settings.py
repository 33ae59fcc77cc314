"""How to read a logbook."""

import re
from typing import Literal

from pydantic import Field, PositiveFloat, field_validator

from cpue.logbook.roles import ROLES
from cpue.settings import Settings
from cpue.tables import TableSettings
from cpue.tables.headers import find_header
from cpue.tables.settings import Code


class ExtractSettings(Settings):
    species: Code | tuple[Code, ...] | None = None
    catch_from: Literal["estimates", "landings"] | None = None
    repeated_catches: Literal["once", "sum"] | None = None

    @property
    def species_codes(self) -> tuple[str, ...]:
        given = [self.species] if isinstance(self.species, str) else self.species or ()
        codes = (code.strip().upper() for text in given for code in re.split("[,;]", text))
        return tuple(dict.fromkeys(filter(None, codes)))


class DiveLogger(Settings):
    """Logger points have a diver, a date and time, lat, lon and a depth."""

    depth: str = Field("depth", description="The points' column of depths, in metres.")
    dive_seconds: str | None = Field(
        None,
        description="If each point is a whole dive, the column of its seconds under water. "
        "Otherwise points are fixes along a track, and each lasts until the next.",
    )
    min_depth: float = Field(0.5, ge=0, description="A fix this deep or more is under water (m).")
    max_gap_seconds: PositiveFloat = Field(
        300.0, description="A longer gap between points is a break, not fishing time."
    )
    max_offshore_metres: float = Field(
        100.0,
        ge=0,
        description=(
            "A point outside every polygon is assigned to the nearest one within this "
            "distance, in metres."
        ),
    )
    area_column: str | None = Field(None, description="The column that names the polygons.")


class TimedSwims(Settings):
    """Each row is a patch of pāua that a research diver found; a count of 0 is an empty swim."""

    swim: str = Field("swim", description="The column that identifies each swim within a survey.")
    count: str = Field("count", description="The column of pāua counted in the patch.")
    patch_type: str = Field(
        "patch_type", description="The column of size grades, 1 upwards, for uncounted patches."
    )
    patch_means: tuple[PositiveFloat, ...] = Field(
        (1.58, 6.88, 14.48, 28.07, 52.58, 150.51),
        description="The mean pāua in a patch of each grade; by default, those for PAU 4 in "
        "FAR 2004/55, table 5.",
    )
    swim_seconds: PositiveFloat = Field(600.0, description="The duration of a swim, in seconds.")
    seconds_per_patch: float = Field(
        7.8,
        ge=0,
        description="Seconds of searching time lost at each patch; 0 makes no correction.",
    )


class ReadSettings(ExtractSettings, TableSettings):
    """What the columns mean, and how the files were saved."""

    columns: dict[str, str] = Field(default_factory=dict)
    year_start_month: int | None = Field(None, ge=1, le=12)
    units: dict[Literal["catch", "effort"], str] = Field(default_factory=dict)

    dive_logger: DiveLogger | None = None
    timed_swims: TimedSwims | None = None

    @field_validator("columns")
    @classmethod
    def _known_roles(cls, columns: dict[str, str]) -> dict[str, str]:
        roles = {name: find_header(name, ROLES) for name in columns}
        if unknown := [repr(name) for name, role in roles.items() if role is None]:
            raise ValueError(
                f"{', '.join(unknown)} is not a role. Write ROLE=HEADER, where the roles are "
                f"{', '.join(ROLES)}"
            )
        return {str(roles[name]): header for name, header in columns.items()}
