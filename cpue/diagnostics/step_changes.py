"""Find a year in which a column, or a few fishers' catch rates, step to a new level.

A step in every fisher's catch rate is not reported, because the stock itself can do that.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np
import pandas as pd
from scipy import sparse

from cpue.diagnostics.added_terms import (
    NOTABLE_MOVE,
    WorkingModel,
    described,
    largest_move,
)
from cpue.diagnostics.unused_columns import left_out
from cpue.errors import Notice, listing
from cpue.fitted import YEAR
from cpue.logbook.checks.values import POSITIONS
from cpue.logbook.roles import words
from cpue.tables.table import level_codes

COLUMN_CODE, FISHER_CODE = "column-step", "fisher-step"
_TIMES = {YEAR, "year", "month", "day", "decimal_year", "time_in_year"}
_METHODS = words(
    "gear method form unit units source logbook system mesh hook hooks net equipment protocol "
    "basis state measure version type status flag effort divers crew"
)
_FEWEST = 10  # records, for a year's mean
_MOST_LEVELS = 5
_CLEAR = 5.0  # standard errors; a search through many years and fishers needs a high threshold
_ALONGSIDE = 3.0  # for another fisher who steps in the same year, in the same direction
_LASTING, _BRIEF = np.log(1.4), np.log(1.8)  # the smallest steps in a fisher's catch rate
_FEWEST_IN_A_STEP = 3  # one or two odd records are left to the check of extreme records
_MOST_FISHERS, _MOST_STEPS = 200, 20


@dataclass(frozen=True, eq=False)
class ColumnStep:
    column: str
    years: np.ndarray  # which of the fit's years are at the new level
    values: np.ndarray  # of the sampled records; logarithms if the column is positive


def column_steps(model: WorkingModel) -> list[ColumnStep]:
    """The numeric columns and flags whose yearly means change far more once than at other times."""
    fit, steps = model.fit, []
    used = [c for c in fit.formula.columns if c not in fit.logbook.use.as_levels]
    for column in dict.fromkeys([*used, *left_out(fit)]):
        values = model.frame[column]
        if column in {"catch", *_TIMES, *POSITIONS}:
            continue
        if values.dtype.kind in "iuf":
            numbers = values.to_numpy(float, na_value=np.nan)
        elif values.nunique() <= _MOST_LEVELS:
            numbers = pd.factorize(values, use_na_sentinel=False)[0].astype(float)
        else:
            continue
        numbers = np.log(numbers) if (numbers > 0).all() else numbers
        by_year = pd.Series(numbers).rank().groupby(model.year).agg(["mean", "sem", "count"])
        by_year = by_year[by_year["count"] >= _FEWEST]
        errors = np.hypot(by_year["sem"], by_year["sem"].shift()).to_numpy()[1:]
        jumps = _abrupt(np.diff(by_year["mean"]), _CLEAR * errors)
        if len(jumps):
            passed = np.searchsorted(by_year.index[jumps + 1], range(len(fit.years)), "right")
            steps.append(ColumnStep(column, passed == 1, numbers))
    return steps


def _abrupt(changes: np.ndarray, least: np.ndarray) -> np.ndarray:
    """The position of a change that dwarfs the others, and of any return to the first level."""
    if len(changes) < 3:
        return np.zeros(0, int)
    first, second = np.argsort(-np.abs(changes))[:2]
    is_return = abs(changes[first] + changes[second]) < 0.3 * abs(changes[first])
    for jumps in ([first], [first, second]) if is_return else ([first],):
        others = np.abs(np.delete(changes, jumps))
        limit = np.maximum(least[jumps], max(3 * np.median(others), 1.5 * others.max()))
        if (np.abs(changes[jumps]) > limit).all():
            return np.sort(jumps)
    return np.zeros(0, int)


def column_step_notices(
    model: WorkingModel, steps: list[ColumnStep], log_index: np.ndarray
) -> Iterator[tuple[Notice, list[str]]]:
    """Warn of the steps that the index seems to have inherited, and say which columns took part.

    A real change, such as shorter days, carries the catch with it and leaves the index smooth.
    """
    fit, told = model.fit, set[str]()
    for step in steps:
        if step.column in told or (size := _harm(model, step, log_index)) is None:
            continue
        shifts = -size * (step.years - step.years.mean())
        if largest_move(shifts) < NOTABLE_MOVE:
            continue
        together = [each for each in steps if (each.years == step.years).all()]
        told.update(columns := [each.column for each in together])
        changes = listing((_change(model, each) for each in together), 4)
        message = (
            f"There is a step {_when(fit.years, step.years)}: {changes}. If that is a change in "
            f"recording or method, correcting it could move the index "
            f"{described(shifts, fit.years)}."
        )
        remedy = (
            "Check whether a unit or a definition changed then, or two columns were swapped. "
            "Correct the records, or standardise the years on each side separately."
        )
        effect, cause = largest_move(shifts), f"column:{step.column}"
        yield Notice(COLUMN_CODE, message, remedy, effect=effect, cause=cause), columns


def _harm(model: WorkingModel, step: ColumnStep, log_index: np.ndarray) -> float | None:
    """The step that the column may have put into the log index, if there is a sign that it did."""
    edges = np.flatnonzero(np.diff(step.years))
    changes = np.diff(log_index)
    others = np.delete(changes, edges)
    trend = np.median(others)
    jump = float(np.mean((changes[edges] - trend) * np.diff(step.years.astype(int))[edges]))
    usual = max(np.sqrt(np.mean((others - trend) ** 2)), 0.02)
    known, after = np.isfinite(step.values), step.years[model.year]
    values = np.where(known, step.values, np.nanmean(step.values))
    within = model.within_years(values)
    is_used = step.column in model.fit.formula.columns
    if within.var() < (1e-3 if is_used else 0.05) * values.var():  # old and new hardly overlap
        # Only its header can tell a change of method from a label for the years, such as a quota.
        is_method = words(model.fit.logbook.header(step.column)) & _METHODS
        return jump if is_method and abs(jump) > max(3 * usual, 0.15) else None
    if not is_used:
        return None  # the check of unused columns can measure this one
    slope = within @ model.predictor / (within @ within)
    size = -slope * (values[after].mean() - values[~after].mean())
    if jump / size > 0.5 and abs(jump) > 3 * usual:
        return float(np.sign(size) * min(abs(size), abs(jump)))
    # If the column now holds something else, the catch no longer follows it as it did.
    sides = [within * side for side in (~after, after)]
    if all(side.any() for side in sides):
        slopes = [side @ (model.predictor + model.residuals) / (side @ side) for side in sides]
        weaker, stronger = sorted(slopes, key=abs)
        term = model.add(sparse.csr_array(np.column_stack(sides) / within.std()))
        if weaker / stronger < 0.4 and term.evidence > _CLEAR**2 / 2:
            return float(size)
    return None


def _change(model: WorkingModel, step: ColumnStep) -> str:
    values, after = model.frame[step.column], step.years[model.year]
    header = model.fit.logbook.header(step.column)
    if values.dtype.kind in "iuf":
        old, new = (f"{values[side].mean():,.4g}" for side in (~after, after))
        return f"the mean of {header} goes from {old} to {new}"
    old, new = (values[side].astype(object).fillna("blank").mode()[0] for side in (~after, after))
    return f"{header} goes from {old} to {new}"


def _when(years: np.ndarray, stepped: np.ndarray) -> str:
    first, last = years[stepped][[0, -1]]
    if stepped[-1]:
        return f"from {first} on"
    return f"in {first}" if first == last else f"from {first} to {last}"


@dataclass(frozen=True)
class _FisherStep:
    fisher: int
    start: int
    stop: int  # the first year after it
    sign: float


def fisher_step_notices(model: WorkingModel, column: str, log_index: np.ndarray) -> list[Notice]:
    """Warn if steps in some fishers' catch rates, against the rest of the fleet, move the index."""
    years = model.fit.years
    fisher, names = level_codes(model.frame[column])
    means, weights = _fisher_years(model, fisher, len(names))
    busiest = np.argsort(-weights.sum(axis=1), kind="stable")[:_MOST_FISHERS]
    means, weights = means[busiest], weights[busiest]
    if (np.count_nonzero(weights, axis=1) > 1).sum() < 2:
        return []
    variance = 1 / weights.clip(1e-12)
    weights = (weights > 0) / (variance + _yearly_variance(means, variance, weights > 0))
    steps = [
        step
        for step in _find_steps(means, weights)
        if np.isin(model.year[fisher == busiest[step.fisher]], range(step.start, step.stop)).sum()
        >= _FEWEST_IN_A_STEP
    ]
    if not steps:
        return []
    steps = _likelier_side(means, weights, steps, log_index)
    sizes = _two_way(means, weights, steps)[1][len(years) :]
    spells = [(np.arange(len(years)) >= s.start) & (np.arange(len(years)) < s.stop) for s in steps]
    owns = [fisher == busiest[step.fisher] for step in steps]
    marks = [own & spell[model.year] for own, spell in zip(owns, spells, strict=True)]
    # Each is centred on the fisher's own mean, as the model may have no term for the fishers.
    design = [mark - own * mark.sum() / own.sum() for mark, own in zip(marks, owns, strict=True)]
    shifts = model.add(sparse.csr_array(np.column_stack(design))).shifts
    if largest_move(shifts) < NOTABLE_MOVE:
        return []
    each = (
        f"{names[busiest[step.fisher]]} by a factor of {np.exp(size):.2g} {_when(years, spell)}"
        for step, size, spell in zip(steps, sizes, spells, strict=True)
    )
    message = (
        f"The catch rates of some levels of {model.fit.logbook.header(column)} step away from the "
        f"rest of the fleet's: {listing(each, 5)}. Allowing for that would move the index "
        f"{described(shifts, years)}."
    )
    remedy = (
        "Check whether they changed their units, gear or crew, or a code passed to someone else. "
        "It may instead be the others who changed. Correct the records, or give each "
        "a new code from the year of the change."
    )
    effect = largest_move(shifts)
    return [Notice(FISHER_CODE, message, remedy, effect=effect, cause=f"column:{column}")]


