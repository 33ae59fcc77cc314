"""Formulas as in R, expanded into terms."""

from cpue.models.formula.expansion import Reading, parse_formula, parse_terms
from cpue.models.formula.structure import (
    FACTOR_ROLES,
    TERMS,
    TIME_COLUMNS,
    Formula,
    Term,
    TermKind,
    is_factor_role,
    time_term,
    unwrap_factor,
)

__all__ = [
    "FACTOR_ROLES",
    "TERMS",
    "TIME_COLUMNS",
    "Formula",
    "Reading",
    "Term",
    "TermKind",
    "is_factor_role",
    "parse_formula",
    "parse_terms",
    "time_term",
    "unwrap_factor",
]
