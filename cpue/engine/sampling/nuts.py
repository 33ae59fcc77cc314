"""Sample a model's posterior by NUTS, under the same priors as the Laplace engine."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, optimize, sparse
from scipy.special import expit

from cpue.engine.fields.daily import DailyField
from cpue.engine.hyperparameters import Estimate
from cpue.engine.marginal.approximation import GaussianPosterior
from cpue.engine.matrices import chunks
from cpue.engine.posterior import Draws, Saved
from cpue.engine.priors import Penalties
from cpue.engine.problem import Problem
from cpue.engine.sampling.chains import Progress, sample_density
from cpue.engine.sampling.model import (
    all_hyperparameters,
    daily_density,
    prior_layout,
    static_density,
)
from cpue.errors import FitError, InputError, listing
from cpue.options import spell

# Sample a model with no field, in coordinates where its posterior is nearly standard normal.
#
# Each block of coefficients is written as its conditional mean, given the blocks before it, plus
# its conditional SD times a free vector u. In the eigenvectors V of the block's information d,
#
#     c = V [(b − G c_before) / (d + ρ) + σ u / √(d + ρ)],
#
# where ρ is the block's prior precision at the *current* hyperparameters. That removes the funnel
# of a poorly known SD, and the ridge between an intercept and a random effect. The Laplace fit
# supplies d, b and G; with the Jacobian, a poor one costs time but cannot bias the draws.

_START_SD = 0.3  # of a log SD; NUTS tunes the scale itself


@dataclass(frozen=True)
class _Stage:
    at: slice  # in the sampler's order of coefficients
    hyperparameter: int | None  # None for the fixed coefficients
    vectors: np.ndarray
    information: np.ndarray
    score: np.ndarray
    coupling: np.ndarray


class StaticTarget:
    """The density to sample for a model with no field.

    Each point holds the hyperparameters and then u.
    """

    def __init__(self, problem: Problem) -> None:
        guide = GaussianPosterior(problem, with_priors=True)
        if "residual sd" in guide.at_limit:
            raise FitError("The model fits the records exactly, so NUTS has nothing to sample.")
        static, state = problem.static, guide.state
        self._transform = static.transform
        self._is_lognormal = problem.family.name == "lognormal"
        theta = np.r_[state.theta, [np.log(state.scale)] if self._is_lognormal else []]
        self.hyperparameter_count = len(theta)
        self.centre = np.r_[theta, np.zeros(static.size)]
        self.spread = np.r_[np.full(len(theta), _START_SD), np.ones(static.size)]
        self.spread[len(static.priors) : len(theta)] = len(problem.y) ** -0.5

        fixed_sd, _ = prior_layout(static)
        # Small blocks have the least certain SDs, and the first block is treated exactly.
        random = sorted(
            enumerate(at for at, _ in static.priors), key=lambda b: b[1].stop - b[1].start
        )
        fixed = np.flatnonzero(fixed_sd)
        blocks = [*((number, np.arange(static.size)[at]) for number, at in random), (None, fixed)]
        self._order = np.concatenate([columns for _, columns in blocks])
        cross = static.cross_product(state.conditional.weights).toarray()
        mode = state.mode.coefficients.copy()
        if self._is_lognormal:  # its state is of a centred response
            mode[0] = guide.effects[0]
        score = cross @ mode + static.prior(theta[: len(random)]).diagonal * mode
        cross[fixed, fixed] += (state.scale / fixed_sd[fixed]) ** 2
        cross, score = cross[np.ix_(self._order, self._order)], score[self._order]
        self._stages = _eliminate(cross, score, [(n, len(c)) for n, c in blocks], theta)
        self._density = static_density(problem, mode)
        self._unorder = np.argsort(self._order)

    def effects(self, points: np.ndarray) -> np.ndarray:
        coefficients = np.array([self._forward(point)[0] for point in points])
        return (self._transform @ coefficients[:, self._unorder].T).T

    def log_density(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        count = self.hyperparameter_count
        coefficients, pieces = self._forward(point)
        value, by_theta, by_coefficient = self._density(point[:count], coefficients[self._unorder])
        gradient = np.concatenate([by_theta, np.empty(len(coefficients))])
        carried = by_coefficient[self._order]
        for stage, (mean, sd, variance, prior) in zip(
            self._stages[::-1], pieces[::-1], strict=True
        ):
            slope = carried[stage.at] @ stage.vectors
            carried[: stage.at.start] -= (slope * variance) @ stage.coupling
            gradient[count:][stage.at] = slope * sd
            by_log_sd = slope * sd * point[count:][stage.at] + 1  # the 1 is the Jacobian's
            value = value + np.log(sd).sum()
            if stage.hyperparameter is not None:
                gradient[stage.hyperparameter] += prior * variance @ (2 * slope * mean + by_log_sd)
            if self._is_lognormal:
                gradient[count - 1] += by_log_sd.sum()
        return float(value), gradient

    def _forward(self, point: np.ndarray) -> tuple[np.ndarray, list[tuple]]:
        theta, free = point[: self.hyperparameter_count], point[self.hyperparameter_count :]
        scale = np.exp(theta[-1]) if self._is_lognormal else 1.0
        coefficients, pieces = np.empty(len(free)), []
        for stage in self._stages:
            prior = _precision(theta, stage.hyperparameter)
            variance = 1 / (stage.information + prior)
            mean = (stage.score - stage.coupling @ coefficients[: stage.at.start]) * variance
            sd = scale * np.sqrt(variance)
            coefficients[stage.at] = stage.vectors @ (mean + sd * free[stage.at])
            pieces.append((mean, sd, variance, prior))
        return coefficients, pieces


def _eliminate(
    cross: np.ndarray, score: np.ndarray, blocks: list[tuple[int | None, int]], theta: np.ndarray
) -> list[_Stage]:
    """Integrate out the blocks from last to first, at the hyperparameters `theta`."""
    stages = []
    for hyperparameter, size in reversed(blocks):
        before, at = slice(len(score) - size), slice(len(score) - size, len(score))
        information, vectors = linalg.eigh(cross[at, at])
        information = np.maximum(information, 1e-14 * abs(information).max())
        own, coupling = score[at] @ vectors, vectors.T @ cross[at, before]
        stages.append(_Stage(at, hyperparameter, vectors, information, own, coupling))
        scaled = coupling.T / (information + _precision(theta, hyperparameter))
        cross, score = cross[before, before] - scaled @ coupling, score[before] - scaled @ own
    return stages[::-1]


def _precision(theta: np.ndarray, position: int | None) -> float:
    return 0.0 if position is None else np.exp(-2 * theta[position])


# Sample a small lognormal model with a daily field, as one dense multivariate normal.
#
# NUTS draws the hyperparameters. Given each draw, the effects and the field are Gaussian, and are
# drawn exactly by conditioning a draw from their prior. No Kalman code is used, so that this is an
# independent check of it.

_DAILY_START_SD = 0.4


class DailyTarget:
    def __init__(self, problem: Problem, field: DailyField) -> None:
        self._static, self._field = problem.static, field
        self._design = (problem.static.design @ problem.static.transform).toarray()
        self._fixed_sd, self._membership = prior_layout(problem.static)
        self._response = np.log(problem.y) - problem.offset
        days = field.days[field.day_of]
        self._gaps = np.abs(np.subtract.outer(days, days)).astype(float)
        self._same_site = np.equal.outer(field.site_of, field.site_of)
        self._density = daily_density(problem, self._gaps, self._same_site)
        log_sd = np.log(self._response.std() / 2 + 1e-3)
        modes = [self._find_mode(np.r_[start, log_sd]) for start in problem.starts()]
        self.centre = min(modes, key=lambda mode: mode.fun).x
        self.spread = np.full(len(self.centre), _DAILY_START_SD)
        self.hyperparameter_count = len(self.centre)

    def log_density(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = self._density(point)
        return float(value), gradient

    def effects(self, points: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """One draw for each row of hyperparameters."""
        draws = []
        for theta in points:
            prior_sd = self._fixed_sd + self._membership @ np.exp(
                theta[: self._membership.shape[1]] + theta[-1]
            )
            around = self._field_and_noise(theta)
            prior = prior_sd * rng.standard_normal(len(prior_sd))
            noise = linalg.cholesky(around, lower=True) @ rng.standard_normal(len(around))
            cross = self._design * prior_sd**2
            residuals = self._response - self._design @ prior - noise
            draws.append(prior + _divide(around + cross @ self._design.T, residuals) @ cross)
        return (self._static.transform @ np.transpose(draws)).T

    def fields(
        self, theta: np.ndarray, effects: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """A mirrored pair of fields (2, days, sites), given one draw of everything else."""
        field, (sd, reach, shared) = self._field, self._field_parameters(theta)
        noise = np.sqrt(1 - shared) * rng.standard_normal(field.shape)
        noise += np.sqrt(shared) * rng.standard_normal((len(field.days), 1))
        keep = np.exp(-np.diff(field.days, prepend=-np.inf) / reach)
        prior = _autoregress(keep, sd * np.sqrt(1 - keep**2)[:, None] * noise)
        seen = prior[field.day_of, field.site_of]
        seen += np.exp(theta[-1]) * rng.standard_normal(len(seen))
        left = self._response - self._static.design @ effects
        weights = _divide(self._field_and_noise(theta), np.c_[left, seen])

        def spread_out(weights: np.ndarray) -> np.ndarray:
            """The field's covariance with the records, times `weights`."""
            placed = np.zeros(field.shape)
            np.add.at(placed, (field.day_of, field.site_of), weights)
            placed = (1 - shared) * placed + shared * placed.sum(axis=1, keepdims=True)
            later = _autoregress(np.r_[0, keep[:0:-1]], placed[::-1])[::-1]
            return sd**2 * (_autoregress(keep, placed) + later - placed)

        mean, deviation = spread_out(weights[:, 0]), prior - spread_out(weights[:, 1])
        return np.array([mean + deviation, mean - deviation])

    def _field_parameters(self, theta: np.ndarray) -> tuple[float, float, float]:
        own = theta[self._membership.shape[1] : -1]
        shared = expit(own[2]) if self._field.sites > 1 else 0.0
        return np.exp(own[0] + theta[-1]), np.exp(own[1]), shared

    def _field_and_noise(self, theta: np.ndarray) -> np.ndarray:
        sd, reach, shared = self._field_parameters(theta)
        field = sd**2 * np.exp(-self._gaps / reach) * np.where(self._same_site, 1, shared)
        return field + np.exp(2 * theta[-1]) * np.eye(len(field))

    def _find_mode(self, start: np.ndarray) -> optimize.OptimizeResult:
        def misfit(theta: np.ndarray) -> tuple[float, np.ndarray]:
            value, gradient = self.log_density(theta)
            return -value, -gradient

        bounds = optimize.Bounds(start - 6, start + 6)
        return optimize.minimize(misfit, start, jac=True, bounds=bounds, tol=1e-5)


