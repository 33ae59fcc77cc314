"""Errors and warnings about a model's design or its fit, each with a remedy."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from cpue.engine.besag import connected_parts
from cpue.engine.families import Family
from cpue.engine.families.modified import EXTRA_ZEROS
from cpue.engine.posterior import Posterior
from cpue.errors import InputError, Notice, listing
from cpue.fitted import YEAR
from cpue.models.latent.design import Design
from cpue.models.terms.fixed import FixedTerm
from cpue.models.terms.random import RandomTerm
from cpue.models.terms.smooths import WIGGLINESS
from cpue.models.terms.variables import Factor, group_codes
from cpue.options import spell

_FISHERS = ("diver", "vessel", "client")


def require_enough_records(design: Design, count: int, family: Family) -> None:
    fixed = design.static.fixed_count
    if count <= fixed:
        raise InputError(
            f"The model has {fixed} fixed coefficients but only {count} usable records. Add "
            "records, or remove terms."
        )
    for term in (term for term in design.terms if isinstance(term, RandomTerm)):
        if family.name == "lognormal" and term.groups.fished_levels == count:
            raise InputError(
                f"{term.label} has a level for every record, so it cannot be distinguished "
                "from the residual error. Remove it."
            )


def unlinked_years(design: Design, frame: pd.DataFrame) -> Iterator[Notice]:
    """Warn of groups of years that share no level of a factor, and so cannot be compared."""
    year_of, years = pd.factorize(frame[YEAR].astype(int), sort=True)
    for term in design.terms:
        variable = term.variables[0] if len(term.variables) == 1 else None
        if not isinstance(variable, Factor) or term.term.involves_time or not variable.columns:
            continue
        pairs = pd.unique(variable.codes(frame) * len(years) + year_of)
        links = np.c_[pairs % len(years), len(years) + pairs // len(years)]
        parts = connected_parts(len(years) + len(variable.labels), links)[: len(years)]
        groups = [years[parts == part] for part in np.unique(parts)]
        is_nested = len(groups) == len(years) and variable.columns[0] not in _FISHERS
        if len(groups) > 1 and not is_nested:  # a trip or a day belongs to one year by nature
            spans = listing((f"[{listing(group, 30)}]" for group in groups), 6)
            yield Notice(
                "unlinked-years",
                f"No shared {variable.expression} links these groups of years: {spans}. A change "
                f"of {variable.expression} cannot be distinguished from a change in abundance "
                "between them.",
                "Standardise each group as its own series, or match the codes across the break.",
                cause=f"unlinked:{variable.columns[0]}",
            )


def nudge_separated(
    design: Design, frame: pd.DataFrame, y: np.ndarray, family: Family, weights: np.ndarray | None
) -> tuple[np.ndarray, list[Notice]]:
    """Correct for complete separation, in which all of a fixed level's records are zero.

    The level's effect would be minus infinity, so half a small catch is shared among its records.
    In a binomial model, a level with no zeros is given half a zero in the same way. For a single
    factor, this is Firth's correction.
    """
    nudge, notices = np.zeros(len(y)), []
    is_binomial = family.is_binomial
    trials = weights if is_binomial else None
    small = 1.0 if is_binomial or family.is_count else np.quantile(y[y > 0], 0.1)
    terms = [term for term in design.fixed if term.is_categorical or not term.variables]
    for term in terms if family.allows_zero else []:
        groups = group_codes(term.variables, frame)
        sizes, caught, missed = (np.bincount(groups, each) for each in (trials, y > 0, y < 1))
        cases = {"only zeros": (caught == 0, 0.5), "no zeros": (missed == 0, -0.5)}
        for kind, (is_separated, half) in list(cases.items())[: 1 + is_binomial]:
            rows = is_separated[groups]
            if rows.any():
                share = half * small / (sizes[groups[rows]] + is_binomial)
                nudge[rows] = np.where(abs(share) > abs(nudge[rows]), share, nudge[rows])
                notices.append(_separated(term, frame[rows], kind))
    return nudge, notices


def _separated(term: FixedTerm, records: pd.DataFrame, kind: str) -> Notice:
    levels = records[term.term.columns].drop_duplicates().astype(str).agg(":".join, axis=1)
    names = listing(level.removesuffix(".0") for level in levels)
    return Notice(
        "separated",
        f"{term.label} {names} has {kind}. Half an observation of the other kind was added to keep "
        "each effect finite, so its size is a bound rather than an estimate."
        if term.variables
        else f"The records have {kind}, so the chance of a catch says nothing about the trend.",
        "Treat those levels with caution, merge them, make the term random or change the family.",
    )


def hyperparameters_at_limits(posterior: Posterior) -> Iterator[Notice]:
    if getattr(posterior, "has_rival", False):
        yield Notice(
            "two-modes",
            "The records can be explained in two ways, with the extra zeros in different places. "
            "The index and its limits ignore one of them, which other software may find instead.",
            f"Simplify {spell('zero_formula')}, or use a delta or tweedie family.",
        )
    for name, value in posterior.values.items():
        # A smooth at its limit is just a straight line.
        if name not in getattr(posterior, "at_limit", ()) or name.startswith(WIGGLINESS):
            continue
        if name in ("residual sd", "residual scale"):
            message = "The model fits the records exactly, so its standard errors mean nothing."
            yield Notice("no-noise", message, "Check that no term is derived from the catch.")
        elif name.startswith("sd ") and value < 0.01:
            yield Notice(
                "zero-variance",
                f"The variance of {name.removeprefix('sd ')} is zero (a singular fit).",
                "The index is still valid. Remove the term, or make it fixed if it has few levels.",
                warning=False,
            )
        elif name.startswith(("correlation ", EXTRA_ZEROS.name, "degrees of freedom")):
            yield Notice(
                "at-limit",
                f"The {name} ended at the limit of its range ({value:.3g}).",
                "The index is still valid, but the records do not support this part of the model.",
            )
        else:
            yield Notice(
                "at-limit",
                f"The {name} ended at the limit of its range ({value:.3g}).",
                "The data may have no noise or no overdispersion: try a simpler model or family.",
            )
