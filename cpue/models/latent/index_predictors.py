"""Predict each part of a model at an index's cells and periods, under standard conditions."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from cpue.engine.conditional import Windows
from cpue.engine.posterior import ControlVariate, Draws
from cpue.errors import InputError, listing
from cpue.fitted import Domain, IndexBatch
from cpue.fitted.model import Days
from cpue.models.latent.design import varies_in_time
from cpue.models.latent.prediction import (
    StaticPredictor,
    groups_when_present,
    is_poisson_link,
    joint_draws,
)
from cpue.models.latent.solved import Solved
from cpue.models.terms.fields import FieldTerm


class FieldOnDomain:
    """A field term, evaluated at the cells and periods that an index sums over."""

    def __init__(self, term: FieldTerm, domain: Domain, records: pd.DataFrame) -> None:
        self._term, self._sites = term, term.sites(domain.cells)
        self._region_sites = self._sites.T @ domain.shares
        numbers, of_time = domain.periods.numbers, term.period_of_time
        self._times = [slice(*np.searchsorted(of_time, [n, n + 1])) for n in numbers]
        fished = np.unique(term.times(records))
        inside = of_time[fished] == numbers[:, None]
        self._fished_times = np.zeros((len(numbers), len(of_time)))
        self._fished_times[:, fished] = inside / inside.sum(axis=1, keepdims=True)

    def base(self, values: np.ndarray) -> np.ndarray:
        """Return the field's mean over each region and over each period's fished times."""
        return self._fished_times @ (values @ self._region_sites.astype(values.dtype))

    def base_windows(self, slopes: np.ndarray, region: int) -> Windows:
        """Return windows whose sums are `base` in one region, times each period's slope."""
        weights = np.outer(slopes @ self._fished_times, self._region_sites[:, region])
        return Windows(self._starts, weights)

    def cell_windows(self, slopes: Sequence[np.ndarray]) -> Windows:
        """Return windows that weight the field by each period's slopes, given as (days, cells)."""
        weights = np.zeros(self._term.field.shape)
        for times, each in zip(self._times, slopes, strict=True):
            weights[times] = each @ self._sites
        return Windows(self._starts, weights)

    @property
    def _starts(self) -> np.ndarray:
        return np.array([0, *(times.start for times in self._times[1:])])

    def added_to(self, eta: np.ndarray, values: np.ndarray, period: int) -> np.ndarray:
        """Add the field to one period's linear predictor, giving (draws, days, cells)."""
        at_cells = self._term.at_cells(values[:, self._times[period]], self._sites)
        return eta.astype(values.dtype, copy=False) + at_cells


class IndexPredictors:
    """The predictors that the indices need from one part of a model."""

    def __init__(self, part: Solved, domain: Domain, records: pd.DataFrame) -> None:
        self.part, self._domain, self._records = part, domain, records
        self.by_period = StaticPredictor.at(part, domain.periods.rows())

    @cached_property
    def fields(self) -> list[FieldOnDomain]:
        return [
            FieldOnDomain(each, self._domain, self._records) for each in self.part.design.fields
        ]

    @cached_property
    def cells(self) -> StaticPredictor:
        """Every cell in every period, under standard conditions."""
        predictor = StaticPredictor.at(self.part, self._domain.rows)
        self.require_determined(predictor)
        return predictor

    @cached_property
    def base(self) -> list[StaticPredictor]:
        """The year effect; then, for each region, the mean of its cells on the link scale."""
        regions = range(1, len(self._domain.regions))
        return [self.by_period, *(self.cells.averaged(self._domain.averaging(r)) for r in regions)]

    @property
    def has_trend(self) -> bool:
        has_process = any(term.varies_in_time for term in self.part.design.fields)
        return has_process or self._varies_in_time(_columns(self.by_period))

    @property
    def has_local_field(self) -> bool:
        """Whether a field gives places trends of their own."""
        return any(t.varies_in_time and t.field.shape[1] > 1 for t in self.part.design.fields)

    @cached_property
    def has_local_trends(self) -> bool:
        """Whether one cell's trend can differ from another's."""
        if self.has_local_field:
            return True
        count, columns = len(self._domain.cells), _columns(self.cells)
        first_cells = np.repeat(count * np.arange(len(self._domain.periods)), count)
        return self._varies_in_time(columns - columns[first_cells])

    def require_determined(self, predictor: StaticPredictor) -> None:
        if not self._varies_in_time(predictor.undetermined):
            return
        design = self.part.design
        terms = [t for t in design.terms if len(t.kept) < t.candidates.shape[1]]
        labels = listing(term.label for term in terms if term.term != design.time)
        unlinked = " ".join(n.message for n in design.notices if n.code == "unlinked-years")
        kind = self._domain.periods.kind
        remedy = (
            "Standardise each group of years as its own series, or match the codes across the break"
            if unlinked
            else f"Merge levels so that each has records in every {kind}"
        )
        raise InputError(
            f"The records do not determine the index: {labels} is aliased with the "
            f"{kind.replace('year', 'fishing year')}. "
            f"{unlinked or f'Some of its levels have no records in some {kind}s.'} {remedy}; or "
            "make the term a random effect, (1|…), which assumes that its levels are alike on "
            "average."
        )

    def _varies_in_time(self, rows: sparse.csr_array) -> bool:
        return varies_in_time(rows, len(self._domain.periods))


def _columns(predictor: StaticPredictor) -> sparse.csr_array:
    return sparse.hstack([predictor.matrix, sparse.csr_array(predictor.zeros)], format="csr")


