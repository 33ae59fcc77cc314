"""Posterior draws of each index, made a batch at a time so that memory stays bounded."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from cpue.engine.posterior import Draws
from cpue.engine.search import Progress
from cpue.indices.domain import Domain
from cpue.indices.predictors import IndexPredictors
from cpue.models import Fit
from cpue.models.fields import DailyTerm
from cpue.models.prediction import batch_size


class IndexDraws:
    """`days` maps each wanted index type to its reference days, if it has any."""

    def __init__(
        self,
        fit: Fit,
        domain: Domain,
        predictors: Sequence[IndexPredictors],
        days: Mapping[str, pd.Series | None],
    ) -> None:
        self._fit, self._domain = fit, domain
        self._parts = [_PartDraws(each, fit, domain) for each in predictors]
        self._wants_base = "base" in days
        self._summed = {kind: self._day_numbers(at) for kind, at in days.items() if kind != "base"}
        cells = domain.cells
        self._positions = cells[["x", "y"]].to_numpy(float) if {"x", "y"} <= {*cells} else None
        self._batches: dict[tuple[str, str], list[np.ndarray]] = defaultdict(list)
        self.cell_means = {kind: np.zeros((len(fit.years), len(cells))) for kind in self._summed}

    def run(self, count: int, seed: int, progress: Progress | None) -> None:
        rng = np.random.default_rng(seed)
        size = batch_size(self._fit, len(self._domain.rows))
        streams = [part.posterior.draws(count, size, rng) for part in self._fit.parts]
        for number, batches in enumerate(zip(*streams, strict=True)):
            if progress:
                progress(f"index draws: {number * size} of {count}")
            if self._wants_base:
                self._add_base(batches, rng)
            if self._summed:
                self._add_sums(batches, rng, count)

    def get(self, kind: str, quantity: str = "log_index") -> np.ndarray | None:
        """`log_index` or `presence` as (draws, years, regions); `centre` adds an x, y axis."""
        batches = self._batches.get((kind, quantity))
        return np.concatenate(batches) if batches else None

    def _add_base(self, batches: Sequence[Draws], rng: np.random.Generator) -> None:
        logs = [part.log_base(batch, rng) for part, batch in zip(self._parts, batches, strict=True)]
        self._batches["base", "log_index"].append(np.sum(logs, axis=0))
        if self._fit.spec.is_delta:
            self._batches["base", "presence"].append(logs[0])

    def _add_sums(self, batches: Sequence[Draws], rng: np.random.Generator, count: int) -> None:
        pairs = list(zip(self._parts, batches, strict=True))
        statics = [part.static_cells(batch, rng) for part, batch in pairs]
        weights, found = self._domain.weights, defaultdict(list)
        for year in range(len(self._fit.years)):
            means = [
                part.cell_means(batch, static[:, year], year)
                for (part, batch), static in zip(pairs, statics, strict=True)
            ]
            product = means[0] if len(means) == 1 else means[0] * means[1]
            for kind, days in self._summed.items():
                day = None if days is None else days[year]
                cells = _on_day(product, day)
                totals = cells @ weights
                self.cell_means[kind][year] += cells.sum(axis=0) / count
                found[kind, "log_index"].append(np.log(totals))
                if len(means) > 1:
                    chance = _on_day(means[0], day) @ self._domain.shares
                    found[kind, "presence"].append(np.log(chance))
                if self._positions is not None:
                    moments = [(cells * axis) @ weights / totals for axis in self._positions.T]
                    found[kind, "centre"].append(np.stack(moments, axis=-1))
        for key, years in found.items():
            self._batches[key].append(np.stack(years, axis=1))

    def _day_numbers(self, days: pd.Series | None) -> list[int] | None:
        if days is None or not any(isinstance(part.field, DailyTerm) for part in self._fit.parts):
            return None
        return [
            (day - self._fit.logbook.calendar.first_day(year)).days for year, day in days.items()
        ]


def _on_day(values: np.ndarray, day: int | None) -> np.ndarray:
    """From (draws, days, cells): one day, or the mean over all days."""
    if day is None or values.shape[1] == 1:
        return values.mean(axis=1).astype(float)
    return values[:, day].astype(float)


class _PartDraws:
    def __init__(self, predictors: IndexPredictors, fit: Fit, domain: Domain) -> None:
        self._predictors, self._part, self._years = predictors, predictors.part, len(fit.years)
        term = self._part.field
        if term is None:
            return
        self._sites = term.sites(domain.cells)
        self._region_sites = self._sites.T @ domain.shares
        self._times = [slice(*np.searchsorted(term.year_of_time, [y, y + 1])) for y in fit.years]
        fished = np.unique(term.times(fit.frame))
        in_year = term.year_of_time[fished] == fit.years[:, None]
        self._fished_times = np.zeros((len(fit.years), len(term.year_of_time)))
        self._fished_times[:, fished] = in_year / in_year.sum(axis=1, keepdims=True)
        self._is_daily = isinstance(term, DailyTerm)
        # Areas are usually the sites themselves, in order, and then need no gathering.
        order = self._sites.indices
        is_plain = term.field.shape[1] == 1 or np.array_equal(order, np.arange(term.field.shape[1]))
        self._gather = slice(None) if is_plain else order

    def log_base(self, batch: Draws, rng: np.random.Generator) -> np.ndarray:
        eta = np.stack([each.draw(batch.effects, rng) for each in self._predictors.base], axis=-1)
        if batch.field is not None:
            eta += self._fished_times @ (batch.field @ self._region_sites.astype(batch.field.dtype))
        return self._part.family.log_mean(eta, self._part.posterior.phi)

    def static_cells(self, batch: Draws, rng: np.random.Generator) -> np.ndarray:
        eta = self._predictors.cells.draw(batch.effects, rng)
        return eta.reshape(len(eta), self._years, -1)

    def cell_means(self, batch: Draws, static: np.ndarray, year: int) -> np.ndarray:
        """The expected catch (draws, days, cells) in one year; one day if it has no daily field."""
        eta = static[:, None]
        if batch.field is not None:
            field = batch.field[:, self._times[year]]
            if self._is_daily:
                eta = eta.astype(field.dtype) + field[:, :, self._gather]
            else:
                eta = eta + (self._sites @ field[:, 0].T).T[:, None]
        return np.exp(self._part.family.log_mean(eta, self._part.posterior.phi))
