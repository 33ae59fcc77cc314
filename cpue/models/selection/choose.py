"""Choose each part's terms, and give the specification that fits them."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import pandas as pd

from cpue.errors import InputError, Notice, listing
from cpue.expressions import evaluate
from cpue.fitted import Periods
from cpue.logbook import AreaMap, Logbook, build_area_map
from cpue.models.formula import TERMS, Formula, Term, parse_terms, time_term
from cpue.models.frame import model_frame, usable_records
from cpue.models.latent.prediction import groups_when_present
from cpue.models.recipe import Recipe, make_recipe, part_response
from cpue.models.selection.stepwise import SelectionSettings, Stepwise, Trials
from cpue.models.spec import ModelSpec
from cpue.models.terms import Context
from cpue.models.timeline import with_formula_year
from cpue.parallel import limited_threads

_STEP_COLUMNS = ["part", "step", "action", "term", "df", "deviance", "r2", "aic", "change"]
_TRIAL_COLUMNS = ["part", "step", "action", "term", "df", "deviance", "r2", "change", "status"]
_MANY_SET_ASIDE = 0.1


@dataclass(frozen=True, eq=False)
class Selection:
    spec: ModelSpec  # with the chosen formulas, ready to fit
    steps: pd.DataFrame  # the order of entry and removal
    trials: pd.DataFrame  # every addition or removal that was tried
    notices: tuple[Notice, ...]
    logbook: Logbook  # the records to fit, with the fishing year that the original formula chose


def select_terms(
    logbook: Logbook,
    spec: ModelSpec,
    settings: SelectionSettings,
    areas: AreaMap | None = None,
    *,
    progress: Callable[..., None] | None = None,
) -> Selection:
    """Choose each part's terms, comparing all models on the records that every candidate can use.

    The fishing year stands in for a field while terms are chosen.
    """
    dated = with_formula_year(logbook, spec.formula)
    recipe = make_recipe(logbook, spec, areas)
    logbook, spec, formulas = recipe.logbook, recipe.spec, recipe.formulas
    time = time_term(spec.period)
    notices = list(recipe.notices)
    offered = [_candidates(formula, settings, recipe) for formula in formulas]
    widest = [f.with_terms([*f.terms, *terms]) for f, terms in zip(formulas, offered, strict=True)]
    families, first_family = spec.distribution.parts, spec.distribution.first
    common, _ = usable_records(logbook, widest, first_family)
    frame = model_frame(common, widest)
    if areas is None and any(formula.of_kind("besag") for formula in widest):
        areas = build_area_map(common)

    periods = Periods.of(frame, spec.period, logbook.calendar)
    context = Context(
        frame, periods, areas, recipe.spec.smooths == "penalised", gamma=recipe.spec.gamma
    )
    chosen, steps, tried, offset = [], [], [], None
    for (name, family), formula, candidates in zip(families.items(), widest, offered, strict=True):
        rows, y = part_response(name, family, formula, evaluate(formula.response, frame))
        static = formula.with_terms(term for term in formula.terms if not term.is_field)
        if not any(t.is_of_time and t.kind != "random" and t != time for t in static.terms):
            static = static.with_terms([time, *static.terms])
        own = replace(context, frame=frame.iloc[rows].reset_index(drop=True))
        trials = Trials(static, own, y, family, None if offset is None else offset[rows])
        forced = [term for term in static.terms if term not in candidates]
        search = Stepwise(trials, forced, candidates, settings, progress)
        with limited_threads():
            search.run()
        if spec.distribution.is_poisson_link and offset is None:
            offset = groups_when_present(family, trials.fit(search.terms).eta)
        chosen.append(_final_formula(formula, search.terms, time))
        steps += [{"part": name} | row for row in search.steps]
        tried += [{"part": name} | row for row in search.tried]
        prefix = f"In the {name} part: " if spec.is_delta else ""
        notices += [replace(each, message=prefix + each.message) for each in search.notices()]
    usable, _ = usable_records(logbook, chosen, first_family)
    notices += _set_aside(logbook, common, len(usable.records))
    columns = frozenset(column for formula in widest for column in formula.columns)
    return Selection(
        _chosen_spec(logbook, recipe.spec, chosen),
        pd.DataFrame(steps, columns=_STEP_COLUMNS),
        pd.DataFrame(tried, columns=_TRIAL_COLUMNS),
        tuple(notices),
        replace(dated, use=replace(dated.use, offered=columns)),
    )


def _candidates(formula: Formula, settings: SelectionSettings, recipe: Recipe) -> list[Term]:
    time = time_term(recipe.spec.period)
    terms = [term for text in settings.candidates for term in parse_terms(text, recipe.reading)]
    for term in terms:
        if term.kind == "offset" or term.is_field:
            raise InputError(f"{term.label} cannot be a candidate. Put it in the formula.")
    usual = [t for t in formula.terms if TERMS[t.kind].is_selectable and not t.is_of_time]
    terms = [term for term in terms or usual if term != time]
    if not terms and not settings.interactions:
        raise InputError(
            f"{formula} has no terms to select among. Add them to the formula, or list "
            "`candidates` under [selection]."
        )
    competes = settings.year == "competing" and not _has_no_year_steps(formula, time)
    return list(dict.fromkeys([time, *terms] if competes else terms))


def _has_no_year_steps(formula: Formula, time: Term) -> bool:
    """Whether a field, or a smooth or random year, carries the trend."""
    carriers = [term for term in formula.terms if term.is_field or term.is_of_time]
    return bool(carriers) and time not in carriers


def _final_formula(formula: Formula, terms: list[Term], time: Term) -> Formula:
    written = next((term for term in formula.terms if term == time), time)
    year = [] if _has_no_year_steps(formula, time) else [written]
    return formula.with_terms([*year, *(term for term in terms if term != time), *formula.fields])


def _chosen_spec(logbook: Logbook, spec: ModelSpec, chosen: list[Formula]) -> ModelSpec:
    """A named model keeps its name, unless that would bring back a term that was left out."""
    changes = {"model": None, "formula": str(chosen[-1])}
    changes["presence_formula"] = str(chosen[0]) if spec.is_delta else None
    changes["zero_formula"] = None if spec.is_delta else spec.zero_formula
    if spec.name != "formula":
        named = spec.model_copy(update=changes | {"model": spec.name})
        rebuilt = make_recipe(logbook, named).formulas
        is_same = [set(each.terms) for each in rebuilt] == [set(each.terms) for each in chosen]
        if is_same or spec.named.uses_removals:  # a formula cannot express the depletion dynamics
            return named
    return spec.model_copy(update=changes)


def _set_aside(logbook: Logbook, common: Logbook, usable: int) -> list[Notice]:
    lost = usable - len(common.records)
    if lost <= 0:
        return []
    rules = common.grooming["rule"].iloc[len(logbook.grooming) :]
    return [
        Notice(
            "selection-records",
            f"Terms were compared on the {len(common.records):,} records that every candidate can "
            f"use ({listing(rules)}). The chosen model is fitted to {lost:,} more.",
            "Leave out candidates with many gaps, to select on more of the records.",
            warning=lost > _MANY_SET_ASIDE * usable,
        )
    ]
