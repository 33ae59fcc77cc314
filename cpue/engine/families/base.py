"""The interface of a response family.

Throughout, `eta` is the linear predictor and `phi` holds the family's own parameters.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np

from cpue.engine.hyperparameters import Hyperparameter

Array = np.ndarray
Parameters = Sequence[Any]  # each is a number, or an array with a value for each record


class Family(ABC):
    name: str
    summary: str  # for help and docs
    aliases: tuple[str, ...] = ()  # other programs' names for it
    link = "log"
    allows_zero = True
    is_count = False
    is_binomial = False
    is_of_logs = False  # it models ln y, so the response may be written as log(catch)
    is_concave = True  # the log density is concave in `eta`, so no working weight is negative
    is_orthogonal = True  # errors in `phi` and in the coefficients are uncorrelated
    hyperparameters: tuple[Hyperparameter, ...] = ()  # the first is the dispersion, if any
    weight_power: float | None = None  # a prior weight w multiplies phi[0] by w to this power
    variance_power: float | None = None  # p, if it is fixed and the variance follows mean^p
    has_nuts = False  # whether the NUTS engine can fit it, through `observe`

    @abstractmethod
    def kernel(self, y: Array, eta: Array, phi: Parameters) -> Array:
        """The part of the log density that depends on `eta`."""

    @abstractmethod
    def constant(self, y: Array, phi: Parameters) -> Array:
        """The rest of the log density."""

    @abstractmethod
    def derivatives(self, y: Array, eta: Array, phi: Parameters) -> tuple[Array, Array, Array]:
        """The score ℓ′, the weight w = −ℓ″ and its slope w′, all with respect to `eta`."""

    @abstractmethod
    def cdf(self, y: Array, eta: Array, phi: Parameters) -> tuple[Array, Array]:
        """P(Y < y) and P(Y ≤ y), which differ where y has a point mass."""

    @abstractmethod
    def sample(self, eta: Array, phi: Parameters, rng: np.random.Generator) -> Array:
        """One observation for each `eta`."""

    def log_density(self, y: Array, eta: Array, phi: Parameters) -> Array:
        """The log density of `y` itself, with all constants, so that families can be compared."""
        return self.kernel(y, eta, phi) + self.constant(y, phi)

    def log_mean(self, eta: Array, phi: Parameters) -> Array:
        return eta

    def start(self, y: Array) -> Array:
        """Starting values of the linear predictor for Newton's method."""
        return np.log((y + y.mean()) / 2)

    def start_parameters(self, y: Array) -> list[float]:
        return [each.start for each in self.hyperparameters]

    def information(self, eta: Array, phi: Parameters) -> Array | None:
        """The Fisher information for `eta`, or None if the observed weight is to be used."""
        return None

    def saturated(self, y: Array, phi: Parameters) -> Array:
        """The kernel of the saturated model, in which a zero catch has a probability of 1."""
        return np.where(y > 0, self.kernel(y, np.log(np.where(y > 0, y, 1)), phi), 0.0)

    def weighted(self, phi: Parameters, weights: Array) -> tuple[Any, ...]:
        """Apply prior weights to the dispersion or, if there is none, append them to `phi`."""
        if self.weight_power is None:
            return (*phi, weights)
        return (phi[0] * weights**self.weight_power, *phi[1:])

    def observe(self, pm: Any, y: Array, eta: Any, phi: Any) -> Any:
        """Add the likelihood to the open PyMC model, and return the natural parameter."""
        raise NotImplementedError

    def with_options(self, options: dict[str, Any]) -> "Family":
        """Apply options such as the p of `tweedie(p=1.3)`, or raise ValueError.

        An option that was given without a name has the empty string as its key.
        """
        if options.get("link", self.link) != self.link:
            raise ValueError(f"the {self.name} family is fitted only with the {self.link} link")
        if unknown := options.keys() - {"link"}:
            fault = (
                f"has no option {min(unknown)}"
                if min(unknown)
                else "takes no unnamed value in its brackets"
            )
            raise ValueError(f"the {self.name} family {fault}; write just {self.name}")
        return self


FAMILIES: dict[str, Family] = {}
Kind = TypeVar("Kind", bound=type[Family])


def register(family: Kind) -> Kind:
    FAMILIES[family.name] = family()
    return family


def at_records(phi: Parameters, records: Any) -> tuple[Any, ...]:
    return tuple(each[records] if np.ndim(each) else each for each in phi)
