"""Find what may be distorting the index: extreme records, terms, steps and unused columns."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from cpue.diagnostics.added_terms import WorkingModel
from cpue.diagnostics.refits import OK, Refits
from cpue.diagnostics.step_changes import column_step_notices, column_steps, fisher_step_notices
from cpue.diagnostics.unused_columns import unused_column_notices
from cpue.errors import InputError, Notice, listing
from cpue.fitted import YEAR, Fit, FitWithRemovals, Periods
from cpue.indices import Index, compute_indices
from cpue.indices.index import BOUND, degrees_of_freedom, summarise
from cpue.logbook.logbook import places
from cpue.options import spell

_EXTREME, _WILD = 4.5, 8.0  # robust SDs of the log catch rate
_WORTH_A_REFIT = 0.03
_NOTABLE_MOVE = 0.05
_MOST_SUSPECTS = 3  # in a period; more suggest a pattern, not a recording error
_MOST_FOR_A_REFIT = 200_000
_MOSTLY_YEAR = 0.8  # of a term's variance between records

_MOST_YEARS = 0.8
_DRAWS = 200


def answer_notices(refits: Refits) -> list[Notice]:
    return [*_outliers(refits), *_competitors(refits.fit), *_unused_weights(refits)]


def record_notices(fit: Fit, index: Index, fisher: str | None) -> list[Notice]:
    """Warn of steps in the records, and of unused columns, that would move the index."""
    if len(fit.years) < 2:
        return []
    models = [WorkingModel(fit, part) for part in fit.parts]
    log_index = np.log(index.table["index"]).groupby(fit.periods.years).mean().to_numpy()
    stepped = list(column_step_notices(models[-1], column_steps(models[-1]), log_index))
    notices = [notice for notice, _ in stepped]
    notices += unused_column_notices(models, [c for _, columns in stepped for c in columns])
    if fisher and fit.logbook.has(fisher):
        notices += fisher_step_notices(models[-1], fisher, log_index)
    return notices


def _outliers(refits: Refits) -> Iterator[Notice]:
    """Look for outliers in the raw rates, as a field or random effect can absorb residuals."""
    fit = refits.fit
    moves = _likely_moves(fit)
    suspects = moves > _WORTH_A_REFIT
    if not suspects.any():
        return
    period = fit.periods.positions(fit.frame)
    shifts = pd.Series(moves).groupby(period).max()
    shifts = shifts[shifts > _NOTABLE_MOVE]
    verb = "may move"
    if len(fit.frame) <= _MOST_FOR_A_REFIT:
        table = refits.refitted(fit.logbook.drop(suspects, "suspect", fate="doubted"))
        if (table["status"] == OK).all():
            logs = np.log1p(table["difference"]).set_axis(fit.periods.positions(table))
            shifts, verb = (logs - logs.median()).abs(), "move"
            shifts = shifts[shifts.index.isin(period[suspects])]
            # Less than the usual error for that many records is within what the limits allow.
            # The period's own error will not do, because the extreme record may have widened it.
            counts = np.bincount(period)
            thinness = np.maximum(np.median(counts) / counts[shifts.index], 1)
            usual = refits.index.table["se_log"].median() * np.sqrt(thinness)
            shifts = shifts[shifts > np.maximum(_NOTABLE_MOVE, usual)]
    if len(shifts):
        records = fit.frame[suspects & np.isin(period, shifts.index)]
        verb += "s" if verb == "move" and len(records) == 1 else ""
        years = (
            f"{fit.periods.labels[at]} by a factor of {np.exp(shift):.3g}"
            for at, shift in shifts.items()
        )
        yield Notice(
            "outlier",
            f"The extreme catch rate of {len(records)} record{'s' if len(records) > 1 else ''} "
            f"({places(records)}) {verb} the index in {listing(years, 5)}.",
            "Check the catch and effort there. If there is a slip, correct it or remove it with a "
            "rule. If they are right, see whether another family gives the same index.",
            effect=float(np.expm1(shifts.max())),
            cause=f"records:{places(records)}",
        )


def _likely_moves(fit: Fit) -> np.ndarray:
    """Roughly how far each extreme record moves its period's log index; zero for the others."""
    (catch, effort), period = fit.raw, fit.periods.positions(fit.frame)
    if fit.parts[-1].link != "log":
        return np.zeros(len(catch))
    rate = pd.Series(catch / np.where(effort > 0, effort, np.nan))
    logs = np.log(rate.where(rate > 0))
    by_period = logs.groupby(period)
    distance = logs - by_period.transform("median")
    # Small counts are mostly tied, and would have no spread.
    z = distance.abs() / max(1.4826 * distance.abs().median(), distance.std() / 2, 0.05)
    usual = rate.mask(z > _EXTREME).groupby(period).transform("sum")
    by_mean = np.log1p(rate / usual).where(distance > 0, 0)
    by_logs = distance.abs() / by_period.transform("count")
    is_of_logs = fit.parts[-1].is_of_logs
    moves = by_logs if is_of_logs else by_mean
    if fit.has_field:  # a sum over areas is dominated by the area with the highest rate
        moves = moves.mask((z > _WILD) & (distance > 0), np.maximum(moves, by_mean))
    # A recording error stands apart from the next largest records, unlike the end of a long tail.
    size = distance.abs()
    is_next = size.groupby(period).rank(method="first", ascending=False) == _MOST_SUSPECTS + 1
    is_apart = ~(size - size.where(is_next).groupby(period).transform("max") < np.log(2))
    moves = moves.where((z > _WILD) | (is_apart & (z > _EXTREME)), 0).fillna(0)
    rank = moves.groupby(period).rank(method="first", ascending=False)
    return moves.where(rank <= _MOST_SUSPECTS, 0).to_numpy()


