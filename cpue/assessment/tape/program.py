"""The part of a tape that some outputs need, ready to run."""

from collections.abc import Callable
from itertools import groupby

import numpy as np

from cpue.assessment.tape import machine
from cpue.assessment.tape.recorder import Block, Call, Recorder

# From the outputs to one number, and its slope in each of them.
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
        """The values over room for their slopes; and each routine's inputs and outputs."""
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
