"""Turn a model's settings into the formulas to be fitted to one logbook."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cpue.engine.families import Family
from cpue.errors import InputError, Notice, listing
from cpue.expressions import (
    Call,
    Evaluator,
    Expression,
    Name,
    Operation,
    columns_of,
    parse,
    quote,
    walk,
)
from cpue.expressions.syntax import rewrite
from cpue.fitted import STEP
from cpue.logbook import AreaMap, Logbook, add_regions
from cpue.logbook.calendar import SEASON
from cpue.models import timeline
from cpue.models.distribution import NORMAL
from cpue.models.formula import (
    TIME_COLUMNS,
    Formula,
    Reading,
    Term,
    parse_formula,
    parse_terms,
    time_term,
)
from cpue.models.frame import with_columns_used
from cpue.models.named import (
    add_structure,
    by_period,
    combined_series_notices,
    from_roles,
    role_reading,
)
from cpue.models.response import check_left_side, with_logs_undone
from cpue.models.space.barrier import Land
from cpue.models.spec import ModelSpec
from cpue.models.terms.fields import KIND, varying_term
from cpue.options import spell


@dataclass(frozen=True, eq=False)
class Recipe:
    logbook: Logbook  # with the index's steps, and regions if the model needs them
    spec: ModelSpec  # with its period, smooths and family decided
    formulas: tuple[Formula, ...]  # a delta model's presence part first
    reading: Reading
    notices: tuple[Notice, ...]
    catch_history: Any = None  # a table of yearly landings, for a model that uses removals
    barrier: Land | None = None

    def parts(self) -> Iterator[tuple[str, Family, Formula]]:
        families = self.spec.distribution.parts
        return zip(families, families.values(), self.formulas, strict=True)

    @property
    def features(self) -> set[str]:
        """What this model has, of the features that some options need (see `cpue.options`)."""
        is_depletion = self.spec.named.uses_removals
        found = {
            "field": any(formula.of_kind("matern") for formula in self.formulas),
            "gam": not is_depletion and any(formula.is_gam for formula in self.formulas),
            "depletion": is_depletion,
            "seasons": self.spec.period == "season"
            or any(SEASON in formula.columns for formula in self.formulas),
            "delta": self.spec.is_delta,
            "nuts": self.spec.engine == "nuts",
        }
        return {name for name, is_present in found.items() if is_present}


def make_recipe(logbook: Logbook, spec: ModelSpec, areas: AreaMap | None = None) -> Recipe:
    """Work out the formula of each part of the model, and add the columns that they need."""
    logbook, spec, notices = _with_periods_and_regions(logbook, spec, areas)
    spec = spec.model_copy(update={"smooths": spec.smooths or "penalised"})
    reading = _reading(logbook, spec)

    def in_steps(formula: Formula) -> Formula:
        return by_period(_with_words_as_factors(formula, logbook), logbook, spec.period, notices)

    def complete(formula: Formula) -> Formula:
        formula = in_steps(formula)
        return formula if spec.name == "formula" else add_structure(formula, logbook, spec, notices)

    if spec.formula:
        catch = role_reading(logbook).prepare(Name("catch")) if logbook.has("catch") else None
        formula = complete(parse_formula(spec.formula, reading, catch))
    else:
        formula = complete(from_roles(logbook, spec, notices))
    formula = with_logs_undone(formula, logbook, spec, notices)
    formula = _with_extras(formula, logbook, spec, reading)
    notices += check_left_side(formula, spec)
    notices += combined_series_notices(formula, logbook)
    formulas = [formula]
    if spec.is_delta:
        plain = Formula(formula.response, formula.terms)
        if (text := spec.presence_formula or spec.zero_formula) and not _is_same(text):
            plain = plain.with_terms(parse_terms(text, reading))
            plain = complete(plain) if spec.model else in_steps(plain)
        elif not spec.distribution.is_poisson_link:
            plain = _offsets_as_covariates(plain, logbook, notices)
        formulas.insert(0, plain)
    if spec.distribution.is_poisson_link:  # effort multiplies the number of groups met
        formulas[0] = formulas[0].with_terms([*formulas[0].terms, *formula.of_kind("offset")])
    formulas = [with_varying_slopes(each, logbook, spec, reading) for each in formulas]
    family = "lognormal" if spec.family == NORMAL else spec.distribution.name
    spec = spec.model_copy(update={"family": family})
    logbook = with_columns_used(logbook, formulas, by_roles=not spec.formula)
    return Recipe(logbook, spec, tuple(formulas), reading, tuple(dict.fromkeys(notices)))


def parse_formulas(
    logbook: Logbook, spec: ModelSpec, areas: AreaMap | None = None, more: Sequence[str] = ()
) -> list[Expression]:
    """The formulas that `spec` gives, and `more`, as they were written."""
    given = [spec.formula, spec.presence_formula, spec.zero_formula, spec.dispersion_formula, *more]
    texts = [text for text in given if text and not _is_same(text)]
    if not texts:
        return []
    logbook, spec, _ = _with_periods_and_regions(logbook, spec, areas)
    return [parse(text, _resolver(logbook, spec)) for text in texts]


def _with_periods_and_regions(
    logbook: Logbook, spec: ModelSpec, areas: AreaMap | None
) -> tuple[Logbook, ModelSpec, list[Notice]]:
    logbook = timeline.with_formula_year(logbook, spec.formula)
    timeline.require_year(logbook)
    notices = list(timeline.year_notices(logbook, spec.formula))
    if "period" not in spec.model_fields_set:
        spec = spec.model_copy(update={"period": timeline.own_period(logbook)})
    logbook = timeline.with_periods(timeline.with_seasons(logbook, spec.seasons), spec.period)
    if "region" in spec.named.terms and not logbook.has("region"):
        logbook = add_regions(logbook, areas)
    return logbook, spec, notices


def part_response(
    name: str, family: Family, formula: Formula, catch: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The positions of the records that a part sees, and their response."""
    rows = np.flatnonzero(catch > 0) if name == "positive" else np.arange(len(catch))
    is_presence = family.is_binomial and formula.weights is None
    return rows, (catch > 0).astype(float) if is_presence else catch[rows]


