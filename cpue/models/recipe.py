"""Settle what a specification means for one logbook, before anything is fitted."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from cpue.engine.families import Family
from cpue.errors import InputError, Notice, listing
from cpue.expressions import Call, Evaluator, Expression, Name, parse, walk
from cpue.expressions.trees import rewrite
from cpue.fitted import STEP
from cpue.logbook import AreaMap, Logbook, add_regions
from cpue.models import timeline
from cpue.models.distribution import NORMAL
from cpue.models.formula import Formula, Reading, Term, parse_formula, parse_terms, time_term
from cpue.models.formula.left_side import added_constant, is_logged
from cpue.models.formula.release_1 import was_accepted
from cpue.models.frame import with_columns_used
from cpue.models.named import add_structure, from_roles, role_reading
from cpue.models.spec import ModelSpec


@dataclass(frozen=True, eq=False)
class Recipe:
    logbook: Logbook  # with the index's steps, and regions if the model needs them
    spec: ModelSpec  # with nothing left to be decided
    formulas: tuple[Formula, ...]  # a delta model's presence part first
    reading: Reading
    notices: tuple[Notice, ...]

    def parts(self) -> Iterator[tuple[str, Family, Formula]]:
        families = self.spec.distribution.parts
        return zip(families, families.values(), self.formulas, strict=True)


def make_recipe(
    logbook: Logbook, spec: ModelSpec, areas: AreaMap | None = None, candidates: Sequence[str] = ()
) -> Recipe:
    """`candidates` are further terms that a selection may add."""
    logbook = timeline.with_formula_year(logbook, spec.formula)
    timeline.require_year(logbook)
    if "period" not in spec.model_fields_set:
        spec = spec.model_copy(update={"period": timeline.own_period(logbook)})
    logbook = timeline.with_periods(logbook, spec.period)
    if "region" in spec.named.terms and not logbook.has("region"):
        logbook = add_regions(logbook, areas)
    notices: list[Notice] = []
    spec = _with_smooths_settled(spec, logbook, candidates, notices)
    reading = _reading(logbook, spec)

    def complete(formula: Formula) -> Formula:
        formula = _with_words_as_factors(_by_period(formula, logbook, spec, notices), logbook)
        return formula if spec.name == "formula" else add_structure(formula, logbook, spec, notices)

    if spec.formula:
        catch = role_reading(logbook).prepare(Name("catch")) if logbook.has("catch") else None
        formula = complete(parse_formula(spec.formula, reading, catch))
    else:
        formula = complete(from_roles(logbook, spec, notices))
    formula = _with_extras(formula, logbook, spec, reading)
    notices += _check_left_side(formula, spec)
    formulas = [formula]
    if spec.is_delta:
        plain = Formula(formula.response, formula.terms)
        if text := spec.presence_formula or spec.zero_formula:
            plain = plain.with_terms(parse_terms(text, reading))
            plain = complete(plain) if spec.model else _by_period(plain, logbook, spec, notices)
        elif not spec.distribution.is_poisson_link:
            plain = _offsets_as_covariates(plain, logbook, notices)
        formulas.insert(0, _with_words_as_factors(plain, logbook))
    if spec.distribution.is_poisson_link:  # effort multiplies the number of groups met
        formulas[0] = formulas[0].with_terms([*formulas[0].terms, *formula.of_kind("offset")])
    family = spec.distribution.name.replace(NORMAL, "lognormal")
    spec = spec.model_copy(update={"family": family})
    logbook = with_columns_used(logbook, formulas, by_roles=not spec.formula)
    return Recipe(logbook, spec, tuple(formulas), reading, tuple(dict.fromkeys(notices)))


def part_response(
    name: str, family: Family, formula: Formula, catch: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The positions of the records that a part sees, and their response."""
    rows = np.flatnonzero(catch > 0) if name == "positive" else np.arange(len(catch))
    is_presence = family.is_binomial and formula.weights is None
    return rows, (catch > 0).astype(float) if is_presence else catch[rows]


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