@dataclass(frozen=True)
class Batch:
    """The `IndexBatch` of a latent model."""

    predictors: Sequence[IndexPredictors]
    draws: Sequence[Draws]
    rng: np.random.Generator

    def base(self) -> list[np.ndarray]:
        etas = []
        for own, draws in zip(self.predictors, self.draws, strict=True):
            etas.append(np.stack([each.with_zeros(draws, self.rng) for each in own.base], axis=-1))
            for field, values in zip(own.fields, own.part.fields_of(draws), strict=True):
                etas[-1] += field.base(values)
        return log_means(self.predictors, etas)

    def cells(self, period: int) -> list[np.ndarray]:
        etas = []
        for own, draws, static in zip(self.predictors, self.draws, self._static, strict=True):
            etas.append(static[:, period, None])
            for field, values in zip(own.fields, own.part.fields_of(draws), strict=True):
                etas[-1] = field.added_to(etas[-1], values, period)
        return [np.exp(each) for each in log_means(self.predictors, etas)]

    @cached_property
    def _static(self) -> list[np.ndarray]:
        """As (draws, periods, cells)."""
        pairs = zip(self.predictors, self.draws, strict=True)
        etas = [own.cells.with_zeros(draws, self.rng) for own, draws in pairs]
        periods = self.predictors[0].by_period.matrix.shape[0]
        return [eta.reshape(len(eta), periods, -1) for eta in etas]


def log_means(
    predictors: Sequence[IndexPredictors], etas: Sequence[np.ndarray]
) -> list[np.ndarray]:
    """Each part's log expectation, from its linear predictor."""
    parts = [each.part for each in predictors]
    if len(parts) == 1 and parts[0].family.link == "cloglog":
        return list(etas)  # the log density, which does not saturate as the probability does
    if is_poisson_link(parts):
        etas = [etas[0], etas[1] + groups_when_present(parts[0].family, etas[0])]
    return [p.family.log_mean(eta, p.standard_phi) for p, eta in zip(parts, etas, strict=True)]


_DIFFERENCE = 1e-5
_AFFORDABLE, _RECORD_COST = 1e8, 3  # in values of a field


class LatentTangents:
    """Control variates for the indices of a model whose parts each have at most a daily field."""

    def __init__(
        self, predictors: Sequence[IndexPredictors], domain: Domain, days: Mapping[str, Days]
    ) -> None:
        self._predictors, self._domain = predictors, domain
        self._fields = [each.part.mean_fields() for each in predictors]
        cells = sum(values.size for fields in self._fields for values in fields)
        cost = cells + _RECORD_COST * len(predictors[0].part.rows)
        self.most_draws = int(np.clip(_AFFORDABLE / cost, 1000, 8000)) if cells else 0
        self._controls = {
            (kind, region): self._base(region) if kind == "base" else self._summed(region, at)
            for kind, at in days.items()
            for region in range(len(domain.regions))
        }

    def draws(self, count: int, rng: np.random.Generator) -> Iterator[IndexBatch]:
        for own in self._controls.values():
            own[:] = [ControlVariate(each.effects, each.windows) for each in own]
        parts = [each.part for each in self._predictors]
        by_part = list(zip(*self._controls.values(), strict=True))
        for draws in joint_draws(parts, count, len(self._domain.rows), rng, by_part):
            yield Batch(self._predictors, draws, rng)

    def moments(self, kind: str, region: int) -> list[tuple[np.ndarray, np.ndarray]]:
        return [
            (np.vstack(c.deviations), np.array(c.covariance)) for c in self._controls[kind, region]
        ]

    def slopes(self, kind: str, region: int) -> list[np.ndarray]:
        """Return each part's derivatives of the log index by its effects, as (periods, effects)."""
        return [control.effects for control in self._controls[kind, region]]

    def _base(self, region: int) -> list[ControlVariate]:
        etas = [
            own.base[region].mean()
            + sum(f.base(values)[:, region] for f, values in zip(own.fields, fields, strict=True))
            for own, fields in zip(self._predictors, self._fields, strict=True)
        ]
        return [
            ControlVariate(
                own.base[region].slopes(sparse.diags_array(slopes)),
                own.fields[0].base_windows(slopes, region) if own.fields else None,
            )
            for own, slopes in zip(self._predictors, self._logs_and_slopes(etas)[1], strict=True)
        ]

    def _summed(self, region: int, days: Days) -> list[ControlVariate]:
        count = len(self._domain.periods)
        statics = [own.cells.mean().reshape(count, 1, 1, -1) for own in self._predictors]
        by_period = []
        for period in range(count):
            etas = [static[period] for static in statics]
            for at, (own, fields) in enumerate(zip(self._predictors, self._fields, strict=True)):
                for field, values in zip(own.fields, fields, strict=True):
                    etas[at] = field.added_to(etas[at], values[None], period)
            logs, slopes = self._logs_and_slopes([eta[0] for eta in etas])
            amounts = np.exp(logs - logs.max()) * self._domain.weights[:, region]
            if days is not None:
                amounts *= np.arange(len(amounts))[:, None] == days[period]
            by_period.append([each * amounts / amounts.sum() for each in slopes])
        return [
            ControlVariate(
                own.cells.slopes(sparse.block_diag([s.sum(axis=0)[None] for s in slopes], "csr")),
                own.fields[0].cell_windows(slopes) if own.fields else None,
            )
            for own, slopes in zip(self._predictors, zip(*by_period, strict=True), strict=True)
        ]

    def _logs_and_slopes(self, etas: list[np.ndarray]) -> tuple[np.ndarray, list[np.ndarray]]:
        """The log of the expected catch, and its slope by each part's linear predictor."""

        def logs(moved: int | None) -> np.ndarray:
            shifted = [eta + _DIFFERENCE * (at == moved) for at, eta in enumerate(etas)]
            return np.asarray(sum(log_means(self._predictors, shifted)))

        centre = logs(None)
        return centre, [(logs(at) - centre) / _DIFFERENCE for at in range(len(etas))]
