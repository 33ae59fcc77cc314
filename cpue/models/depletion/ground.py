"""The fitted areas: their densities at any time, and what is known of each."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import exprel

from cpue.engine.posterior import Draws
from cpue.fitted import Periods
from cpue.intervals import Z95
from cpue.models.depletion.clock import Clock
from cpue.models.depletion.kernel import DELTA, LAG, MEAN_R, SHARED_NOISE, THETA, A, K, R
from cpue.models.depletion.priors import HIGHEST, LOWEST, Priors
from cpue.models.depletion.process import STEPS_IN_A_YEAR, Linearised, Process, Timeline
from cpue.models.depletion.smoother import PathPosterior

_DRAWS = 600  # for the tables' limits
# Recovery is learnt from fished ground. This is the assumed log SD of its pace on ground at rest.
_RESTED_SD = 0.25
# An area that mixes fully with a fished neighbour of its own size loses half the difference
# between them. That is taken as the 95% limit of what movement may have drained from it.
_DRAINED_SD = 0.5 / Z95
_LEAST_EXPLAINED, _MOST_PRIOR_SENSITIVITY = 0.1, 0.1
_LIMITS = {"": 0.5, "_lower": 0.025, "_upper": 0.975}


@dataclass(frozen=True, eq=False)
class Ground:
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
        """x, as (draws, moments)."""
        assert draws.field is not None
        return at.values + at.moved(*self.posterior.split(draws.field))

    def period_densities(self, draws: Draws, rng: np.random.Generator) -> np.ndarray:
        """The log of the mean density, as (draws, periods, areas)."""
        x = self.densities(self._by_period, draws).reshape(-1, *self._by_pace.shape)
        pace = np.outer(rng.normal(0, _RESTED_SD, len(x) // 2), [1, -1]).ravel()
        return x + pace[:, None, None] * self._by_pace

    def traits(self, draws: Draws) -> tuple[np.ndarray, np.ndarray]:
        """Each area's k, a and r, as (draws, areas, 3); and the shared parameters."""
        assert draws.field is not None
        (own, shared), path = self.posterior.split(draws.field), self.posterior.path
        traits = (path.own + own)[..., [K, A, R]]
        traits[..., A] += self.process.sizes
        return traits, (path.shared + shared)[..., :SHARED_NOISE]

    @cached_property
    def log_sizes(self) -> np.ndarray:
        """Relative to their mean."""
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
        """What the areas share, with 95% limits."""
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
        """The share of the change within areas that the catches account for.

        It is the lesser of what remains without the noises, and what goes without the catches.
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
        """x's slope by the log pace of recovery since an area's last catch: growth × time."""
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
