"""A fitted depletion model, behind the interface of `cpue.fitted`."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import exprel

from cpue.engine.posterior import Draws
from cpue.fitted import YEAR, Fit, FitWithRemovals, IndexBatch, Periods
from cpue.fitted.model import log_creep
from cpue.inference import Z95
from cpue.logbook import Logbook, LogbookSource
from cpue.models.depletion.dynamics import (
    DELTA,
    LAG,
    MEAN_R,
    SHARED_NOISE,
    STEPS_IN_A_YEAR,
    THETA,
    A,
    Clock,
    K,
    Linearised,
    Process,
    R,
    Timeline,
)
from cpue.models.depletion.priors import HIGHEST, LOWEST, Priors
from cpue.models.depletion.removals import Removals
from cpue.models.depletion.smoother import PathPosterior
from cpue.models.latent.fit import LatentFit
from cpue.models.latent.part import LatentPart
from cpue.models.latent.prediction import Expectation, StaticPredictor, require_even
from cpue.models.named import add_structure

_DRAWS = 600  # for the tables' limits
# Recovery is learnt from fished ground. This is the assumed log SD of its pace on ground at rest.
_RESTED_SD = 0.25
# An area that mixes fully with a fished neighbour of its own size loses half the difference
# between them. That is taken as the 95% limit of what movement may have drained from it.
_DRAINED_SD = 0.5 / Z95
_LEAST_EXPLAINED, _MOST_PRIOR_SENSITIVITY = 0.1, 0.1
_LIMITS = {"": 0.5, "_lower": 0.025, "_upper": 0.975}


@dataclass(frozen=True, eq=False)
class AreaDynamics:
    """The estimated dynamics of the areas, from which the index and the tables are computed."""

    names: pd.Index
    clock: Clock
    periods: Periods
    process: Process
    priors: Priors
    posterior: PathPosterior
    seed: int

    def at(self, records: pd.DataFrame) -> Linearised:
        timeline = Timeline(self.process, *self._places(records))
        return timeline.linearised(self.posterior.path)

    def densities(self, at: Linearised, draws: Draws) -> np.ndarray:
        """Return draws of the log density x, as (draws, moments)."""
        return at.values + at.moved(*self.posterior.split(draws.field))

    def period_densities(self, draws: Draws, rng: np.random.Generator) -> np.ndarray:
        """The log of the mean density, as (draws, periods, areas)."""
        x = self.densities(self._by_period, draws).reshape(-1, *self._by_pace.shape)
        pace = np.outer(rng.normal(0, _RESTED_SD, len(x) // 2), [1, -1]).ravel()
        return x + pace[:, None, None] * self._by_pace

    def traits(self, draws: Draws) -> tuple[np.ndarray, np.ndarray]:
        """Return draws of each area's k, a and r, as (draws, areas, 3), and of the shared
        parameters.

        k is the log unfished density, a the log size, and r the log recovery rate relative to the
        mean.
        """
        (own, shared), path = self.posterior.split(draws.field), self.posterior.path
        traits = (path.own + own)[..., [K, A, R]]
        traits[..., A] += self.process.sizes
        return traits, (path.shared + shared)[..., :SHARED_NOISE]

    @cached_property
    def log_sizes(self) -> np.ndarray:
        """The log of each area's estimated size, relative to the mean size."""
        sizes = self.posterior.path.own[:, A] + self.process.sizes
        return sizes - np.log(np.exp(sizes).mean())

    def movement_error(self, weights: np.ndarray, by_biomass: bool) -> np.ndarray:
        """One SD of the error that adult movement may cause in each period's log index.

        The model has no movement, so it takes an area's first catch rates for those of untouched
        ground. If animals had been leaving for the fished ground, the area held more in earlier
        periods than the model says. `weights` are the areas' in the index, which is a sum of
        biomass or else a mean of log densities.
        """
        path, periods = self.posterior.path, self.periods
        x = self._by_period.values.reshape(len(periods), -1)
        first = self.process.removals.groupby("area")["time"].min().reindex(range(x.shape[1]))
        ends = (periods.numbers + 1) / periods.per_year - self.clock.first_year
        is_opened = ends[:, None] > first.to_numpy()
        sizes = np.exp(self.log_sizes) * is_opened
        sizes[~is_opened.any(axis=1)] = 1
        fished = np.log((sizes * np.exp(x)).sum(axis=1) / (sizes @ np.exp(path.own[:, K])))
        gap = (x - path.own[:, K] - fished[:, None]).clip(0)
        last_untouched = (~is_opened).sum(axis=0) - 1
        drained = gap[last_untouched, np.arange(x.shape[1])] * ~is_opened
        # Ground that is never fished has no first records, and may drain as the difference grows.
        drained = np.where(is_opened[-1], drained, drained - gap)
        shares = weights * (np.exp(x) if by_biomass else np.ones_like(x))
        return _DRAINED_SD * (shares * drained).sum(axis=1) / shares.sum(axis=1)

    def area_table(self, records: pd.DataFrame) -> pd.DataFrame:
        """Medians and 95% limits. Depletion is the last period's biomass ÷ the unfished."""
        traits, shared = self.traits(self._draws)
        x = self.period_densities(self._draws, np.random.default_rng([self.seed, 1]))
        size, unfished = np.exp(traits[..., A]), np.exp(traits[..., A] + traits[..., K])
        quantities = {
            "depletion": np.exp(x[:, -1] - traits[..., K]),
            "size": size / size.mean(axis=1, keepdims=True),
            "unfished_biomass_share": unfished / unfished.sum(axis=1, keepdims=True),
            "recovery_rate": np.exp(traits[..., R] + shared[:, [MEAN_R]]),
        }
        columns = {
            name + end: np.quantile(draws, level, axis=0)
            for name, draws in quantities.items()
            for end, level in _LIMITS.items()
        }
        sensitivity = self._prior_sensitivity(np.log(quantities["depletion"]), shared)
        rests_on_priors = (
            (sensitivity > _MOST_PRIOR_SENSITIVITY)
            | ~self.names.isin(records["area"])
            | (self.explained(records) < _LEAST_EXPLAINED)
        )
        marks = {"prior_sensitivity": sensitivity, "rests_on_priors": rests_on_priors}
        return pd.DataFrame({"area": self.names, **columns, **marks})

    def _prior_sensitivity(self, draws: np.ndarray, shared: np.ndarray) -> np.ndarray:
        """The most that each column of `draws` moves when the shared priors move by one SD.

        A posterior mean's slope by the centre of a normal prior is its posterior covariance with
        that parameter, divided by the prior's variance.
        """
        covariance = (shared - shared.mean(axis=0)).T @ (draws - draws.mean(axis=0)) / len(draws)
        return np.linalg.norm(covariance / self.priors.sds[:, None], axis=0)

    def parameters(self) -> Iterator[tuple[str, float, float, float]]:
        """Yield the name, median and 95% limits of each parameter that the areas share."""
        shared = self.traits(self._draws)[1].clip(LOWEST, HIGHEST)
        quantities = {
            "recovery rate per year": np.exp(shared[:, MEAN_R]),
            "shape of recovery": shared[:, THETA],
            "lag of recovery in years": np.exp(-shared[:, MEAN_R] - shared[:, LAG]),
            "depletion when the removals begin": np.exp(-shared[:, DELTA]),
        }
        for name, draws in quantities.items():
            middle, lower, upper = np.quantile(draws, list(_LIMITS.values()))
            yield name, middle, lower, upper

    def explained(self, records: pd.DataFrame) -> float:
        """Return the share of the variance of log density within areas that the catches explain.

        It is the smaller of two measures: the variance that the process errors do not account for,
        and the variance of the change that removing the catches would make.
        """
        (area, time), path = self._places(records), self.posterior.path
        timeline = Timeline(self.process, area, time)
        quiet = path._replace(own=path.own.copy(), shared=path.shared.copy())
        quiet.own[:, -self.clock.years :] = quiet.shared[SHARED_NOISE:] = 0
        unfished = path._replace(met=np.full(len(path.met), np.inf))

        def spread(values: np.ndarray) -> float:
            return float((values - pd.Series(values).groupby(area).transform("mean")).var())

        x = timeline.values(path)
        by_noise, by_catches = (spread(x - timeline.values(other)) for other in (quiet, unfished))
        return float(np.clip(min(spread(x) - by_noise, by_catches) / max(spread(x), 1e-12), 0, 1))

    def extrapolated_start(self, records: pd.DataFrame) -> float:
        """The first period's biomass ÷ its biomass from the month of the first record on."""
        count, steps = len(self.names), STEPS_IN_A_YEAR // self.periods.per_year
        start = self.periods.numbers[0] / self.periods.per_year - self.clock.first_year
        months = start + (np.arange(steps) + 0.5) / STEPS_IN_A_YEAR
        timeline = Timeline(self.process, np.tile(np.arange(count), steps), months.repeat(count))
        x = timeline.values(self.posterior.path).reshape(steps, count)
        totals = np.exp(x + self.log_sizes).sum(axis=1)
        # A record with only a year stands for the whole of it.
        first = self.clock.years_of(records) + np.nan_to_num(self.clock.seasons(records))
        is_seen = months + 0.5 / STEPS_IN_A_YEAR >= min(first.min(), months[-1])
        return float(totals.mean() / totals[is_seen].mean())

    def _places(self, records: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        return self.names.get_indexer(records["area"]), self.clock.times(records)

    @cached_property
    def _draws(self) -> Draws:
        return next(self.posterior.draws(_DRAWS, _DRAWS, np.random.default_rng(self.seed)))

    @cached_property
    def _by_pace(self) -> np.ndarray:
        """The derivative of x by the log rate of recovery since an area's last catch."""
        path, periods = self.posterior.path, self.periods
        x = self._by_period.values.reshape(len(periods), -1)
        last = self.process.removals.groupby("area")["time"].max().reindex(range(x.shape[1]))
        now = (periods.numbers + 0.5) / periods.per_year - self.clock.first_year
        rested = np.nan_to_num(now[:, None] - last.to_numpy()).clip(0)
        rate, shortfall = np.exp(path.own[:, R] + path.shared[MEAN_R]), path.own[:, K] - x
        return rested * rate * shortfall * exprel(-path.shared[THETA] * shortfall)

    @cached_property
    def _by_period(self) -> Linearised:
        periods, count = self.periods, len(self.names)
        steps = STEPS_IN_A_YEAR // periods.per_year
        starts = periods.numbers / periods.per_year - self.clock.first_year
        times = starts.repeat(count)[:, None] + (np.arange(steps) + 0.5) / STEPS_IN_A_YEAR
        groups = np.arange(len(times)).repeat(steps)
        timeline = Timeline(self.process, groups % count, times.ravel())
        return timeline.linearised(self.posterior.path, groups)


_DRAWS_AT_A_TIME = 100


@dataclass(frozen=True, eq=False, repr=False)
class DepletionPart(LatentPart):
    """The catchability terms. Each record's log density is in the posterior's offset."""

    @property
    def description(self) -> str:
        return (
            f"{self.family.name}, fitted to {len(self.rows):,} records. Each area's density falls "
            "by what is taken from it and recovers towards unfished. Catchability follows"
        )


@dataclass(frozen=True)
class _Batch:
    logs: np.ndarray  # of the standard catch, as (draws, periods, cells)
    shares: np.ndarray  # (cells, regions)

    def base(self) -> list[np.ndarray]:
        return [self.logs @ self.shares]

    def cells(self, period: int) -> list[np.ndarray]:
        return [np.exp(self.logs[:, period, None])]


@dataclass(frozen=True, eq=False, repr=False)
class DepletionFit(LatentFit, FitWithRemovals):
    """A fitted depletion model. Its domain weights the areas by their estimated sizes."""

    ground: AreaDynamics
    removals: Removals
    fit_latent: Callable[..., LatentFit]  # as `fit_again`, but with no dynamics

    index_types = ("abundance", "base")
    has_local_trends = has_field = has_local_field = True

    @property
    def starts_unfished(self) -> bool:
        return self.spec.starts_unfished

    @property
    def creep_to_remove(self) -> np.ndarray:
        """Zero, because creep is in the offset, so that the dynamics follow the true decline."""
        return np.zeros(len(self.periods))

    def require_index(self) -> None:
        """Do nothing, because the dynamics always determine an index."""

    def index_draws(self, count: int, rng: np.random.Generator) -> Iterator[IndexBatch]:
        ground, part = self.ground, self.parts[0]
        area = ground.names.get_indexer(self.domain.cells["area"])
        standard = StaticPredictor.at(part, pd.DataFrame(index=[0]))
        for draws in part.posterior.draws(count, _DRAWS_AT_A_TIME, rng):
            level = part.family.log_mean(standard.draw(draws, rng), part.standard_phi)
            # The doubt about an area's size is carried by its density.
            sizes = ground.traits(draws)[0][..., A]
            sizes -= ground.posterior.path.own[:, A] + ground.process.sizes
            logs = ground.period_densities(draws, rng) + (level + sizes)[:, None]
            yield _Batch(logs[:, :, area], self.domain.shares)

    def assumed_covariance(self, kind: str, region: int) -> np.ndarray:
        """Allow for adults moving from unfished ground to fished ground, which the model omits."""
        area = self.ground.names.get_indexer(self.domain.cells["area"])
        weights = np.bincount(area, self.domain.shares[:, region], len(self.ground.names))
        error = self.ground.movement_error(weights, by_biomass=kind != "base")
        return np.outer(error, error)

    def predict(self, records: Logbook | LogbookSource, draws: int = 1000) -> pd.DataFrame:
        return _Expectation(self, self.parts, None).of(records, draws)

    def held_out_scores(self, logbook: Logbook, draws: int) -> pd.DataFrame:
        return _Expectation(self, self.parts, None).held_out_scores(logbook, draws)

    def left_out(self) -> None:
        """A record cannot be left out without a refit, because its catch is also a removal."""

    def _draws_at_records(self, count: int) -> list[np.ndarray]:
        return _Expectation(self, self.parts, None)._draws(self.frame, count)

    def hyperparameters(self) -> pd.DataFrame:
        table = super().hyperparameters()
        rows = [("catch", *row) for row in self.ground.parameters()]
        rows = rows[:-1] if self.spec.starts_unfished else rows
        return pd.concat([table, pd.DataFrame(rows, columns=table.columns)], ignore_index=True)

    def tables(self) -> dict[str, pd.DataFrame]:
        explained = pd.DataFrame({"explained_share": [self.ground.explained(self.frame)]})
        return super().tables() | {
            "area_depletion": self.ground.area_table(self.frame),
            "removals": self.removals.by_year,
            "removals_effect": explained,
        }

    @property
    def steps(self) -> list[str]:
        return [*super().steps, "depletion"]

    def first_steps(self, count: int) -> Fit:
        return LatentFit.first_steps(replace(self, fit_again=self.fit_latent), count)

    def without_removals(self, areas: Sequence[str]) -> Fit:
        assert self.areas is not None
        is_inside = np.isin(self.areas.names, areas)
        weights = np.exp(self.ground.log_sizes) * is_inside
        logbook = self.logbook.drop(~self.frame["area"].isin(areas), "other ground")
        spec = self.spec.model_copy(update={"model": "space-time", "starts_unfished": False})
        formulas = tuple(add_structure(each, logbook, spec, []) for each in self.recipe.formulas)
        recipe = replace(self.recipe, logbook=logbook, spec=spec, formulas=formulas)
        return self.fit_latent(recipe, replace(self.areas, weights=weights))


class _Expectation(Expectation):
    """Predictions that use the fitted removals, whatever the new records caught."""

    fit: DepletionFit

    def _frame(self, logbook: Logbook) -> pd.DataFrame:
        ground = self.fit.ground
        logbook.column("area")
        is_unknown = ground.names.get_indexer(logbook.records["area"]) < 0
        logbook.check(is_unknown, "area", "is not an area of the fit. Remove the record.")
        years = ground.clock.years_of(logbook.records)
        problem = "is outside the years that the depletion model covers. Remove the record."
        logbook.check(~((years >= 0) & (years < ground.clock.years)), YEAR, problem)
        return super()._frame(logbook)

    def _draws(self, frame: pd.DataFrame, count: int) -> list[np.ndarray]:
        require_even(count)
        (part,), ground, rng = (
            self.parts,
            self.fit.ground,
            np.random.default_rng(self.fit.spec.seed),
        )
        static, at = StaticPredictor.at(part, frame), ground.at(frame)
        batches = part.posterior.draws(count, _DRAWS_AT_A_TIME, rng)
        etas = np.vstack([static.draw(each, rng) + ground.densities(at, each) for each in batches])
        return [
            etas + part.design.offset(frame) + log_creep(self.fit.spec, self.fit.periods, frame)
        ]
