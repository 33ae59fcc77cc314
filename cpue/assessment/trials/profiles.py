"""Likelihood profiles by data set."""

import pandas as pd

from cpue.assessment.fitting.fit import Fit
from cpue.assessment.fitting.mode import Mode
from cpue.assessment.population.model import Extras
from cpue.assessment.trials.profiler import DERIVED, Point, Profiler
from cpue.engine.sampling import Progress
from cpue.errors import InputError, Notice, listing

PRIORS, TOTAL = "priors", "total"
_RISE = 6.0  # a default grid runs until the total has risen by this
_ON_BOUND = 6.0  # on the unconstrained scale
_COLUMNS = ["parameter", "value", "data_set", "negative_log_likelihood"]


def profiled_names(fit: Fit) -> list[str]:
    """Checked before any fitting, so that a slip does not end a long run."""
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
    """All else is estimated again at each value, under the base case's final weights."""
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
    """Once the stock's size meets its bound, the data sets' curves rise as if they objected."""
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
    """A fixed parameter is set free in a model of its own; so is a fixed size, for a biomass."""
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
    """The cost that no point should beat, if the two are comparable."""
    is_same = profiler.fit is base and not base.held[base.labels == profiler.name].any()
    return -mode.log_density if is_same else -float("inf")


def _rows(profiler: Profiler, point: Point) -> list[tuple[str, float, str, float]]:
    fit = profiler.fit
    values = fit.density.outputs(point.x)
    costs = {name: -float(values[f"log_likelihood:{name}"]) for name in fit.builder.data_sets}
    costs |= {PRIORS: point.cost - sum(costs.values()), TOTAL: point.cost}
    return [(profiler.name, point.value, name, cost) for name, cost in costs.items()]
