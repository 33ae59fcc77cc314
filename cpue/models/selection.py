"""Stepwise selection of a model's terms, as in FAR 2004/55 and FAR 2000/37."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import pandas as pd

from cpue.errors import InputError, Notice, listing
from cpue.logbook import AreaMap, Logbook, build_area_map
from cpue.models.arithmetic import evaluate
from cpue.models.formula import YEAR, YEAR_TERM, Formula, Term, parse_terms
from cpue.models.named import build_formulas
from cpue.models.parts import part_families, part_response, with_model_roles
from cpue.models.selection_fits import Trials
from cpue.models.selection_search import Stepwise
from cpue.models.selection_settings import SelectionSettings
from cpue.models.spec import ModelSpec
from cpue.models.threads import limited_threads
from cpue.models.usable import usable_records
from cpue.models.variables import model_frame

__all__ = ["Selection", "SelectionSettings", "select_terms"]

_STEP_COLUMNS = ["part", "step", "action", "term", "df", "deviance", "r2", "aic", "change"]
_TRIAL_COLUMNS = ["part", "step", "action", "term", "df", "deviance", "r2", "change", "status"]
_MANY_SET_ASIDE = 0.1


@dataclass(frozen=True, eq=False)
class Selection:
    spec: ModelSpec  # with the chosen formulas, ready to fit
    steps: pd.DataFrame  # the order of entry and removal
    trials: pd.DataFrame  # every move that was weighed
    notices: tuple[Notice, ...]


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
    logbook = with_model_roles(logbook, spec, areas)
    formulas, notices = build_formulas(logbook, spec)
    offered = [_candidates(formula, settings, logbook) for formula in formulas]
    widest = [f.with_terms([*f.terms, *terms]) for f, terms in zip(formulas, offered, strict=True)]
    families = part_families(spec)
    first_family = next(iter(families.values()))
    common, _ = usable_records(logbook, widest, first_family)
    frame = model_frame(common, widest)
    if areas is None and any(formula.of_kind("besag") for formula in widest):
        areas = build_area_map(common)

    chosen, steps, tried = [], [], []
    for (name, family), formula, candidates in zip(families.items(), widest, offered, strict=True):
        rows, y = part_response(name, family, evaluate(formula.response, frame))
        static = formula.with_terms([YEAR_TERM, *(t for t in formula.terms if not t.is_field)])
        trials = Trials(static, frame.iloc[rows].reset_index(drop=True), y, family, areas)
        forced = [term for term in static.terms if term not in candidates]
        search = Stepwise(trials, forced, candidates, settings, progress)
        with limited_threads():
            search.run()
        chosen.append(_final_formula(formula, search.terms))
        steps += [{"part": name} | row for row in search.steps]
        tried += [{"part": name} | row for row in search.tried]
        prefix = f"In the {name} part: " if spec.is_delta else ""
        notices += [replace(each, message=prefix + each.message) for each in search.notices()]
    usable, _ = usable_records(logbook, chosen, first_family)
    notices += _set_aside(logbook, common, len(usable.records))
    return Selection(
        _chosen_spec(logbook, spec, chosen),
        pd.DataFrame(steps, columns=_STEP_COLUMNS),
        pd.DataFrame(tried, columns=_TRIAL_COLUMNS),
        tuple(notices),
    )


def _candidates(formula: Formula, settings: SelectionSettings, logbook: Logbook) -> list[Term]:
    terms = [term for text in settings.candidates for term in parse_terms(text, logbook.resolve)]
    for term in terms:
        if term.kind == "offset" or term.is_field:
            raise InputError(f"{term.label} cannot be a candidate. Put it in the formula.")
    terms = [term for term in terms or formula.of_kind("fixed") if term != YEAR_TERM]
    if not terms and not settings.interactions:
        raise InputError(
            f"{formula} has no terms to select among. Add them to the formula, or list "
            "`candidates` under [selection]."
        )
    competes = settings.year == "competing" and not _has_no_year_steps(formula)
    return list(dict.fromkeys([YEAR_TERM, *terms] if competes else terms))


def _has_no_year_steps(formula: Formula) -> bool:
    """Whether a field or a random year carries the trend."""
    carriers = [term for term in formula.terms if term.is_field or term.columns == [YEAR]]
    return bool(carriers) and YEAR_TERM not in carriers


def _final_formula(formula: Formula, terms: list[Term]) -> Formula:
    year = [] if _has_no_year_steps(formula) else [YEAR_TERM]
    field = [formula.field] if formula.field else []
    return formula.with_terms([*year, *(term for term in terms if term != YEAR_TERM), *field])


def _chosen_spec(logbook: Logbook, spec: ModelSpec, chosen: list[Formula]) -> ModelSpec:
    """A named model keeps its name, unless that would bring back a term that was left out."""
    changes = {"model": None, "formula": str(chosen[-1])}
    changes["presence_formula"] = str(chosen[0]) if spec.is_delta else None
    if spec.name != "formula":
        named = spec.model_copy(update=changes | {"model": spec.name})
        rebuilt, _ = build_formulas(logbook, named)
        if [set(each.terms) for each in rebuilt] == [set(each.terms) for each in chosen]:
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
