"""Detect a change of unit or of reporting form, which could be mistaken for a stock trend."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import pandas as pd

from cpue.errors import Notice, listing
from cpue.logbook.checks.values import POSITIONS
from cpue.logbook.logbook import LeftOutDoubt, Logbook, NumberDoubt, counted, places
from cpue.logbook.roles import words
from cpue.tables.headers import find_header
from cpue.tables.table import level_codes

_FEWEST = 5
_SAMPLE = 50_000  # medians need no more
_LARGE = np.log(7)  # more than a fishery does in a year
_BEYOND_A_STOCK = np.log(20)
_ENOUGH_FOR_A_QUARTER = 10
_NEAR = 0.25
_UNITS: dict[str, dict[float, str]] = {
    "catch": {1000: "kg and tonnes", 2.2046: "kg and pounds", 2204.6: "tonnes and pounds"},
    "effort": {60: "hours and minutes", 24: "hours and days", 3600: "hours and seconds"},
    "depth": {3.2808: "metres and feet", 1.8288: "metres and fathoms"},
}


@dataclass(frozen=True)
class Level:
    """The median of a group's logarithms, and its standard error."""

    centre: float
    error: float
    quartiles: tuple[float, float] = (np.nan, np.nan)

    def moves_whole_to(self, other: "Level") -> bool:
        """Whether both quartiles shift with the median, as they must if the unit has changed."""
        shifts = np.subtract(other.quartiles, self.quartiles) / (other.centre - self.centre)
        return bool((shifts > 0.5).all())

    def step_to(self, other: "Level") -> float:
        """The difference between the two medians, or 0 if chance could explain it."""
        step = other.centre - self.centre
        return step if abs(step) > 4 * np.hypot(self.error, other.error) else 0.0


