"""Likelihood profiles by data set."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cpue.assessment.fitting.estimates import STATUS
from cpue.assessment.fitting.fit import Fit, laplace_correction
from cpue.assessment.fitting.mode import Mode, climb, find_held_mode
from cpue.assessment.population.model import Extras
from cpue.engine.sampling import LogDensity, Progress
from cpue.engine.tape.density import MODE
from cpue.errors import InputError, Notice, listing

# Find the mode with one quantity held at a value.
#
# The quantity need not be a parameter, so a stiff quadratic penalty (a spring) holds it. The
# penalised mode is exactly the constrained mode at whatever value the quantity then has. Moving
# the centre of the penalty (the anchor) brings that value to the one wanted.

DERIVED = ("B0", "B_current", STATUS)
_STIFFNESS = 20  # springs to a step of the grid
_MOST_STEPS = 14
_WIDEST_STEP = 0.2
_SHARES = ("steepness", "maturity.scale")  # which cannot pass 1, though they may be fixed


@dataclass(frozen=True)
class Point:
    value: float
    x: np.ndarray
    cost: float  # the negative log posterior


class Profiler:
    """Profiles a quantity, on the log scale if it is positive.

    `fit` may have one more parameter than `base`.
    """

    def __init__(self, fit: Fit, name: str, base: Fit, mode: Mode) -> None:
        self.fit, self.name = fit, name
        self._is_spread = bool(fit.held[fit.labels == name].any())
        self._held = fit.held & (fit.labels != name)
        is_old = np.isin(fit.labels, base.labels)
        self.start = fit.density.start.copy()
        self.start[is_old] = mode.off_bounds
        covariance = np.diag(np.where(is_old, 1e-10, 1.0))
        covariance[np.ix_(is_old, is_old)] += mode.root @ mode.root.T + np.diag(mode.at_bound)
        variances, axes = np.linalg.eigh(covariance * np.outer(~self._held, ~self._held))
        self._root = (axes * np.sqrt(variances.clip(0, 9)))[:, self._held.sum() :]
        self._root[self._held] = 0
        self._choose_outputs()
        at_mode = self.start.copy()
        at_mode[is_old] = mode.x
        self.is_logged = False
        self.centre = self._measure(at_mode)[0]
        self.is_logged = self.centre > 1e-9 and self.bounds[0] >= 0  # an SD may be on its bound
        self.se = float(np.linalg.norm(self._measure(self.start)[1] @ self._root))
        widest = _WIDEST_STEP if self.is_logged else _WIDEST_STEP * max(self.se, abs(self.centre))
        self.step = min(0.4 * self.se, widest * (1 if is_old.all() else 0.3))

    def walk(self, direction: int, rise: float) -> Iterator[Point]:
        """Step out from the mode, until the negative log posterior rises by `rise` or a bound is
        reached.
        """
        last = self.at(self.centre, self.start)
        if last is None:
            return
        yield last
        step, lowest, steps = self.step, last.cost, 0
        end = self.scaled(self.bounds[direction > 0]) - direction * self.step / 50
        while steps < _MOST_STEPS and last.cost < lowest + rise and step > self.step / 40:
            room = direction * (end - self.scaled(last.value))
            if room < self.step / 50:
                return
            point = self.at(
                self._natural(self.scaled(last.value) + direction * min(step, room)), last.x
            )
            if point is None or point.cost > last.cost + rise / 2 + 2:
                step /= 2
                continue
            yield point
            step *= 1.3 if abs(point.cost - last.cost) < 0.5 else 1
            last, lowest, steps = point, min(lowest, point.cost), steps + 1

    def at(self, value: float, start: np.ndarray) -> Point | None:
        """Refit at one value.

        Return None if it cannot be reached, or the search does not converge.
        """
        wanted = anchor = self.scaled(value)
        x = start
        for _ in range(5):
            found = self._settle(anchor, x)
            if found is None:
                return None
            x, miss = found, wanted - self._measure(found)[0]
            if abs(miss) < 1e-3 * self.step:
                return self._point(value, x)
            anchor += miss
        return self._point(self._natural(wanted - miss), x) if abs(miss) < self.step / 10 else None

    def scaled(self, value: float) -> float:
        with np.errstate(all="ignore"):
            return float(np.log(value)) if self.is_logged else value

    def _natural(self, scaled: float) -> float:
        return float(np.exp(scaled)) if self.is_logged else scaled

    def _point(self, value: float, x: np.ndarray) -> Point:
        density = self.fit.density
        cost = -density.log_density(x)[0]
        if self._is_spread:  # all else is integrated out, as it was for the estimate
            cost -= laplace_correction(
                find_held_mode(density.log_density, x, density.bounded, self.fit.held)
            )
        return Point(value, x, cost)

    def _settle(self, anchor: float, start: np.ndarray) -> np.ndarray | None:
        """Find the penalised mode in whitened coordinates. If that fails, take Newton steps."""
        spring, density = self.step / _STIFFNESS, self._sprung(anchor)
        start = np.where(self.fit.density.bounded, start.clip(-8, 8), start)
        along = self._measure(start)[1] @ self._root
        length = np.linalg.norm(along) + 1e-300
        shrink = 1 - spring / np.hypot(length, spring)
        root = self._root - shrink * np.outer(self._root @ along / length, along / length)

        def rounded(z: np.ndarray) -> tuple[float, np.ndarray]:
            value, gradient = density(start + root @ z)
            return value, gradient @ root

        with np.errstate(all="ignore"):
            z = climb(rounded, np.zeros(root.shape[1]))
            if np.linalg.norm(rounded(z)[1]) < 0.03:
                return start + root @ z
            mode = find_held_mode(density, start + root @ z, self.fit.density.bounded, self._held)
        return mode.x if mode.converged else None

    def _sprung(self, anchor: float) -> LogDensity:
        stiffness = (_STIFFNESS / self.step) ** 2

        def combine(outputs: np.ndarray) -> tuple[float, np.ndarray]:
            value, slopes = self._quantity(outputs[1:])
            pull = stiffness * (anchor - value)
            return outputs[0] - pull * (anchor - value) / 2, np.r_[1, pull * slopes]

        return lambda x: self.fit.density.with_gradient((MODE, *self._outputs), x, combine)

    def _measure(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        return self.fit.density.with_gradient(self._outputs, x, self._quantity)

    def _quantity(self, outputs: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the profiled quantity, which is a sum of outputs or a ratio of sums, and its
        derivatives.
        """
        below = outputs @ self._below if self._below.any() else 1.0
        value = outputs @ self._above / below
        slopes = (self._above - value * self._below) / below
        return (self.scaled(value), slopes / value) if self.is_logged else (value, slopes)

    def _choose_outputs(self) -> None:
        stock, self.bounds = self.fit.stock, (0.0, np.inf)
        for key, declared in self.fit.builder.parameters.items():
            if self.name in declared.labels:
                self._outputs: tuple[str, ...] = (f"parameter:{key}",)
                self._above = np.array([label == self.name for label in declared.labels], float)
                self._below = 0 * self._above
                if declared.prior:
                    self.bounds = declared.prior.bounds
                elif (
                    declared.role == "deviation" or key.startswith("creep") or key.endswith("shift")
                ):
                    self.bounds = (-np.inf, np.inf)
                elif key in _SHARES:
                    self.bounds = (0.2 * (key == "steepness"), 1.0)
                return
        count, self._outputs = len(stock.regions), ("unfished", "spawning_biomass")
        now = np.r_[np.zeros(count), np.tile(np.arange(len(stock.years)) == stock.current, count)]
        unfished = (np.arange(len(now)) < count).astype(float)
        self._above = unfished if self.name == "B0" else now
        self._below = unfished * (self.name == STATUS)


