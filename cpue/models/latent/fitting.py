"""Fit each part of a latent Gaussian model."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from cpue.engine.marginal.approximation import GaussianPosterior
from cpue.engine.posterior import Posterior, Saved
from cpue.engine.problem import Progress
from cpue.errors import InputError, Notice
from cpue.expressions import Call, Expression, Name, evaluate
from cpue.fitted.model import domain_of
from cpue.inference import Z95
from cpue.logbook import AreaMap
from cpue.logbook.roles import words
from cpue.models.fitting import Prepared, prepare
from cpue.models.formula import is_factor_role, unwrap_factor
from cpue.models.latent import checks, summaries
from cpue.models.latent.fit import LatentFit
from cpue.models.latent.part import LatentPart
from cpue.models.latent.poisson_link import fitted_together
from cpue.models.latent.prediction import groups_when_present
from cpue.models.latent.resolution import resolved
from cpue.models.latent.solved import Solved, Unsolved
from cpue.models.latent.summaries import lack_of_fit, record_scores
from cpue.models.recipe import Recipe, part_response
from cpue.models.spec import ModelSpec
from cpue.models.terms import Context
from cpue.models.terms.variables import argument_of
from cpue.options import spell
from cpue.parallel import limited_threads

_SEASONS = {"month", "mes", "quarter", "qtr", "season"}  # in order, so that a curve suits them
_CODES = {"zone", "code", "id", "key", "port", "gear", "vessel", "boat", "permit"}
_CODES |= {"licence", "station", "stratum", "block", "site", "skipper"}


def code_notices(part: Solved) -> Iterator[Notice]:
    """Warn of columns that were fitted as numbers but seem to hold labels, such as vessel codes."""
    terms = part.formula.all_terms
    variables = [variable for term in terms for variable in term.variables]
    as_factors = {unwrap_factor(v) for v in variables if unwrap_factor(v) != v}
    as_factors |= {group for term in terms for group in term.groups}
    found: dict[Expression, Notice] = {}
    for term in (term for term in terms if term.kind in ("fixed", "smooth", "slopes")):
        for variable in (each for each in term.variables if each not in term.groups):
            name = argument_of(variable)
            is_wrapped = unwrap_factor(variable) != variable
            if not isinstance(name, Name) or is_factor_role(name) or is_wrapped:
                continue
            is_curve = isinstance(variable, Call) or variable in term.numbers
            is_alone = term.kind == "fixed" and len(term.variables) == 1
            count = _label_count(part, name, is_curve, name in as_factors, is_alone)
            if count:
                shape = "a curve" if is_curve else "one slope"
                message = (
                    f"{name} holds {count} whole numbers that may be labels, but was fitted as "
                    f"{shape if is_alone else f'a number in {term.label}'}."
                )
                labels = f"factor({name})"
                if len(term.variables) == 1:
                    labels += f" or (1|{name})"
                remedy = (
                    f"If they are labels, write {labels}. If they are amounts, write I({name})."
                )
                found.setdefault(name, Notice("code-as-number", message, remedy))
    yield from found.values()


def _label_count(part: Solved, name: Name, is_curve: bool, is_factor: bool, is_alone: bool) -> int:
    """Return the column's number of distinct values if they seem to be labels, or else zero."""
    if part.frame[name.column].dtype.kind not in "fiu":
        return 0
    codes, values = pd.factorize(part.frame[name.column])
    if len(values) < 3 or (values.astype(float) % 1).any():
        return 0
    hints = {name.column.lower(), *words(str(name))}
    is_label = bool(hints & _CODES) or (not is_curve and (is_factor or bool(hints & _SEASONS)))
    if is_alone and not (is_curve or is_label) and len(values) <= min(200, len(codes) / 5):
        missed, p_value = lack_of_fit(record_scores(part), codes, 2)
        is_label = missed > 0.05 and p_value < 1e-6
    return len(values) * is_label


def fit(prepared: Prepared, progress: Progress | None = None) -> LatentFit:
    with limited_threads():
        prepared, parts, said = resolved(prepared, lambda each: _solve(each, progress))
        smooths = [summaries.smooth_table(part) for part in parts]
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
        *(summaries.size_notices(smooths) if len(smooths) else ()),
        *code_notices(part),
    ]


def fit_again(
    recipe: Recipe, areas: AreaMap | None, earlier: LatentFit | None = None, **options: Any
) -> LatentFit:
    return fit(replace(prepare(recipe, areas, **options), earlier=earlier))


def _started_from(earlier: LatentPart, model: Unsolved) -> Unsolved:
    """Start the search at an earlier fit's hyperparameters, if both models have the same ones.

    A variance at its limit is a poor start, because the likelihood is flat there.
    """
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
        posterior = problem.posterior(progress, saved)
        if saved or problem.is_dynamic or not _has_faint_walk(model, posterior):
            return posterior
        return GaussianPosterior(problem, progress, with_priors=True)
    if spec.distribution.is_poisson_link:
        raise InputError(
            f"The NUTS engine has no Poisson-link delta. Use {spell('engine', 'laplace')}."
        )
    from cpue.engine.sampling.nuts import NutsPosterior

    return NutsPosterior(
        problem, spec.chains, spec.warmup, spec.samples, spec.seed, progress, saved
    )
