"""The tables and notices of a yearly update."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from cpue.diagnostics.update import Stage, change_table, largest_gap, record_changes, stage_of
from cpue.errors import InputError, Notice
from cpue.fitted import STEP, YEAR, Fit
from cpue.fitted.domain import STEPS_OF_PERIOD, WHOLE_STOCK
from cpue.indices import Index
from cpue.options import spell
from cpue.workflows.standardise.fitting import Standardised
from cpue.workflows.standardise.previous import (
    Previous,
    Reruns,
    TooLittle,
    changed_files,
    changed_settings,
    rerun,
)
from cpue.workflows.standardise.settings import Inputs

# Gives the part of a run's indices that may be published.
Vet = Callable[[Fit, Sequence[Index]], Sequence[Index]]

_ROUNDING = 1e-4  # a smaller difference between two fits of one model is optimiser noise
_NOTABLE = 0.01


@dataclass
class Update:
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    notices: list[Notice] = field(default_factory=list)

    def not_split(self, reason: str, remedy: str = "", detail: str = "") -> None:
        """Warn that the change is not split by cause.

        `detail` may quote the records, so it goes in a separate notice that can be withheld.
        """
        message = f"The change since last year is not split by cause, as {reason}."
        self.notices.append(Notice("update-not-split", message, remedy))
        self.notices += [Notice("update-failed", detail)] * bool(detail)


def explain_update(
    previous: Previous,
    inputs: Inputs,
    current: Standardised,
    progress: Callable[..., None] | None = None,
    vet: Vet | None = None,
) -> Update:
    """Compare the run's leading index with last year's of that type, or else with its first."""
    update, kind = Update(), current.indices[0].index_type
    update.notices += [replace(each, code="update-folder") for each in previous.stored.doubts]
    types = [index.index_type for index in previous.indices]
    old_kind, period = kind if kind in types else types[0], current.fit.periods.kind
    then = stage_of(previous.indices, old_kind)
    now = stage_of(vet(current.fit, current.indices) if vet else current.indices, kind)
    reruns, difference = None, _other_periods(previous, current.fit)
    try:
        if difference:
            update.not_split(difference)
        else:
            reruns = _rerun(update, previous, inputs, current, old_kind, progress)
    except TooLittle as error:
        reason = f"last year's folder holds too little: {error}"
        update.not_split(reason, _whole_folder_advice(), error.failure)
    between = _between(update, reruns, then, old_kind) if reruns else []
    if vet and not previous.is_public:
        if not (shown := _publishable(reruns, vet, old_kind)):
            message = "Last year's index is withheld, as it is not known to have enough fishers."
            update.notices.append(Notice("update-not-split", message))
            return update
        between = [_within(*pair) for pair in zip(between, shown, strict=True)]
        then = _within(then, shown[0])
    table = _side_by_side(then, now) if difference else change_table(then, now, between)
    if table.empty or WHOLE_STOCK not in {*table["region"]}:
        update.not_split("the two indices have no year in common", f"Check {spell('previous')}.")
    else:
        per_year = max(STEPS_OF_PERIOD[each] for each in (period, previous.period))
        update.tables["update"] = _labelled(table, old_kind, kind, per_year)
        if period == "season":
            _number_seasons(update.tables["update"], current.fit.periods.starts)
    return update


def _other_periods(previous: Previous, fit: Fit) -> str:
    """How last year's time steps differ from this year's, if they do."""
    if previous.period != fit.periods.kind:
        return f"last year's index is by {previous.period} and this by {fit.periods.kind}"
    if previous.period == "season":
        both = previous.settings.model.seasons, dict(fit.periods.calendar.seasons)
        then, now = ({*map(frozenset, seasons.values())} for seasons in both)
        return "" if then == now else "last year's seasons had other months"
    return ""


def _number_seasons(table: pd.DataFrame, starts: np.ndarray) -> None:
    """Replace the number of each row's first month by that of its season."""
    table["period"] = np.searchsorted(starts, table["period"] - 1, "right").clip(1)


def _rerun(
    update: Update,
    previous: Previous,
    inputs: Inputs,
    current: Standardised,
    old_kind: str,
    progress: Callable[..., None] | None,
) -> Reruns:
    previous.require_whole()
    spec = current.fit.spec
    settled = inputs.settings.model.model_copy(
        update={"smooths": spec.smooths, "period": current.fit.periods.kind}
    )
    table = changed_settings(
        previous.settings, inputs.settings.model_copy(update={"model": settled})
    )
    rows = [*table.itertuples(False, None), *changed_files(previous, inputs)]
    if rows:
        update.tables["update_settings"] = pd.DataFrame(rows, columns=table.columns)
    is_same = not rows and old_kind == current.indices[0].index_type

    def tell(task: str) -> None:
        if progress:
            progress(f"Yearly update: fitting {task}")

    return rerun(previous, inputs, current if is_same else None, old_kind, tell)


