"""The interface of a fitted model. A new kind of model implements `Fit` and `Part`."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Protocol

import numpy as np
import pandas as pd
from scipy import sparse

from cpue.errors import CpueError, Notice
from cpue.fitted.domain import Domain, Periods, area_cells
from cpue.logbook import AreaMap, Logbook, LogbookSource
from cpue.logbook.areas.polygons import Projection

INDEX_TYPES = ("base", "area", "max", "eoy", "abundance")
FIT_FAILURES = (CpueError, ArithmeticError, MemoryError, np.linalg.LinAlgError)

Days = Sequence[int] | None  # the day in each period to which an index refers; None for all days


class Spec(Protocol):
    """The settings with which a model was fitted."""

    @property
    def name(self) -> str: ...
    @property
    def family(self) -> str: ...
    @property
    def engine(self) -> str: ...
    @property
    def seed(self) -> int: ...
    @property
    def is_delta(self) -> bool: ...
    @property
    def smooths(self) -> str | None: ...
    @property
    def creep(self) -> float: ...


class Formula(Protocol):
    """A formula. `str` gives its text, and `str(response)` names the untransformed catch."""

    @property
    def response(self) -> object: ...
    @property
    def response_columns(self) -> list[str]: ...
    @property
    def columns(self) -> list[str]: ...
    @property
    def groups(self) -> list[str]:
        """The columns that have a random intercept to themselves."""


class Geography(Protocol):
    """The prediction cells of a spatial model: the user's grid, or the fished footprint."""

    @property
    def cells(self) -> pd.DataFrame: ...
    @property
    def is_footprint(self) -> bool: ...
    @property
    def knot_count(self) -> int | None: ...
    @property
    def is_exact(self) -> bool:
        """Whether its field has no knots."""

    @property
    def axes(self) -> list[str]: ...
    @property
    def projection(self) -> Projection | None: ...
    def nearest_cells(self, frame: pd.DataFrame) -> np.ndarray: ...


class IndexBatch(Protocol):
    """Joint posterior draws under standard conditions. Lists have an array for each part."""

    def base(self) -> list[np.ndarray]:
        """The log of each period's effect, as (draws, periods, regions)."""

    def cells(self, period: int) -> list[np.ndarray]:
        """The expected catch as (draws, days, cells); one day if it is the same on all."""


class Tangents(Protocol):
    """Control variates for the log indices: their linear approximations at the posterior mean.

    Their covariance is known exactly, so it corrects most of the Monte Carlo error in the indices'
    standard errors.
    """

    most_draws: int  # the most that are worth making, if the Monte Carlo error is still large

    def draws(self, count: int, rng: np.random.Generator) -> Iterator[IndexBatch]:
        """Yield draws as `Fit.index_draws` does, in antithetic pairs."""

    def moments(self, kind: str, region: int) -> list[tuple[np.ndarray, np.ndarray]]:
        """Return each part's deviations (pairs, periods) in those draws, and exact covariance."""


@dataclass(frozen=True, eq=False)
class Sandwich:
    """The covariances of a log index that arise from the records' errors alone."""

    assumed: np.ndarray  # by the model
    observed: np.ndarray  # among clusters of records
    absorbed: np.ndarray  # the part of `assumed` that leaves no residuals to estimate it from
    degrees_of_freedom: np.ndarray  # of each variance in `observed`


class Clustered(Protocol):
    """A fit whose records are grouped, for cluster-robust errors."""

    def sandwich(self, kind: str, region: int, contrasts: np.ndarray) -> Sandwich:
        """Return the cluster-robust covariances of `contrasts` @ the log index."""


@dataclass(frozen=True, eq=False)
class TermEffects:
    """A term's estimated effect at each of its levels, or in each bin of its covariates."""

    label: str
    levels: pd.DataFrame  # level, n_records, effect, se, lower, upper
    level_of: np.ndarray  # for each record
    columns: tuple[str, ...]  # those of the logbook from which the levels are made


@dataclass(frozen=True, eq=False)
class Sampled:
    """The MCMC draws of a model that was fitted by NUTS.

    For each kind of parameter, `draws` holds a list of (term, level) names and an array of shape
    (chains, draws, names).
    """

    draws: dict[str, tuple[list[tuple[str, str]], np.ndarray]]
    divergences: int
    notices: tuple[Notice, ...]