def _competitors(fit: Fit) -> Iterator[Notice]:
    for part in fit.parts:
        period = fit.periods.positions(part.frame)
        for label, values in part.influences().items():
            means = values.groupby(period).transform("mean")
            spread = means.max() - means.min()
            if spread > 0.1 and means.var() > _MOSTLY_YEAR * values.var():
                yield Notice(
                    "competing-term",
                    f"{label} competes with the {fit.periods.kind} for the trend: "
                    f"{means.var() / values.var():.0%} of its effect lies between "
                    f"{fit.periods.kind}s, and it moves the index by a factor of up to "
                    f"{np.exp(spread):.3g}.",
                    "If it is a year or a date, keep only one of the two. If it is a real change "
                    "in catchability, check that the old and the new overlap in time.",
                )


def _unused_weights(refits: Refits) -> Iterator[Notice]:
    """Area weights enter only a sum over areas, and matter only if the areas' trends differ."""
    fit = refits.fit
    if fit.areas is None or np.ptp(fit.areas.weights) == 0:
        return
    if fit.geography is not None:
        message = "The areas' weights are not used, because this index sums over grid cells."
        remedy = f"To weight the cells, give {spell('grid')} a table with a cell_weight column."
        yield Notice("weights-unused", message, remedy)
    elif not fit.has_local_trends:
        message = (
            "The areas' weights do not change the index, because this model gives every area the "
            "same trend."
        )
        remedy = (
            "To use them, let the trend differ by area, as with fishing_year*area or "
            f"{spell('model', 'space-time')}, and give {spell('index', 'abundance')}."
        )
        yield Notice("weights-unused", message, remedy)
    elif refits.index.index_type == "base" and not fit.has_local_field:  # that has its own warning
        message = (
            "The base index ignores the areas' weights, although this model lets their trends "
            "differ. A small area counts as much as a large one."
        )
        yield Notice(
            "weights-unused", message, f"For the weighted sum, give {spell('index', 'abundance')}."
        )


def last_year_changes(index: Index, periods: Periods) -> pd.DataFrame:
    """The last year's ratio to the first, to the one before it and to the geometric mean."""
    usable = np.flatnonzero(~index.table.get(BOUND, pd.Series(False, index.table.index)))
    usable = usable if len(usable) > 1 else np.arange(len(periods))
    year, names = np.eye(len(periods))[usable], periods.labels[usable]
    contrasts = year[-1] - np.array([year[0], year[-2], year.mean(axis=0)])
    if (freedom := degrees_of_freedom(index.table)) is not None:  # the fewer of the two years'
        freedom = np.minimum(freedom[usable[-1]], freedom[usable[[0, -2, -1]]])
    ratios = summarise(
        contrasts @ np.log(index.table["index"].to_numpy()),
        contrasts @ index.covariance.to_numpy() @ contrasts.T,
        freedom,
    )
    labels = periods.table([usable[-1]] * 3).assign(against=[names[0], names[-2], "mean"])
    columns = ratios[["index", "lower", "upper"]].rename(columns={"index": "ratio"})
    return labels.join(columns)


def well_fished_areas(fit: Fit) -> pd.Index:
    years = fit.frame.groupby("area")[YEAR].nunique()
    return years.index[years >= _MOST_YEARS * len(fit.years)]


def well_fished_indices(fit: FitWithRemovals, summed: Index) -> pd.DataFrame:
    """Both indices over the areas fished in most years, each with a geometric mean of 1."""
    assert summed.cells is not None
    areas = well_fished_areas(fit)
    if len(areas) < 2:
        raise InputError(f"Fewer than two areas were fished in {_MOST_YEARS:.0%} of the years.")
    rival = compute_indices(fit.without_removals(list(areas)), ["abundance"], draws=_DRAWS)[0]
    cells, time = summed.cells[summed.cells["area"].isin(areas)], fit.periods.column
    own = (cells["predicted"] * cells["cell_weight"]).groupby(cells[time]).sum()
    own = np.log(own[rival.table[time]].to_numpy())
    table = rival.table[list(fit.periods.table())].assign(
        areas=len(areas), depletion=np.exp(own - own.mean()), space_time=rival.table["index"]
    )
    return table.assign(difference=table["depletion"] / table["space_time"] - 1)
