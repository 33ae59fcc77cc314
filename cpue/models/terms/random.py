"""Random intercepts: independent, or correlated between neighbouring areas or times."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy import sparse

from cpue.engine.besag import besag_basis, connected_parts
from cpue.engine.static import Block
from cpue.errors import InputError
from cpue.expressions import Call, Name, evaluate
from cpue.models.formula import Term, TermKind, unwrap_factor
from cpue.models.limits import MOST_SPATIAL_AREAS, MOST_WALK_STEPS, require_at_most
from cpue.models.terms.component import Component, Context, register
from cpue.models.terms.variables import Factor, indicators, is_known, joined_labels
from cpue.options import spell


class Groups:
    """The levels of a random effect: each combination in the records, or each area on the map."""

    def __init__(self, term: Term, context: Context) -> None:
        is_area = [*map(unwrap_factor, term.groups)] == [Name("area")]
        names = context.areas.names if context.areas and is_area else None
        self.factors = [Factor(each, context.frame, names) for each in term.groups]
        self._widths = [len(factor.labels) for factor in self.factors]
        keys = self._keys(context.frame)
        fished = np.unique(keys)
        self._fitted = fished if names is None else np.arange(len(names))
        self.fished_levels = len(fished)
        self.design = self._indicators(keys)

    def are_known(self, frame: pd.DataFrame) -> bool:
        return all(len(f.labels) == 1 or is_known(f, frame) for f in self.factors)

    def matrix(self, frame: pd.DataFrame) -> sparse.csr_array:
        """Return indicators of the levels. A row whose level was not fitted is empty."""
        return self._indicators(self._keys(frame))

    def new_levels(self, frame: pd.DataFrame) -> sparse.csr_array | None:
        """Indicators of the levels that were not fitted."""
        is_new = np.diff(self.matrix(frame).indptr) == 0
        if not is_new.any():
            return None
        columns = list(dict.fromkeys(c for factor in self.factors for c in factor.columns))
        levels = np.where(is_new, frame.groupby(columns, dropna=False).ngroup().to_numpy(), -1)
        return indicators(levels, levels.max() + 1)

    def names(self) -> list[str]:
        return joined_labels(self.factors, np.unravel_index(self._fitted, self._widths))

    def _keys(self, frame: pd.DataFrame) -> np.ndarray:
        same = np.zeros(len(frame), dtype=int)
        codes = np.array([f.codes(frame) if is_known(f, frame) else same for f in self.factors])
        keys = np.ravel_multi_index(tuple(codes), self._widths, mode="clip")
        return np.where((codes < 0).any(axis=0), -1, keys)

    def _indicators(self, keys: np.ndarray) -> sparse.csr_array:
        return indicators(pd.Index(self._fitted).get_indexer(keys), len(self._fitted))


class RandomTerm(Component):
    """Random intercepts, which are `basis` × independent normals with one SD."""

    is_zero_when_unknown = True

    def __init__(
        self, term: Term, context: Context, basis: np.ndarray | None = None, label: str = ""
    ) -> None:
        super().__init__(term, len(context.frame))
        self.label, self.groups = label or term.label, Groups(term, context)
        self.variables = self.groups.factors
        self.random = Block.exchangeable(self.label, self.groups.design, basis)

    def columns(self, frame: pd.DataFrame) -> sparse.csr_array:
        return self.groups.matrix(frame)

    def names(self) -> list[str]:
        return self.groups.names()

    def applies_to(self, frame: pd.DataFrame) -> bool:
        return self.groups.are_known(frame)

    def unseen(self, frame: pd.DataFrame, values: Mapping[str, float]) -> sparse.csr_array | None:
        levels = self.groups.new_levels(frame)
        return None if levels is None else values[f"sd {self.label}"] * levels


class RandomWalk(RandomTerm):
    """A random walk, whose SD is that of a step of length 1.

    Between and beyond the fitted values, predictions include the variance of the unobserved steps.
    """

    def __init__(self, term: Term, context: Context) -> None:
        self._times = np.unique(evaluate(term.variables[0], context.frame))
        require_at_most(len(self._times), MOST_WALK_STEPS, f"values in {term.label}", "Round them.")
        steps = np.tri(len(self._times), len(self._times) - 1, -1) * np.sqrt(np.diff(self._times))
        super().__init__(term, context, steps - steps.mean(axis=0))

    def columns(self, frame: pd.DataFrame) -> sparse.csr_array:
        times = evaluate(self.term.variables[0], frame)
        place = np.interp(times, self._times, np.arange(len(self._times)))
        below, above = (
            indicators(f(place).astype(int), len(self._times)) for f in (np.floor, np.ceil)
        )
        return sparse.csr_array(below + (above - below) * (place % 1)[:, None])

    def unseen(self, frame: pd.DataFrame, values: Mapping[str, float]) -> sparse.csr_array | None:
        levels = self.groups.new_levels(frame)
        if levels is None:
            return None
        times = evaluate(self.term.variables[0], frame)
        edges = np.r_[-1e15, self._times, 1e15]
        after = np.searchsorted(edges, times)
        since, until = times - edges[after - 1], edges[after] - times
        sd = values[f"sd {self.label}"] * np.sqrt(since * until / (since + until))
        return sparse.csr_array(levels * sd[:, None])


def _besag(term: Term, context: Context) -> list[Component]:
    areas = context.areas
    if areas is None or areas.edges is None:
        raise InputError(
            "A spatial model needs to know which areas are neighbours, and these are not numbered "
            f"along a coast. Give their polygons or an edge list with {spell('areas')}."
        )
    remedy = f"Merge areas, or use positions with {spell('model', 'geostatistical')}."
    require_at_most(len(areas.names), MOST_SPATIAL_AREAS, f"areas in {term.label}", remedy)
    terms: list[Component] = [RandomTerm(term, context, besag_basis(len(areas.names), areas.edges))]
    parts = connected_parts(len(areas.names), areas.edges)
    if np.count_nonzero(np.bincount(parts) > 1) > 1:
        # Each stretch of coast sums to zero, so the stretches need levels of their own.
        stretches = np.eye(parts.max() + 1)[parts]
        terms.append(RandomTerm(term, context, stretches, "(1|stretch of coast)"))
    return terms


def _read_besag(call: Call) -> list[Term]:
    is_valid = call.arguments == (Name("area"),) and not call.keywords
    return [Term(call.arguments, "besag", call, groups=call.arguments)] * is_valid


def _read_walk(call: Call) -> list[Term]:
    values = tuple(map(unwrap_factor, call.arguments))
    return [Term(values, "walk", call, values, values)] * (len(values) == 1 and not call.keywords)


register(
    TermKind(
        "random",
        '`(1|g)`, `(1|a:b)`, `(1|a/b)`, `s(g, bs="re")`',
        "Random intercepts",
        lambda term, context: [RandomTerm(term, context)],
        order=2,
    )
)
register(
    TermKind(
        "besag",
        "`besag(area)`",
        "Area effects that resemble their neighbours'",
        _besag,
        ("besag",),
        _read_besag,
        order=2,
    )
)
register(
    TermKind(
        "walk",
        "`rw(fishing_year)`",
        "A random walk",
        lambda term, context: [RandomWalk(term, context)],
        ("rw", "rw1", "random_walk"),
        _read_walk,
        order=2,
    )
)
