"""Posterior draws of each index, made a batch at a time so that memory stays bounded."""

from collections import defaultdict
from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd

from cpue.fitted import Fit, IndexBatch


class IndexDraws:
    """`days` maps each wanted index type to its reference days, if it has any."""

    def __init__(self, fit: Fit, days: Mapping[str, pd.Series | None]) -> None:
        self._fit, self._wants_base = fit, "base" in days
        self._summed = {kind: self._day_numbers(at) for kind, at in days.items() if kind != "base"}
        cells = fit.domain.cells
        self._positions = cells[["x", "y"]].to_numpy(float) if {"x", "y"} <= {*cells} else None
        self._batches: dict[tuple[str, str], list[np.ndarray]] = defaultdict(list)
        self.cell_means = {kind: np.zeros((len(fit.periods), len(cells))) for kind in self._summed}

    def run(self, count: int, seed: int, progress: Callable[..., None] | None) -> None:
        done = 0
        for batch in self._fit.index_draws(count, np.random.default_rng(seed)):
            if progress:
                progress(f"index draws: {done} of {count}")
            if self._wants_base:
                self._add_base(batch)
            if self._summed:
                self._add_sums(batch, count)
            done += len(next(iter(self._batches.values()))[-1])

    def get(self, kind: str, quantity: str = "log_index") -> np.ndarray | None:
        """`log_index` or `presence` as (draws, years, regions); `centre` adds an x, y axis."""
        batches = self._batches.get((kind, quantity))
        return np.concatenate(batches) if batches else None

    def _add_base(self, batch: IndexBatch) -> None:
        logs = batch.base()
        self._batches["base", "log_index"].append(np.sum(logs, axis=0))
        if len(logs) > 1:
            self._batches["base", "presence"].append(logs[0])

    def _add_sums(self, batch: IndexBatch, count: int) -> None:
        domain = self._fit.domain
        weights, found = domain.weights, defaultdict(list)
        for period in range(len(self._fit.periods)):
            means = batch.cells(period)
            product = means[0] if len(means) == 1 else means[0] * means[1]
            for kind, days in self._summed.items():
                day = None if days is None else days[period]
                cells = _on_day(product, day)
                totals = cells @ weights
                self.cell_means[kind][period] += cells.sum(axis=0) / count
                found[kind, "log_index"].append(np.log(totals))
                if len(means) > 1:
                    chance = _on_day(means[0], day) @ domain.shares
                    found[kind, "presence"].append(np.log(chance))
                if self._positions is not None:
                    moments = [(cells * axis) @ weights / totals for axis in self._positions.T]
                    found[kind, "centre"].append(np.stack(moments, axis=-1))
        for key, periods in found.items():
            self._batches[key].append(np.stack(periods, axis=1))

    def _day_numbers(self, days: pd.Series | None) -> list[int] | None:
        if days is None or not self._fit.has_daily_field:
            return None
        return [(day - self._fit.periods.days(at)[0]).days for at, day in enumerate(days)]


def _on_day(values: np.ndarray, day: int | None) -> np.ndarray:
    """From (draws, days, cells): one day, or the mean over all days."""
    if day is None or values.shape[1] == 1:
        return values.mean(axis=1).astype(float)
    return values[:, day].astype(float)
