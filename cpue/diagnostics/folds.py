"""Deal records into the folds of a cross-validation."""

import warnings
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
import pandas as pd
from pydantic import Field, model_validator

from cpue.errors import InputError
from cpue.fitted import YEAR
from cpue.logbook import AreaMap, Logbook, Projection, build_area_map
from cpue.settings import Settings


class CrossValidationSettings(Settings):
    """Refit without some records, and score the predictions of them."""

    scheme: Literal["folds", "space", "future"] = Field(
        "folds",
        description="`folds` leaves out records at random within years, `space` whole blocks of "
        "ground, and `future` predicts each of the last years from those before it.",
    )
    folds: int = Field(
        5, ge=1, le=1000, description="How many refits; for `future`, how many of the last years."
    )
    blocks: int | None = Field(
        None, ge=2, description="Blocks of ground to deal among the folds. Default: one a fold."
    )
    draws: int = Field(
        400, ge=20, le=100_000, multiple_of=2, description="Posterior draws for each prediction."
    )

    @model_validator(mode="after")
    def _check_counts(self) -> Self:
        if self.scheme != "future" and self.folds < 2:
            raise ValueError("folds must be at least 2, unless the scheme is future")
        if self.blocks and (self.scheme != "space" or self.blocks < self.folds):
            raise ValueError("blocks needs the space scheme, and must be no fewer than folds")
        return self


@dataclass(frozen=True, eq=False)
class Fold:
    name: str
    fitted: np.ndarray  # masks over the records
    held_out: np.ndarray


def make_folds(
    logbook: Logbook, areas: AreaMap | None, settings: CrossValidationSettings, seed: int
) -> list[Fold]:
    """The folds depend on no model, so models of the same records can be compared."""
    years, count = logbook.records[YEAR].to_numpy(int), settings.folds
    if settings.scheme == "future":
        distinct = np.unique(years)
        _require(len(distinct) - 1, count, "fishing years after the first")
        return [Fold(str(year), years < year, years == year) for year in distinct[-count:]]
    rng = np.random.default_rng(seed)
    if settings.scheme == "folds":
        _require(len(years), count, "records")
        fold_of = np.lexsort((rng.random(len(years)), years)).argsort() % count
    else:
        fold_of = _blocks(logbook, areas, settings.blocks or count, rng) % count
    return [Fold(str(fold + 1), fold_of != fold, fold_of == fold) for fold in np.unique(fold_of)]


def _blocks(
    logbook: Logbook, areas: AreaMap | None, count: int, rng: np.random.Generator
) -> np.ndarray:
    """Clusters of positions if every record has one, or else runs of areas in the map's order."""
    from scipy.cluster.vq import kmeans2

    positions = _positions(logbook.records)
    if positions is not None:
        _require(len(np.unique(positions, axis=0)), count, "distinct positions")
        with warnings.catch_warnings(action="ignore"):  # an emptied cluster is just one block fewer
            labels = kmeans2(positions, count, iter=20, minit="++", seed=rng)[1]
        return np.unique(labels, return_inverse=True)[1]
    if not logbook.has("area") or logbook.records["area"].isna().any():
        raise InputError(
            "Blocks of space need a position or an area for every record. Map x and y, lat and "
            "lon, or area with --column, and groom out the records that lack them."
        )
    names = pd.Index((areas or build_area_map(logbook)).names)
    fished, order = np.unique(names.get_indexer(logbook.records["area"]), return_inverse=True)
    _require(len(fished), count, "fished areas")
    return order * count // len(fished)


def _positions(records: pd.DataFrame) -> np.ndarray | None:
    for axes in (["x", "y"], ["lat", "lon"]):
        if set(axes) <= set(records) and records[axes].notna().all(axis=None):
            values = records[axes].to_numpy(float)
            if axes == ["x", "y"]:
                return values
            return np.column_stack(Projection.around(*values.T).to_km(*values.T))
    return None


def _require(available: int, wanted: int, things: str) -> None:
    if available < wanted:
        raise InputError(
            f"Cross-validation needs {wanted} {things}, and there are {available}. Ask for fewer "
            "folds or blocks, or use another scheme."
        )