def _is_same(text: str) -> bool:
    """glmmTMB's `~.` stands for the main formula's terms."""
    return text.strip("~ ") == "."


def _resolver(logbook: Logbook, spec: ModelSpec) -> Callable[[str], str]:
    def resolve(name: str) -> str:
        is_step = name == "period" and (spec.period != "year" or not logbook.find(name))
        return time_term(spec.period).columns[0] if is_step else logbook.resolve(name)

    return resolve


def _reading(logbook: Logbook, spec: ModelSpec) -> Reading:
    def prepare(tree: Expression) -> Expression:
        if spec.period != "year":
            columns = [node.column for node in walk(tree) if isinstance(node, Name)]
            steps = timeline.names_for_periods(logbook, columns)
            renamed = {Name(column): Name(STEP, "period") for column in steps}
            tree = rewrite(tree, lambda node: renamed.get(node, node))  # type: ignore[arg-type]
        return Evaluator(logbook.records).settled(tree)

    return Reading(_resolver(logbook, spec), prepare, spec.smooths == "fixed")


def _with_words_as_factors(formula: Formula, logbook: Logbook) -> Formula:
    """Keep `month` a factor if the file gave month names, which the reader made into numbers."""
    words = {Name(column) for column in {*logbook.text_columns, *logbook.categories} & {"month"}}

    def change(terms: Sequence[Term]) -> tuple[Term, ...]:
        return tuple(
            Term(tuple(Call("factor", (v,)) if v in words else v for v in term.variables))
            if term.kind == "fixed"
            else term
            for term in terms
        )

    fields = ("terms", "dispersion", "zero")
    return replace(formula, **{name: change(getattr(formula, name)) for name in fields})  # type: ignore[arg-type]


