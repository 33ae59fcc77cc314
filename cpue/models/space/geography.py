"""Positions in km, the knots of a spatial field, and the cells that an index sums over."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import scipy

from cpue.errors import InputError, Notice
from cpue.fitted import STEP, YEAR
from cpue.logbook import Logbook, Projection, TableSource
from cpue.models.formula import Formula
from cpue.models.space.barrier import Land
from cpue.models.space.coordinates import check_kilometres, check_overlap
from cpue.models.space.grid import footprint, read_grid
from cpue.models.surface import MOST_EXACT_SITES, Surface
from cpue.options import spell

_FEWEST_PLACES = 5


@dataclass(frozen=True, eq=False)
class Geography:
    """A model's prediction cells, its map projection and the domain of any spatial field.

    `cells` has `cell_weight` (km²), any positions and covariates, and perhaps the year.
    """

    cells: pd.DataFrame
    is_footprint: bool
    surface: Surface | None
    projection: Projection | None
    notices: tuple[Notice, ...]

    @classmethod
    def of(
        cls,
        logbook: Logbook,
        frame: pd.DataFrame,
        formulas: Sequence[Formula],
        grid: TableSource | None,
        knots: int | None,
        is_anisotropic: bool = False,
        land: Land | None = None,
    ) -> "Geography | None":
        """None for a model with neither a Matérn field nor a grid."""
        fields = [term for formula in formulas for term in formula.of_kind("matern")]
        if not fields and grid is None:
            return None
        uses_degrees = "lat" in fields[0].columns if fields else False
        projection = _projection(frame) if uses_degrees else None
        frame = _with_positions(frame, projection)
        positions = _checked_positions(frame) if fields else None
        doubts = [] if positions is None or uses_degrees else check_kilometres(positions, logbook)
        shape = land.in_km(projection) if land and fields else None
        if grid is None:
            assert positions is not None
            cells, notices = footprint(positions, formulas, shape)
        else:
            axes = (["lat", "lon"] if uses_degrees else ["x", "y"]) if fields else []
            cells, notices = read_grid(grid, logbook, frame, formulas, axes, projection)
        surface, count = None, knots or usual_knots(len(frame))
        if positions is not None:
            covering = cells[["x", "y"]].to_numpy(float)
            if grid is not None:
                doubts += check_overlap(positions, covering)
            is_exact = knots is None and may_be_exact(formulas)
            is_exact = is_exact and site_count(frame) <= MOST_EXACT_SITES
            surface = Surface(
                positions, covering, count, MOST_EXACT_SITES * is_exact, is_anisotropic
            )
            if land is not None:
                from cpue.models.space.barrier import waterways

                embedding, said = waterways(land, shape, positions, covering)
                surface, notices = replace(surface, embedding=embedding), [*notices, *said]
        return cls(cells, grid is None, surface, projection, (*doubts, *notices))

    @property
    def knot_count(self) -> int | None:
        """The number of knots. For an exact field, it is the number that would have been used."""
        return self.surface.knot_count if self.surface else None

    @property
    def is_exact(self) -> bool:
        return self.surface is not None and self.surface.tile > 0

    @property
    def axes(self) -> list[str]:
        """The columns in which the records give their positions."""
        return ["x", "y"] if self.projection is None else ["lon", "lat"]

    def with_positions(self, frame: pd.DataFrame) -> pd.DataFrame:
        return _with_positions(frame, self.projection)

    def nearest_cells(self, frame: pd.DataFrame) -> np.ndarray:
        """Each record's position among one year's cells."""
        if not {"x", "y"} <= {*frame} & {*self.cells} or frame[["x", "y"]].isna().any(axis=None):
            raise InputError(
                "The grid has regions, but the records cannot be placed in them. Give every record "
                "a region or a position, or remove the grid's region column."
            )
        places = self.cells[["x", "y"]].drop_duplicates()
        return places.index.to_numpy()[scipy.spatial.KDTree(places).query(frame[["x", "y"]])[1]]


def usual_knots(records: int) -> int:
    return int(np.clip(records // 5, 50, 200))


def may_be_exact(formulas: Sequence[Formula]) -> bool:
    """Whether the exact solver can be used, which it cannot in a formula with two fields."""
    return all(len(formula.of_kind("matern", "ar1")) < 2 for formula in formulas)


def site_count(frame: pd.DataFrame) -> int:
    """The distinct pairs of a position and a period."""
    return len(frame[["x", "y", STEP if STEP in frame else YEAR]].drop_duplicates())


def _projection(frame: pd.DataFrame) -> Projection:
    return Projection.around(frame["lat"].to_numpy(float), frame["lon"].to_numpy(float))


def _with_positions(frame: pd.DataFrame, projection: Projection | None) -> pd.DataFrame:
    if projection is None:
        return frame
    x, y = projection.to_km(frame["lat"].to_numpy(float), frame["lon"].to_numpy(float))
    return frame.assign(x=x, y=y)


def _checked_positions(frame: pd.DataFrame) -> np.ndarray:
    positions = frame[["x", "y"]].to_numpy(float)
    places = len(np.unique(positions, axis=0))
    if places < _FEWEST_PLACES:
        raise InputError(
            f"The records have only {places} distinct positions, too few for a spatial field. "
            f"Treat them as areas, with {spell('model', 'glmm')}."
        )
    return positions
