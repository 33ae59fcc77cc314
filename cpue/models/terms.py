"""A term's design columns, for the fitted records and for any new rows."""

from collections.abc import Sequence
from functools import reduce

import numpy as np
import pandas as pd
from scipy import sparse

from cpue.engine.besag import besag_basis, connected_parts
from cpue.engine.static import Block
from cpue.errors import InputError
from cpue.logbook import AreaMap
from cpue.models.formula import Term
from cpue.models.variables import Covariate, Factor, Variable, indicators, is_factor

_MOST_COLUMNS = 2_000_000


class FixedTerm:
    """Treatment contrasts as in R: a factor loses its first level if the margin is in the model."""

    def __init__(self, term: Term, frame: pd.DataFrame, earlier: Sequence[Term]) -> None:
        self.term = term
        self.label = term.label or "(intercept)"
        self.variables: list[Variable] = [
            Factor(each, frame) if is_factor(each, frame) else Covariate(each, frame)
            for each in term.variables
        ]
        self._skipped = []
        for expression, variable in zip(term.variables, self.variables, strict=True):
            margin = Term(tuple(other for other in term.variables if other != expression))
            self._skipped.append(int(isinstance(variable, Factor) and margin in earlier))
        self._widths = [
            len(v.labels) - n for v, n in zip(self.variables, self._skipped, strict=True)
        ]
        if np.prod(self._widths, dtype=float) > _MOST_COLUMNS:
            raise InputError(f"{self.label} has too many levels to fit. Try (1|{self.label}).")
        self.centre: np.ndarray | None = None
        self.candidates = self.matrix(frame)
        if self.variables and all(isinstance(v, Covariate) for v in self.variables):
            # Centring keeps priors and rounding free of a covariate's origin, such as a latitude's.
            values = self.candidates.toarray()
            self.centre = values[0] + (values - values[0]).mean(axis=0)
            self.candidates = sparse.csr_array(values - self.centre)
        self.kept = np.arange(self.candidates.shape[1])  # aliased columns are taken out later

    @property
    def is_categorical(self) -> bool:
        return bool(self.variables) and all(isinstance(v, Factor) for v in self.variables)

    def matrix(self, frame: pd.DataFrame) -> sparse.csr_array:
        """Every candidate column. A variable that `frame` lacks is averaged over."""
        ones = sparse.csr_array(np.ones((len(frame), 1)))
        pieces = [
            (v.matrix(frame) if is_known(v, frame) else ones @ sparse.csr_array(v.average))[:, n:]
            for v, n in zip(self.variables, self._skipped, strict=True)
        ]
        matrix = reduce(_row_products, pieces) if pieces else ones
        return matrix if self.centre is None else sparse.csr_array(matrix.toarray() - self.centre)

    def block(self) -> Block:
        return Block(self.label, self.candidates[:, self.kept])

    def levels(self, columns: np.ndarray | None = None) -> list[str]:
        """The names of the kept columns, or of `columns` among the candidates."""
        if not self.variables:
            return [""]
        where = np.unravel_index(self.kept if columns is None else columns, self._widths)
        shifted = [at + skipped for at, skipped in zip(where, self._skipped, strict=True)]
        return _join_labels(self.variables, shifted)


class RandomTerm:
    """One effect for each combination of levels seen, or for each area on the map."""

    def __init__(
        self,
        term: Term,
        frame: pd.DataFrame,
        areas: AreaMap | None,
        basis: np.ndarray | None = None,
        label: str = "",
    ) -> None:
        self.term, self.label, self._basis = term, label or term.label, basis
        names = areas.names if areas is not None and term.columns == ["area"] else None
        self.variables = [Factor(each, frame, names) for each in term.variables]
        self._widths = [len(variable.labels) for variable in self.variables]
        keys = self._keys(frame)
        self._fitted = np.unique(keys) if names is None else np.arange(len(names))
        self._design = self._indicators(keys)
        self.fished_levels = len(np.unique(keys))

    def matrix(self, frame: pd.DataFrame) -> sparse.csr_array:
        """Rows of levels that were not fitted are empty."""
        return self._indicators(self._keys(frame))

    def block(self) -> Block:
        return Block(self.label, self._design, random=True, basis=self._basis)

    def levels(self) -> list[str]:
        return _join_labels(self.variables, np.unravel_index(self._fitted, self._widths))

    def _keys(self, frame: pd.DataFrame) -> np.ndarray:
        codes = np.array([variable.codes(frame) for variable in self.variables])
        keys = np.ravel_multi_index(tuple(codes), self._widths, mode="clip")
        return np.where((codes < 0).any(axis=0), -1, keys)

    def _indicators(self, keys: np.ndarray) -> sparse.csr_array:
        return indicators(pd.Index(self._fitted).get_indexer(keys), len(self._fitted))


def random_terms(term: Term, frame: pd.DataFrame, areas: AreaMap | None) -> list[RandomTerm]:
    if term.kind != "besag":
        return [RandomTerm(term, frame, areas)]
    if areas is None or areas.edges is None:
        raise InputError(
            "A spatial model needs to know which areas are neighbours, and these are not numbered "
            "along a coast. Give their polygons or an edge list with --areas."
        )
    terms = [RandomTerm(term, frame, areas, besag_basis(len(areas.names), areas.edges))]
    parts = connected_parts(len(areas.names), areas.edges)
    if np.count_nonzero(np.bincount(parts) > 1) > 1:
        # Each stretch of coast sums to zero, so the stretches need levels of their own.
        stretches = np.eye(parts.max() + 1)[parts]
        terms.append(RandomTerm(term, frame, areas, stretches, "(1|stretch of coast)"))
    return terms


def is_known(variable: Variable, frame: pd.DataFrame) -> bool:
    return all(column in frame for column in variable.columns)


def group_codes(variables: Sequence[Variable], frame: pd.DataFrame) -> np.ndarray:
    """Number the combinations of the factors among `variables`, from 0."""
    combined = np.zeros(len(frame), dtype=np.int64)
    for variable in variables:
        if isinstance(variable, Factor):
            combined = pd.factorize(combined * len(variable.labels) + variable.codes(frame))[0]
    return combined


def _join_labels(variables: Sequence[Variable], positions: Sequence[np.ndarray]) -> list[str]:
    labels = [variable.labels[at] for variable, at in zip(variables, positions, strict=True)]
    return [":".join(filter(None, parts)) for parts in zip(*labels, strict=True)]


def _row_products(left: sparse.csr_array, right: sparse.csr_array) -> sparse.csr_array:
    """The Kronecker product of each pair of rows."""
    rows = np.repeat(np.arange(left.shape[0]), np.diff(left.indptr))
    paired = right[rows].tocoo()
    columns = left.indices[paired.row].astype(np.int64) * right.shape[1] + paired.col
    return sparse.csr_array(
        (left.data[paired.row] * paired.data, (rows[paired.row], columns)),
        shape=(left.shape[0], left.shape[1] * right.shape[1]),
    )
