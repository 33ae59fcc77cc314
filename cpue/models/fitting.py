"""Fit a specification to a logbook."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from importlib import import_module
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from cpue.engine.posterior import Saved
from cpue.engine.problem import Progress
from cpue.errors import FitError, InputError, Notice, listing
from cpue.fitted import Fit, Periods
from cpue.logbook import AreaMap, Logbook, TableSource, build_area_map
from cpue.models.frame import model_frame, usable_records
from cpue.models.recipe import Recipe, make_recipe
from cpue.models.response import offset_notices
from cpue.models.space.barrier import Land
from cpue.models.space.geography import Geography
from cpue.models.spec import ModelSpec
from cpue.options import given_in, spell, unused_notices
from cpue.settings import given

Grid: TypeAlias = TableSource | None


@dataclass(frozen=True, eq=False)
class Prepared:
    """What every kind of model starts from."""

    recipe: Recipe  # its logbook still has the records that cannot be used
    logbook: Logbook
    frame: pd.DataFrame
    periods: Periods
    covered: Periods  # those periods, and any others that a field must cover
    areas: AreaMap | None
    geography: Geography | None
    notices: tuple[Notice, ...]
    earlier: Fit | None = None  # the same model, fitted to many of the same records
    saved: Mapping[str, Saved] = field(default_factory=dict)  # each part's saved estimates, if any


def fit_model(
    logbook: Logbook,
    spec: ModelSpec,
    areas: AreaMap | None = None,
    *,
    grid: Grid = None,
    extra_years: Sequence[int] = (),
    catch_history: TableSource | None = None,
    barrier: Any = None,
    earlier: Fit | None = None,
    saved: Mapping[str, Saved] | None = None,
    progress: Progress | None = None,
) -> Fit:
    """Fit `spec` to the records that it can use; the rest are counted in the fit's logbook.

    Without `areas`, numbered areas form a chain. `grid` holds the cells that an index sums over.
    A field also covers `extra_years`, for predicting years with no records. `catch_history`
    has the yearly landings, for the depletion model, and `barrier` the polygons of land that a
    Matérn field goes round. The search starts from `earlier`, a fit of
    the same model to the first of these years, where that will serve.
    """
    recipe = make_recipe(logbook, spec, areas)
    features = recipe.features
    files = given(catch_history=catch_history, barrier=barrier)
    unused = unused_notices("standardise", [*given_in(spec), *files], features)
    recipe = replace(
        recipe,
        notices=(*recipe.notices, *unused),
        catch_history=catch_history if "depletion" in features else None,
        barrier=Land.of(barrier) if "field" in features else None,
    )
    if spec.anisotropy and recipe.barrier is not None:
        raise InputError(
            f"{spell('anisotropy', True)} and {spell('barrier')} cannot be combined, as a path "
            "round land has no one direction. Keep one."
        )
    prepared = replace(
        prepare(recipe, areas, grid, extra_years), earlier=earlier, saved=saved or {}
    )
    try:
        return import_module(spec.named.fitter).fit(prepared, progress)
    except FitError as error:
        if causes := [each for each in prepared.notices if each.code == "offset-without-log"]:
            raise FitError(f"{causes[0]} As it stands, the fit failed: {error}") from error
        raise


def prepare(
    recipe: Recipe, areas: AreaMap | None, grid: Grid = None, extra_years: Sequence[int] = ()
) -> Prepared:
    spec, formulas = recipe.spec, recipe.formulas
    logbook, dropped = usable_records(recipe.logbook, formulas, spec.distribution.first)
    notices = [*recipe.notices, *dropped]
    frame = model_frame(logbook, formulas)
    notices += [each for formula in formulas for each in offset_notices(formula, logbook, frame)]
    if areas is None and any("area" in formula.columns for formula in formulas):
        areas = build_area_map(logbook)
        is_spatial = any(formula.of_kind("besag") for formula in formulas)
        areas = areas if is_spatial or spec.named.uses_removals else replace(areas, notices=())
    if areas is not None:
        _require_mapped_areas(logbook, areas)
        notices += areas.notices
        if areas.edges is None and spec.name == "space-time":
            # Its field needs no neighbours, and a Besag effect without any is independent.
            areas = replace(areas, edges=np.zeros((0, 2), int))
            message = (
                "It is not known which areas are neighbours, so besag(area) gives each an "
                "independent effect."
            )
            remedy = (
                f"To let neighbours resemble each other, give their polygons with {spell('areas')}."
            )
            notices.append(Notice("no-neighbours", message, remedy, warning=False))
    geography = Geography.of(
        logbook, frame, formulas, grid, spec.knots, spec.anisotropy, recipe.barrier
    )
    if geography is not None:
        frame = geography.with_positions(frame)
        notices += geography.notices
    periods = Periods.of(frame, spec.period, logbook.calendar)
    covered = periods.with_years(extra_years)
    return Prepared(recipe, logbook, frame, periods, covered, areas, geography, tuple(notices))


def _require_mapped_areas(logbook: Logbook, areas: AreaMap) -> None:
    fished = logbook.records["area"].dropna().unique() if logbook.has("area") else []
    strays = sorted(set(fished) - set(areas.names))
    if strays:
        raise InputError(f"These areas are not on the map: {listing(strays)}. Add them to it.")
