"""Fit each part of a latent Gaussian model."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from cpue.engine.marginal.approximation import GaussianPosterior
from cpue.engine.marginal.piloted import posterior_class
from cpue.engine.marginal.search import Progress
from cpue.engine.posterior import Posterior, Saved
from cpue.errors import InputError, Notice
from cpue.expressions import evaluate
from cpue.fitted.model import domain_of
from cpue.intervals import Z95
from cpue.logbook import AreaMap
from cpue.models.fitting import Prepared, prepare
from cpue.models.latent import checks, smooth_summary
from cpue.models.latent.codes_as_numbers import code_notices
from cpue.models.latent.fit import LatentFit
from cpue.models.latent.part import LatentPart
from cpue.models.latent.poisson_link import fitted_together
from cpue.models.latent.prediction import groups_when_present
from cpue.models.latent.resolution import resolved
from cpue.models.latent.unsolved import Unsolved
from cpue.models.recipe import Recipe, part_response
from cpue.models.spec import ModelSpec
from cpue.models.terms import Context
from cpue.threads import limited_threads


def fit(prepared: Prepared, progress: Progress | None = None) -> LatentFit:
    with limited_threads():
        prepared, parts, said = resolved(prepared, lambda each: _solve(each, progress))
        smooths = [smooth_summary.smooth_table(part) for part in parts]
        by_part = [part_notices(part, table) for part, table in zip(parts, smooths, strict=True)]
    recipe, spec, notices = prepared.recipe, prepared.recipe.spec, [*prepared.notices, *said]
    for part, found in zip(parts, by_part, strict=True):
        prefix = f"In the {part.name} part: " if spec.is_delta else ""
        notices += [replace(notice, message=prefix + notice.message) for notice in found]
    return LatentFit(
        spec,
        prepared.logbook,
        prepared.frame,
        prepared.periods,
        parts[0].domain,
        prepared.areas,
        prepared.geography,
        tuple(dict.fromkeys(notices)),
        tuple(parts),
        recipe,
        pd.concat([table for table in smooths if len(table)] or smooths, ignore_index=True),
        fit_again,
    )


def _solve(prepared: Prepared, progress: Progress | None) -> list[LatentPart]:
    recipe = prepared.recipe
    spec, whole, geography = recipe.spec, prepared.frame, prepared.geography
    domain = domain_of(prepared.logbook, prepared.periods, prepared.areas, geography)
    context = Context(
        whole,
        prepared.covered,
        prepared.areas,
        spec.smooths == "penalised",
        geography and geography.surface,
        spec.yearly_fields,
        spec.gamma,
    )
    parts: list[LatentPart] = []
    for name, family, formula in recipe.parts():
        rows, y = part_response(name, family, formula, evaluate(formula.response, whole))
        frame = whole.iloc[rows].reset_index(drop=True) if name == "positive" else whole
        offset = None
        if spec.distribution.is_poisson_link and parts:
            offset = groups_when_present(parts[0].family, parts[0].posterior.eta[rows])
        model = Unsolved.of(formula, replace(context, frame=frame), y, family, offset)
        if isinstance(prepared.earlier, LatentFit) and prepared.earlier.spec == spec:
            model = _started_from(prepared.earlier.parts[len(parts)], model)
        posterior = _posterior(model, spec, progress, prepared.saved.get(name))
        parts.append(LatentPart(name, rows, frame, model, posterior, domain, whole))
    if spec.distribution.is_poisson_link and not prepared.saved:
        return fitted_together(*parts)
    return parts


def part_notices(part: LatentPart, smooths: pd.DataFrame) -> list[Notice]:
    return [
        *part.model.notices,
        *checks.hyperparameters_at_limits(part.posterior),
        *(smooth_summary.size_notices(smooths) if len(smooths) else ()),
        *code_notices(part),
    ]


def fit_again(
    recipe: Recipe, areas: AreaMap | None, earlier: LatentFit | None = None, **options: Any
) -> LatentFit:
    return fit(replace(prepare(recipe, areas, **options), earlier=earlier))


def _started_from(earlier: LatentPart, model: Unsolved) -> Unsolved:
    """Not from a variance at its limit, where the likelihood is too flat to lead away."""
    posterior, problem = earlier.posterior, model.problem
    if not isinstance(posterior, GaussianPosterior) or posterior.at_limit:
        return model
    before, now = (
        [each.name for each in (*one.hyperparameters, *one.likelihood.hyperparameters)]
        for one in (posterior.problem, problem)
    )
    if before != now:
        return model
    return replace(model, problem=replace(problem, start=posterior.state.theta))


def _has_faint_walk(model: Unsolved, posterior: Posterior) -> bool:
    """Whether a process in time has a variance within one SE of zero, which is 0.5 in its log SD.

    With no prior it would then leave a nearly flat index, with errors that are far too small.
    """
    terms = [t for t in model.design.formula.of_kind("walk", "slopes") if t.is_of_time]
    sds = (posterior.hyperparameters.get(f"sd {term.label}") for term in terms)
    return any(sd.at_limit or np.log(sd.upper / sd.value) > 0.5 * Z95 for sd in sds if sd)


def _posterior(
    model: Unsolved, spec: ModelSpec, progress: Progress | None, saved: Saved | None
) -> Posterior:
    problem = model.problem
    if spec.engine != "nuts":
        posterior = posterior_class(problem)(problem, progress, saved=saved)
        if saved or problem.is_dynamic or not _has_faint_walk(model, posterior):
            return posterior
        return GaussianPosterior(problem, progress, with_priors=True)
    if spec.distribution.is_poisson_link:
        raise InputError("The NUTS engine has no Poisson-link delta. Use --engine laplace.")
    from cpue.engine.sampling.nuts import NutsPosterior

    return NutsPosterior(
        problem, spec.chains, spec.warmup, spec.samples, spec.seed, progress, saved
    )
