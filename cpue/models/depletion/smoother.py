"""Find the posterior mean by Gauss-Newton, and the variances by REML on each linearisation.

This is an iterated extended Kalman smoother, with each area's sweep done as one dense block. The
catchability terms are solved in the same system. Gamma errors enter by Fisher scoring.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import logsumexp

from cpue.engine.families import FAMILIES
from cpue.engine.marginal.approximation import GaussianPosterior
from cpue.engine.marginal.search import CLOSE_ENOUGH, Search, State
from cpue.engine.posterior import Saved
from cpue.engine.problem import Likelihood, Problem, Progress
from cpue.errors import FitError
from cpue.models.depletion.dynamics import (
    MEAN_A,
    SHARED_NOISE,
    START,
    A,
    K,
    Path,
    Process,
    Timeline,
)
from cpue.models.depletion.priors import OWN_GROWTH, Priors
from cpue.models.depletion.system import (
    LaplaceCorrection,
    Layout,
    PathReml,
    System,
    laplace_correction,
)
from cpue.options import spell

_MOST_TAKEN = 0.4  # of an area in a year


def extended_path(earlier: Path, process: Process) -> Path:
    """An earlier fit's path, with each area held level through the years that have been added."""
    path, added = process.zeros(), process.years + 1 - earlier.nodes.shape[1]
    path.own[:, : earlier.own.shape[1]] = earlier.own
    path.shared[: len(earlier.shared)] = earlier.shared
    path.nodes[:] = np.pad(earlier.nodes, ((0, 0), (0, added)), mode="edge")
    area, when = process.removals["area"].to_numpy(), process.removals["time"].to_numpy().clip(0)
    node = np.minimum(when.astype(int), process.years - 1)
    before, after = path.nodes[area, node], path.nodes[area, node + 1]
    path.met[:] = before + (when - node) * (after - before)
    return path


def first_path(
    process: Process, priors: Priors, area: np.ndarray, time: np.ndarray, logs: np.ndarray
) -> Path:
    """Make a starting path from `logs`, the log catch rates relative to the first years' level."""
    path, year = process.zeros()._replace(shared=priors.means), time.astype(int)
    cell, shape = area * process.years + year, (len(path.own), process.years)
    counts, sums = (np.bincount(cell, w, np.prod(shape)).reshape(shape) for w in (None, logs))
    for nodes, count, total in zip(path.nodes, counts, sums, strict=True):
        if len(fished := np.flatnonzero(count)):
            mean = total.sum() / (count.sum() + 1)
            means = (total[fished] + mean) / (count[fished] + 1)
            nodes[:] = np.interp(np.arange(len(nodes)), fished + 0.5, means)
    where, when, catch = (process.removals[name].to_numpy() for name in ("area", "time", "catch"))
    node = np.clip(np.round(when), 0, process.years).astype(int)
    path.met[:] = path.nodes[where, node]
    # No area starts too small for its catches.
    taken_in = np.floor(when - np.floor(when.min())).astype(int)
    pressure = np.zeros((len(path.own), taken_in.max() + 1))
    np.add.at(pressure, (where, taken_in), catch * np.exp(-path.met))
    least = np.log(pressure.max(axis=1) / _MOST_TAKEN + 1e-300) - process.sizes
    path.shared[MEAN_A] = max(priors.mean_size, np.median(least))
    path.own[:, A] = np.maximum(least - path.shared[MEAN_A], 0)
    path.own[:, K] = path.nodes[:, 0]
    return path


_MOST_STEPS = 120
_MOST_PATIENCE = 25  # the most by which the two limits below are eased in a slow fit
_ROUGH_GAIN = 10.0  # in the log posterior; a step that gains less ends the first stage
_LOOSE = np.log(0.6)  # the areas' noise in that stage, so that any rates can follow the records
_SETTLED = 0.002  # the most that a step may move the log index
_SETTLED_GAIN = 1.0
_EASING = 12  # steps, after which revisions shrink so that sparse areas cannot cycle
_REACH = 0.6  # of a step in any shared parameter, or log variance


