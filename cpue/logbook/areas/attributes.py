"""A value for each area, from a column of the areas file or from the settings."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from cpue.errors import InputError, listing
from cpue.logbook.areas.area_file import AreaFile
from cpue.logbook.areas.codes import area_key


def attribute(
    file: AreaFile | None, given: str | None, *usual: str, numbers: bool = False
) -> dict[str, object] | None:
    """Area key -> value in the `given` column, or else a `usual` one. None if there is neither."""
    table = file.attributes if file else None
    if file is None or table is None:
        if given:
            raise InputError(f"There is no areas file to hold the column {given!r}. Give --areas.")
        return None
    if not (header := table.require(given) if given else table.find(*usual)):
        return None
    values = table.numbers(header) if numbers else table.text(header)
    if numbers:
        table.check(values < 0, header, "is negative. Give a weight of 0 or more.")
    keys = pd.Series(file.attribute_keys)
    first = values.groupby(keys).transform("first")
    differs = values.notna() & (values != first) & (keys != "")
    table.check(differs, header, "differs from the same area's value above. Give each area one.")
    return dict(zip(keys[first.notna()], first.dropna(), strict=True))


def area_weights(
    names: Sequence[str], file: AreaFile | None, given: str | dict[str, float] | None
) -> np.ndarray | None:
    """None if no weights are given. Otherwise every area must have one."""
    if isinstance(given, dict):
        by_key: dict | None = {area_key(name): weight for name, weight in given.items()}
    else:
        by_key = attribute(file, given, "weight", numbers=True)
    if by_key is None:
        return None
    if lacking := [name for name in names if area_key(name) not in by_key]:
        raise InputError(
            f"These areas have no weight: {listing(lacking, 30)}. Give every area one; 0 leaves "
            "an area out of the index."
        )
    weights = np.array([by_key[area_key(name)] for name in names], dtype=float)
    if not weights.any():
        raise InputError("Every area's weight is 0. Give a positive weight to at least one.")
    return weights
