"""Record array arithmetic on a tape, and turn the tape into a function with a gradient.

Every number on the tape has a numbered slot. While recording, an array is represented by the slot
numbers of its elements.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np
from scipy import sparse, special

from cpue.engine.tape import machine

ZERO, ONE = np.array(0), np.array(1)  # the slots of those numbers


class Routine:
    """A step with its own code for values and gradients, where that is faster than the tape.

    All its arrays are C-ordered floats.
    """

    output_ranks: tuple[int, ...]  # the number of dimensions of each output

    def forward(self, inputs: list[np.ndarray]) -> Sequence[np.ndarray]:
        raise NotImplementedError

    def backward(
        self, inputs: list[np.ndarray], outputs: list[np.ndarray], slopes: list[np.ndarray]
    ) -> Sequence[np.ndarray]:
        """Turn the outputs' derivatives into the inputs'. Trailing constants may be left out."""
        raise NotImplementedError


class LinearMap(Routine):
    """A large constant matrix (dense, sparse or a stack of matrices) times a variable."""

    output_ranks = (1,)  # in a graph it multiplies a vector

    def __init__(self, matrix: np.ndarray | sparse.sparray) -> None:
        if isinstance(matrix, np.ndarray):
            self._matrix = np.ascontiguousarray(matrix, dtype=float)
            self._transpose = self._matrix.swapaxes(-1, -2)
        else:
            self._matrix, self._transpose = sparse.csr_array(matrix), sparse.csr_array(matrix.T)

    def forward(self, inputs: list[np.ndarray]) -> Sequence[np.ndarray]:
        with np.errstate(all="ignore"):
            return [self._matrix @ inputs[0]]

    def backward(
        self, inputs: list[np.ndarray], outputs: list[np.ndarray], slopes: list[np.ndarray]
    ) -> Sequence[np.ndarray]:
        with np.errstate(all="ignore"):
            return [self._transpose @ slopes[0]]


class LogGamma(Routine):
    """The log of the gamma function. SciPy has its derivative, which numba lacks."""

    def forward(self, inputs: list[np.ndarray]) -> Sequence[np.ndarray]:
        return [special.gammaln(inputs[0])]

    def backward(
        self, inputs: list[np.ndarray], outputs: list[np.ndarray], slopes: list[np.ndarray]
    ) -> Sequence[np.ndarray]:
        with np.errstate(all="ignore"):
            return [np.where(slopes[0] == 0, 0.0, slopes[0] * special.digamma(inputs[0]))]


@dataclass(frozen=True)
class Block:
    """One scalar operation, applied to many pairs of slots."""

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

    def allocate(self, shape: Sequence[int]) -> np.ndarray:
        start, self.size = self.size, self.size + int(np.prod(shape))
        return np.arange(start, self.size).reshape(shape)

    def constant(self, values: np.ndarray) -> np.ndarray:
        values = np.asarray(values, dtype=float)
        slots, is_new = np.array(values == 1, dtype=int), (values != 0) & (values != 1)
        if is_new.any():
            slots[is_new] = new = self.allocate([is_new.sum()])
            self.constants.append((new, values[is_new]))
        return slots

    def apply(self, op: int, left: np.ndarray, right: np.ndarray = ZERO) -> np.ndarray:
        """Apply `op` element by element. Adding 0, or multiplying by 0 or 1, records nothing."""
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
            slots[is_new] = new = self.allocate([is_new.sum()])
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
        outputs = [self.allocate(output.shape) for output in trial]
        self.steps.append(Call(routine, inputs, outputs))
        return outputs


# Combines the outputs into one number, and gives its derivative with respect to each of them.
Combine = Callable[[np.ndarray], tuple[float, np.ndarray]]


class Program:
    """A function from one vector to another. Several threads may run it at once."""

    def __init__(self, recorder: Recorder, inputs: np.ndarray, outputs: np.ndarray) -> None:
        is_needed = _needed(recorder, np.r_[inputs, outputs])
        place = np.cumsum(is_needed) - 1
        self._inputs, self._outputs = place[inputs], place[outputs]
        self.size = int(is_needed.sum())
        self._blank = np.zeros(self.size)
        slots, values = map(np.concatenate, zip(*recorder.constants, strict=True))
        self._blank[place[slots[is_needed[slots]]]] = values[is_needed[slots]]
        self._left, self._right = np.zeros((2, self.size), dtype=np.uint32)
        self._stages: list[np.ndarray | Call] = []
        for _, steps in groupby(recorder.steps, type):
            rows = []
            for step in steps:
                if isinstance(step, Call):
                    if is_needed[step.outputs[0]].any():
                        moved = ([place[x] for x in part] for part in (step.inputs, step.outputs))
                        self._stages.append(Call(step.routine, *moved))
                elif (kept := is_needed[step.slots]).any():
                    slots = place[step.slots[kept]]
                    self._left[slots] = place[step.left[kept]]
                    self._right[slots] = place[step.right[kept]]
                    rows.append((step.op, slots[0], slots[-1] + 1))
            if rows:
                self._stages.append(np.array(rows, dtype=np.uint32))
        self._spare: list[np.ndarray] = []

    def __call__(self, inputs: np.ndarray) -> np.ndarray:
        work, _ = self._forward(inputs)
        outputs = work[0][self._outputs]
        self._spare.append(work)
        return outputs

    def with_gradient(
        self, inputs: np.ndarray, combine: Combine = lambda outputs: (outputs[0], np.ones(1))
    ) -> tuple[float, np.ndarray]:
        work, calls = self._forward(inputs)
        values, slopes = work[0], work[1]
        value, seeds = combine(values[self._outputs])
        slopes.fill(0)
        machine.add_at(slopes, self._outputs, seeds)
        for stage in reversed(self._stages):
            if isinstance(stage, Call):
                found = stage.routine.backward(
                    *calls.pop(), [slopes.take(x) for x in stage.outputs]
                )
                for slots, slope in zip(stage.inputs, found, strict=False):
                    machine.add_at(slopes, slots.ravel(), slope.ravel())
            else:
                machine.backward(stage, self._left, self._right, values, slopes)
        gradient = slopes[self._inputs]
        self._spare.append(work)
        return float(value), gradient

    def _forward(self, inputs: np.ndarray) -> tuple[np.ndarray, list[tuple[list, list]]]:
        """Return a row of values and a row for derivatives, and each routine's arrays."""
        try:
            work = self._spare.pop()
        except IndexError:
            work = np.stack([self._blank] * 2)
        values, calls = work[0], []
        values[self._inputs] = inputs
        for stage in self._stages:
            if isinstance(stage, Call):
                given = [values.take(slots) for slots in stage.inputs]
                calls.append((given, list(stage.routine.forward(given))))
                for slots, found in zip(stage.outputs, calls[-1][1], strict=True):
                    values[slots] = found
            else:
                machine.forward(stage, self._left, self._right, values)
        return work, calls


def _needed(recorder: Recorder, wanted: np.ndarray) -> np.ndarray:
    is_needed = np.zeros(recorder.size, dtype=bool)
    is_needed[wanted] = True
    for step in reversed(recorder.steps):
        if isinstance(step, Block):
            kept = is_needed[step.slots]
            is_needed[step.left[kept]] = is_needed[step.right[kept]] = True
        elif any(is_needed[slots].any() for slots in step.outputs):
            for slots in (*step.inputs, *step.outputs):
                is_needed[slots] = True
    return is_needed
