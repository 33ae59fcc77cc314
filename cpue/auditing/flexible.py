"""Choose and fit the flexible model from which an audit's scenarios are made.

It has the candidates' covariates, and lets every place have a trend of its own.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from cpue.errors import FitError, InputError
from cpue.fitted.model import FIT_FAILURES
from cpue.logbook import AreaMap, Logbook
from cpue.models import ModelSpec
from cpue.models.formula import Formula, Term
from cpue.models.formula.structure import right_side
from cpue.models.latent.fit import LatentFit
from cpue.models.recipe import Recipe, make_recipe
from cpue.models.saving import Request
from cpue.options import spell

BY_AREA, BY_POSITION = "space-time", "geostatistical"
_WITH_SHARED_TREND = "glmm-sp-ar"
# With many areas a field is slow, so each area's departure in each year is independent instead.
BY_AREA_AND_YEAR = "area-by-year"
_AREA_AND_YEAR_TERMS = "fishing_year + (1|area) + (1|area:fishing_year)"
_MOST_AREAS_IN_A_FIELD = 150

_POSITIONS = {"x", "y", "lat", "lon"}
_PLACES = {"area", "region", *_POSITIONS}
_FLEXIBILITY = {"offset": 0, "fixed": 1, "random": 2}  # any other kind, such as a smooth, has 3
_CLEARLY_BETTER = 2.0  # standard errors of the difference in log scores


def has_positions(logbook: Logbook) -> bool:
    return any(logbook.has(a) and logbook.has(b) for a, b in (("x", "y"), ("lon", "lat")))


def flexible_name(
    logbook: Logbook, specs: Sequence[ModelSpec], areas: AreaMap | None, has_grid: bool
) -> str:
    """Places are areas, unless there are none or the user's models work with positions."""
    count = logbook.records["area"].nunique() if logbook.has("area") else 0
    has_areas, is_large = count > 1, (len(areas.names) if areas else count) > _MOST_AREAS_IN_A_FIELD
    by_area = BY_AREA_AND_YEAR if is_large else BY_AREA
    if not has_positions(logbook):
        if has_areas:
            return by_area
        raise InputError(
            "An audit needs to know where the fishing took place, but the records have neither "
            f"positions nor two or more areas. Name their columns, as in "
            f"{spell('columns', {'area': 'HEADER'})}, or with lat and lon."
        )
    recipes = _recipes(logbook, specs, areas)
    columns = {column for recipe in recipes for each in recipe.formulas for column in each.columns}
    return BY_POSITION if has_grid or not has_areas or columns & _POSITIONS else by_area


def flexible_spec(
    name: str, logbook: Logbook, specs: Sequence[ModelSpec], areas: AreaMap | None
) -> ModelSpec:
    """The named model, with the first candidate's family and all the candidates' covariates."""
    recipes = list(_recipes(logbook, specs, areas))
    lead = recipes[0] if recipes else make_recipe(logbook, specs[0], areas)  # which will refuse it
    changes = {"model": name, "creep": 0.0, "engine": "laplace", "starts_unfished": False}
    structure = ""
    if name == BY_AREA_AND_YEAR:
        changes["model"], structure = None, f" + {_AREA_AND_YEAR_TERMS}"
    if structure or any(spec.formula for spec in specs):
        left = lead.formulas[-1].left or lead.formulas[-1].response
        covariates = _covariates([each.formulas[-1] for each in recipes])
        changes["formula"] = f"{left} ~ {covariates}{structure}"
    if lead.spec.presence_formula:
        parts = [each.formulas[0] for each in recipes if each.spec.is_delta]
        changes["presence_formula"] = f"~ {_covariates(parts)}{structure}"
    if any(spec.smooths == "penalised" for spec in specs):
        changes["smooths"] = "penalised"
    if lead.spec.yearly_fields == "none":
        changes["yearly_fields"] = "independent"
    return lead.spec.model_copy(update=changes)


def label_of(flexible: ModelSpec) -> str:
    return flexible.model or BY_AREA_AND_YEAR


def fit_flexible(request: Request, progress: Callable[..., None]) -> LatentFit:
    """Fit the flexible model. With areas, it gains a year effect if the records call for one.

    Without that effect, sparse records would have their shared trend shrunk towards no change.
    """
    specs = [request.spec]
    if request.spec.model == BY_AREA:
        specs.append(request.spec.model_copy(update={"model": _WITH_SHARED_TREND}))
    fits, failures = [], []
    for spec in specs:
        progress(f"Fitting the flexible model, {label_of(spec)}")
        try:
            fit = replace(request, spec=spec).fit()
            fit.require_index()
        except FIT_FAILURES as error:
            failures.append(error)
            continue
        assert isinstance(fit, LatentFit)
        fits.append(fit)
    if not fits:
        kind = InputError if isinstance(failures[0], InputError) else FitError
        raise kind(
            f"The audit makes its scenarios from the {label_of(request.spec)} model, which could "
            f"not be fitted. {failures[0]}"
        ) from failures[0]
    return fits[-1] if len(fits) > 1 and _predicts_better(fits[-1], fits[0]) else fits[0]


def _predicts_better(fit: LatentFit, other: LatentFit) -> bool:
    gains = other.scores().log_scores - fit.scores().log_scores
    gains = gains[np.isfinite(gains)]
    return bool(gains.mean() > _CLEARLY_BETTER * gains.std() / np.sqrt(len(gains)))


def _recipes(
    logbook: Logbook, specs: Sequence[ModelSpec], areas: AreaMap | None
) -> Iterator[Recipe]:
    for spec in specs:
        with suppress(InputError):  # its own fit will say what is wrong
            yield make_recipe(logbook, spec, areas)


def _covariates(formulas: Sequence[Formula]) -> str:
    """Every covariate of the formulas, each in the most flexible form that any of them gives it."""
    chosen: dict[frozenset[str], list[Term]] = {}
    for formula in formulas:
        own: dict[frozenset[str], list[Term]] = {}
        for term in filter(_is_covariate, formula.terms):
            own.setdefault(frozenset(term.columns), []).append(term)
        for columns, terms in own.items():
            chosen[columns] = max(chosen.get(columns, terms), terms, key=_flexibility)
    return right_side(term for terms in chosen.values() for term in terms)


def _is_covariate(term: Term) -> bool:
    """Whether the term describes the fishing, and not the stock in space or time."""
    columns = set(term.columns)
    if term.kind == "offset":
        return True
    if term.is_field or term.is_of_time or columns <= _PLACES:
        return False
    return not term.involves_time or (term.kind == "random" and not columns & _PLACES)


def _flexibility(terms: Sequence[Term]) -> tuple[int, int]:
    return max(_FLEXIBILITY.get(term.kind, 3) for term in terms), len(terms)
