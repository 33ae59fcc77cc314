"""The parts from which a model is written: parameters, observations, limits and outputs."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from cpue.assessment.inputs.series import Stock
from cpue.assessment.settings import Prior
from cpue.engine.tape import pm, pt
from cpue.errors import InputError, listing

FITTED = "fitted"  # a switch that a model may have, which is 0 for draws from its prior


@dataclass(frozen=True)
class Declared:
    """A parameter. Its values are the output `parameter:NAME`."""

    labels: list[str]  # one for each element
    prior: Prior | None
    role: str  # estimated, fixed or deviation
    description: str


@dataclass(frozen=True)
class DataSet:
    """Observations. The outputs `predicted:NAME` and `residual:NAME` line up with `rows`."""

    rows: pd.DataFrame
    ignore_below: float
    has_own_error: bool


class Builder:
    """Builds a stock's PyMC model, and keeps what is needed to report on it."""

    def __init__(self, stock: Stock, freed: str = "") -> None:
        self.freed = freed  # a fixed parameter that a profile is to vary
        self.stock, self.settings = stock, stock.settings
        self.outputs: dict[str, Any] = {}
        self.parameters: dict[str, Declared] = {}
        self.data_sets: dict[str, DataSet] = {}
        self.compositions: dict[str, pd.DataFrame] = {}  # each sample's keys and observed mean
        self.weights: dict[str, Any] = {}
        self.labels: dict[str, list[str]] = {}  # of each PyMC variable's elements
        self.columns: list[str] = []  # of the trajectory
        self.limited: list[str] = []  # what each row of the output `excess` refers to
        self.log_jacobian: Any = 0.0  # log density that counts in sampling, but not at the mode
        self.size = ""  # the parameter that scales the stock
        self.spreads: list[str] = []  # estimated SDs of the indices and of the dynamics
        self.has_process_error = False
        self.by_last_year: list[tuple[list[Any], Callable[[int], Sequence[np.ndarray]]]] = []
        self._offered = set(self.settings.indices)
        with pm.Model() as self.model:
            self.last_year = self.data(float(stock.years[-1]))

    def data(self, values: Any) -> Any:
        """An input that can change without building the model again."""
        return pm.Data(f"data {len(self.model.named_vars)}", values)

    def data_to_last_year(self, make: Callable[[int], Sequence[np.ndarray]]) -> list[Any]:
        """Declare inputs that `make(last year of data)` recomputes for each retrospective."""
        inputs = [self.data(values) for values in make(int(self.stock.years[-1]))]
        self.by_last_year.append((inputs, make))
        return inputs

    def switch(self, name: str) -> Any:
        """Declare a factor that is 1, except inside `Fit.switched`."""
        return pm.Data(name, 1.0)

    def parameter(
        self,
        name: str,
        given: float | Prior,
        description: str = "",
        labels: Sequence[object] | None = None,
    ) -> Any:
        """A scalar or, with `labels`, a vector whose elements share the value or prior."""
        shape = () if labels is None else (len(labels),)
        if isinstance(given, Prior):
            value = _from_prior(self._variable(name, labels), given, shape)
            self.declare(name, value, description, labels, prior=given)
        else:
            value = pt.constant(np.full(shape, given, dtype=float), dtype="float64")
            is_freed = np.reshape([label == self.freed for label in _labelled(name, labels)], shape)
            if is_freed.any():
                change = is_freed * pm.Flat(self._variable(self.freed, None))
                value = value * pt.exp(change) if given > 0 else value + change
            self.declare(name, value, description, labels, role="fixed")
        return value

    def size_parameter(self, name: str, given: float | Prior, description: str) -> Any:
        """The parameter that scales the stock: K, B0 or R0."""
        self.size = name
        return self.parameter(name, given, description)

    def standard_normal(self, name: str, labels: Sequence[object] | None = None) -> Any:
        """Unreported N(0, 1) variables, from which to make parameters."""
        return pm.Normal(self._variable(name, labels), shape=() if labels is None else len(labels))

    def deviations(self, name: str, sd: Any, labels: Sequence[object]) -> Any:
        """A vector of N(0, sd²), such as recruitment deviations. They go in deviations.csv."""
        value = sd * self.standard_normal(name, labels)
        self.declare(name, value, "", labels, role="deviation")
        return value

    def declare(
        self,
        name: str,
        value: Any,
        description: str = "",
        labels: Sequence[object] | None = None,
        *,
        prior: Prior | None = None,
        role: str = "estimated",
    ) -> None:
        """Report a parameter that was not created by `parameter`."""
        self.parameters[name] = Declared(_labelled(name, labels), prior, role, description)
        self.keep(f"parameter:{name}", value)

    def keep(self, name: str, value: Any) -> None:
        """Keep a tensor among the outputs, for use in derived quantities and projections."""
        self.outputs[name] = pt.as_tensor(value)

    def uses(self, name: str) -> bool:
        """Whether to fit a data set, which `omit` may have left out."""
        self._offered.add(name)
        return name not in self.settings.omit

    def weight(self, name: str) -> Any:
        """The data set's weight, by which to divide its SDs."""
        if name not in self.weights:
            self.weights[name] = self.data(float(self.settings.weights.get(name, 1.0)))
        return self.weights[name]

    def in_use(self, years: Any) -> Any:
        """Return 1 for each year, or 0 if a retrospective has removed it.

        Multiply likelihoods by this.
        """
        return pt.le(self.data(np.asarray(years, dtype=float)), self.last_year)

    def observe(
        self,
        name: str,
        rows: pd.DataFrame,
        *,
        log_likelihood: Any,
        predicted: Any,
        residual: Any,
        ignore_below: float = 0.0,
        has_own_error: bool = False,
    ) -> None:
        """Fit a data set. `rows` has `observed` and keys such as `region` and `fishing_year`.

        `predicted` and the normalised `residual` ravel to one value a row. Residuals smaller than
        `ignore_below` stay out of their SD. Estimating its own error exempts it from reweighting.
        """
        if name in self.data_sets:
            raise InputError(f"Two data sets are called {name!r}. Rename one.")
        self._offered.add(name)
        self.data_sets[name] = DataSet(rows.reset_index(drop=True), ignore_below, has_own_error)
        self.keep(f"predicted:{name}", pt.flatten(predicted))
        self.keep(f"residual:{name}", pt.flatten(residual))
        self.keep(f"log_likelihood:{name}", self.add_density(log_likelihood))

    def add_density(self, log_density: Any) -> Any:
        """Add the sum of a tensor to the log posterior, and return that sum."""
        total = pt.sum(log_density)
        pm.Potential(f"term {len(self.model.named_vars)}", total)
        return total

    def limit_exploitation(self, demand: Any, cap: Any, labels: Sequence[str]) -> None:
        """Penalise catches that need more than the cap. `demand` is label × year, before capping.

        A label ends the phrase "the catch …", as in "in region 25"; it may be empty.
        """
        excess = pt.log(pt.maximum(demand / cap, 1.0)) * self.in_use(self.stock.years)
        self.limited = list(labels)
        self.keep("excess", excess)
        self.keep("peak", pt.max(demand / cap))
        self.keep("penalty", -self.add_density(-self.settings.catch_penalty * excess**2))

    def trajectory(self, *, unfished: Any, **columns: Any) -> None:
        """Report region × year tensors, and each region's unfished spawning biomass.

        `vulnerable_biomass`, `spawning_biomass` and `exploitation_rate` are required. Others, such
        as `recruits`, must add up over regions.
        """
        self.columns = list(columns)
        for name, value in {"unfished": unfished, **columns}.items():
            self.keep(name, value)

    def check_names(self) -> None:
        weighted = {*self.weights, *self.settings.omit}
        reweighting = self.settings.reweighting
        wanted: Mapping[str, tuple[Any, set[str]]] = {
            "omit": (self.settings.omit, self._offered),
            "weights": (self.settings.weights, weighted),
            "reweighting.data_sets": (reweighting and reweighting.data_sets, weighted),
        }
        for setting, (names, known) in wanted.items():
            if unknown := [name for name in names or () if name not in known]:
                raise InputError(
                    f"{setting} names {listing(unknown)}, but the data sets that it can name are: "
                    f"{listing(sorted(known)) or 'none'}. Correct the name."
                )

    def _variable(self, name: str, labels: Sequence[object] | None) -> str:
        """Return a name that PyMC accepts, since it would refuse some names that users choose."""
        variable = f"variable {len(self.model.named_vars)}"
        self.labels[variable] = _labelled(name, labels)
        return variable


