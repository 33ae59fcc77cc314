"""Choose how a model's components are solved."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from cpue.engine.priors import Separable
from cpue.engine.solvers.conditional import Field
from cpue.engine.static import Block, StaticEffects
from cpue.errors import InputError

MOST_DENSE_FIELD_VALUES = 4000


@dataclass(frozen=True)
class Plan:
    static: StaticEffects  # the blocks as given, and then any field that joins them
    field: Field | None  # the one with its own kernel
    places: dict[str, slice | None]  # each field's static effects; None for that one


def plan(blocks: Sequence[Block], fields: Mapping[str, Field]) -> Plan:
    """The largest field gets its kernel. Any other becomes one more dense block."""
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
    field = None if largest is None else fields[largest]
    return Plan(static, field, {name: places.get(name) for name in fields})


def _as_block(name: str, field: Field) -> Block:
    known = tuple(replace(each, name=f"{each.name} of {name}") for each in field.hyperparameters)
    return Block(name, field.picks(), Separable(known, field.covariances))