@dataclass(frozen=True, eq=False)
class Scores:
    log_scores: np.ndarray  # −ln p(yᵢ | the rest); NaN for a fixed level's only record
    deviance: float  # at the posterior mean
    effective_parameters: float
    log_marginal_likelihood: float

    @property
    def dic(self) -> float:
        return self.deviance + 2 * self.effective_parameters

    def table(self) -> pd.DataFrame:
        row = {
            "n_records": len(self.log_scores),
            "dic": self.dic,
            "effective_parameters": self.effective_parameters,
            "mean_log_score": np.nanmean(self.log_scores),
            "log_marginal_likelihood": self.log_marginal_likelihood,
        }
        return pd.DataFrame([row])


@dataclass(frozen=True, eq=False)
class Linearised:
    """Some of a part's records as a weighted, penalised regression, with any field held fixed."""

    predictor: np.ndarray  # on the link scale, with any offset
    residuals: np.ndarray  # working residuals, on the same scale
    weights: np.ndarray
    design: sparse.csr_array
    effects: np.ndarray  # the estimate for each column of the design
    penalties: np.ndarray  # roughly the prior precision of each; zero for a fixed effect
    standard: sparse.csr_array  # the design under standard conditions, with a row for each period
    slopes: np.ndarray  # of each period's log mean catch against the predictor


