"""How to read a file of areas."""

from typing import Annotated

from pydantic import Field

from cpue.settings import Settings
from cpue.tables.settings import Code


class AreaSettings(Settings):
    """Which areas count, how much each counts, and the region of each."""

    name_column: str | None = Field(
        None, description="The column that names the polygons; by default, the best match."
    )
    layer: str | None = Field(None, description="The layer to read from a GeoPackage.")
    stock: str | None = Field(
        None,
        description="The quota management area whose areas count, such as `PAU7` or `LIN7`, or "
        "`all` for every area in the file. By default, the logbook's own.",
    )
    exclude: tuple[Code, ...] = Field(
        (), description="Unfished areas that do not count, such as reserves."
    )
    neighbour_metres: float = Field(
        1.0, ge=0, description="Polygons this close to each other are neighbours."
    )
    place_within_metres: float = Field(
        100.0,
        ge=0,
        description="A record with a position but no area joins the nearest polygon this close.",
    )
    weights: str | dict[str, Annotated[float, Field(ge=0)]] | None = Field(
        None,
        description="Each area's habitat or coastline: a column of the areas file, or a table of "
        "area = weight. By default a column named `weight`, or a table's only other column if "
        "that is a size; or else equal weights.",
    )
    regions: str | dict[str, tuple[Code, ...]] | None = Field(
        None,
        description="Each area's region: a column of the areas file, or a table of region = "
        "[areas]. By default the logbook's regions, or else a column named `region`.",
    )
