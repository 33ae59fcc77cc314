"""Posterior draws of each index, made a batch at a time so that memory stays bounded."""

import itertools
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from cpue.fitted import Fit, IndexBatch
from cpue.fitted.model import Tangents
from cpue.indices.distribution import Distribution
from cpue.indices.index import contrast

_NOISE_ALLOWED = 0.01  # in an SE, as a root mean square over the periods

# The covariance of mirrored draws, corrected by a control variate whose own is known.
#
# Half the difference within a pair is close to the tangent's deviation. Each period's is regressed
# on it, and the part that this explains takes the tangent's exact covariance, not the sample's.


@dataclass(frozen=True, eq=False)
class Controlled:
    draws: np.ndarray  # (draws, periods); each is followed by its mirror image
    deviations: np.ndarray  # the tangent's, as (pairs, periods)
    exact: np.ndarray  # their covariance

    def rescaled(self, anchors: np.ndarray) -> "Controlled":
        c = contrast(anchors)
        return Controlled(self.draws @ c.T, self.deviations @ c.T, c @ self.exact @ c.T)

    def covariance(self) -> np.ndarray:
        """Return the covariance of a log index's `draws`, or of one `part`.

        `relative` means that the index will be rescaled afterwards.
        """
        odd, even = self._halves
        surplus = self.deviations.T @ self.deviations / len(odd) - self.exact
        found = (odd.T @ odd + even.T @ even) / len(odd)
        found -= surplus * np.outer(self._slopes, self._slopes)
        if not np.isfinite(found).all():
            return found
        # No variance can be negative, but with few draws an eigenvalue could be.
        sd = np.sqrt(found.diagonal().clip(1e-300))
        values, vectors = np.linalg.eigh(found / np.outer(sd, sd))
        root = vectors * np.sqrt(values.clip(0))
        root *= (sd / np.linalg.norm(root, axis=1).clip(1e-300))[:, None]
        return root @ root.T

    def noise(self) -> np.ndarray:
        """The Monte Carlo error of each period's SE, as a share of it."""
        odd, even = self._halves
        explained = self._slopes * self.deviations
        terms = odd**2 - explained**2 + even**2
        # Neighbouring pairs mostly share their hyperparameters, which are not drawn at random.
        spread = np.sqrt((np.diff(terms, axis=0) ** 2).mean(axis=0) / 2 / len(terms))
        return spread / 2 / self.covariance().diagonal()

    @cached_property
    def _halves(self) -> tuple[np.ndarray, np.ndarray]:
        first, second = self.draws[::2], self.draws[1::2]
        return (first - second) / 2, (first + second) / 2 - self.draws.mean(axis=0)

    @cached_property
    def _slopes(self) -> np.ndarray:
        squares = (self.deviations**2).sum(axis=0)
        return (self._halves[0] * self.deviations).sum(axis=0) / squares.clip(1e-300)


class IndexDraws:
    """`days` maps each wanted index type to its reference days, if it has any."""

    def __init__(self, fit: Fit, days: Mapping[str, pd.Series | None], controlled: bool) -> None:
        self._fit, self._wants_base = fit, "base" in days
        self._days = {kind: self._day_numbers(at) for kind, at in days.items()}
        self._summed = {kind: at for kind, at in self._days.items() if kind != "base"}
        cells = fit.domain.cells
        self.distribution = Distribution.over(fit.domain)
        self._batches: dict[tuple[str, str], list[np.ndarray]] = defaultdict(list)
        self.cell_means = {kind: np.zeros((len(fit.periods), len(cells))) for kind in self._summed}
        self._is_controlled = controlled

    @cached_property
    def _tangents(self) -> Tangents | None:
        return self._fit.tangents(self._days) if self._is_controlled else None

    def run(self, count: int, seed: int, progress: Callable[..., None] | None) -> None:
        """Make the draws, replacing any earlier ones."""
        self._batches.clear()
        for means in self.cell_means.values():
            means[:] = 0
        done, draw = 0, self._tangents.draws if self._tangents else self._fit.index_draws
        for batch in draw(count, np.random.default_rng(seed)):
            if progress:
                progress(f"index draws: {done} of {count}")
            if self._wants_base:
                self._add_base(batch)
            if self._summed:
                self._add_sums(batch, count)
            done += len(next(iter(self._batches.values()))[-1])

    def get(self, kind: str, quantity: str = "log_index") -> np.ndarray | None:
        """`log_index`, `presence` or `log_area` as (draws, years, regions); `centre` adds x, y."""
        batches = self._batches.get((kind, quantity))
        return np.concatenate(batches) if batches else None

    def enough(self, count: int) -> int:
        """How many draws the errors need, judging by the `count` that were made."""
        if self._tangents is None or count >= self._tangents.most_draws:
            return count
        usable, noise = ~self._fit.bounded, 0.0
        for kind, region in itertools.product(self._days, range(len(self._fit.domain.regions))):
            draws = np.concatenate(self._batches[kind, "log_index"])[:, :, region]
            each = self._controlled(draws, kind, region).rescaled(usable).noise()[usable]
            noise = np.maximum(noise, np.mean(each**2))
        times = np.fmin(noise / _NOISE_ALLOWED**2, self._tangents.most_draws / count)
        return count * int(np.ceil(times))

    def covariance(
        self,
        draws: np.ndarray,
        kind: str,
        region: int,
        *,
        part: int | None = None,
        relative: bool = True,
    ) -> np.ndarray:
        """Of `draws` of a log index, or of one `part`. If `relative`, it is to be rescaled."""
        if self._tangents is None:
            return np.cov(draws, rowvar=False)
        controlled = self._controlled(draws, kind, region, part)
        return (controlled.rescaled(~self._fit.bounded) if relative else controlled).covariance()

    def _controlled(
        self, draws: np.ndarray, kind: str, region: int, part: int | None = None
    ) -> Controlled:
        assert self._tangents is not None
        moments = self._tangents.moments(kind, region)
        deviations, exact = zip(*(moments if part is None else [moments[part]]), strict=True)
        return Controlled(draws, np.sum(deviations, axis=0), np.sum(exact, axis=0))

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
                if self.distribution is not None:
                    found[kind, "centre"].append(self.distribution.centres(cells, totals))
                    found[kind, "log_area"].append(self.distribution.log_areas(cells, totals))
        for key, periods in found.items():
            self._batches[key].append(np.stack(periods, axis=1))

    def _day_numbers(self, days: pd.Series | None) -> list[int] | None:
        if days is None or not self._fit.has_daily_field:
            return None
        return [(day - self._fit.periods.days(at)[0]).days for at, day in enumerate(days)]


def _on_day(values: np.ndarray, day: int | None) -> np.ndarray:
    """Reduce (draws, days, cells) to one day, or to the mean over all days."""
    if day is None or values.shape[1] == 1:
        return values.mean(axis=1).astype(float)
    return values[:, day].astype(float)
