"""A PyMC model as functions of one vector: the log density with its gradient, and the outputs."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from cpue.engine.tape import pm, pt
from cpue.engine.tape.graphs import Graph, without_compiler
from cpue.engine.tape.recorder import Combine, Program, Recorder

Values = dict[str, np.ndarray]
SAMPLER, MODE = "sampler density", "mode density"  # stored with the named outputs


class Density:
    """Works on PyMC's unconstrained scale, and follows changes to the model's `pm.Data`.

    The sampler's density includes the log Jacobian of that scale, and any `log_jacobian` that the
    model adds. The density that is maximised to find the mode includes neither.
    """

    def __init__(
        self, model: pm.Model, outputs: Mapping[str, Any], log_jacobian: Any = 0.0
    ) -> None:
        self.model, self._names = model, tuple(outputs)
        with without_compiler():
            point = model.initial_point(0)
            at_mode, extra, *graphs = _graphs(model, list(outputs.values()), log_jacobian)
            self._graph = Graph([at_mode, at_mode + extra, *graphs])
        self.shapes = {rv.name: point[model.rvs_to_values[rv].name].shape for rv in model.free_RVs}
        starts = [point[value.name].ravel() for value in model.value_vars]
        self.start = np.concatenate([np.zeros(0), *starts])
        transforms = [model.rvs_to_transforms[rv] for rv in model.free_RVs]
        self.bounded = np.repeat(
            [transform is not None for transform in transforms], [len(s) for s in starts]
        ).astype(bool)
        self._varied: dict[str, float] = {}  # scalar data that are inputs of the tape
        self._tape: Recorder | None = None

    @property
    def operations(self) -> int:
        return self._program((SAMPLER,)).size

    def set_data(self, name: str, values: Any) -> None:
        if name not in self._varied:
            self._tape = None
        if np.ndim(values) == 0:
            self._varied[name] = float(values)
        self.model[name].set_value(values)

    def log_density(self, x: np.ndarray, jacobian: bool = False) -> tuple[float, np.ndarray]:
        return self.with_gradient((SAMPLER if jacobian else MODE,), x)

    def with_gradient(
        self, names: tuple[str, ...], x: np.ndarray, *combine: Combine
    ) -> tuple[float, np.ndarray]:
        """Return one scalar output and its gradient, or `combine` several outputs into one."""
        value, gradient = self._program(names).with_gradient(self._inputs(x), *combine)
        return value, gradient[: len(x)]

    def output(self, name: str, x: np.ndarray) -> np.ndarray:
        return self._program((name,))(self._inputs(x)).reshape(self._slots[name].shape)

    def outputs(self, x: np.ndarray) -> Values:
        return {name: value[0, ...] for name, value in self.outputs_by_draw(x[None]).items()}

    def outputs_by_draw(self, draws: np.ndarray) -> Values:
        program = self._program(self._names)
        rows = np.array([program(self._inputs(x)) for x in draws])
        shapes = [self._slots[name].shape for name in self._names]
        parts = np.split(rows, np.cumsum([int(np.prod(shape)) for shape in shapes])[:-1], axis=1)
        return {
            name: part.reshape(len(draws), *shape)
            for name, part, shape in zip(self._names, parts, shapes, strict=True)
        }

    def _inputs(self, x: np.ndarray) -> np.ndarray:
        return np.concatenate([x, list(self._varied.values())]) if self._varied else x

    def _program(self, names: tuple[str, ...]) -> Program:
        tape = self._tape or self._record()
        if names not in self._programs:
            outputs = np.concatenate([self._slots[name].ravel() for name in names])
            self._programs[names] = Program(tape, self._input_slots, outputs)
        return self._programs[names]

    def _record(self) -> Recorder:
        model, tape = self.model, Recorder()
        shapes = dict(zip(model.value_vars, self.shapes.values(), strict=True))
        shapes |= {model[name]: () for name in self._varied}
        inputs = {variable: tape.allocate(shape) for variable, shape in shapes.items()}
        self._input_slots = np.hstack([np.zeros(0, int), *(x.ravel() for x in inputs.values())])
        with without_compiler():
            slots = self._graph.record(tape, inputs)
        self._slots = dict(zip((MODE, SAMPLER, *self._names), slots, strict=True))
        self._programs: dict[tuple[str, ...], Program] = {}
        self._tape = tape
        return tape

    def draw_prior(self, count: int, seed: int) -> np.ndarray:
        model = self.model
        free = [
            rv if (scale := model.rvs_to_transforms[rv]) is None
            else scale.forward(rv, *rv.owner.inputs)
            for rv in model.free_RVs
        ]  # fmt: skip
        with without_compiler():
            return pm.draw(pt.concatenate([rv.ravel() for rv in free]), count, random_seed=seed)


def _graphs(model: pm.Model, outputs: list[Any], extra: Any) -> list[Any]:
    """Return graphs of the mode's density, of what the sampler adds to it, and of each output."""
    zero = pt.constant(0.0, dtype="float64")
    potentials = sum((pt.sum(term) for term in model.potentials), zero)
    potentials, extra, *outputs = model.replace_rvs_by_values(
        [potentials, zero + extra, *map(pt.as_tensor, outputs)]
    )
    jacobians = [
        scale.log_jac_det(model.rvs_to_values[rv], *rv.owner.inputs).sum()
        for rv in model.free_RVs
        if (scale := model.rvs_to_transforms[rv]) is not None
    ]
    random = model.free_RVs + model.observed_RVs
    priors = model.logp(random, jacobian=False) if random else zero
    return [priors + potentials, sum(model.replace_rvs_by_values(jacobians), extra), *outputs]
