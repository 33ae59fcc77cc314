"""Named models, which are formulas built from the roles that a logbook has."""

import numpy as np

from cpue.errors import InputError, Notice
from cpue.logbook import Logbook
from cpue.models.formula import YEAR, YEAR_TERM, Formula, Term, parse_formula, parse_terms
from cpue.models.spec import ModelSpec
from cpue.models.syntax import Name
from cpue.models.variables import require_roles

_SPACE_AND_TIME = {
    "glm": "area",
    "glmm": "(1|area)",
    "glmm-region": f"(1|area) + (1|region) + (1|region:{YEAR})",
    "glmm-sp": "besag(area)",
    "glmm-ar": "besag(area) + ar1(date)",
    "glmm-sp-ar": "besag(area) + ar1(date, area)",
    "space-time": "besag(area) + ar1(date, area)",
}
_ENOUGH_FILLED = 0.8  # a column with more gaps would cost more records than it is worth


def build_formulas(logbook: Logbook, spec: ModelSpec) -> tuple[list[Formula], list[Notice]]:
    """The formula of each part, a delta model's presence part first."""
    notices: list[Notice] = []
    catch = Name("catch") if logbook.has("catch") else None
    if spec.formula:
        formula = parse_formula(spec.formula, logbook.resolve, catch)
    else:
        require_roles(logbook, ["catch"], "A model with no formula")
        formula = _from_roles(logbook, spec.name, notices)
    if spec.name != "formula":
        formula = _add_structure(formula, logbook, spec.name, notices)
    if not spec.is_delta:
        return [formula], notices
    if not spec.presence_formula:
        return [_offsets_as_covariates(formula, logbook, notices), formula], notices
    presence = parse_formula(spec.presence_formula, logbook.resolve, formula.response)
    if spec.model:
        presence = _add_structure(presence, logbook, spec.model, notices)
    return [Formula(formula.response, presence.terms), formula], notices


def _from_roles(logbook: Logbook, model: str, notices: list[Notice]) -> Formula:
    def is_usable(role: str) -> bool:
        if not logbook.has(role):
            return False
        filled = logbook.records[role].notna()
        by_year = filled.groupby(logbook.records[YEAR]).any()
        if filled.mean() >= _ENOUGH_FILLED and by_year.all():
            return logbook.records[role].nunique() > 1
        message = (
            f"{role} is missing from {1 - filled.mean():.0%} of the records and "
            f"{(~by_year).sum()} whole years, so the model leaves it out."
        )
        remedy = f"To use it, and lose the records without it, put {role} in --formula."
        notices.append(Notice("sparse-column", message, remedy))
        return False

    # Catches with unknown effort cannot be compared with the rest, so effort is never left out.
    has_effort = logbook.has("effort") and logbook.records["effort"].nunique() > 1
    terms = [*(["log(effort)"] if has_effort else []), *filter(is_usable, ["condition"])]
    fisher = next(filter(is_usable, ("diver", "vessel", "client")), None)
    if fisher:
        terms.append(fisher if model == "glm" else f"(1|{fisher})")
    return parse_formula(f"catch ~ {' + '.join(terms) or '1'}", str)


def _add_structure(
    formula: Formula, logbook: Logbook, model: str, notices: list[Notice]
) -> Formula:
    if model == "geostatistical":
        has_degrees = logbook.has("lat") and logbook.has("lon")
        use_degrees = has_degrees and not (logbook.has("x") and logbook.has("y"))
        added = parse_terms("matern(lon, lat)" if use_degrees else "matern(x, y)", str)
    else:
        added = parse_terms(_SPACE_AND_TIME[model], str)
    is_plain = model in ("glm", "glmm", "glmm-region")
    if is_plain and (not logbook.has("area") or any(t.columns == ["area"] for t in formula.terms)):
        added = added[1:]
    require_roles(logbook, Formula(Name(YEAR), tuple(added)).columns, f"The {model} model")
    if formula.field and any(term.is_field and term != formula.field for term in added):
        raise InputError(f"The {model} model has a field already. Remove {formula.field.label}.")

    def is_replaced(term: Term) -> bool:
        if model == "space-time" and term.columns == [YEAR]:
            return True
        has_besag = any(each.kind == "besag" for each in added)
        return has_besag and term.columns == ["area"] and term.kind in ("fixed", "random")

    for term in filter(is_replaced, formula.terms):
        message = f"The {model} model's own terms take the place of {term.label}."
        notices.append(Notice("replaced-term", message, warning=False))
    kept = [term for term in formula.terms if not is_replaced(term)]
    has_year = model == "space-time" or any(term.columns == [YEAR] for term in kept)
    return formula.with_terms([*([] if has_year else [YEAR_TERM]), *kept, *added])


def _offsets_as_covariates(formula: Formula, logbook: Logbook, notices: list[Notice]) -> Formula:
    """More effort makes a catch likelier, but not in proportion on the logit scale."""
    terms = []
    for term in formula.terms:
        if term.kind != "offset":
            terms.append(term)
        elif np.any(logbook.records[term.columns].nunique() > 1):
            terms += parse_terms(f"I({term.variables[0]})", logbook.resolve)
            message = f"{term.label} enters the presence part as a covariate."
            remedy = "Give a presence formula to treat it otherwise."
            notices.append(Notice("presence-offset", message, remedy, warning=False))
    return formula.with_terms(terms)
