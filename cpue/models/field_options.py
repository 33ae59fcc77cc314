"""The settings that only a Matérn field can use."""

from collections.abc import Sequence

from cpue.errors import InputError, listing
from cpue.expressions import Call, Expression, Operation, columns_of, parse, quote
from cpue.logbook import Logbook
from cpue.models.formula import TIME_COLUMNS, Formula, Reading, Term
from cpue.models.spec import ModelSpec
from cpue.models.terms.fields import KIND, varying_term
from cpue.options import spell


def has_matern(formulas: Sequence[Formula]) -> bool:
    return any(formula.of_kind("matern") for formula in formulas)


def with_varying_slopes(
    formula: Formula, logbook: Logbook, spec: ModelSpec, reading: Reading
) -> Formula:
    """Each slope varies about a common one, which is added unless a term has that column."""
    fields, terms = formula.of_kind("matern"), list(formula.terms)
    for text in spec.spatial_varying if fields else ():
        by = _covariate(text, logbook, reading)
        if (term := varying_term(fields[0], by)) in terms:  # a selection has settled its terms
            continue
        common = [
            *TIME_COLUMNS,
            *(c for t in formula.of_kind("fixed", "smooth") for c in t.columns),
        ]
        terms += [Term((by,))] * (not set(columns_of(by)) <= set(common))
        terms.append(term)
    positions = [field.variables for field in fields]
    for term in formula.of_kind(KIND):
        if (axes := term.variables[:2]) not in positions:
            raise InputError(
                f"{term.label} needs a field on the same positions. Add matern({axes[0]}, "
                f"{axes[1]}) to the formula."
            )
    return formula.with_terms(terms)


def require_a_field(formulas: Sequence[Formula], spec: ModelSpec, has_barrier: bool) -> None:
    given = {
        spell("anisotropy", True): spec.anisotropy,
        spell("barrier"): has_barrier,
        spell("spatial_varying"): spec.spatial_varying,
    }
    if (flags := [flag for flag in given if given[flag]]) and not has_matern(formulas):
        raise InputError(
            f"The {spec.name} model has no Matérn field, so it cannot use {listing(flags)}. "
            f"Remove that, or use {spell('model', 'geostatistical')}."
        )
    if spec.anisotropy and has_barrier:
        raise InputError(
            f"{spell('anisotropy', True)} and {spell('barrier')} cannot be combined, as a path "
            "round land has no one direction. Keep one."
        )


def _covariate(text: str, logbook: Logbook, reading: Reading) -> Expression:
    """A header as it stands, or else arithmetic such as log(depth)."""
    by = reading.prepare(parse(quote(text) if logbook.find(text) else text, reading.resolve))
    is_arithmetic = isinstance(by, Operation)
    if not columns_of(by) or (isinstance(by, Operation) and by.symbol in ("~", "+")):
        raise InputError(
            f"{spell('spatial_varying', text)} is not one column. Name each column by itself."
        )
    return Call("I", (by,)) if is_arithmetic else by