def _with_extras(formula: Formula, logbook: Logbook, spec: ModelSpec, reading: Reading) -> Formula:
    """Add the dispersion formula, the zero-inflation formula and the weights."""
    family = spec.distribution.last

    def fixed_terms(text: str | None, flag: str) -> tuple[Term, ...]:
        if not text:
            return ()
        if text.strip("~ ") == "0":
            raise InputError(f"{flag} ~0 is not fitted. Leave the flag out, or write ~1.")
        terms = [t for t in formula.terms if t.kind != "offset"] if _is_same(text) else None
        terms = parse_terms(text, reading) if terms is None else terms
        if others := [term.label for term in terms if term.kind != "fixed"]:
            raise InputError(
                f"{flag} takes only fixed terms, not {listing(others)}. Use factor() for a group "
                f"and ns() for a curve. A delta family's {spell('presence_formula')} takes any "
                "term."
            )
        return tuple(terms)

    dispersion = fixed_terms(spec.dispersion_formula, spell("dispersion_formula"))
    if dispersion and len(family.hyperparameters) <= family.name.startswith("zero-inflated"):
        raise InputError(
            f"The {family.name} family has no dispersion for {spell('dispersion_formula')} to "
            f"describe. Remove it, or for counts use {spell('family', 'negative-binomial')}."
        )
    zero = () if spec.is_delta else fixed_terms(spec.zero_formula, spell("zero_formula"))
    formula = replace(formula, dispersion=dispersion, zero=zero)
    if spec.weights and formula.weights is not None:
        raise InputError(f"{formula.left} gives the trials already. Remove {spell('weights')}.")
    if spec.weights:
        column = logbook.find(spec.weights)
        weights = Name(column, spec.weights) if column else parse(spec.weights, reading.resolve)
        formula = replace(formula, weights=reading.prepare(weights))
    return _with_words_as_factors(formula, logbook)


def _offsets_as_covariates(formula: Formula, logbook: Logbook, notices: list[Notice]) -> Formula:
    """More effort makes a catch likelier, but not in proportion on the logit scale."""
    terms = []
    for term in formula.terms:
        if term.kind != "offset":
            terms.append(term)
        elif np.any(logbook.records[term.columns].nunique() > 1):
            terms.append(Term((Call("I", term.variables),)))
            message = f"{term.label} enters the presence part as a covariate."
            remedy = "Give a presence formula to treat it otherwise."
            notices.append(Notice("presence-offset", message, remedy, warning=False))
    return formula.with_terms(terms)


def with_varying_slopes(
    formula: Formula, logbook: Logbook, spec: ModelSpec, reading: Reading
) -> Formula:
    """Add a spatially varying slope for each column asked for, and its mean slope if needed."""
    fields, terms = formula.of_kind("matern"), list(formula.terms)
    for text in spec.spatial_varying if fields else ():
        by = _covariate(text, logbook, reading)
        if (
            term := varying_term(fields[0], by)
        ) in terms:  # stepwise selection has added it already
            continue
        common = [
            *TIME_COLUMNS,
            *(c for t in formula.of_kind("fixed", "smooth") for c in t.columns),
        ]
        if not set(columns_of(by)) <= set(common):
            terms.append(Term((by,)))
        terms.append(term)
    positions = [field.variables for field in fields]
    for term in formula.of_kind(KIND):
        if (axes := term.variables[:2]) not in positions:
            raise InputError(
                f"{term.label} needs a field on the same positions. Add matern({axes[0]}, "
                f"{axes[1]}) to the formula."
            )
    return formula.with_terms(terms)


def _covariate(text: str, logbook: Logbook, reading: Reading) -> Expression:
    """Read `text` as a column's header, or else as arithmetic such as log(depth)."""
    by = reading.prepare(parse(quote(text) if logbook.find(text) else text, reading.resolve))
    is_arithmetic = isinstance(by, Operation)
    if not columns_of(by) or (isinstance(by, Operation) and by.symbol in ("~", "+")):
        raise InputError(
            f"{spell('spatial_varying', text)} is not one column. Name each column by itself."
        )
    return Call("I", (by,)) if is_arithmetic else by
