"""The interface of a model's components, into which each term of a formula is built."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from cpue.engine.static import Block
from cpue.fitted import Periods
from cpue.logbook import AreaMap
from cpue.models.formula import TERMS, Term, TermKind
from cpue.models.terms.variables import Variable, is_known


@dataclass(frozen=True)
class Context:
    """The records and settings from which a term is built."""

    frame: pd.DataFrame
    periods: Periods
    areas: AreaMap | None = None
    penalised: bool = True  # smooths are as in mgcv, and ns() as in R
    surface: Any = None  # the spatial domain of a Matérn field
    yearly_fields: Any = "independent"
    gamma: float = 1.0  # mgcv's multiplier of the penalty on complexity
    earlier: Sequence[Term] = ()  # the fixed terms before this one


def register(kind: TermKind) -> None:
    TERMS[kind.name] = kind


class Component(ABC):
    """A part of the linear predictor, with its design, its prior and its standard conditions.

    Its effects are the unpenalised `candidates` that are not aliased, followed by those of
    `random`. A `FieldTerm` has neither, because its effects are the values of its field.
    """

    term: Term
    label: str
    variables: Sequence[Variable]
    candidates: sparse.csr_array  # at the fitted records; `Design` takes out the aliased ones
    kept: np.ndarray
    random: Block | None = None
    is_zero_when_unknown = False  # or else it is held at its mean over the records

    def __init__(self, term: Term, count: int) -> None:
        self.term, self.label = term, term.label or "(intercept)"
        self.offer(sparse.csr_array((count, 0)))

    @abstractmethod
    def columns(self, frame: pd.DataFrame) -> sparse.csr_array:
        """Return the candidate columns and then the random ones, averaging over absent
        variables.
        """

    @abstractmethod
    def names(self) -> list[str]:
        """A level's name for each of `columns`."""

    def offer(self, candidates: sparse.csr_array) -> None:
        self.candidates, self.kept = candidates, np.arange(candidates.shape[1])

    def blocks(self) -> list[Block]:
        is_whole = len(self.kept) == self.candidates.shape[1]
        kept = self.candidates if is_whole else self.candidates[:, self.kept]
        fixed = [Block(self.label, kept)] if len(self.kept) else []
        return [*fixed, *filter(None, [self.random])]

    @property
    def used(self) -> np.ndarray:
        """The positions of its effects among `columns`."""
        return np.r_[self.kept, self.candidates.shape[1] : self.width]

    @property
    def width(self) -> int:
        return self.candidates.shape[1] + (self.random.design.shape[1] if self.random else 0)

    def levels(self) -> list[str]:
        names = self.names()
        return [names[position] for position in self.used]

    def applies_to(self, frame: pd.DataFrame) -> bool:
        """Whether `frame` has any of its variables. If not, it is held at standard conditions."""
        return any(is_known(variable, frame) for variable in self.variables)

    def unseen(self, frame: pd.DataFrame, values: Mapping[str, float]) -> sparse.csr_array | None:
        """Return the matrix that turns standard normals into effects of unfitted levels, if any."""
        return None