def _divide(covariance: np.ndarray, values: np.ndarray) -> np.ndarray:
    return linalg.cho_solve(linalg.cho_factor(covariance), values)


def _autoregress(keep: np.ndarray, shocks: np.ndarray) -> np.ndarray:
    """x[t] = keep[t] x[t − 1] + shocks[t], which is a bidiagonal system."""
    bands = np.array([np.ones(len(keep)), np.r_[-keep[1:], 0]])
    return linalg.lapack.dtbtrs(bands, shocks, uplo="L", diag="U")[0]


MOST_DAILY_RECORDS = 500
MOST_COEFFICIENTS = 3000


class NutsPosterior:
    """`effect_draws` and each of `hyperparameter_draws` are chain × draw × their own shape."""

    def __init__(
        self,
        problem: Problem,
        chains: int,
        warmup: int,
        samples: int,
        seed: int,
        progress: Progress | None = None,
        saved: Saved | None = None,
    ) -> None:
        _require_supported(problem)
        self.problem, self._seed = problem, seed
        field = problem.field
        self._daily = DailyTarget(problem, field) if isinstance(field, DailyField) else None
        saved = saved or self._sample(chains, warmup, samples, progress)
        self._theta, self._effects = saved["theta"], saved["effects"]
        self.divergences = saved["divergences"]
        self.effect_draws = self._effects.reshape(chains, samples, -1)
        self.effects, self.effect_variance = self._effects.mean(axis=0), self._effects.var(axis=0)
        self.hyperparameter_draws = {
            name: values.reshape(chains, samples) for name, values in self._natural()
        }
        self.hyperparameters = {
            name: Estimate(*np.quantile(values, [0.5, 0.025, 0.975]).tolist())
            for name, values in self.hyperparameter_draws.items()
        }
        self.values = {name: each.value for name, each in self.hyperparameters.items()}
        self.own = np.median(self._theta[:, len(problem.hyperparameters) :], axis=0)
        self.phi = problem.likelihood.parameters(self.own)

    def _sample(self, chains: int, warmup: int, samples: int, progress: Progress | None) -> Saved:
        target = self._daily or StaticTarget(self.problem)
        sampled = sample_density(
            target.log_density,
            target.centre,
            np.diag(target.spread**2),
            draws=samples,
            tune=warmup,
            chains=chains,
            seed=self._seed,
            target_accept=0.85,
            progress=progress,
        )
        points = sampled.pooled("x")
        if isinstance(target, DailyTarget):
            effects = target.effects(points, np.random.default_rng(self._seed))
        else:
            effects = target.effects(points)
        theta = points[:, : target.hyperparameter_count]
        return {"theta": theta, "effects": effects, "divergences": sampled.divergences}

    def saved(self) -> Saved:
        return {"theta": self._theta, "effects": self._effects, "divergences": self.divergences}

    @property
    def field(self) -> np.ndarray:
        return self._field_moments[0] if self._daily else np.zeros((0, 0))

    @cached_property
    def eta(self) -> np.ndarray:
        eta = self.problem.static.design @ self.effects + self.problem.offset
        return eta + self.problem.field.projector() @ self.field.ravel()

    @cached_property
    def eta_variance(self) -> np.ndarray:
        if self._daily:
            return self._field_moments[1]
        design, effects = self.problem.static.design, np.ascontiguousarray(self._effects.T)
        pieces = chunks(design.shape[0], len(self._effects))
        return np.concatenate([(design[rows] @ effects).var(axis=1) for rows in pieces])

    def covariance(self, rows: sparse.csr_array) -> np.ndarray:
        return np.atleast_2d(np.cov(rows @ self._effects.T))

    def draws(self, count: int, at_a_time: int, rng: np.random.Generator) -> Iterator[Draws]:
        """Evenly through the chains, with repeats if more are asked for than were kept.

        With a field, each draw of the effects comes with a mirrored pair of fields.
        """
        distinct = count // 2 if self._daily else count
        chosen = np.repeat(np.arange(distinct) * len(self._effects) // distinct, count // distinct)
        for start in range(0, count, at_a_time):
            batch = chosen[start : start + at_a_time]
            fields = np.zeros((len(batch), 0, 0))
            if self._daily:
                pairs = [
                    self._daily.fields(self._theta[i], self._effects[i], rng) for i in batch[::2]
                ]
                fields = np.concatenate(pairs)
            yield Draws(self._effects[batch], fields)

    @cached_property
    def _field_moments(self) -> tuple[np.ndarray, np.ndarray]:
        """The field's mean, and the variance of each record's linear predictor."""
        field, count = self.problem.field, 2 * len(self._effects)
        total, etas, picks = np.zeros(field.shape), [], field.projector()
        for pair in self.draws(count, 2, np.random.default_rng([self._seed, 1])):
            total += pair.field.sum(axis=0)
            static = self.problem.static.design @ pair.effects[0]
            etas.append(static + (picks @ pair.field.reshape(2, -1).T).T)
        return total / count, np.vstack(etas).var(axis=0)

    def _natural(self) -> Iterator[tuple[str, np.ndarray]]:
        is_lognormal = self.problem.family.name == "lognormal"
        for each, x in zip(all_hyperparameters(self.problem), self._theta.T, strict=True):
            scale = np.exp(self._theta[:, -1]) if each.is_sd and is_lognormal else 1.0
            yield each.name, np.vectorize(each.natural)(x) * scale


def _require_supported(problem: Problem) -> None:
    family, count = problem.family.name, len(problem.y)
    is_daily = isinstance(problem.field, DailyField)
    priors = (prior for _, prior in problem.static.priors)
    others = [p for p in priors if not (isinstance(p, Penalties) and p.is_exchangeable)]
    if problem.likelihood.weights is not None:
        reason = "takes no weights or numbers of trials"
    elif not problem.family.has_nuts:
        reason = f"has no {family.replace('tweedie', 'Tweedie')} family"
    elif problem.likelihood.regressions:
        reason = "takes no dispersion formula"
    elif any(each.is_held for each in problem.hyperparameters):
        reason = "cannot fix a field's range"
    elif others:
        names = [block.name for block in problem.static.blocks if block.prior in others]
        reason = f"has no penalised smooths, random slopes or second field: {listing(names)}"
    elif problem.is_dynamic and not is_daily:
        reason = "has no Matérn field"
    elif is_daily and family != "lognormal":
        reason = f"fits a daily field only with the lognormal family, not the {family}"
    elif is_daily and count > MOST_DAILY_RECORDS:
        reason = f"fits a daily field to at most {MOST_DAILY_RECORDS} records, not {count:,}"
    elif problem.static.size > MOST_COEFFICIENTS:
        reason = f"takes at most {MOST_COEFFICIENTS:,} coefficients, not {problem.static.size:,}"
    else:
        return
    raise InputError(
        f"The NUTS engine {reason}. Use {spell('engine', 'laplace')}, which fits this model."
    )
