"""Fit the depletion model."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from cpue.engine.problem import Problem, Progress
from cpue.errors import InputError, Notice, listing
from cpue.expressions import evaluate
from cpue.fitted import Domain
from cpue.fitted.domain import area_cells
from cpue.fitted.model import log_creep
from cpue.logbook import AreaMap
from cpue.models import limits
from cpue.models.depletion.dynamics import Clock, Process
from cpue.models.depletion.fit import AreaDynamics, DepletionFit, DepletionPart
from cpue.models.depletion.priors import Priors
from cpue.models.depletion.removals import read_history, removals_of
from cpue.models.depletion.smoother import PathPosterior, Smoother
from cpue.models.fitting import Prepared, prepare
from cpue.models.frame import require_roles
from cpue.models.latent import fitting as latent
from cpue.models.latent import summaries
from cpue.models.latent.solved import Unsolved
from cpue.models.recipe import Recipe
from cpue.models.terms import Context
from cpue.options import spell
from cpue.parallel import limited_threads

_USUAL_EXPLOITATION = 0.1  # centres the prior on the areas' size
_SETTLED_ENOUGH = 0.005
_MOST_EXTRAPOLATED = 0.1  # in the first period's log index


def fit(prepared: Prepared, progress: Progress | None = None) -> DepletionFit:
    recipe, logbook, frame, areas = (
        prepared.recipe,
        prepared.logbook,
        prepared.frame,
        prepared.areas,
    )
    _require_supported(prepared)
    assert areas is not None
    spec, names, clock = recipe.spec, pd.Index(areas.names), Clock.of(prepared.covered)
    history = recipe.catch_history
    if history is not None:
        history = read_history(history, logbook, area_cells(logbook, areas))
    removals = removals_of(logbook, names, clock, history)
    process = Process(removals.events, _log_weights(areas), clock.years)

    ((name, family, formula),) = recipe.parts()
    formula = formula.with_terms(term for term in formula.terms if term.columns != ["area"])
    context = Context(frame, prepared.covered, areas, spec.smooths == "penalised")
    with limited_threads():
        model = Unsolved.of(formula, context, evaluate(formula.response, frame), family)
        _require_room(process, model)
        creep = log_creep(spec, prepared.periods, frame)
        problem = replace(model.problem, offset=model.problem.offset + creep)
        priors = _priors(process, spec.starts_unfished)
        places = names.get_indexer(frame["area"]), clock.times(frame)
        smoother = Smoother(problem, process, priors, *places)
        if earlier := _earlier_posterior(prepared, names, clock, problem):
            smoother.start_from(earlier, process)
        saved = prepared.saved.get(name)
        posterior, unsettled = smoother.finish(saved) if saved else smoother.run(progress)
    ground = AreaDynamics(names, clock, prepared.periods, process, priors, posterior, spec.seed)
    sized = replace(areas, weights=np.exp(ground.log_sizes) * (areas.weights > 0))
    domain = Domain.of(area_cells(logbook, sized), prepared.periods)
    model = replace(model, problem=posterior.problem)
    part = DepletionPart(name, np.arange(len(frame)), frame, model, posterior, domain, frame)
    smooths = summaries.smooth_table(part)
    notices = [*prepared.notices, *removals.notices, *latent.part_notices(part, smooths)]
    if unsettled > _SETTLED_ENOUGH:
        message = (
            f"The fit settled only loosely: its last steps moved the index by {unsettled:.1%}."
        )
        remedy = "The records say little about the dynamics. Merge small areas, or use space-time."
        notices.append(Notice("loosely-settled", message, remedy))
    if abs(np.log(ratio := ground.extrapolated_start(frame))) > _MOST_EXTRAPOLATED:
        message = (
            f"The index for {prepared.periods.labels[0]} is {abs(ratio - 1):.0%} "
            f"{'lower' if ratio < 1 else 'higher'} than in the months that have records, because "
            "the model extends a steep trend back to the months before the first record."
        )
        remedy = (
            f"If catch rates are seasonal, add factor(month) to {spell('formula')}. Otherwise "
            f"leave that year out, or use {spell('model', 'space-time')}."
        )
        notices.append(Notice("extrapolated-start", message, remedy))
    return DepletionFit(
        spec,
        logbook,
        frame,
        prepared.periods,
        domain,
        areas,
        None,
        tuple(dict.fromkeys(notices)),
        (part,),
        recipe,
        smooths,
        _fit_again,
        ground,
        removals,
        latent.fit_again,
    )


def _earlier_posterior(
    prepared: Prepared, names: pd.Index, clock: Clock, problem: Problem
) -> PathPosterior | None:
    """Return the earlier fit's posterior, if it has the same areas, first year and variances."""
    earlier = prepared.earlier
    if not isinstance(earlier, DepletionFit) or earlier.spec != prepared.recipe.spec:
        return None
    ground = earlier.ground
    is_alike = (
        ground.names.equals(names)
        and ground.clock.first_year == clock.first_year
        and ground.clock.years <= clock.years
        and len(ground.posterior.problem.hyperparameters) == len(problem.hyperparameters)
        and (earlier.recipe.catch_history is None) == (prepared.recipe.catch_history is None)
    )
    return ground.posterior if is_alike else None