def _labelled(name: str, labels: Sequence[object] | None) -> list[str]:
    return [name] if labels is None else [f"{name}[{label}]" for label in labels]


def _from_prior(name: str, prior: Prior, shape: tuple[int, ...]) -> Any:
    """Create a variable from its prior.

    A prior on the log scale has its mode found on that scale.
    """
    scale: Any = np.log if prior.is_logged else np.float64
    lower, upper, start = (
        None if value is None else scale(value) for value in (prior.lower, prior.upper, prior.start)
    )
    if prior.prior == "beta":
        lower, upper = prior.bounds
        if prior.truncated:
            first = np.full(shape, (lower + upper) / 2 if start is None else start)
            beta = pm.Beta.dist(prior.a, prior.b)
            return pm.Truncated(name, beta, lower, upper, shape=shape, initval=first)
        share = None if start is None else np.full(shape, (start - lower) / (upper - lower))
        return lower + (upper - lower) * pm.Beta(name, prior.a, prior.b, shape=shape, initval=share)
    common = {"shape": shape, "initval": None if start is None else np.full(shape, start)}
    if prior.sd is None:
        value = pm.Uniform(name, lower, upper, **common)
    else:
        centre = scale(prior.median if prior.is_logged else prior.mean)
        if lower is upper is None:
            value = pm.Normal(name, centre, prior.sd, **common)
        else:
            if start is None and prior.bounds[0] < (prior.median or centre) < prior.bounds[1]:
                common["initval"] = np.full(shape, centre)
            value = pm.TruncatedNormal(name, centre, prior.sd, lower=lower, upper=upper, **common)
    return pt.exp(value) if prior.is_logged else value
