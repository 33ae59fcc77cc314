"""A PyMC model as functions of one vector: the log density with its gradient, and the outputs."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.graph.replace import graph_replace

from cpue.assessment.population.loop import as_scans
from cpue.assessment.population.model import Backend, Values
from cpue.engine.interpreter import interpret
from cpue.engine.sampling import LogDensity
from cpue.errors import FitError


class Density:
    """Works on PyMC's unconstrained scale. Changing the model's `pm.Data` needs no new compiling.

    The sampler's density includes the Jacobian of that scale and `volume`; the mode's does not.
    """

    def __init__(
        self, model: pm.Model, outputs: Mapping[str, Any], volume: Any, backend: Backend
    ) -> None:
        self.model, self.backend, self._names = model, backend, list(outputs)
        with _default_mode():
            point = model.initial_point(0)
        self.shapes = {rv.name: point[model.rvs_to_values[rv].name].shape for rv in model.free_RVs}
        starts = [point[value.name].ravel() for value in model.value_vars]
        self.start = np.concatenate([np.zeros(0), *starts])
        transforms = [model.rvs_to_transforms[rv] for rv in model.free_RVs]
        self.bounded = np.repeat(
            [transform is not None for transform in transforms], [len(s) for s in starts]
        ).astype(bool)
        with _default_mode():
            inputs, graphs = _graphs_of_vector(model, self.shapes, list(outputs.values()), volume)
            self._outputs = interpret(inputs, graphs[2:])
            self._density: Any = interpret(inputs, graphs[:2])
        if backend == "numba":
            with _default_mode("NUMBA"):
                self._adopt(_compile(inputs, graphs[:2]))

    def _adopt(self, compiled: Any) -> None:
        """Use compiled code only if it agrees with the graph as written."""
        probe = self.start + 0.01 * np.cos(np.arange(len(self.start)))
        wanted, found = (np.hstack(_call(f, probe, True)) for f in (self._density, compiled))
        if np.isfinite(wanted).all() and not np.allclose(found, wanted, rtol=1e-5, atol=1e-5):
            raise FitError(
                "The compiled model disagrees with the model as written, so it cannot be sampled. "
                "Try another release of PyTensor, or use --mpd, which does not compile."
            )
        self._density = compiled

    def set_data(self, name: str, values: Any) -> None:
        self.model[name].set_value(values)

    def log_density(self, x: np.ndarray, jacobian: bool = False) -> tuple[float, np.ndarray]:
        value, gradient = _call(self._density, x, jacobian)
        return float(value), np.array(gradient)

    def outputs(self, x: np.ndarray) -> Values:
        values = _call(self._outputs, x, False)
        return {name: np.array(value) for name, value in zip(self._names, values, strict=True)}

    def outputs_by_draw(self, draws: np.ndarray) -> Values:
        rows = [self.outputs(x) for x in draws]
        return {name: np.stack([row[name] for row in rows]) for name in self._names}

    def for_threads(self) -> LogDensity:
        """The sampler's density with the data as they stand, free of Python's global lock."""
        compiled = self._density.vm.jit_fn
        data = tuple(cell.data for cell in self._density.input_storage[2:])
        one = np.array(1.0)
        return lambda x: compiled(x, one, *data)

    def draw_prior(self, count: int, seed: int) -> np.ndarray:
        model = self.model
        free = [
            rv if (scale := model.rvs_to_transforms[rv]) is None
            else scale.forward(rv, *rv.owner.inputs)
            for rv in model.free_RVs
        ]  # fmt: skip
        with _default_mode():
            return pm.draw(pt.concatenate([rv.ravel() for rv in free]), count, random_seed=seed)


def _call(function: Any, x: np.ndarray, jacobian: bool) -> list[np.ndarray]:
    with np.errstate(all="ignore"):
        return function(np.array(x, dtype=float), np.array(float(jacobian)))


def _compile(inputs: list[Any], outputs: list[Any]) -> Any:
    function = pm.compile(inputs, as_scans(outputs), mode="NUMBA", on_unused_input="ignore")
    function.trust_input = True
    function.vm.jit_fn.targetoptions["nogil"] = True  # so that chains can run in threads
    return function


def _graphs_of_vector(
    model: pm.Model, shapes: Mapping[str, Any], outputs: list[Any], volume: Any
) -> tuple[list[Any], list[Any]]:
    """The inputs (a vector, and 1 for the sampler's density) and the density, gradient, outputs."""
    sizes = [int(np.prod(shape)) for shape in shapes.values()]
    x, jacobian = pt.vector("x", shape=(sum(sizes),)), pt.scalar("jacobian")
    pieces, start = {}, 0
    for rv, shape, size in zip(model.free_RVs, shapes.values(), sizes, strict=True):
        value = model.rvs_to_values[rv]
        piece = x[start : start + size].reshape(shape) if shape else x[start]
        pieces[value] = value.type.filter_variable(piece)
        start += size
    graphs = _graphs(model, outputs, volume)
    at_mode, extra, *outputs = graph_replace(graphs, pieces, strict=False) if pieces else graphs
    total = at_mode + jacobian * extra
    gradient = pytensor.grad(total, x, disconnected_inputs="ignore")
    return [x, jacobian], [total, gradient, *outputs]


def _graphs(model: pm.Model, outputs: list[Any], volume: Any) -> list[Any]:
    """The mode's density, what the sampler adds to it, and the outputs, sharing their nodes."""
    zero = pt.constant(0.0, dtype="float64")
    potentials = sum((pt.sum(term) for term in model.potentials), zero)
    potentials, volume, *outputs = model.replace_rvs_by_values(
        [potentials, zero + volume, *map(pt.as_tensor, outputs)]
    )
    jacobians = [
        scale.log_jac_det(model.rvs_to_values[rv], *rv.owner.inputs).sum()
        for rv in model.free_RVs
        if (scale := model.rvs_to_transforms[rv]) is not None
    ]
    random = model.free_RVs + model.observed_RVs
    priors = model.logp(random, jacobian=False) if random else zero
    return [priors + potentials, sum(model.replace_rvs_by_values(jacobians), volume), *outputs]


@contextmanager
def _default_mode(mode: str = "FAST_COMPILE") -> Iterator[None]:
    """For the graphs that PyTensor handles along the way, such as a loop's. None goes to C."""
    flags = pytensor.config.change_flags(mode=mode, cxx="")
    with flags, warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.filterwarnings("ignore", ".*(object mode|BLAS|Cannot cache|contiguous|fusion).*")
        yield
