"""Write array arithmetic onto a tape. An array is stood for by its elements' slot numbers."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cpue.assessment.tape import machine
from cpue.assessment.tape.operations import Routine

ZERO, ONE = np.array(0), np.array(1)  # the slots of those numbers


@dataclass(frozen=True)
class Block:
    op: int
    slots: np.ndarray
    left: np.ndarray
    right: np.ndarray


@dataclass(frozen=True)
class Call:
    routine: Routine
    inputs: list[np.ndarray]
    outputs: list[np.ndarray]


class Recorder:
    def __init__(self) -> None:
        self.size = 2
        self.constants = [(np.arange(2), np.arange(2.0))]  # slots, and their values
        self.steps: list[Block | Call] = []

    def allot(self, shape: Sequence[int]) -> np.ndarray:
        start, self.size = self.size, self.size + int(np.prod(shape))
        return np.arange(start, self.size).reshape(shape)

    def constant(self, values: np.ndarray) -> np.ndarray:
        values = np.asarray(values, dtype=float)
        slots, is_new = np.array(values == 1, dtype=int), (values != 0) & (values != 1)
        if is_new.any():
            slots[is_new] = new = self.allot([is_new.sum()])
            self.constants.append((new, values[is_new]))
        return slots

    def apply(self, op: int, left: np.ndarray, right: np.ndarray = ZERO) -> np.ndarray:
        """Element by element. Zeros and ones cost nothing, so sparse matrices stay cheap."""
        left, right = np.broadcast_arrays(left, right)
        slots = np.full(left.shape, -1)
        if op in (machine.MULTIPLY, machine.KEEP_IF):
            slots = np.where(right == ONE, left, slots)
            slots = np.where((left == ONE) & (op == machine.MULTIPLY), right, slots)
            slots = np.where((left == ZERO) | (right == ZERO), ZERO, slots)
        elif op in (machine.ADD, machine.SUBTRACT):
            slots = np.where((left == ZERO) & (op == machine.ADD), right, slots)
            slots = np.where(right == ZERO, left, slots)
        if (is_new := slots < 0).any():
            slots[is_new] = new = self.allot([is_new.sum()])
            self.steps.append(Block(op, new, left[is_new], right[is_new]))
        return slots

    def choose(self, condition: np.ndarray, yes: np.ndarray, no: np.ndarray) -> np.ndarray:
        opposite = self.apply(machine.EQUAL, condition, ZERO)
        kept = self.apply(machine.KEEP_IF, yes, condition)
        return self.apply(machine.ADD, kept, self.apply(machine.KEEP_IF, no, opposite))

    def reduce(self, op: int, slots: np.ndarray, axes: Sequence[int]) -> np.ndarray:
        slots = np.moveaxis(slots, axes, range(len(axes)))
        rest = slots.shape[len(axes) :]
        if not slots.size:
            return np.full(rest, ZERO)
        slots = slots.reshape(-1, *rest)
        if op == machine.ADD:  # zeros go last, and the rows that hold only zeros are dropped
            slots = np.take_along_axis(slots, np.argsort(slots == ZERO, 0, kind="stable"), 0)
            slots = slots[: max(1, (slots != ZERO).sum(axis=0).max())]
        while (half := len(slots) // 2) > 0:
            pairs = self.apply(op, slots[:half], slots[half : 2 * half])
            slots = np.concatenate([pairs, slots[2 * half :]])
        return slots[0, ...]

    def matmul(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        if right.ndim == 1:
            return self.reduce(machine.ADD, self.apply(machine.MULTIPLY, left, right), [-1])
        products = self.apply(
            machine.MULTIPLY, left[..., None], right[..., None, :, :] if left.ndim > 1 else right
        )
        return self.reduce(machine.ADD, products, [-2])

    def call(self, routine: Routine, inputs: list[np.ndarray]) -> list[np.ndarray]:
        trial = routine.forward([np.ones(slots.shape) for slots in inputs])
        outputs = [self.allot(output.shape) for output in trial]
        self.steps.append(Call(routine, inputs, outputs))
        return outputs
