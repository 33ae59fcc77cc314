"""Each log index's tangent at the posterior mean. Being linear, it has an exact covariance."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from scipy import sparse

from cpue.engine.marginal.control import Control
from cpue.fitted import Domain, IndexBatch
from cpue.fitted.model import Days
from cpue.models.latent.index_predictors import Batch, IndexPredictors, log_means
from cpue.models.latent.prediction import joint_draws

_DIFFERENCE = 1e-5
_AFFORDABLE, _RECORD_COST = 1e8, 3  # in values of a field


class LatentTangents:
    """For parts that have no field, or one daily field."""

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
            own[:] = [Control(each.effects, each.windows) for each in own]
        parts = [each.part for each in self._predictors]
        by_part = list(zip(*self._controls.values(), strict=True))
        for draws in joint_draws(parts, count, len(self._domain.rows), rng, by_part):
            yield Batch(self._predictors, draws, rng)

    def moments(self, kind: str, region: int) -> list[tuple[np.ndarray, np.ndarray]]:
        return [
            (np.vstack(c.deviations), np.array(c.covariance)) for c in self._controls[kind, region]
        ]

    def slopes(self, kind: str, region: int) -> list[np.ndarray]:
        """For each part, those of the log index by its static effects, as (periods, effects)."""
        return [control.effects for control in self._controls[kind, region]]

    def _base(self, region: int) -> list[Control]:
        etas = [
            own.base[region].mean()
            + sum(f.base(values)[:, region] for f, values in zip(own.fields, fields, strict=True))
            for own, fields in zip(self._predictors, self._fields, strict=True)
        ]
        return [
            Control(
                own.base[region].slopes(sparse.diags_array(slopes)),
                own.fields[0].base_windows(slopes, region) if own.fields else None,
            )
            for own, slopes in zip(self._predictors, self._logs_and_slopes(etas)[1], strict=True)
        ]

    def _summed(self, region: int, days: Days) -> list[Control]:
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
            Control(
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
