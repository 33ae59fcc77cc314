"""Fit a specification to a logbook."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from cpue.engine.approximation import GaussianPosterior
from cpue.engine.families import Family
from cpue.engine.posterior import Posterior
from cpue.engine.problem import Problem
from cpue.engine.search import Progress
from cpue.errors import Notice
from cpue.logbook import AreaMap, Logbook, build_area_map
from cpue.models import checks
from cpue.models.arithmetic import evaluate
from cpue.models.design import Design
from cpue.models.fields import DailyTerm, FieldTerm, MaternTerm
from cpue.models.fit import Fit, Part
from cpue.models.formula import Formula
from cpue.models.geography import Geography
from cpue.models.memory import require_memory
from cpue.models.named import build_formulas
from cpue.models.parts import part_families, part_response, with_model_roles
from cpue.models.spec import ModelSpec
from cpue.models.threads import limited_threads
from cpue.models.usable import usable_records
from cpue.models.variables import model_frame, with_columns_used


def fit_model(
    logbook: Logbook,
    spec: ModelSpec,
    areas: AreaMap | None = None,
    *,
    grid: pd.DataFrame | str | Path | None = None,
    extra_years: Sequence[int] = (),
    progress: Progress | None = None,
) -> Fit:
    """Fit `spec` to the records that it can use; the rest are counted in the fit's logbook.

    Without `areas`, numbered areas form a chain. `grid` holds the cells that an index sums over.
    A field also covers `extra_years`, for predicting years with no records.
    """
    logbook = with_model_roles(logbook, spec, areas)
    formulas, notices = build_formulas(logbook, spec)
    logbook = with_columns_used(logbook, formulas, by_roles=not spec.formula)
    families = part_families(spec)
    logbook, dropped = usable_records(logbook, formulas, next(iter(families.values())))
    notices += dropped
    frame = model_frame(logbook, formulas)

    if areas is None and any("area" in formula.columns for formula in formulas):
        areas = build_area_map(logbook)
        is_spatial = any(formula.of_kind("besag") for formula in formulas)
        areas = areas if is_spatial else replace(areas, notices=())
    if areas is not None:
        checks.require_mapped_areas(logbook, areas)
        notices += areas.notices
    geography = Geography.of(logbook, frame, formulas, grid, spec.knots)
    if geography is not None:
        frame = geography.with_positions(frame)
        notices += geography.notices

    unfitted = Fit(spec, logbook, frame, (), areas, geography, ())
    years = np.union1d(unfitted.years, np.array(extra_years, dtype=int))
    parts = []
    for (name, family), formula in zip(families.items(), formulas, strict=True):
        part, found = _fit_part(unfitted, name, formula, family, years, progress)
        parts.append(part)
        prefix = f"In the {name} part: " if spec.is_delta else ""
        notices += [replace(notice, message=prefix + notice.message) for notice in found]
    return replace(unfitted, parts=tuple(parts), notices=tuple(dict.fromkeys(notices)))


def _fit_part(
    fit: Fit,
    name: str,
    formula: Formula,
    family: Family,
    years: np.ndarray,
    progress: Progress | None,
) -> tuple[Part, list[Notice]]:
    rows, y = part_response(name, family, evaluate(formula.response, fit.frame))
    frame = fit.frame.iloc[rows].reset_index(drop=True) if name == "positive" else fit.frame

    design = Design(formula, frame, fit.areas)
    design.notices += checks.unlinked_years(design, frame)
    checks.require_enough_records(design, len(y), family)
    nudge, separated = checks.nudge_separated(design, frame, y, family)
    field = _field_term(fit, formula, frame, years)
    latent = field.field if field else None
    problem = Problem(y, design.offset(frame), family, design.static, latent, nudge)
    require_memory(
        problem.memory(),
        "Use fewer knots, merge areas, keep a core fleet with --rules, or drop the field.",
    )
    with limited_threads():
        posterior = _posterior(problem, fit.spec, progress)
    notices = [*design.notices, *separated, *checks.hyperparameters_at_limits(posterior)]
    return Part(name, rows, frame, design, field, problem, posterior), notices


def _field_term(
    fit: Fit, formula: Formula, frame: pd.DataFrame, years: np.ndarray
) -> FieldTerm | None:
    if formula.field is None:
        return None
    if formula.field.kind == "ar1":
        return DailyTerm(formula.field, frame, years, fit.logbook.calendar, fit.areas)
    assert fit.geography is not None and fit.geography.mesh is not None
    return MaternTerm(formula.field, frame, years, fit.geography.mesh, fit.spec.yearly_fields)


def _posterior(problem: Problem, spec: ModelSpec, progress: Progress | None) -> Posterior:
    if spec.engine == "nuts":
        from cpue.engine.nuts import NutsPosterior

        return NutsPosterior(problem, spec.chains, spec.warmup, spec.samples, spec.seed, progress)
    return GaussianPosterior(problem, progress)
