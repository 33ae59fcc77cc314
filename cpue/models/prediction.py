"""Predict a part's linear predictor at rows that were not fitted."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import sparse

from cpue.engine.posterior import Posterior
from cpue.engine.static import CHUNK_CELLS
from cpue.errors import InputError
from cpue.logbook import Logbook
from cpue.models.fields import field_rows
from cpue.models.fit import Fit, Part
from cpue.models.variables import indicators, model_frame


@dataclass(frozen=True)
class StaticPredictor:
    """(`matrix` + `constant`) @ effects + `unseen` @ independent standard normals."""

    posterior: Posterior
    matrix: sparse.csr_array
    constant: np.ndarray
    unseen: sparse.csr_array
    undetermined: sparse.csr_array

    @classmethod
    def at(cls, part: Part, frame: pd.DataFrame) -> "StaticPredictor":
        """A random effect's unseen level, such as a new vessel, comes from its distribution."""
        rows = part.design.rows(frame)
        unseen = [sparse.csr_array((len(frame), 0))]
        for label, levels in rows.unseen.items():
            if (levels >= 0).any():
                sd = part.posterior.hyperparameters[f"sd {label}"].value
                unseen.append(sd * indicators(levels, levels.max() + 1))
        noise = sparse.hstack(unseen, format="csr")
        return cls(part.posterior, rows.matrix, rows.constant, noise, rows.undetermined)

    def averaged(self, weights: sparse.csr_array) -> "StaticPredictor":
        """Weighted means of the rows; each row of `weights` sums to 1."""
        return replace(
            self,
            matrix=weights @ self.matrix,
            unseen=weights @ self.unseen,
            undetermined=weights @ self.undetermined,
        )

    def contrast_moments(self) -> tuple[np.ndarray, np.ndarray]:
        """The rows' mean and covariance, leaving out the constant that they share."""
        covariance = (
            self.posterior.covariance(self.matrix) + (self.unseen @ self.unseen.T).toarray()
        )
        return self.matrix @ self.posterior.effects, covariance

    def draw(self, effects: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """One row of predictions for each row of `effects`."""
        predictions = self.matrix @ effects.T
        predictions += effects @ self.constant
        if self.unseen.nnz:
            half = rng.standard_normal((self.unseen.shape[1], len(effects) // 2))
            predictions += self.unseen @ np.hstack([half, -half])
        return predictions.T


def batch_size(fit: Fit, cells: int) -> int:
    """An even number of draws whose fields and `cells` predictions stay small."""
    fields = [int(np.prod(part.field.field.shape)) for part in fit.parts if part.field]
    return 2 * int(np.clip(CHUNK_CELLS // 2 // max(cells, *fields, 1), 1, 100))


def predictor_draws(fit: Fit, logbook: Logbook, *, draws: int = 200) -> list[np.ndarray]:
    """Draws (draws, records) of each part's linear predictor for other records, with offsets.

    An unseen level of a fixed factor gets the average level's effect, and a future fishing year
    the last year's. A field reaches only the fitted years and the fit's `extra_years`.
    """
    if draws < 2 or draws % 2:
        raise InputError(f"draws is {draws}. Give an even number of at least 2.")
    frame = model_frame(logbook, [part.formula for part in fit.parts])
    if fit.geography:
        frame = fit.geography.with_positions(frame)
    rng = np.random.default_rng(fit.spec.seed)
    results = []
    for part in fit.parts:
        static, batches = StaticPredictor.at(part, frame), []
        at_records = field_rows(part.field, frame) if part.field else None
        for batch in part.posterior.draws(draws, batch_size(fit, len(frame)), rng):
            batches.append(static.draw(batch.effects, rng))
            if at_records is not None and batch.field is not None:
                batches[-1] += (at_records @ batch.field.reshape(len(batch.field), -1).T).T
        results.append(np.vstack(batches) + part.design.offset(frame))
    return results