def _fit_again(recipe: Recipe, areas: AreaMap | None, **options: Any) -> DepletionFit:
    return fit(prepare(recipe, areas, **options))


def _log_weights(areas: AreaMap) -> np.ndarray:
    """Return the areas' centred log weights. An area of weight zero is given the average size."""
    has_weight = areas.weights > 0
    logs = np.log(np.where(has_weight, areas.weights, 1))
    return np.where(has_weight, logs - logs[has_weight].mean(), 0)


def _priors(process: Process, starts_unfished: bool) -> Priors:
    removals, count = process.removals, len(process.sizes)
    is_early = removals["time"] < 0
    yearly = removals["catch"][~is_early].sum() / process.years
    size = np.log(yearly / _USUAL_EXPLOITATION / np.exp(process.sizes).sum())
    start_varies = bool(is_early.any()) or not starts_unfished
    return Priors(count, process.years, size, starts_unfished, start_varies)


def _require_supported(prepared: Prepared) -> None:
    spec, formula = prepared.recipe.spec, prepared.recipe.formulas[-1]
    require_roles(prepared.logbook, ["catch"], "The depletion model, which takes the catch out,")
    rivals = listing(term.label for term in formula.terms if term.is_field or term.involves_time)
    refusals = {
        f"the {spec.family} family. Use lognormal or gamma": spec.family
        not in ("lognormal", "gamma"),
        f"{spell('engine', 'nuts')}. Use laplace": spec.engine == "nuts",
        f"{spell('dispersion_formula')}. Remove it, or use {spell('weights')}": bool(
            formula.dispersion
        ),
        f"{rivals}, as the areas' dynamics carry the trend. Remove that": bool(rivals),
        f"{spell('grid')}, as it sums over areas. Give their sizes with {spell('areas')}": (
            prepared.geography
        ),
    }
    if refused := next((text for text, applies in refusals.items() if applies), None):
        raise InputError(f"The depletion model does not take {refused}.")
    if len(np.unique(prepared.periods.years)) < 3:
        raise InputError("The depletion model needs records in three fishing years. Use glmm.")


def _require_room(process: Process, model: Unsolved) -> None:
    areas, width, static = len(process.sizes), process.years + 4, model.problem.static.size
    limits.require_at_most(areas, limits.MOST_SPATIAL_AREAS, "areas", _smaller_model_advice())
    things = "catchability coefficients"
    limits.require_at_most(static, limits.MOST_DENSE_COEFFICIENTS, things, _smaller_model_advice())
    records, rest = len(model.problem.y), static + width
    # A search holds several systems at once, each with dense copies of the rest's matrix.
    limits.require_memory(
        8 * (12 * records * width + 12 * areas * width**2 + 18 * rest**2), _smaller_model_advice()
    )
    limits.announce_if_slow(50 * rest**3 + 4000 * records * width**2, _smaller_model_advice())


def _smaller_model_advice() -> str:
    return (
        f"Keep a core fleet with {spell('rules')}, merge areas, leave out early years, or use "
        f"{spell('model', 'glmm')}."
    )