def _between(update: Update, reruns: Reruns, then: Stage, kind: str) -> list[Stage]:
    """Return the three intermediate indices. A step that changed nothing contributes zero."""
    again, revised, extended = (
        stage_of(each.indices, kind) for each in (reruns.again, reruns.revised, reruns.extended)
    )
    update.tables["update_records"] = records = _records(reruns)
    if (gap := largest_gap(then, again)) > _ROUNDING:
        size = f"differs from it by up to {gap:.2%}" if np.isfinite(gap) else "has other periods"
        message = (
            f"Last year's index was made again from its own records and settings, and {size}. "
            "That is counted with the changed settings."
        )
        remedy = "It comes from the version of cpue, its random draws, or another map or grid."
        update.notices.append(Notice("update-not-reproduced", message, remedy, gap > _NOTABLE))
    if reruns.is_borrowed:
        message = (
            "Last year's reading settings, map or grid do not suit this year's records, so this "
            "year's were used instead. Any effect of that is counted with the revised data."
        )
        update.notices.append(Notice("update-not-reproduced", message))
    is_unrevised = not records[["removed", "added"]].any(axis=None)
    if is_unrevised and largest_gap(again, revised) <= _ROUNDING:
        revised = again
    if reruns.extended is reruns.revised:
        extended = revised
    return [again, revised, extended]


def _records(reruns: Reruns) -> pd.DataFrame:
    """Counts of the records that last year's settings use, in the columns that its model reads."""
    then, revised, now = (each.fit for each in (reruns.again, reruns.revised, reruns.extended))
    used = {then.periods.column, *then.logbook.use.model} - {"source_file", "source_line"}
    columns = sorted(used & {*then.frame} & {*revised.frame})

    def by_year(fit: Fit) -> pd.Series:
        return fit.frame[YEAR].astype(int).value_counts()

    table = pd.concat(
        [
            by_year(then).rename("previous"),
            record_changes(then.frame, revised.frame, columns),
            by_year(now).sub(by_year(revised), fill_value=0).rename("new"),
            by_year(now).rename("current"),
        ],
        axis=1,
    )
    return table.fillna(0).astype(int).sort_index().rename_axis(YEAR).reset_index()


def _publishable(reruns: Reruns | None, vet: Vet, kind: str) -> list[Stage]:
    fits = (reruns.again, reruns.revised, reruns.extended) if reruns else ()
    try:
        return [stage_of(vet(each.fit, each.indices), kind) for each in fits]
    except InputError:  # too few fished, or last year's records do not say who did
        return []


def _within(stage: Stage, shown: Stage) -> Stage:
    return {
        name: stage[name].reindex(shown[name].index).dropna() for name in shown if name in stage
    }


def _side_by_side(then: Stage, now: Stage) -> pd.DataFrame:
    """Indices with different steps, each with a geometric mean of 1 over the years of both."""
    series = {"previous": then[WHOLE_STOCK], "current": now[WHOLE_STOCK]}
    years = np.intersect1d(*(np.floor(values.index) for values in series.values()))
    if not len(years):
        return pd.DataFrame()
    columns: dict[str, pd.Series] = {}
    for name, values in series.items():
        shared = values[np.isin(np.floor(values.index), years)]
        columns |= {name: values / np.exp(np.log(shared).mean()), f"{name}_published": values}
    table = pd.DataFrame({k: v.set_axis(v.index.round(6)) for k, v in columns.items()})
    return table.sort_index().rename_axis("time").reset_index().assign(region=WHOLE_STOCK)


def _labelled(table: pd.DataFrame, old_kind: str, kind: str, per_year: int) -> pd.DataFrame:
    number = (table.pop("time") * per_year).round().astype(int)
    labels = {"previous_type": old_kind, "index_type": kind, "region": table.pop("region")}
    labels[YEAR] = number // per_year
    if per_year > 1:
        labels |= {"period": number % per_year + 1, STEP: number / per_year}
    return pd.DataFrame(labels).join(table)


def _whole_folder_advice() -> str:
    return (
        f"Give {spell('previous')} the whole folder of a run without {spell('public', True)}, and "
        "its areas or grid."
    )