PRIORS, TOTAL = "priors", "total"
_RISE = 6.0  # a default grid runs until the total has risen by this
_ON_BOUND = 6.0  # on the unconstrained scale
_COLUMNS = ["parameter", "value", "data_set", "negative_log_likelihood"]


def profiled_names(fit: Fit) -> list[str]:
    """List the quantities to profile.

    They are checked before fitting, so that a mistake does not end a long run.
    """
    settings, declared = fit.settings, fit.builder.parameters.values()
    known = [*DERIVED, *(x for each in declared if each.role != "deviation" for x in each.labels)]
    idle = [
        f"{key}[{s.name}]" for s in fit.stock.series for key in ("shape", "creep", "process_error")
    ]
    deviations = [label for each in declared for label in each.labels]
    names = list(dict.fromkeys([*settings.profile, *settings.profile_values]))
    if unknown := [name for name in names if name not in (*known, *idle, *deviations)]:
        raise InputError(
            f"There is no parameter {listing(map(repr, unknown))} to profile. Choose among: "
            f"{listing(dict.fromkeys([*known, *idle]), 60)}."
        )
    if names and (clash := {PRIORS, TOTAL} & set(fit.builder.data_sets)):
        raise InputError(
            f"A profile has its own rows called {listing(clash)}. Rename that data set."
        )
    return names


