"""Named models, which are formulas built from the roles that a logbook has."""

from cpue.errors import InputError, Notice
from cpue.expressions import Expression, Name, quote
from cpue.expressions.trees import rewrite
from cpue.fitted import YEAR
from cpue.logbook import Logbook
from cpue.models.formula import Formula, Reading, Term, parse_formula, parse_terms, time_term
from cpue.models.frame import require_roles
from cpue.models.spec import ModelSpec

_ENOUGH_FILLED = 0.8  # a column with more gaps would cost more records than it is worth


def role_reading(logbook: Logbook) -> Reading:
    """Names are roles. One whose name the file gives to another column is shown by its header."""

    def respell(node: Expression) -> Expression:
        if isinstance(node, Name) and logbook.find(node.column) not in (node.column, None):
            return Name(node.column, logbook.roles.get(node.column, node.column))
        return node

    return Reading(prepare=lambda tree: rewrite(tree, respell))


def from_roles(logbook: Logbook, spec: ModelSpec, notices: list[Notice]) -> Formula:
    require_roles(logbook, ["catch"], "A model with no formula")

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
        terms.append(spec.named.fisher.format(fisher))
    return parse_formula(f"catch ~ {' + '.join(terms) or '1'}", role_reading(logbook))


def add_structure(
    formula: Formula, logbook: Logbook, spec: ModelSpec, notices: list[Notice]
) -> Formula:
    model, time = spec.named, time_term(spec.period)
    has_degrees = logbook.has("lat") and logbook.has("lon")
    position = "lon, lat" if has_degrees and not (logbook.has("x") and logbook.has("y")) else "x, y"
    text = model.terms.format(time=quote(time.columns[0]), position=position)
    if "ar1(date, area)" in text and not logbook.has("date"):
        text = text.replace("ar1(date, area)", f"ar1({quote(time.columns[0])}, area)")
        message = (
            f"The records have no date, so the {model.name} model follows each area from "
            f"{spec.period} to {spec.period}, and not from day to day."
        )
        remedy = "If they have one, name it with --column date=HEADER."
        notices.append(Notice("undated-field", message, remedy, warning=False))
    added = parse_terms(text or "1", role_reading(logbook))
    has_own_areas = any(term.columns == ["area"] for term in formula.terms)
    if not model.needs_areas and (has_own_areas or not logbook.has("area")):
        added = added[1:]
    require_roles(logbook, Formula(Name(YEAR), tuple(added)).columns, f"The {model.name} model")
    kinds = {term.kind for term in added}
    if twins := [term for term in formula.fields if term.kind in kinds and term not in added]:
        raise InputError(f"The {model.name} model has a field already. Remove {twins[0].label}.")

    def is_replaced(term: Term) -> bool:
        if not model.has_time_factor and term.is_of_time:
            return True
        has_areas = "besag" in kinds or (model.uses_removals and term not in added)
        return has_areas and term.columns == ["area"] and term.kind in ("fixed", "random")

    for term in filter(is_replaced, formula.terms):
        message = f"The {model.name} model's own terms take the place of {term.label}."
        notices.append(Notice("replaced-term", message, warning=False))
    kept = [term for term in formula.terms if not is_replaced(term)]
    has_time = not model.has_time_factor or any(term.is_of_time for term in kept)
    return formula.with_terms([*([] if has_time else [time]), *kept, *added])