class ScaleCheck:
    def __init__(self, logbook: Logbook) -> None:
        self._logbook, records = logbook, logbook.records
        self._every = 1 + len(records) // _SAMPLE
        sample = records.iloc[:: self._every]
        self._files, self._names = pd.factorize(sample["source_file"])
        years = sample.get("fishing_year", pd.Series(0, sample.index))
        self._years = years.to_numpy(float, na_value=np.nan)
        self._areas = sample["area"].to_numpy() if logbook.has("area") else None
        self._dates = sample["date"].rank().to_numpy() if logbook.has("date") else None

    def notices(self, column: str, values: np.ndarray) -> list[Notice]:
        sizes = np.abs(sample := values[:: self._every])
        is_signed = min((sample < 0).sum(), (sample > 0).sum()) > len(sample) / 20  # an anomaly
        if is_signed or column in POSITIONS or len(np.unique(sizes[sizes > 0])) < _FEWEST:
            return []
        logs = np.log(np.where(sizes > 0, sizes, np.nan))
        units = _UNITS.get("depth" if "depth" in column.lower() else column, {})
        is_catch = column == "catch"
        jumps = self._jumps(logs, units, is_catch) or self._two_clusters(values, logs)
        if jumps and is_catch and self._logbook.has("effort"):
            # If effort doubles along with catch, the cause is a crew reporting in place of one
            # diver, and not a change to pounds.
            effort = self._logbook.numbers("effort").to_numpy()[:: self._every]
            if not self._jumps(
                logs - np.log(np.where(effort > 0, effort, np.nan)), units, is_catch
            ):
                jumps = [jump for jump in jumps if abs(jump[0]) >= _LARGE]
        if not jumps:
            return []
        like = dict.fromkeys(filter(None, (_units_like(step, units) for step, _ in jumps)))
        ratios = [(np.exp(abs(step)), where) for step, where in jumps]
        steps = [f"{ratio:,.{int(ratio < 10)}f} times {where}" for ratio, where in ratios]
        message = f"{self._logbook.header(column)} jumps in scale: it is {listing(steps, 3)}."
        message += f" A mix of {' or of '.join(like)} would do that." if like else ""
        remedy = (
            "If the unit changes, convert the values, or put each file's unit in its header, as "
            "in `Catch (t)` or `Effort (min)`."
        )
        evidence = f"Medians of the values other than 0: {'; '.join(steps)}."
        doubt = NumberDoubt("scale-jump", message, remedy, True, "units", evidence, column)
        return [replace(doubt, cause=f"column:{column}")]

    def _jumps(
        self, logs: np.ndarray, units: dict[float, str], is_catch: bool
    ) -> list[tuple[float, str]]:
        return [*self._between_files(logs, units), *self._between_years(logs, units, is_catch)]

    def _between_files(
        self, logs: np.ndarray, units: dict[float, str]
    ) -> Iterator[tuple[float, str]]:
        """Compare each file with the largest, in the years that both cover."""
        if len(self._names) < 2:
            return
        main = np.bincount(self._files).argmax()
        theirs = _levels(logs[self._files == main], self._years[self._files == main])
        for file, name in enumerate(self._names):
            own = _levels(logs[self._files == file], self._years[self._files == file])
            if file != main and (shared := own.keys() & theirs.keys()):
                step = Level(0, 0).step_to(
                    Level(
                        np.median([own[year].centre - theirs[year].centre for year in shared]),
                        np.mean([np.hypot(own[year].error, theirs[year].error) for year in shared])
                        / np.sqrt(len(shared)),
                    )
                )
                if abs(step) >= _LARGE or _units_like(step, units):
                    yield step, _compared(step, str(self._names[main]), name)

    def _between_years(
        self, logs: np.ndarray, units: dict[float, str], is_catch: bool
    ) -> Iterator[tuple[float, str]]:
        levels = _levels(logs, self._years)
        if not any(level.error for level in levels.values()):
            return  # a value for each year, such as a recruitment index, may swing widely
        changes = np.diff([level.centre for level in levels.values()])
        for position, (year, later) in enumerate(pairwise(levels)):
            step = levels[year].step_to(levels[later])
            if not step:
                continue
            files = [self._files_of(year), self._files_of(later)]
            could_be_fish = is_catch and abs(step) < _BEYOND_A_STOCK
            if could_be_fish and (
                _fades(changes, position) or self._is_new_ground(logs, year, later, step)
            ):
                continue
            # A stock can halve in a year, so a small step must stand out from the other years'.
            others = np.delete(changes, position)
            is_abrupt = later - year == 1 and _stands_out(step, others)
            is_shown = is_abrupt if len(others) >= 2 else files[0] != files[1]
            is_unit = _units_like(step, units) and is_shown
            is_unit = is_unit and levels[year].moves_whole_to(levels[later])
            if (abs(step) >= _LARGE or is_unit) and not self._is_gradual(logs, year, later, step):
                sources = [f" ({name})" if files[0] != files[1] else "" for name in files]
                yield step, _compared(step, f"{year:.0f}{sources[0]}", f"{later:.0f}{sources[1]}")

    def _is_gradual(self, logs: np.ndarray, year: float, later: float, step: float) -> bool:
        """Whether the change is spread over the two years, as a stock's is and a unit's is not."""
        if self._dates is None or abs(step) > _BEYOND_A_STOCK:
            return False
        medians = []
        for each in (year, later):
            rows = np.flatnonzero((self._years == each) & ~np.isnan(logs + self._dates))
            in_order = logs[rows[np.argsort(self._dates[rows], kind="stable")]]
            if len(rows) < 4 * _ENOUGH_FOR_A_QUARTER:
                return False
            medians += [np.median(quarter) for quarter in np.array_split(in_order, 4)]
        return bool((np.diff(medians) / step).max() < 0.6)

    def _is_new_ground(self, logs: np.ndarray, year: float, later: float, step: float) -> bool:
        """Whether the fleet moved, so that areas fished in both years do not show the step."""
        if self._areas is None:
            return False
        before, after = (
            pd.Series(logs[self._years == each]).groupby(self._areas[self._years == each])
            for each in (year, later)
        )
        changes = (after.median() - before.median()).dropna()
        counts = np.minimum(before.count()[changes.index], after.count()[changes.index])
        return bool(counts.sum() >= 3 and np.average(changes, weights=counts) / step < 0.5)

    def _files_of(self, year: float) -> str:
        return listing(self._names[np.unique(self._files[self._years == year])], 2)

    def _two_clusters(self, values: np.ndarray, logs: np.ndarray) -> list[tuple[float, str]]:
        """Two units that are mixed within years, as when some fishers write minutes."""
        ordered = np.sort(logs[~np.isnan(logs)])
        fewest = max(_FEWEST, len(ordered) // 50)
        gaps = np.diff(ordered)[fewest - 1 : len(ordered) - fewest]
        if not len(gaps) or gaps.max() < np.log(4):
            return []
        low, high = np.split(ordered, [fewest + gaps.argmax()])
        step = np.median(high) - np.median(low)
        if step < np.log(20) or min(len(np.unique(low)), len(np.unique(high))) < 3:
            return []
        is_high = np.abs(values) > np.exp((low[-1] + high[0]) / 2)
        odd = self._logbook.records[is_high if len(high) < len(low) else ~is_high & (values > 0)]
        some = f"{counted(len(odd))} ({places(odd)})"
        return [(step, _compared(step if len(high) < len(low) else -step, "the rest", some))]


def _levels(logs: np.ndarray, years: np.ndarray) -> dict[float, Level]:
    known = np.isfinite(logs + years)
    logs, years, levels = logs[known], years[known], {}
    for year in np.unique(years):
        if (count := len(group := np.sort(logs[years == year]))) >= _FEWEST:
            low, high = group[count // 4], group[3 * count // 4]
            error = 0.93 * (high - low) / np.sqrt(count)
            levels[year] = Level(group[count // 2], error, (low, high))
    return levels


def _fades(changes: np.ndarray, position: int) -> bool:
    """Whether a rise wears off over the next years, as a strong year class does.

    A new unit would either stay, or be given up all at once.
    """
    rise, after = changes[position], changes[position + 1 : position + 4]
    if rise <= 0 or not len(after):
        return False
    others = np.delete(changes, range(position, position + 1 + len(after)))
    trend = np.median(others) if len(others) else 0.0
    falls = (trend - after) / (rise - trend) if rise > trend else np.zeros(1)
    return bool(falls.max() < 0.8 and falls.sum() > 0.15 * len(falls))


def _stands_out(step: float, others: np.ndarray) -> bool:
    """Whether a step is far larger than the others, apart from one return to the first unit."""
    is_return = np.abs(others + step) < _NEAR
    sizes = np.abs(others[~is_return] if is_return.sum() == 1 else others)
    return bool(len(sizes) and abs(step) > max(4 * np.median(sizes), 2 * sizes.max()))


def _units_like(step: float, units: dict[float, str]) -> str | None:
    return next((pair for f, pair in units.items() if abs(abs(step) - np.log(f)) < _NEAR), None)


def _compared(step: float, first: str, second: str) -> str:
    larger, smaller = (second, first) if step > 0 else (first, second)
    return f"as large in {larger} as in {smaller}"


CODE = "form-change"
_HEADERS = "form_type report_type return_type logbook_type data_source source"
_OF_FORMS = {"form", "type", "code", "name", "version", "reporting", "logbook"}
_MOST_FORMS = 12
_SHIFT = 0.4  # in one form's share of a year's records


def form_column(logbook: Logbook) -> str | None:
    records = logbook.records
    found = [*filter(None, (find_header(name, records) for name in _HEADERS.split()))]
    found += [c for c in records if "form" in words(c) and words(c) <= _OF_FORMS]
    return next((c for c in found if 1 < records[c].nunique(dropna=False) <= _MOST_FORMS), None)


def forms_by_year(logbook: Logbook, column: str) -> pd.DataFrame:
    """For each form and fishing year: records, and the medians of effort and of catch rate."""
    records = logbook.records
    effort = records.get("effort", pd.Series(1.0, records.index))
    effort = effort.where(effort > 0)
    table = pd.DataFrame({"effort": effort, "rate": records.get("catch", effort) / effort})
    codes, names = level_codes(records[column])
    forms = pd.Series(pd.Categorical.from_codes(codes % (len(names) + 1), [*names, "(blank)"]))
    groups = table.groupby([forms.rename("form"), records["fishing_year"]], observed=True)
    return groups.median().assign(records=groups.size()).reset_index().astype({"form": str})


def form_notices(logbook: Logbook) -> list[Notice]:
    if not logbook.has("fishing_year") or not (column := form_column(logbook)):
        return []
    table = forms_by_year(logbook, column)
    counts = table.pivot(index="fishing_year", columns="form", values="records").fillna(0)
    counts = counts[counts.sum(axis=1) >= _FEWEST]
    shares = counts.div(counts.sum(axis=1), axis=0)
    shared_years = ((counts >= _FEWEST).sum(axis=1) > 1).sum()
    # Where forms were used side by side, the check of unused columns measures their difference.
    if shared_years > 1 or not (shares.max() - shares.min() >= _SHIFT).any():
        return []
    main = shares.idxmax(axis=1)
    changes = [
        f"from {old} to {new} in {year:.0f}"
        for old, (year, new) in zip(main, main.iloc[1:].items(), strict=False)
        if old != new
    ]
    change = listing(changes, 4) or f"in the shares of {listing(shares.columns)}"
    message = (
        f"The form type ({logbook.header(column)}) changes {change}. If the forms record catch or "
        "effort differently, the index will mistake that for a change in the stock."
    )
    remedy = (
        "Standardise each form's years separately. Add the form type to the formula only if the "
        "forms were used side by side in some years."
    )
    evidence = "; ".join(
        f"{form}: {rows['records'].sum():,} records, {rows['fishing_year'].min():.0f} to "
        f"{rows['fishing_year'].max():.0f}"
        + (f", median effort {rows['effort'].median():.3g}" if logbook.has("effort") else "")
        for form, rows in table.groupby("form")
    )
    cause = f"column:{column}"
    if (counts > 0).sum(axis=1).max() == 1:  # no term can tell such forms from the years
        return [Notice(CODE, message, remedy, True, "form", evidence, cause=cause)]
    return [LeftOutDoubt(CODE, message, remedy, True, "form", evidence, column, cause=cause)]
