"""Settings of the sources that need preparing."""

from pydantic import Field, PositiveFloat

from cpue.settings import Settings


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
        100.0, ge=0, description="A point outside every polygon joins the nearest within this."
    )
    area_column: str | None = Field(None, description="The column that names the polygons.")


class TimedSwims(Settings):
    """Each row is a patch of pāua that a research diver found; a count of 0 is an empty swim."""

    swim: str = Field("swim", description="The column that tells a survey's swims apart.")
    count: str = Field("count", description="The column of pāua counted in the patch.")
    patch_type: str = Field(
        "patch_type", description="The column of size grades, 1 upwards, for uncounted patches."
    )
    patch_means: tuple[PositiveFloat, ...] = Field(
        (1.58, 6.88, 14.48, 28.07, 52.58, 150.51),
        description="The mean pāua in a patch of each grade; by default, those for PAU 4 in "
        "FAR 2004/55, table 5.",
    )
    swim_seconds: PositiveFloat = Field(600.0, description="The length of a swim.")
    seconds_per_patch: float = Field(
        7.8, ge=0, description="Searching time lost at each patch; 0 makes no correction."
    )
