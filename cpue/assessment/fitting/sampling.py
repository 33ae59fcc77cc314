"""Sample a fit's posterior, and refuse chains that have not converged."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from cpue.assessment.fitting.fit import Fit
from cpue.assessment.fitting.mode import Mode, find_held_mode
from cpue.assessment.settings import SamplerSettings
from cpue.engine.sampling import LogDensity, Progress, convergence, sample_density
from cpue.errors import FitError, Notice
from cpue.inference import Verdict
from cpue.options import spell

# Reparameterise stock size, so that the posterior has no sharp boundary at the smallest stock that
# can supply the catches. Such a boundary would cause divergent transitions.
#
# For any values of the other parameters there is a minimum size m, at which peak exploitation is so
# far over its cap that the posterior density is negligible. The sampler moves z, and the size is
#
#     z                           where z ≥ m + W
#     m + W exp((z − m)/W − 1)    below that
#
# so it can approach m but never reach it. With the Jacobian, the posterior is unchanged.

_LAST_PENALTY = 15.0  # the catch penalty at m, beyond any at the mode
_FAR = 25.0  # on the unconstrained scale
_TOLERANCE = 1e-4  # of Newton's last step, which leaves an error of about its square


class MinimumSizeTransform:
    """The sampler's density in terms of z.

    Each point is a whole parameter vector, with z or the stock size at `position`.
    """

    def __init__(self, fit: Fit, mode: Mode, centre: np.ndarray, covariance: np.ndarray) -> None:
        self.fit, self.position = fit, list(fit.labels).index(fit.builder.size)
        self.width = float(np.clip(2 * np.sqrt(np.diag(covariance)[self.position]), 0.5, 3))
        excess = np.log(max(float(fit.density.output("peak", mode.x)), 1))
        self._margin_at_minimum = np.exp(
            -excess - np.sqrt(_LAST_PENALTY / fit.settings.catch_penalty)
        )
        self._centre, self._range = centre, centre[self.position] + np.array([-_FAR, _FAR])
        self._usual = self._minimum_size(centre, centre[self.position])

    def log_density(self, z: np.ndarray) -> tuple[float, np.ndarray]:
        x, log_jacobian, minimum_slopes = self._transform(z)
        value, gradient = self.fit.sampler_density(x)
        if log_jacobian == 0:
            return value, gradient
        along = gradient[self.position] * np.exp(log_jacobian) + 1 / self.width
        gradient += (gradient[self.position] - along) * minimum_slopes
        gradient[self.position] = along
        return value + log_jacobian, gradient

    def to_model(self, z: np.ndarray) -> np.ndarray:
        return self._transform(z)[0]

    def from_model(self, x: np.ndarray) -> np.ndarray:
        least, _ = self._minimum_size(x, self._guess(x))
        gap = max(x[self.position] - least, 1e-3 * self.width)
        if gap >= self.width:
            return x
        return self._with_size(x, least + self.width * (1 + np.log(gap / self.width)))

    def _transform(self, z: np.ndarray) -> tuple[np.ndarray, float, np.ndarray]:
        """Return the model's parameter vector, the log Jacobian, and the gradient of m."""
        clear, guess = z[self.position] - self.width, self._guess(z)
        if guess < clear and self._margin(self._with_size(z, clear))[0] > 0:
            return z, 0.0, z
        least, slopes = self._minimum_size(z, guess)
        if least <= clear:
            return z, 0.0, z
        log_jacobian = (clear - least) / self.width
        return self._with_size(z, least + self.width * np.exp(log_jacobian)), log_jacobian, slopes

    def _guess(self, x: np.ndarray) -> float:
        least, slopes = self._usual
        return float(np.clip(least + slopes @ (x - self._centre), *self._range))

    def _minimum_size(self, x: np.ndarray, size: float) -> tuple[float, np.ndarray]:
        """Find m and its gradient, by Newton's method within a bracket."""
        (low, high), reach = self._range, 0.1
        for _ in range(60):
            margin, slopes = self._margin(self._with_size(x, size))
            slope = slopes[self.position]
            step = -margin / slope if slope > 0 else np.nan
            if abs(step) < _TOLERANCE:
                return size + step, self._with_size(-slopes / slope, 0)
            low, high = (low, size) if margin > 0 else (size, high)
            if high - low < _TOLERANCE:
                break
            # A stock that has collapsed gives no useful slope.
            if not abs(step) < 10 * reach or margin < -0.8 * self._margin_at_minimum:
                step, reach = -reach if margin > 0 else reach, 3 * reach
            size = size + step if low < size + step < high else (low + high) / 2
        return size, np.zeros(len(x))

    def _margin(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        """Return cap ÷ peak exploitation, less its value at m.

        This is nearly linear in the stock size.
        """
        peak, slopes = self.fit.density.with_gradient(("peak",), x)
        with np.errstate(all="ignore"):
            return float(1 / np.float64(peak) - self._margin_at_minimum), -slopes / peak / peak

    def _with_size(self, x: np.ndarray, size: float) -> np.ndarray:
        x = x.copy()
        x[self.position] = size
        return x


_CAUTIOUS_ACCEPT = 0.98
_WIDEST_SD = 3.0  # on the unconstrained scale, where the curvature at a mode may be nearly nil
_THREADED = 30_000  # operations; smaller models would only queue for Python's global lock
_PROBES = 200
_REMEDY = (
    "Raise sampler.draws or sampler.target_accept, or give weakly determined parameters firmer "
    "priors."
)


@dataclass(frozen=True)
class Sample:
    draws: np.ndarray  # draw × element, on the unconstrained scale
    verdict: Verdict
    notice: Notice

    @property
    def diagnostics(self) -> dict[str, float]:
        table = self.verdict.table
        return {
            "draws": len(self.draws),
            "divergences": self.verdict.divergences,
            "max_r_hat": float(table["r_hat"].max()),
            "min_ess_bulk": float(table["ess_bulk"].min()),
            "min_ess_tail": float(table["ess_tail"].min()),
        }


class NotConvergedError(FitError):
    """The chains did not converge.

    `table` holds the diagnostics, which are all that is reported.
    """

    def __init__(self, message: str, table: pd.DataFrame | None = None) -> None:
        super().__init__(message)
        self.table = table


def sample_posterior(fit: Fit, mode: Mode, progress: Progress | None = None) -> Sample:
    options: SamplerSettings = fit.settings.sampler
    start = np.where(fit.density.bounded, mode.x.clip(-6, 6), mode.x)
    centre, covariance = _approximation(fit.sampler_density, start, fit.held)
    probes = np.random.default_rng(0).multivariate_normal(centre, covariance, _PROBES)
    meets_cap, space = _share_over_cap(fit, probes) > 0.02, None
    accept, length, attempt = options.target_accept, 1, 0
    while True:
        if meets_cap and space is None and fit.builder.size in fit.labels:
            space = MinimumSizeTransform(fit, mode, centre, covariance)
            start = space.from_model(centre)
            centre, covariance = _approximation(space.log_density, start, fit.held)
        chains = sample_density(
            space.log_density if space else fit.sampler_density,
            centre,
            covariance,
            draws=options.draws * length,
            tune=options.tune * length,
            chains=options.chains,
            seed=fit.settings.seed + attempt,
            target_accept=accept,
            threads=fit.density.operations > _THREADED,
            keep_ends=not meets_cap,
            progress=progress,
        )
        moved = chains.draws["x"]
        draws = np.apply_along_axis(space.to_model, 2, moved) if space else moved
        table = convergence(draws)
        table.insert(0, "parameter", fit.labels)
        verdict = Verdict(table, chains.divergences, options.chains * options.draws * length)
        faults = verdict.faults(options.rule)
        unmixed, divergent = bool(faults.keys() & {"r_hat", "ess_bulk"}), "divergences" in faults
        if divergent and not meets_cap and _share_over_cap(fit, chains.divergent_ends):
            meets_cap = True
            continue
        if not (unmixed or divergent) or attempt == options.retries:
            break
        if unmixed or not attempt:
            length *= 2
        if divergent:
            accept = _CAUTIOUS_ACCEPT if accept < _CAUTIOUS_ACCEPT else 1 - (1 - accept) / 4
        centre, attempt = np.median(chains.pooled("x"), axis=0), attempt + 1
        covariance = 0.9 * np.cov(chains.pooled("x").T) + 0.1 * covariance
    most = (options.max_divergent + meets_cap * options.extra_divergent_at_cap) * verdict.draws
    if unmixed or verdict.divergences > most:
        raise NotConvergedError(
            f"The chains did not converge, so there is no result: {'; '.join(faults.values())}. "
            f"{_REMEDY} {spell('mpd', True)} shows the mode.",
            table,
        )
    return Sample(draws.reshape(verdict.draws, -1), verdict, verdict.notice(_REMEDY, options.rule))


def _share_over_cap(fit: Fit, points: np.ndarray) -> float:
    return sum(float(fit.density.output("peak", x)) > 1 for x in points) / max(len(points), 1)


def _approximation(
    density: LogDensity, start: np.ndarray, held: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return a normal approximation at the mode of the sampler's density, which is never on a
    bound.
    """
    peak = find_held_mode(density, start, np.zeros_like(held), held)
    vectors, sds, _ = np.linalg.svd(np.hstack([peak.root, 0.3 * np.eye(len(held))[:, held]]))
    root = vectors * np.minimum(sds, _WIDEST_SD)
    return peak.x, root @ root.T
