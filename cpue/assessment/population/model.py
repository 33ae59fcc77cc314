"""What a kind of model must provide. Fitting, trials, projections and output are shared."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from cpue.assessment.inputs.series import Stock
from cpue.assessment.population.builder import Builder
from cpue.assessment.settings import AssessmentSettings
from cpue.engine.tape.graphs import without_compiler
from cpue.errors import Notice

_GOLDEN = (np.sqrt(5) - 1) / 2


def maximise(
    function: Callable[[np.ndarray], np.ndarray], low: np.ndarray, high: np.ndarray
) -> np.ndarray:
    """Find the maximum of each element of a unimodal `function`. Ties go to the lower point."""
    for _ in range(40):
        reach = _GOLDEN * (high - low)
        is_left = function(high - reach) >= function(low + reach)
        low, high = np.where(is_left, low, high - reach), np.where(is_left, low + reach, high)
    return (low + high) / 2


def bisect(
    is_beyond: Callable[[np.ndarray], np.ndarray],
    low: np.ndarray,
    high: np.ndarray,
    steps: int = 40,
) -> np.ndarray:
    """Find, by bisection, where each element of `is_beyond` turns from false to true."""
    for _ in range(steps):
        middle = (low + high) / 2
        beyond = is_beyond(middle)
        low, high = np.where(beyond, low, middle), np.where(beyond, middle, high)
    return (low + high) / 2


# A model's outputs by name. Outside `build`, each has a leading axis of draws.
Values = dict[str, np.ndarray]


@dataclass(frozen=True)
class Quantity:
    """A row of quantities.csv."""

    name: str
    values: np.ndarray  # by draw
    description: str
    most: float = np.inf  # the largest value that a confidence limit may take


@dataclass(frozen=True)
class Reference:
    """A level, such as Bmsy, against which the end of a projection is measured."""

    name: str
    column: str  # of the trajectory
    values: np.ndarray  # by draw, for the whole stock


class Equilibrium(NamedTuple):
    """The whole stock's equilibrium under constant recruitment, for each draw."""

    catch: np.ndarray
    spawning_biomass: np.ndarray
    exploitation_rate: np.ndarray


# Gives the equilibrium for each draw's constant effort, where 1 is the exploitation cap.
YieldCurve = Callable[[np.ndarray], Equilibrium]


@dataclass
class Extras:
    """A model's own results. Each table is written as NAME.csv."""

    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    notices: list[Notice] = field(default_factory=list)

    def __add__(self, other: "Extras") -> "Extras":
        return Extras(self.tables | other.tables, self.notices + other.notices)


class StockModel(Stock, ABC):
    """A population model with its data."""

    kind: ClassVar[str]  # its table in the settings
    settings_class: ClassVar[type[AssessmentSettings]]
    description: str  # for the report, such as "Schaefer model"

    def built(self, freed: str = "") -> Builder:
        builder = Builder(self, freed)
        # PyTensor would spend a sixth of its time noting where each node was made.
        with builder.model, without_compiler():
            self.build(builder)
        builder.check_names()
        return builder

    @abstractmethod
    def build(self, builder: Builder) -> None:
        """Declare parameters, dynamics and observations, inside a PyMC model."""

    @abstractmethod
    def project(self, values: Values, catch: np.ndarray, rng: np.random.Generator) -> Values:
        """Project the stock under a total catch for each future year.

        Returns `vulnerable_biomass`, `spawning_biomass`, `exploitation_rate` and the `catch`
        taken, each draw × region × further year.
        """

    @abstractmethod
    def yield_curve(self, values: Values) -> YieldCurve:
        """Return the equilibrium yield curve, under future selectivity and the future pattern of
        fishing.
        """

    def quantities(self, values: Values) -> list[Quantity]:
        """Derived quantities beyond B0 and current status. Each must vary smoothly with a draw."""
        return []

    def references(self, values: Values) -> list[Reference]:
        """Reference levels beyond B0 and the current biomass."""
        return []


def resample(
    deviations: np.ndarray, positions: np.ndarray, count: int, rng: np.random.Generator
) -> np.ndarray:
    """Resample `count` years (the last axis) from `positions` in each draw.

    All regions get the same years.
    """
    chosen = rng.choice(positions, (len(deviations), *[1] * (deviations.ndim - 2), count))
    return np.take_along_axis(deviations, chosen, axis=-1)


def at_msy(curve: YieldCurve, draws: int) -> Equilibrium:
    return curve(maximise(lambda effort: curve(effort).catch, np.zeros(draws), np.ones(draws)))


def at_biomass(curve: YieldCurve, biomass: np.ndarray) -> Equilibrium:
    """Return the equilibrium at a given spawning biomass, or at the exploitation cap if that leaves
    more.
    """
    ends = np.zeros(len(biomass)), np.ones(len(biomass))
    return curve(bisect(lambda effort: curve(effort).spawning_biomass < biomass, *ends))


def msy_quantities(
    msy: np.ndarray, biomass: np.ndarray, rate: np.ndarray, current: np.ndarray
) -> list[Quantity]:
    return [
        Quantity("MSY", msy, "Maximum sustainable yield, with steady recruitment (t)"),
        Quantity("B_MSY", biomass, "Spawning biomass at MSY (t)"),
        Quantity("U_MSY", rate, "Exploitation rate at MSY", most=1),
        Quantity("B_current/B_MSY", current / biomass, "Spawning biomass ÷ that at MSY"),
    ]


def beverton_holt(status: Any, steepness: Any) -> Any:
    """Recruitment as a share of unfished, when spawning biomass is `status` times unfished."""
    return 4 * steepness * status / (1 - steepness + (5 * steepness - 1) * status)


def equilibrium_recruitment(per_recruit: Any, steepness: Any) -> Any:
    """Return equilibrium recruitment, given spawning biomass per recruit, both relative to
    unfished.
    """
    return ((4 * steepness - (1 - steepness) / per_recruit) / (5 * steepness - 1)).clip(0, None)