class Part(ABC):
    """One likelihood: `catch`, or a delta model's `presence` and `positive`."""

    name: str
    rows: np.ndarray  # positions in the fit's records
    frame: pd.DataFrame  # those records

    def __repr__(self) -> str:
        return f"<Part {self.name}: {self.formula}; {len(self.rows):,} records>"

    @property
    @abstractmethod
    def formula(self) -> Formula: ...

    @property
    @abstractmethod
    def link(self) -> str: ...

    @property
    @abstractmethod
    def is_of_logs(self) -> bool:
        """Whether it models the mean log catch, rather than the mean catch."""

    @property
    @abstractmethod
    def description(self) -> str:
        """Its family and method, to end the sentence "The model is…"."""

    @abstractmethod
    def influences(self) -> pd.DataFrame:
        """Return what each term adds to each record on the link scale.

        Whatever the term contributes to the index itself is subtracted.
        """

    @abstractmethod
    def term_effects(self) -> Iterator[TermEffects]:
        """Yield each term's effects, relative to their mean over the records.

        Terms that involve time are left out.
        """

    @abstractmethod
    def shifts(self, group: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
        """For each group of records, the log ratio that fits them best, and its variance."""

    @abstractmethod
    def linearised(self, rows: np.ndarray) -> Linearised:
        """The working regression of the records at these positions in `frame`."""

    @property
    def sampled(self) -> Sampled | None:
        return None


@dataclass(frozen=True, eq=False, repr=False)
class Fit(ABC):
    """A fitted model, with the records and settings that it was fitted to."""

    spec: Spec
    logbook: Logbook  # the records used; the others are in its `rejected`
    frame: pd.DataFrame  # the same records, with numeric columns checked and positions in km
    periods: Periods
    domain: Domain
    areas: AreaMap | None
    geography: Geography | None
    notices: tuple[Notice, ...]  # the logbook keeps its own
    parts: Sequence[Part]

    @property
    def formula(self) -> Formula:
        """A delta model's is that of its positive part."""
        return self.parts[-1].formula

    @cached_property
    def years(self) -> np.ndarray:
        """The fishing years that have records."""
        return np.unique(self.periods.years)

    def __repr__(self) -> str:
        return f"<Fit: {self.formula}; {self.spec.family}, {len(self.frame):,} records>"

    # What it can do

    index_types: ClassVar[tuple[str, ...]] = INDEX_TYPES

    @property
    @abstractmethod
    def default_index(self) -> str: ...

    @property
    @abstractmethod
    def has_local_trends(self) -> bool:
        """Whether one cell's trend can differ from another's."""

    @property
    @abstractmethod
    def has_field(self) -> bool:
        """Whether the model has a random field or another latent process, so that refits
        are slow.
        """

    @property
    @abstractmethod
    def has_daily_field(self) -> bool: ...

    @property
    @abstractmethod
    def has_local_field(self) -> bool: ...

    # The index

    @property
    @abstractmethod
    def catch(self) -> np.ndarray:
        """The formula's left side, on its natural scale."""

    @property
    @abstractmethod
    def effort(self) -> np.ndarray:
        """The effort by which the catch is divided to give raw CPUE."""

    def assumed_covariance(self, kind: str, region: int) -> np.ndarray:
        """Return a covariance to add to a log index, for processes that the model omits."""
        return np.zeros((len(self.periods), len(self.periods)))

    @property
    def raw(self) -> tuple[np.ndarray, np.ndarray]:
        """The numerator and denominator of raw CPUE."""
        return self.catch, self.effort

    @property
    def density(self) -> np.ndarray | None:
        """Each record's catch in the units of a cell's prediction.

        It is None if converting the catch would need an estimated effect, such as that of effort.
        """
        return None

    @property
    def bounded(self) -> np.ndarray:
        """Which periods caught nothing, so that their index is a bound and not an estimate."""
        return np.zeros(len(self.periods), dtype=bool)

    @cached_property
    def creep_to_remove(self) -> np.ndarray:
        """The assumed log gain in catchability that is still in each period's predictions."""
        return log_creep(self.spec, self.periods, self.periods.rows())

    @abstractmethod
    def require_index(self) -> None:
        """Raise an error unless the model has a trend that the records determine."""

    def exact_index(self, kind: str, region: int) -> tuple[np.ndarray, np.ndarray] | None:
        """The log index's mean and covariance, up to a constant, if they need no draws."""
        return None

    def usual_draws(self, kinds: Sequence[str]) -> int:
        return 1000

    def tangents(self, days: Mapping[str, Days]) -> Tangents | None:
        """Return control variates for these types of index, or None if the model has none."""
        return None

    @property
    def lacks_robust_errors(self) -> str:
        """Why it has no cluster-robust errors, to follow "because"; empty if it has them."""
        return f"the {self.spec.name} model does not provide them"

    def clustered(self, days: Mapping[str, Days], cluster: np.ndarray) -> Clustered:
        """Prepare cluster-robust errors for these types of index.

        `cluster` gives the number of each record's cluster, counting from 0.
        """
        raise NotImplementedError

    @abstractmethod
    def index_draws(self, count: int, rng: np.random.Generator) -> Iterator[IndexBatch]:
        """Yield `count` posterior draws in small batches. The count must be even."""

    # Records

    @abstractmethod
    def residuals(self) -> list[pd.DataFrame]:
        """For each part, each record's `observed` and `fitted` values and quantile `residual`."""

    @abstractmethod
    def scores(self) -> Scores: ...

    @abstractmethod
    def predict(self, records: Logbook | LogbookSource, draws: int = 1000) -> pd.DataFrame:
        """The `expected` catch of other records, its `lower` and `upper` limits, and `unseen`."""

    @abstractmethod
    def held_out_scores(self, logbook: Logbook, draws: int) -> pd.DataFrame:
        """The `observed` and `expected` catch and the `log_score` of records that were left out."""

    def left_out(self) -> pd.DataFrame | None:
        """Return each record's `observed` catch and its leave-one-out `expected` catch.

        No refit is needed. A record that the others cannot predict has no row, and a model that
        cannot do this returns None.
        """
        return None

    # Parameters

    @abstractmethod
    def coefficients(self) -> pd.DataFrame: ...

    @abstractmethod
    def hyperparameters(self) -> pd.DataFrame: ...

    def tables(self) -> dict[str, pd.DataFrame]:
        """Results that only some models have, such as `smooths`."""
        return {}

    # Fitting again, always by the fast engine

    @abstractmethod
    def refit(self, logbook: Logbook, **options: Any) -> "Fit":
        """The same model on other records. Options are `grid`, `extra_years` and `knots`."""

    @property
    @abstractmethod
    def steps(self) -> list[str]:
        """The terms in the order that a step plot adds them, the year first and any field last."""

    @abstractmethod
    def first_steps(self, count: int) -> "Fit":
        """The model with just the first `count` of `steps`."""


class FitWithRemovals(Fit):
    """The extra interface of a model in which catches deplete the stock, such as `depletion`.

    Such a model estimates the size of each area, and gives unfished areas a trend of their own.
    """

    @property
    @abstractmethod
    def starts_unfished(self) -> bool:
        """Whether the stock is assumed to have been unfished when the known catches began."""

    @abstractmethod
    def without_removals(self, areas: Sequence[str]) -> Fit:
        """Fit the `space-time` model to these areas alone, weighted by their estimated sizes."""


def model_label(spec: Spec) -> str:
    """Name the model for results and exports, including any assumed creep in catchability."""
    return f"{spec.name} with {100 * spec.creep:g}% creep" if spec.creep else spec.name


def log_creep(spec: Spec, periods: Periods, frame: pd.DataFrame) -> np.ndarray:
    """The assumed log gain in catchability since the first period."""
    return np.log1p(spec.creep) * (frame[periods.column].to_numpy(float) - periods.times[0])


def domain_of(
    logbook: Logbook, periods: Periods, areas: AreaMap | None, geography: Geography | None
) -> Domain:
    return Domain.of(geography.cells if geography else area_cells(logbook, areas), periods)
