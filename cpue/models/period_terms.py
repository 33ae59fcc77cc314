"""How a formula's terms in time make up the index: its periods, and any series it combines."""

from collections.abc import Iterator

from cpue.errors import Notice, listing
from cpue.expressions import columns_of
from cpue.expressions.functions import gives_levels
from cpue.fitted import STEP, YEAR
from cpue.logbook import Logbook
from cpue.models.formula import TIME_COLUMNS, Formula, Term, time_term
from cpue.models.terms.variables import is_factor


def by_period(formula: Formula, logbook: Logbook, period: str, notices: list[Notice]) -> Formula:
    """`period` replaces the year factor, its seasons, and their interactions."""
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
        message = f"{term.label} cannot be told from the {period}s, so it was left out."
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
        remedy = f'For an index of each as well, give --column region="{header}".'
        if logbook.has("month") and records.groupby("month")[column].nunique().max() == 1:
            remedy = "For an index of each season, give --period quarter or --period month."
        yield Notice(
            "series-combined",
            f"{term.label} fits a separate series for each {header}, but the index combines them "
            "into one. The base index is their average on the scale of the link.",
            remedy,
            warning=not has_shared_trend,
        )
