"""From posterior draws to each region and year's composition, and its error."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import softmax

from cpue.engine.sampling import Chains
from cpue.models.lengths.compositions import WHOLE_STOCK, Compositions
from cpue.models.lengths.model import Layout, cosines
from cpue.models.lengths.samples import Samples


@dataclass(frozen=True)
class _Fitted:
    """The model's view of the samples. Draws are on the clr scale."""

    cells: np.ndarray  # draw × cell × bin
    areas: np.ndarray  # draw × area × bin
    worth: np.ndarray  # by sample: its effective number of animals
    samples: Samples
    layout: Layout

    def mean_over(self, rows: np.ndarray) -> np.ndarray:
        """Draw × bin: the fitted clr, averaged over the marked samples."""
        weights, layout = rows * self.worth / self.worth[rows].sum(), self.layout
        return (
            np.bincount(layout.cell, weights, self.cells.shape[1]) @ self.cells
            + np.bincount(layout.area, weights, self.areas.shape[1]) @ self.areas
        )

    def scoring_step(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The shift in clr that the marked samples alone ask for, and its sampling covariance."""
        cells, areas = self.layout.cell[rows], self.layout.area[rows]
        fitted = softmax(self.cells[:, cells].mean(0) + self.areas[:, areas].mean(0), axis=1)
        counts, worth = self.samples.counts[rows], self.worth[rows]
        score = worth @ (counts / counts.sum(axis=1, keepdims=True) - fitted)
        information = np.diag(worth @ fitted) - (fitted.T * worth) @ fitted
        waves = cosines(len(score))[1:]
        covariance = waves.T @ np.linalg.solve(waves @ information @ waves.T, waves)
        return covariance @ score, covariance


def summarise_compositions(
    chains: Chains, samples: Samples, layout: Layout, seed: int
) -> Compositions:
    waves = cosines(len(samples.edges))[1:]
    cells = chains.pooled("cells") @ waves
    areas = np.zeros((len(cells), len(layout.region_of_area), len(samples.edges)))
    typical = cells.reshape(len(cells), len(layout.regions), len(layout.years), -1)
    if "area" in layout.effects:
        # The model's cells are means over the sampled areas, which miss their region's by chance.
        areas, per_region = chains.pooled("areas") @ waves, np.bincount(layout.region_of_area)
        sd = np.sqrt(chains.pooled("area_variance")[:, None] / per_region[:, None])
        typical = typical + (np.random.default_rng(seed).normal(0, sd) @ waves)[:, :, None]
    measured, beta = samples.counts.sum(axis=1), np.median(chains.pooled("concentration"))
    fitted = _Fitted(cells, areas, measured * (1 + beta) / (measured + beta), samples, layout)

    rows = np.array([samples.labels["region"] == region for region in layout.regions])
    whole = np.einsum("drys,r->dys", typical, rows.mean(axis=1))
    regions = {WHOLE_STOCK: (whole, np.ones(len(measured), dtype=bool))}
    regions |= {name: (typical[:, i], rows[i]) for i, name in enumerate(layout.regions)}
    parts = [_tables(name, clr, own_rows, fitted) for name, (clr, own_rows) in regions.items()]
    return Compositions(*(pd.concat(part, ignore_index=True) for part in zip(*parts, strict=True)))


def _tables(
    region: str, clr: np.ndarray, rows: np.ndarray, fitted: _Fitted
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """`clr` is draw × year × bin, and `rows` marks the region's samples."""
    samples, years = fitted.samples, fitted.layout.years
    in_year = rows & (samples.labels["fishing_year"].to_numpy() == np.c_[years])
    counts, bins = in_year @ samples.counts, len(samples.edges)
    measured = counts.sum(axis=1, keepdims=True)
    shares = softmax(clr, axis=2)
    lower, upper = np.quantile(shares, [0.025, 0.975], axis=0)
    unshrunk, own, shared = _unshrunk(clr, in_year, fitted)
    values = {
        "proportion": shares.mean(axis=0),
        "lower": lower,
        "upper": upper,
        "clr": clr.mean(axis=0),
        "clr_se": clr.std(axis=0, ddof=1),
        "unshrunk_clr": unshrunk,
        "raw_proportion": counts / np.where(measured > 0, measured, np.nan),
        "n_samples": in_year.sum(axis=1).repeat(bins),
        "n_measured": measured.repeat(bins),
    }
    axes = {"region": [region], "fishing_year": years, "length": samples.edges}
    covariances = {"covariance": _covariance(clr), "unshrunk_own": own, "unshrunk_shared": shared}
    return _long(axes, values), _long(axes | {"other_length": samples.edges}, covariances)


def _unshrunk(clr: np.ndarray, in_year: np.ndarray, fitted: _Fitted) -> tuple[np.ndarray, ...]:
    """Each sampled year's clr from its own samples, adjusted only for where they were taken.

    Posterior means are pulled towards other years and regions, so a model that fits them as data
    underrates real differences. One Fisher scoring step undoes that. The error is the year's
    sampling error, plus that of the adjustment, most of which all years share.
    """
    years, bins = clr.shape[1:]
    mean = np.full((years, bins), np.nan)
    own, shared = np.full((2, years, bins, bins), np.nan)
    sampled = np.flatnonzero(in_year.any(axis=1))
    for year in sampled:
        step, own[year] = fitted.scoring_step(in_year[year])
        mean[year] = clr[:, year].mean(axis=0) + step
    adjustment = np.stack([clr[:, y] - fitted.mean_over(in_year[y]) for y in sampled], axis=1)
    common = adjustment.mean(axis=1, keepdims=True)
    own[sampled] += _covariance(adjustment - common)
    shared[sampled] = _covariance(common)
    return mean, own, shared


def _covariance(draws: np.ndarray) -> np.ndarray:
    """Year × bin × bin, from draw × year × bin."""
    error = draws - draws.mean(axis=0)
    return error.transpose(1, 2, 0) @ error.transpose(1, 0, 2) / (len(error) - 1)


def _long(axes: dict, values: dict[str, np.ndarray]) -> pd.DataFrame:
    labels = pd.MultiIndex.from_product(axes.values(), names=list(axes)).to_frame(index=False)
    return labels.assign(**{name: array.ravel() for name, array in values.items()})