def _with_smooths_settled(
    spec: ModelSpec, logbook: Logbook, candidates: Sequence[str], notices: list[Notice]
) -> ModelSpec:
    if spec.smooths:
        return spec
    texts = [spec.formula, spec.presence_formula, spec.zero_formula, spec.dispersion_formula]
    resolve = _resolver(logbook, spec)
    trees = [parse(text, resolve) for text in (*texts, *candidates) if text and text.strip("~ .")]
    is_old = all(map(was_accepted, trees))
    nodes = (node for tree in trees for node in walk(tree))
    splines = dict.fromkeys(n for n in nodes if isinstance(n, Call) and n.function == "s")
    if is_old and splines:
        message = (
            f"{listing(splines)} is an unpenalised spline, as in release 1, so that this formula "
            "keeps its numbers. It is not mgcv's smooth."
        )
        remedy = "Give --smooths penalised for mgcv's, or --smooths fixed to keep this one."
        notices.append(Notice("fixed-smooths", message, remedy))
    return spec.model_copy(update={"smooths": "fixed" if is_old else "penalised"})


def _by_period(
    formula: Formula, logbook: Logbook, spec: ModelSpec, notices: list[Notice]
) -> Formula:
    """An index of quarters or months needs them in place of the year factor."""
    year, step = time_term(), time_term(spec.period)
    if year == step or year not in formula.terms:
        return formula
    season = {"month"} if spec.period == "month" else {logbook.find("quarter"), logbook.find("qtr")}

    def is_within(term: Term) -> bool:
        is_own = set(term.columns) <= {*year.columns, *season}
        return term.kind == "fixed" and is_own

    replaced = listing(term.label for term in filter(is_within, formula.terms))
    message = f"The index is by {spec.period}, so period takes the place of {replaced}."
    notices.append(Notice("replaced-term", message, warning=False))
    return formula.with_terms(step if is_within(term) else term for term in formula.terms)


def _with_words_as_factors(formula: Formula, logbook: Logbook) -> Formula:
    """Jan and Feb were read as 1 and 2, but as a plain term they are still levels."""
    words = {Name(column) for column in logbook.text_columns & {"month"}}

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
    family = spec.distribution.last

    def fixed_terms(text: str | None, flag: str) -> tuple[Term, ...]:
        if not text:
            return ()
        is_same = text.strip("~ ") == "."
        terms = [t for t in formula.terms if t.kind != "offset"] if is_same else None
        terms = parse_terms(text, reading) if terms is None else terms
        if others := [term.label for term in terms if term.kind != "fixed"]:
            raise InputError(
                f"{flag} takes only fixed terms, not {listing(others)}. Use factor() for a group "
                "and ns() for a curve. A delta family's --presence-formula takes any term."
            )
        return tuple(terms)

    dispersion = fixed_terms(spec.dispersion_formula, "--dispersion-formula")
    if dispersion and len(family.hyperparameters) <= family.name.startswith("zero-inflated"):
        raise InputError(
            f"The {family.name} family has no dispersion for --dispersion-formula to describe. "
            "Remove it, or for counts use --family negative-binomial."
        )
    zero = () if spec.is_delta else fixed_terms(spec.zero_formula, "--zero-formula")
    formula = replace(formula, dispersion=dispersion, zero=zero)
    if spec.weights and formula.weights is not None:
        raise InputError(f"{formula.left} gives the trials already. Remove --weights.")
    if spec.weights:
        column = logbook.find(spec.weights)
        weights = Name(column, spec.weights) if column else parse(spec.weights, reading.resolve)
        formula = replace(formula, weights=reading.prepare(weights))
    return _with_words_as_factors(formula, logbook)


def _check_left_side(formula: Formula, spec: ModelSpec) -> Iterator[Notice]:
    family, is_log = spec.distribution.last, is_logged(formula.left)
    if spec.family == NORMAL and not is_log:
        raise InputError(
            f"The {NORMAL} family is fitted only to a logged catch. Write log({formula.response}) "
            "on the left, or use --family gamma or tweedie."
        )
    if is_log and (spec.is_delta or not family.is_of_logs):
        raise InputError(
            f"The formula's left side is {formula.left}, but the {spec.family} family takes the "
            f"catch on its natural scale. Remove the log: write {formula.response}."
        )
    if formula.left is not None and not is_log and not family.is_binomial:
        raise InputError(f"{formula.left} is a proportion. Give --family binomial.")
    if is_log and (constant := added_constant(formula.response)) is not None:
        message = (
            f"The index is of {formula.response}, as R's exp(coefficient) is. The added {constant} "
            "damps the trend, the more so as catches fall."
        )
        remedy = (
            "For abundance, put the catch on the left, with --family tweedie or delta-lognormal."
        )
        yield Notice("added-constant", message, remedy)
    if spec.is_delta and formula.weights is not None:
        message = "The weights apply to the positive part. Each record counts once in the other."
        yield Notice("delta-weights", message, warning=False)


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