class PathPosterior(GaussianPosterior):
    """The posterior at the final linearisation.

    Its field is the change from `path`, first in the areas' traits and nodes, and then in the
    shared coefficients.
    """

    settled_at: Saved

    def __init__(self, problem: Problem, path: Path, reml: PathReml, theta: np.ndarray) -> None:
        problem = replace(problem, offset=problem.offset + reml.records.values, has_process=True)
        normal = Likelihood(FAMILIES["lognormal"], problem.likelihood.weights)
        super().__init__(replace(problem, likelihood=normal, start=theta), objective=reml)
        self.path, self.problem = path, problem
        self.state = replace(self.state, mode=self._mean)
        if not problem.is_normal:  # the working residuals' variance is 1 / shape
            self.own = -2 * self.own
            self.phi = problem.likelihood.parameters(self.own)

    def saved(self) -> Saved:
        return self.settled_at

    def _modes(self) -> list[tuple[State, np.ndarray]]:
        """Keep the smoother's mode, as a search on this one linearisation could stray far
        from it.
        """
        assert self.problem.start is not None
        state = self._objective.evaluate(np.clip(self.problem.start, *self._search.bounds))
        return [(state, self._objective.derivatives(state)[1])]

    @property
    def log_marginal_likelihood(self) -> float:  # type: ignore[override]
        """NaN, because a model that is conditional on the catches cannot be compared with
        others.
        """
        return np.nan

    def split(self, field: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        own, shared = np.split(field, [self.path.own.size], axis=-1)
        return own.reshape(*field.shape[:-1], *self.path.own.shape), shared


@dataclass(frozen=True, eq=False)
class _Point:
    path: Path
    static: np.ndarray  # the catchability coefficients
    x: np.ndarray  # at the records
    met: np.ndarray  # at the removals, which is the path's own once it has settled

    @property
    def trend(self) -> np.ndarray:
        totals = logsumexp(self.path.nodes + self.path.own[:, [A]], axis=0)
        return totals - totals.mean()


class _TrustRegion:
    """A trust region, which limits how far each parameter may move in one step.

    A linearisation omits the curvature of the Laplace correction, so steps can oscillate. A
    parameter's limit is therefore halved whenever it changes direction.
    """

    def __init__(self, count: int) -> None:
        self.most, self._last = np.full(count, _REACH), np.zeros(count)

    def note(self, move: np.ndarray) -> None:
        most = np.where(move * self._last < 0, np.abs(move) / 2, 1.3 * self.most)
        self.most, self._last = most.clip(0.01, _REACH), move


class Smoother:
    """The iterative fit. Its `problem` holds only the records and their catchability terms."""

    def __init__(
        self, problem: Problem, process: Process, priors: Priors, area: np.ndarray, time: np.ndarray
    ) -> None:
        self._problem, self._priors, self._timeline = problem, priors, Timeline(process, area, time)
        removals = process.removals
        early = (removals["catch"] * (removals["time"] < 0)).groupby(removals["area"])
        self._taken_from = removals["area"].to_numpy()
        self._early_share = (early.cumsum() / early.transform("sum")).where(removals["time"] < 0, 0)
        self._layout = Layout(problem, area, priors.areas, len(priors.means))
        self._weights = self._layout.weights
        logs, static = np.log(problem.y) - problem.offset, np.zeros(problem.static.size)
        static[0] = logs[time <= np.quantile(time, 0.05)].mean()
        self._point = self._at(first_path(process, priors, area, time, logs - static[0]), static)
        self._correction, self._residual_sd = LaplaceCorrection(*process.zeros()[:2]), 0.5
        self._reach = _TrustRegion(SHARED_NOISE)
        self._theta: np.ndarray | None = None

    def start_from(self, earlier: PathPosterior, process: Process) -> None:
        """Begin where a fit to the first of these years ended, and skip the rough stage."""
        problem, static = self._problem, np.zeros(self._problem.static.size)
        point = self._at(extended_path(earlier.path, process), static)
        static[0] = np.mean(np.log(problem.y) - problem.offset - point.x)
        self._point, self._theta = point, earlier.state.theta
        self._residual_sd = earlier.state.scale

    def run(self, progress: Progress | None = None) -> tuple[PathPosterior, float]:
        """The posterior, and, if it was slow to settle, how far the log index still moved."""
        theta, is_rough, refined, calm = self._theta, self._theta is None, 0, 0
        moves: list[float] = []
        for step in range(_MOST_STEPS):
            if progress:
                progress(f"depletion step {step + 1}")
            # Until the catchabilities are roughly known, gamma's working errors could be wild.
            self._by_logs = is_rough or not step or self._problem.is_normal
            # The Laplace correction is costly and changes slowly, so alternate steps skip it.
            trust = 0.9 * min(1, _EASING / (step + 1))
            refined += not is_rough
            reml = self._linearise(theta if refined % 2 else None, trust)
            if theta is None:
                theta = reml.starts()[0]
                theta[reml.splits[1].start + OWN_GROWTH] = _LOOSE
            if not step:
                reach = _TrustRegion(len(theta))
            # Only part of the way, since a linearisation holds only for variances near its own.
            state = Search(reml, True, CLOSE_ENOUGH).towards(theta, 2 * (not is_rough), reach.most)
            reach.note(state.theta - theta)
            before, theta, self._residual_sd = self._point, state.theta, state.scale
            gain = self._advance(reml, state, min(1, 2 * trust))
            moved = np.abs(self._point.trend - before.trend).max()
            moves.append(float(moved))
            patience = min(max(1, step / 12) ** 2, _MOST_PATIENCE)
            is_calm = moved < _SETTLED * patience and gain < _SETTLED_GAIN * patience
            calm = (calm + 1) * (is_calm and not is_rough)
            if calm == 2:
                unsettled = max(moves[-4:]) * (step > 2 * _EASING)
                return self.finish(self._saved(theta, unsettled))
            is_rough &= gain > _ROUGH_GAIN and step < 15
        raise FitError(
            "The depletion model did not settle, which usually means that the records say too "
            f"little about the areas' dynamics. Use {spell('model', 'space-time')}. Or groom out "
            "extreme catches, merge small areas, or if it is true give "
            f"{spell('starts_unfished', True)}."
        )

    def finish(self, saved: Saved) -> tuple[PathPosterior, float]:
        """Return what `run` returns, from the saved point at which it converged."""
        self._point = _Point(Path(*saved["path"]), saved["static"], saved["x"], saved["met"])
        self._correction, self._residual_sd = (
            LaplaceCorrection(*saved["pull"]),
            saved["residual_sd"],
        )
        self._by_logs, self._reach.most[:] = self._problem.is_normal, _REACH
        reml = self._linearise(None, 0)
        posterior = PathPosterior(self._problem, self._point.path, reml, saved["theta"])
        posterior.settled_at = saved
        return posterior, saved["unsettled"]

    def _saved(self, theta: np.ndarray, unsettled: float) -> Saved:
        """Return all that `finish` needs, which must include everything that `_linearise` reads."""
        # Stored fits hold the Laplace correction under the key "pull".
        known = {"pull": self._correction, "residual_sd": self._residual_sd}
        return {**vars(self._point), **known, "theta": theta, "unsettled": unsettled}

    def _at(self, path: Path, static: np.ndarray) -> _Point:
        path, x, met = self._timeline.through_nodes(path)
        return _Point(path, static, x, met)

    def _revised(self, trust: float) -> Path:
        """Return the path with revised densities at the removals.

        Catches from before the records are taken from densities that lead up to the first node, so
        that an area which is given too much of them does not collapse. The level of x is arbitrary,
        so the mean size absorbs the mean change.
        """
        path, shared = self._point.path, self._point.path.shared.copy()
        met = self._point.met + path.own[self._taken_from, START] * self._early_share.to_numpy()
        change = trust * (met - path.met)
        shared[MEAN_A] -= change.mean()
        return path._replace(shared=shared, met=path.met + change)

    def _linearise(self, theta: np.ndarray | None, trust: float) -> PathReml:
        """Linearise the model again, after moving `trust` of the way to new removal densities.

        If `theta` is given, the Laplace correction is updated in the same way.
        """
        static, problem = self._point.static, self._problem
        point = self._point = self._at(self._revised(trust), static)
        records = self._timeline.linearised(point.path)
        if theta is not None:
            areas, first = (
                self._priors.of_areas(self._residual_sd),
                len(problem.static.hyperparameters),
            )
            precision = areas.at(theta[first : first + len(areas.hyperparameters)]).matrix
            new = laplace_correction(self._timeline, point.path, records, self._weights, precision)
            self._correction = LaplaceCorrection(
                *(a + trust * (b - a) for a, b in zip(self._correction, new, strict=True))
            )
        response = problem.static.predict(static) + self._errors(point)[0]
        known = self._residual_sd, self._correction, self._reach.most
        return PathReml(problem, self._layout, self._priors, point.path, records, response, *known)

    def _errors(self, point: _Point) -> tuple[np.ndarray, float]:
        """The working residuals, and the deviance."""
        problem = self._problem
        eta = problem.offset + point.x + problem.static.predict(point.static)
        error = np.clip(np.log(problem.y) - eta, -30, 30)
        if self._by_logs:
            return error, float(error**2 @ self._weights)
        return np.expm1(error), 2 * float((np.expm1(error) - error) @ self._weights)

    def _advance(self, reml: PathReml, state: State, most: float) -> float:
        """Step towards the linear system's mode, halving the step until the posterior rises.

        Return the rise that the linear system predicted, so that a stalled step is not mistaken for
        convergence.
        """
        point, system, path = self._point, state.conditional, self._point.path
        assert isinstance(system, System)

        def misfit(at: _Point) -> float:
            own, shared, nodes, _ = at.path
            correction = (
                np.vdot(reml.correction.own, np.c_[own[:, :START], nodes])
                + reml.correction.shared @ shared
            )
            penalty = system.penalty(at.static, own, shared - self._priors.means)
            return (self._errors(at)[1] + penalty + 2 * correction) / (2 * state.scale**2)

        own, shared = np.split(system.mode.field, [path.own.size])
        own, before = own.reshape(path.own.shape), misfit(point)
        squares = self._errors(point)[0] ** 2 @ self._weights - system.squares
        squares += system.penalty(point.static, path.own, path.shared - self._priors.means)
        both = np.c_[own, np.tile(shared, (len(own), 1))]
        moves = np.einsum("aij,aj->ai", reml.change, both), shared, own[:, START:], 0
        for share in min(most, 1.5 / np.abs(own[:, :START]).max()) * 0.5 ** np.arange(8):
            trial = self._at(
                Path(*(now + share * move for now, move in zip(path, moves, strict=True))),
                point.static + share * (system.mode.coefficients - point.static),
            )
            if misfit(trial) < before:
                self._point = trial
                self._reach.note(share * shared[:SHARED_NOISE])
                break
        return float(squares / (2 * state.scale**2))
