"""What a file of areas holds, whether it was polygons or a list of neighbours."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

from cpue.errors import InputError, Notice, listing
from cpue.logbook.areas.codes import area_key
from cpue.tables import Table

AREA_HEADERS = ("area", "label", "stat_area", "stats_area", "statistical_area", "area_code", "code")
STOCK_HEADERS = ("qma", "fishstock", "fishstock_code", "stock", "stock_code")


@dataclass(frozen=True)
class AreaFile:
    """Areas are known by their `area_key`."""

    name: str
    labels: dict[str, str]  # key -> the file's spelling
    edges: list[tuple[str, str]] | None
    attributes: Table | None = None  # more columns, with the area of each row in `attribute_keys`
    attribute_keys: tuple[str, ...] = ()
    polygons: Any = None  # a GeoSeries indexed by key
    notices: tuple[Notice, ...] = ()
    spare: tuple[str, ...] = ()  # the columns of `attributes` that name no area or neighbour
    weights: str = "weight"  # the column that weights the areas unless the user names one
    uses_usual_columns: bool = True  # whether `weight`, `region` and the like apply unasked

    def holds_numbers(self, header: str) -> bool:
        """A slip among them does not make the column text: reading it will name the cell."""
        if self.attributes is None or (values := self.attributes.values(header).dropna()).empty:
            return False
        is_number = values.astype(str).str.fullmatch(r"[\d.,]+")
        return values.dtype.kind in "iuf" or 0.5 < is_number.mean() < 1


def keyed(codes: Collection[str], source: str) -> dict[str, str]:
    """Key -> spelling, refusing two spellings of one key."""
    spellings: dict[str, str] = {}
    for code in codes:
        if (other := spellings.setdefault(area_key(code), code)) != code:
            raise InputError(
                f"{source} has the areas {listing([other, code])}, which stand for one area of the "
                "map. Spell them alike, or remove the records that use general areas."
            )
    return spellings