def _fisher_years(
    model: WorkingModel, fisher: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """The mean residual of each fisher in each year, and its precision."""
    years, residuals = len(model.fit.years), model.residuals
    weights = model.weights * (fisher >= 0)
    cell = fisher.clip(0) * years + model.year
    totals = np.bincount(cell, weights, count * years)

    def means_of(values: np.ndarray) -> np.ndarray:
        return np.bincount(cell, weights * values, count * years) / totals.clip(1e-12)

    means = means_of(residuals)
    if "area" in model.frame:
        # The stock may really fall on one fisher's ground, so each area's own trend is removed.
        place = pd.factorize(model.frame["area"], use_na_sentinel=False)[0] * years + model.year
        precision = np.bincount(place, weights) + 0.5 * model.weights.mean()
        means = np.zeros_like(means)
        for _ in range(10):
            local = np.bincount(place, weights * (residuals - means[cell])) / precision
            means = means_of(residuals - local[place])
    return means.reshape(count, years), totals.reshape(count, years)


def _find_steps(means: np.ndarray, weights: np.ndarray) -> list[_FisherStep]:
    """Add the clearest step, and repeat, in a table of fishers by years with an effect for each."""
    steps: list[_FisherStep] = []
    fished = weights > 0
    starts, stops = np.triu_indices(means.shape[1] + 1, 1)
    starts, stops = starts[starts > 0], stops[starts > 0]

    def over_spells(values: np.ndarray) -> np.ndarray:
        sums = np.pad(values.cumsum(axis=1), ((0, 0), (1, 0)))
        return sums[:, stops] - sums[:, starts]

    total, inside = weights.sum(axis=1, keepdims=True).clip(1e-12), over_spells(weights)
    # The year effects absorb part of a step, in proportion to the fisher's share of each year.
    shares = weights / weights.sum(axis=0).clip(1e-12)
    free = 1 - (weights * shares).sum(axis=1, keepdims=True) / total
    information = (inside * (1 - inside / total) * free).clip(1e-9)
    last = means.shape[1] - fished[:, ::-1].argmax(axis=1)
    is_lasting = stops >= last[:, None]
    is_open = (information > 1e-6) & fished[:, starts] & (free > 0.3)
    is_open &= np.where(is_lasting, stops == stops.max(), fished[:, stops - 1])
    residuals = _two_way(means, weights, steps)[0]
    while len(steps) < _MOST_STEPS:
        size = over_spells(weights * residuals) / information
        z = np.abs(size) * np.sqrt(information) - np.where(is_lasting, 0, 1)
        needed = np.full(z.shape, _CLEAR)
        for step in steps:
            is_same = (starts == step.start) & (stops == step.stop) & (size * step.sign > 0)
            needed[is_same] = _ALONGSIDE
        is_large = np.abs(size) > np.where(is_lasting, _LASTING, _BRIEF)
        excess = np.where(is_open & is_large, z - needed, -1)
        fisher, at = np.unravel_index(excess.argmax(), z.shape)
        if excess[fisher, at] < 0:
            break
        is_open[fisher] = False
        if _is_gradual(residuals[fisher], weights[fisher], starts[at], stops[at]):
            continue
        steps.append(_FisherStep(int(fisher), starts[at], stops[at], np.sign(size[fisher, at])))
        residuals = _two_way(means, weights, steps)[0]
    return steps


def _likelier_side(
    means: np.ndarray, weights: np.ndarray, steps: list[_FisherStep], log_index: np.ndarray
) -> list[_FisherStep]:
    """A rise for some fishers fits as well as a fall for the rest.

    If the two groups are of similar size, choose the one whose step leaves the smoother index.
    """
    first, years = steps[0], means.shape[1]
    group = [step for step in steps if (step.start, step.sign) == (first.start, first.sign)]
    spans = weights[:, : first.start].any(axis=1) & weights[:, first.start : first.stop].any(axis=1)
    rest = sorted(set(np.flatnonzero(spans).tolist()) - {step.fisher for step in steps})
    if not 0 < len(rest) <= 2 * len(group) + 1:
        return steps
    kept = [step for step in steps if step not in group]
    opposite = [replace(first, fisher=fisher, sign=-first.sign) for fisher in rest]
    sizes = _two_way(means, weights, [*opposite, *kept])[1][years:]
    before, after = (side.sum(axis=1) for side in np.hsplit(weights[rest], [first.start]))
    least = np.maximum(_LASTING, 2 * np.sqrt(1 / before + 1 / after))
    opposite = list(compress(opposite, -first.sign * sizes[: len(rest)] > least))

    def roughness(tried: list[_FisherStep]) -> float:
        changes = np.diff(log_index + _two_way(means, weights, tried)[1][:years])
        return abs(changes[first.start - 1] - np.median(changes))

    return min(steps, [*opposite, *kept], key=roughness) if opposite else steps


def _yearly_variance(means: np.ndarray, variance: np.ndarray, fished: np.ndarray) -> float:
    """How much a fisher's level ordinarily varies between years, beyond sampling error.

    A step spoils only one of a fisher's differences between years, so their median resists it.
    """
    changes = pd.DataFrame(np.where(fished, means, np.nan)).diff(axis=1).iloc[:, 1:]
    changes = changes.loc[:, changes.count() > 2]
    squares = ((changes - changes.mean()) ** 2 * changes.count() / (changes.count() - 1)).to_numpy()
    noise = (variance[:, 1:] + variance[:, :-1])[:, changes.columns.to_numpy(int) - 1]
    known, tried = np.isfinite(squares), np.geomspace(0.03, 1, 30) ** 2
    if not known.any():
        return float(tried[-1])
    medians = np.median(squares[known] / (noise[known] + 2 * tried[:, None]), axis=1)
    return float(tried[np.abs(medians - 0.455).argmin()])  # the median of chi-squared on 1 df


def _two_way(
    means: np.ndarray, weights: np.ndarray, steps: list[_FisherStep]
) -> tuple[np.ndarray, np.ndarray]:
    """Fit an effect for each fisher, year and step. Return the residuals and the last two."""
    count, years = means.shape
    marks = np.zeros((count, years, len(steps)))
    for number, step in enumerate(steps):
        marks[step.fisher, step.start : step.stop, number] = 1
    table = np.dstack([means, np.broadcast_to(np.eye(years), (count, years, years)), marks])
    shares = weights / weights.sum(axis=1, keepdims=True).clip(1e-12)
    table = (table - (shares[..., None] * table).sum(axis=1, keepdims=True)).reshape(means.size, -1)
    products = table.T @ (weights.reshape(-1, 1) * table)
    effects = np.linalg.lstsq(products[1:, 1:], products[1:, 0], rcond=1e-10)[0]
    return (table[:, 0] - table[:, 1:] @ effects).reshape(means.shape), effects


def _is_gradual(residuals: np.ndarray, weights: np.ndarray, start: int, stop: int) -> bool:
    """Whether a steady trend, such as a new fisher's learning, fits as well as the step."""
    years = np.arange(len(weights))
    shapes = np.array([years, (years >= start) & (years < stop)], float)
    shapes -= (shapes @ weights / weights.sum())[:, None]
    trend, step = (shapes @ (weights * residuals)) ** 2 / (shapes**2 @ weights)
    return bool(trend > step + 1e-6)
