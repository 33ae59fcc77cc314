"""A problem's posterior by NUTS, under the priors that the Laplace engine documents."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy import sparse

from cpue.engine.hyperparameters import Estimate
from cpue.engine.matrices import chunks
from cpue.engine.posterior import Draws, Saved
from cpue.engine.priors import Penalties
from cpue.engine.problem import Problem
from cpue.engine.sampling.chains import Progress, sample_density
from cpue.engine.sampling.daily import DailyTarget
from cpue.engine.sampling.model import all_hyperparameters
from cpue.engine.sampling.static import StaticTarget
from cpue.engine.solvers.daily import DailyField
from cpue.errors import InputError, listing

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
    def field(self) -> np.ndarray | None:
        return self._field_moments[0] if self._daily else None

    @cached_property
    def eta(self) -> np.ndarray:
        field = self.problem.field
        eta = self.problem.static.design @ self.effects + self.problem.offset
        if isinstance(field, DailyField):
            eta += self._field_moments[0][field.day_of, field.site_of]
        return eta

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
            batch, fields = chosen[start : start + at_a_time], None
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
        assert isinstance(field, DailyField)
        total, etas = np.zeros(field.shape), []
        for pair in self.draws(count, 2, np.random.default_rng([self._seed, 1])):
            assert pair.field is not None
            total += pair.field.sum(axis=0)
            static = self.problem.static.design @ pair.effects[0]
            etas.append(static + pair.field[:, field.day_of, field.site_of])
        return total / count, np.vstack(etas).var(axis=0)

    def _natural(self) -> Iterator[tuple[str, np.ndarray]]:
        is_lognormal = self.problem.family.name == "lognormal"
        for each, x in zip(all_hyperparameters(self.problem), self._theta.T, strict=True):
            scale = np.exp(self._theta[:, -1]) if each.is_sd and is_lognormal else 1.0
            yield each.name, np.vectorize(each.natural)(x) * scale


def _require_supported(problem: Problem) -> None:
    field, family, count = problem.field, problem.family.name, len(problem.y)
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
    elif field and not isinstance(field, DailyField):
        reason = "has no Matérn field"
    elif field and family != "lognormal":
        reason = f"fits a daily field only with the lognormal family, not the {family}"
    elif field and count > MOST_DAILY_RECORDS:
        reason = f"fits a daily field to at most {MOST_DAILY_RECORDS} records, not {count:,}"
    elif problem.static.size > MOST_COEFFICIENTS:
        reason = f"takes at most {MOST_COEFFICIENTS:,} coefficients, not {problem.static.size:,}"
    else:
        return
    raise InputError(f"The NUTS engine {reason}. Use --engine laplace, which fits this model.")
