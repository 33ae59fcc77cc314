"""The ground of a Matérn field: how distance is measured on it, and where it has values."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from cpue.engine.knots import Mesh, Scatter

MOST_EXACT_SITES = 3000  # beyond this, knots are tried first


@dataclass(frozen=True, eq=False)
class Surface:
    """Positions are x and y in km. A *place* is the same, unless a barrier bends distances."""

    positions: np.ndarray  # of the records
    covering: np.ndarray  # of the cells
    knot_count: int  # before those round the edge; a varying coefficient has them in any case
    tile: int = 0  # the most sites that are solved together with no knots; 0 for a field on knots
    is_anisotropic: bool = False
    unbend: Callable[[np.ndarray], np.ndarray] | None = None

    def places(self, frame: pd.DataFrame) -> np.ndarray:
        return self._places(frame[["x", "y"]].to_numpy(float))

    @cached_property
    def mesh(self) -> Mesh | Scatter:
        if self.unbend is None:
            return Mesh.around(self.positions, self.covering, self.knot_count)
        return Scatter.among(
            self.unbend(self.positions), self.unbend(self.covering), self.knot_count
        )

    @cached_property
    def every_place(self) -> np.ndarray:
        return self._places(np.unique(np.vstack([self.positions, self.covering]), axis=0))

    def _places(self, positions: np.ndarray) -> np.ndarray:
        return positions if self.unbend is None else self.unbend(positions)