def profiles(base: Fit, mode: Mode, progress: Progress) -> Extras:
    """Profile each quantity, estimating all other parameters again under the base case's final
    weights.
    """
    extras, rows, names = Extras(), [], profiled_names(base)
    for done, name in enumerate(names):
        progress(f"Profiling {name}", done, len(names))
        profiler = Profiler(_free_to_vary(base, name), name, base, mode)
        given = sorted(set(base.settings.profile_values.get(name, ())))
        points = _points(profiler, given) if profiler.step > 0 else []
        if len(points) < max(len(given), 2):
            lost = [v for v in given if not any(_is_near(v, p.value, profiler) for p in points)]
            where = f" at {listing(f'{value:g}' for value in lost)}" if lost else ""
            message = f"The profile of {name} has no fit{where}."
            remedy = "Keep within its prior's bounds, and to stocks that can supply the catches."
            extras.notices.append(Notice("profile-failed", message, remedy))
        extras.notices += _bounded_size(profiler, points)
        rows += [row for point in points for row in _rows(profiler, point)]
        if points and min(point.cost for point in points) < _least(profiler, base, mode) - 0.1:
            best = min(points, key=lambda point: point.cost)
            message = f"The profile finds a better fit than the mode, at {name} = {best.value:.4g}."
            remedy = "Give that as a `start`, or raise `starts`."
            extras.notices.append(Notice("better-mode", message, remedy))
    extras.tables["profile"] = pd.DataFrame(rows, columns=_COLUMNS)
    return extras


def _bounded_size(profiler: Profiler, points: list[Point]) -> list[Notice]:
    """Check whether a profile reaches a bound on stock size.

    Beyond that point, the curves rise because of the bound and not because of the data.
    """
    fit, size = profiler.fit, profiler.fit.builder.size
    is_size = (fit.labels == size) & fit.density.bounded
    stuck = [f"{p.value:.6g}" for p in points if (abs(p.x[is_size]) > _ON_BOUND).any()]
    if not stuck or profiler.name == size:
        return []
    message = (
        f"Where {profiler.name} is {listing(stuck)}, {size} lies on its prior's bound. The "
        "profile's rise there comes from that bound, not from the data alone."
    )
    return [Notice("profile-bound", message, "Widen the bound to see what the data say.")]


def _free_to_vary(base: Fit, name: str) -> Fit:
    """Return a fit in which the quantity can vary.

    A fixed parameter is freed in a new model, as is a fixed stock size when a biomass is profiled.
    """
    roles = {x: each.role for each in base.builder.parameters.values() for x in each.labels}
    freed = base.builder.size if name in DERIVED else name
    if roles.get(freed, "fixed") != "fixed":
        return base
    fit = Fit(base.stock, freed=freed)
    fit.set_weights(base.weights)
    return fit


def _points(profiler: Profiler, given: list[float]) -> list[Point]:
    if not given:
        found = {p.value: p for side in (-1, 1) for p in profiler.walk(side, _RISE)}
        return [found[value] for value in sorted(found)]
    points, (low, high) = [], profiler.bounds
    above = [value for value in given if profiler.centre <= value <= high]
    for side in ([value for value in given[::-1] if low <= value < profiler.centre], above):
        start = profiler.start
        for value in side:
            if point := profiler.at(value, start):
                points.append(point)
                start = point.x
    return sorted(points, key=lambda point: point.value)


def _is_near(wanted: float, found: float, profiler: Profiler) -> bool:
    return abs(profiler.scaled(wanted) - profiler.scaled(found)) <= profiler.step / 10


def _least(profiler: Profiler, base: Fit, mode: Mode) -> float:
    """Return the mode's negative log posterior, or −∞ if the profile is not comparable."""
    is_same = profiler.fit is base and not base.held[base.labels == profiler.name].any()
    return -mode.log_density if is_same else -float("inf")


def _rows(profiler: Profiler, point: Point) -> list[tuple[str, float, str, float]]:
    fit = profiler.fit
    values = fit.density.outputs(point.x)
    costs = {name: -float(values[f"log_likelihood:{name}"]) for name in fit.builder.data_sets}
    costs |= {PRIORS: point.cost - sum(costs.values()), TOTAL: point.cost}
    return [(profiler.name, point.value, name, cost) for name, cost in costs.items()]
