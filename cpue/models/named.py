"""Named models, which are formulas built from the roles that a logbook has."""

from collections.abc import Iterator

from cpue.errors import InputError, Notice, listing
from cpue.expressions import Expression, Name, columns_of, quote
from cpue.expressions.functions import gives_levels
from cpue.expressions.syntax import rewrite
from cpue.fitted import STEP, YEAR
from cpue.logbook import Logbook
from cpue.models.formula import (
    TIME_COLUMNS,
    Formula,
    Reading,
    Term,
    parse_formula,
    parse_terms,
    time_term,
)
from cpue.models.frame import require_roles
from cpue.models.spec import ModelSpec
from cpue.models.terms.variables import is_factor
from cpue.options import spell

_ENOUGH_FILLED = 0.8  # a column with more gaps would cost more records than it is worth


def role_reading(logbook: Logbook) -> Reading:
    """Read names as roles. If another column has a role's name, the role is shown by its header."""

    def respell(node: Expression) -> Expression:
        if isinstance(node, Name) and logbook.find(node.column) not in (node.column, None):
            return Name(node.column, logbook.roles.get(node.column, node.column))
        return node

    return Reading(prepare=lambda tree: rewrite(tree, respell))


def from_roles(logbook: Logbook, spec: ModelSpec, notices: list[Notice]) -> Formula:
    """The default formula: effort, conditions and the fisher, where the logbook has them."""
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
        remedy = f"To use it, and lose the records without it, put {role} in {spell('formula')}."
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
    """Add the named model's year, area and field terms, in place of any that they duplicate."""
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
        remedy = f"If they have one, name it with {spell('columns', {'date': 'HEADER'})}."
        notices.append(Notice("undated-field", message, remedy, warning=False))
    added = parse_terms(text or "1", role_reading(logbook))
    has_own_areas = any(term.columns == ["area"] for term in formula.terms)
    if not model.needs_areas and (has_own_areas or not logbook.has("area")):
        added = added[1:]
    require_roles(logbook, Formula(Name(YEAR), tuple(added)).columns, f"The {model.name} model")
    kinds = {term.kind for term in added}
    if other_fields := [
        term for term in formula.fields if term.kind in kinds and term not in added
    ]:
        raise InputError(
            f"The {model.name} model has a field already. Remove {other_fields[0].label}."
        )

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


def by_period(formula: Formula, logbook: Logbook, period: str, notices: list[Notice]) -> Formula:
    """For an index within years, put `period` in place of the year and season terms."""
    if period == "year":
        return formula
    records, step = logbook.records, time_term(period)
    fixed = formula.of_kind("fixed")
    place_in_year = (records[STEP] % 1).round(3)
    seasons = {
        column
        for column in {column for term in fixed for column in term.columns} - {YEAR, STEP}
        if records[column].groupby(place_in_year).nunique().max() == 1
    }

    def is_within(term: Term) -> bool:
        return set(term.columns) <= {YEAR, *seasons}

    def is_of_factors(term: Term) -> bool:
        return all(is_factor(variable, records) for variable in term.variables)

    years = [t for t in fixed if YEAR in t.columns and is_within(t) and is_of_factors(t)]
    replaced = list(filter(is_within, fixed)) if years else []
    if replaced:
        labels = listing(term.label for term in replaced)
        message = f"The index is by {period}, so period takes the place of {labels}."
        notices.append(Notice("replaced-term", message, warning=False))
    formula = formula.with_terms(step if term in replaced else term for term in formula.terms)
    months = [
        term
        for term in formula.of_kind("fixed")
        if term.columns == ["month"] and gives_levels(term.variables[0]) and step in formula.terms
    ]
    for term in months:
        message = f"{term.label} is aliased with the {period}s, so it was left out."
        remedy = "The index keeps the season. For the months within a quarter, use (1|month)."
        notices.append(Notice("aliased", message, remedy))
    return formula.with_terms(term for term in formula.terms if term not in months)


def combined_series_notices(formula: Formula, logbook: Logbook) -> Iterator[Notice]:
    """A term such as year:area fits a series for each area, but only regions get their own rows."""
    records = logbook.records
    has_shared_trend = any(term.is_of_time for term in formula.terms)
    for term in formula.of_kind("fixed", "smooth"):
        others = [v for v in term.variables if not {*columns_of(v)} & {*TIME_COLUMNS}]
        factors = columns_of(*(each for each in others if is_factor(each, records)))
        if not term.involves_time or not factors or factors == ["region"]:
            continue
        column, header = factors[0], logbook.header(factors[0])
        if logbook.has("region") and records.groupby("region")[factors].nunique().max().max() == 1:
            continue
        remedy = f"For an index of each as well, give {spell('columns', {'region': header})}."
        if logbook.has("month") and records.groupby("month")[column].nunique().max() == 1:
            remedy = (
                f"For an index of each season, give {spell('period', 'quarter')} or "
                f"{spell('period', 'month')}, or define them with {spell('seasons')} and give "
                f"{spell('period', 'season')}."
            )
        yield Notice(
            "series-combined",
            f"{term.label} fits a separate series for each {header}, but the index combines them "
            "into one. The base index is their average on the scale of the link.",
            remedy,
            warning=not has_shared_trend,
        )
