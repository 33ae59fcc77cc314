"""The settings of `cpue lengths`."""

from pydantic import Field

from cpue.logbook import ReadSettings
from cpue.settings import Settings


class LengthFrequencySettings(Settings):
    """Which columns hold the measurements, how they are binned, and how long to sample."""

    files: tuple[str, ...] = Field((), description="The measurements, if not given as arguments.")
    read: ReadSettings = Field(
        ReadSettings(), description="How to read the files, and which columns play the roles."
    )
    areas: str | None = Field(None, description="A file that gives each area's region.")
    length: str | None = Field(None, description="The column of lengths. Default: `length`.")
    count: str | None = Field(
        None,
        description="The column of numbers at that length. Default: `count`, or one animal a row.",
    )
    sample: str | None = Field(
        None,
        description="The column that names the sample within a year and area. Default: `sample` "
        "or `landing`, or else each date.",
    )
    bin_width: float = Field(2.0, gt=0, description="The width of a length bin.")
    smallest: float | None = Field(
        None,
        ge=0,
        description="The lower edge of the first bin, which also holds all smaller animals. "
        "Default: the edge below the shortest 0.5%, on a grid that passes through 71.",
    )
    largest: float | None = Field(
        None,
        gt=0,
        description="The lower edge of the last bin, which holds all larger animals. Default: "
        "the edge below the longest 0.5%.",
    )
    effect_scale: float = Field(
        0.5, gt=0, description="The scale of the half-normal prior on each effect's SD."
    )
    chains: int = Field(4, ge=2, description="The number of NUTS chains.")
    tune: int = Field(400, ge=10, description="Warm-up steps in each chain.")
    draws: int = Field(750, ge=10, description="Draws kept from each chain.")
    target_accept: float = Field(
        0.85, gt=0, lt=1, description="Raise it towards 1 if there are divergences."
    )
    seed: int = Field(0, ge=0, description="Fixes the random numbers.")
