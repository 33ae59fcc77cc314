"""Choose which of a model's fields has its own solver. A model without any is given `NoField`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from cpue.engine.conditional import Solver, StaticSolver
from cpue.engine.hyperparameters import Hyperparameter
from cpue.engine.marginal.approximation import GaussianPosterior
from cpue.engine.posterior import Posterior, Saved
from cpue.engine.priors import Separable
from cpue.engine.problem import Field, Problem, Progress
from cpue.engine.static import Block, StaticEffects
from cpue.errors import InputError

MOST_DENSE_FIELD_VALUES = 4000


@dataclass(frozen=True)
class NoField(Field):
    """The empty field of a model that has only static effects."""

    static: StaticEffects

    is_process = False
    reuses_weights = takes_negative_weights = True

    @property
    def hyperparameters(self) -> tuple[Hyperparameter, ...]:
        return ()

    @property
    def shape(self) -> tuple[int, int]:
        return 0, 0

    def projector(self) -> sparse.csr_array:
        return sparse.csr_array((self.static.design.shape[0], 0))

    def solver(self, static: StaticEffects) -> Solver:
        return StaticSolver(static)

    def posterior(
        self, problem: Problem, progress: Progress | None, saved: Saved | None
    ) -> Posterior:
        return GaussianPosterior(problem, progress, saved=saved)

    def dense_size(self, static: StaticEffects) -> int:
        return static.size - (static.largest_factor.stop - static.largest_factor.start)

    def work(self, records: int, coefficients: int) -> float:
        return coefficients**3 + self.static.size * coefficients**2

    def memory(self, records: int, coefficients: int) -> int:
        return 64 * self.static.size * coefficients


@dataclass(frozen=True)
class Plan:
    static: StaticEffects  # the blocks as given, and then any field that joins them
    field: Field  # the field that has its own solver
    places: dict[str, slice | None]  # each field's static effects; None for `field` itself


def plan(blocks: Sequence[Block], fields: Mapping[str, Field]) -> Plan:
    """Give the largest field its own solver, and make any other a dense block of static effects."""
    sizes = {name: int(np.prod(field.shape)) for name, field in fields.items()}
    largest = max(sizes, key=sizes.__getitem__, default=None)
    others = [name for name in fields if name != largest]
    if (size := sum(sizes[name] for name in others)) > MOST_DENSE_FIELD_VALUES:
        raise InputError(
            f"Beside {largest}, the other fields may have {MOST_DENSE_FIELD_VALUES:,} values "
            f"(times × sites) in all, and {' and '.join(others)} would have {size:,}. Use fewer "
            "knots or years, or keep one field."
        )
    static = StaticEffects([*blocks, *(_as_block(name, fields[name]) for name in others)])
    places = dict(zip(others, static.effect_slices[len(blocks) :], strict=True))
    field = NoField(static) if largest is None else fields[largest]
    return Plan(static, field, {name: places.get(name) for name in fields})


def _as_block(name: str, field: Field) -> Block:
    known = tuple(replace(each, name=f"{each.name} of {name}") for each in field.hyperparameters)
    return Block(name, field.projector(), Separable(known, field.covariances))
