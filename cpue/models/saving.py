"""Save a fitted model as its inputs and its estimates, and rebuild it from them.

Rebuilding makes the design again and solves once at the saved estimates. So the file holds none
of the engine's internals, and a later release can still open it.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from cpue.engine.posterior import Saved
from cpue.engine.problem import Progress
from cpue.errors import Notice
from cpue.fitted import Fit
from cpue.logbook import AreaMap, Logbook
from cpue.logbook.calendar import Calendar
from cpue.logbook.logbook import Doubt, Use, YearLoss
from cpue.models import archive
from cpue.models.fitting import fit_model
from cpue.models.latent.fit import LatentFit
from cpue.models.latent.resolution import SAVED_AS
from cpue.models.space.barrier import Land
from cpue.models.spec import ModelSpec
from cpue.settings import FORMAT_VERSION, check_format_version, validate
from cpue.tables import FileCopy
from cpue.tables.load import without_geometry

MODEL_FILE = "model.zip"
_CHECKED_RECORDS = 1000


@dataclass(frozen=True, eq=False)
class Request:
    """All that `fit_model` is given."""

    logbook: Logbook
    spec: ModelSpec
    areas: AreaMap | None = None
    grid: pd.DataFrame | FileCopy | None = None
    catch_history: pd.DataFrame | FileCopy | None = None
    barrier: Land | None = None

    @classmethod
    def of(
        cls,
        logbook: Logbook,
        spec: ModelSpec,
        areas: AreaMap | None,
        *tables: Any,
        barrier: Any = None,
    ) -> "Request":
        """`tables` are the grid and the catch history, as files or DataFrames."""
        grid, history = map(_held, tables)
        return cls(logbook, spec, areas, grid, history, Land.of(barrier))

    def fit(
        self, progress: Progress | None = None, saved: Mapping[str, Saved] | None = None
    ) -> Fit:
        tables = {name: getattr(self, name) for name in _EXTRAS}
        return fit_model(
            self.logbook, self.spec, self.areas, **tables, saved=saved, progress=progress
        )


_EXTRAS = ("grid", "catch_history", "barrier")
_CLASSES = (Logbook, Calendar, YearLoss, AreaMap, Notice, FileCopy, Land, Use, Doubt)
_DOUBTS = tuple(Doubt.__subclasses__())


def pack_model(request: Request, fit: Fit) -> bytes:
    """The contents of `MODEL_FILE`. It holds the records."""
    areas = request.areas
    return archive.pack(
        {
            "format_version": FORMAT_VERSION,
            "logbook": request.logbook,
            "spec": request.spec.model_dump(mode="json", exclude_unset=True),
            "areas": areas and replace(areas, polygons=_plain_polygons(areas.polygons)),
            **{name: getattr(request, name) for name in _EXTRAS},
            "estimates": _estimates(fit),
            "check": _check_values(fit),
        }
    )


def unpack_model(
    content: bytes, complete: Callable[[Request], Request]
) -> tuple[Request, Fit | None]:
    """`complete` supplies any setting that the file lacks.

    The fit is None if it cannot be reproduced from the saved estimates.
    """
    held = archive.unpack(content, _CLASSES + _DOUBTS)
    check_format_version(held["format_version"], MODEL_FILE)
    areas = held["areas"]
    request = Request(
        held["logbook"],
        validate(ModelSpec, held["spec"], MODEL_FILE),
        areas and replace(areas, polygons=_polygons(areas.polygons)),
        **{name: held.get(name) for name in _EXTRAS},
    )
    request = complete(request)
    try:
        fit = request.fit(saved=held["estimates"])
        is_same = np.allclose(_check_values(fit), held["check"], rtol=1e-5, atol=1e-5)
    except (KeyError, IndexError, ValueError, TypeError, np.linalg.LinAlgError):
        return request, None
    return request, fit if is_same else None


def _estimates(fit: Fit) -> dict[str, Saved]:
    """Only a `LatentFit` saves its estimates. Any other model is fitted again when loaded."""
    if not isinstance(fit, LatentFit):
        return {}
    found = {part.name: part.posterior.saved() for part in fit.parts}
    if fit.geography and (surface := fit.geography.surface):
        found[SAVED_AS] = {"knot_count": surface.knot_count, "tile": surface.tile}
    return found


def _check_values(fit: Fit) -> np.ndarray:
    """Values by which to check a rebuilt fit: the linear predictor of a sample of records."""
    if not isinstance(fit, LatentFit):
        return fit.coefficients()["estimate"].to_numpy(float)
    etas = [part.posterior.eta for part in fit.parts]
    return np.concatenate([eta[:: 1 + len(eta) // _CHECKED_RECORDS] for eta in etas])


def _held(source: Any) -> pd.DataFrame | FileCopy | None:
    if isinstance(source, str | PathLike):
        return FileCopy.of(source)
    return None if source is None else without_geometry(source).copy()


def _plain_polygons(polygons: Any) -> dict[str, Any] | None:
    if polygons is None:
        return None
    shapes = pd.DataFrame({"shape": polygons.to_wkb()})
    return {"shapes": shapes, "crs": polygons.crs and polygons.crs.to_wkt()}


def _polygons(plain: Mapping[str, Any] | None) -> Any:
    if plain is None:
        return None
    import geopandas

    return geopandas.GeoSeries.from_wkb(plain["shapes"]["shape"], crs=plain["crs"])
