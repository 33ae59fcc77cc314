"""The Dirichlet-multinomial model of samples, with year, region, region × year and area effects.

    counts[i] ~ DM(n[i], β softmax(Π + ω_year + ω_region + ω_region×year + ω_area))

Each effect is a smooth random curve over the bins: its kth cosine has a variance in proportion to
k^(−2 smoothness). Years and regions are rotated to orthonormal contrasts, in which the first three
effects add up to independent terms. That is the same prior, without its redundant directions.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.fft import dct
from scipy.special import softmax

from cpue.engine.sampling import Chains, Progress, convergence, sample_model
from cpue.errors import FitError, Notice
from cpue.inference import UNUSABLE, Verdict
from cpue.models.lengths.samples import WHOLE_STOCK, Compositions, LengthFrequencySettings, Samples

_TYPICAL_CONCENTRATION = 200.0


@dataclass(frozen=True)
class Layout:
    """Where each sample belongs. A cell is a region and year, with the year changing fastest."""

    regions: list[str]
    years: list[int]
    cell: np.ndarray  # by sample
    area: np.ndarray  # by sample
    region_of_area: np.ndarray

    @classmethod
    def of(cls, labels: pd.DataFrame) -> "Layout":
        region, regions = pd.factorize(labels["region"], sort=True)
        year, years = pd.factorize(labels["fishing_year"], sort=True)
        area = labels.groupby(["region", "area"]).ngroup().to_numpy()
        region_of_area = np.zeros(area.max() + 1, dtype=int)
        region_of_area[area] = region
        return cls(list(regions), list(years), region * len(years) + year, area, region_of_area)

    @property
    def effects(self) -> list[str]:
        regional = ["region", "region × year"] if len(self.regions) > 1 else []
        has_areas = len(self.region_of_area) > len(self.regions)
        return ["year", *regional, *(["area"] if has_areas else [])]


def cosines(size: int) -> np.ndarray:
    """An orthonormal cosine basis, by rows: a constant, then rising frequencies."""
    return dct(np.eye(size), axis=0, norm="ortho")


def build_model(samples: Samples, layout: Layout, effect_scale: float) -> Any:
    """Its variables `cells` and `areas` are on the clr scale, as coefficients of the cosines."""
    from cpue.engine.tape import pm, pt

    counts, effects = samples.counts, layout.effects
    bins, totals = counts.shape[1], counts.sum(axis=1)
    waves = cosines(bins)[1:]
    information = np.sum(totals / (1 + totals / _TYPICAL_CONCENTRATION)) / bins
    with pm.Model() as model:
        sd = pm.HalfNormal("sd", effect_scale, shape=len(effects), initval=[0.2] * len(effects))
        smoothness = pm.LogNormal("smoothness", np.log(1.2), 0.4, shape=len(effects))
        spectrum = pt.exp(-2 * smoothness[:, None] * np.log(np.arange(1, bins)))
        variance = spectrum * (bins * sd**2 / spectrum.sum(axis=1))[:, None]

        rotation, shares = _contrasts(layout)
        pooled = waves @ np.log(counts.sum(axis=0) + 0.5)
        mean = pm.Normal("mean", 0.0, 5.0 * np.sqrt(bins), shape=bins - 1, initval=pooled)
        contrasts = _effect("contrast", shares @ variance, shares.shape[0], bins, information)
        cells = pm.Deterministic("cells", mean + rotation @ contrasts)
        # Products with indicator matrices compile and run faster than indexing.
        predictor = np.eye(len(rotation))[layout.cell] @ cells
        if "area" in effects:
            area_variance = pm.Deterministic("area_variance", variance[-1])
            same_region = layout.region_of_area[:, None] == layout.region_of_area
            centring = np.eye(len(same_region)) - same_region / same_region.sum(axis=1)
            areas = _effect("area", area_variance, len(centring), bins, information)
            areas = pm.Deterministic("areas", centring @ areas)
            predictor += np.eye(len(centring))[layout.area] @ areas

        concentration = pm.LogNormal("concentration", np.log(_TYPICAL_CONCENTRATION), 1.5)
        odds = pt.exp(predictor @ waves)
        alpha = odds * (concentration / odds.sum(axis=1))[:, None]
        pm.DirichletMultinomial("counts", n=totals, a=alpha, observed=counts)
    return model


def _contrasts(layout: Layout) -> tuple[np.ndarray, np.ndarray]:
    """Cell × contrast, and how much of each effect's variance each contrast holds."""
    regions, years = len(layout.regions), len(layout.years)
    region, year = np.divmod(np.arange(1, regions * years), years)
    shares = {
        "year": regions * (region == 0),
        "region": years * (year == 0),
        "region × year": np.ones(len(year)),
        "area": np.zeros(len(year)),
    }
    rotation = np.kron(cosines(regions), cosines(years))[1:].T
    return rotation, np.column_stack([shares[name] for name in layout.effects]).astype(float)


def _effect(name: str, variance: Any, levels: int, bins: int, information: float) -> Any:
    """Normal(0, variance): centred where the data outweigh the prior, and non-centred elsewhere.

    `information` only has to be roughly right. It changes the sampler's speed, not the model.
    """
    from cpue.engine.tape import pm

    stretch = 1 + variance * information / levels
    scaled = pm.Normal(name, 0.0, stretch**0.5, shape=(levels, bins - 1))
    return scaled * (variance / stretch) ** 0.5


@dataclass(frozen=True)
class _Fitted:
    """The fitted compositions. Draws are on the centred log-ratio (clr) scale."""

    cells: np.ndarray  # draw × cell × bin
    areas: np.ndarray  # draw × area × bin
    effective_size: np.ndarray  # by sample: its effective number of animals
    samples: Samples
    layout: Layout

    def mean_over(self, rows: np.ndarray) -> np.ndarray:
        """Draw × bin: the fitted clr, averaged over the marked samples."""
        weights, layout = rows * self.effective_size / self.effective_size[rows].sum(), self.layout
        return (
            np.bincount(layout.cell, weights, self.cells.shape[1]) @ self.cells
            + np.bincount(layout.area, weights, self.areas.shape[1]) @ self.areas
        )

    def scoring_step(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """One Fisher scoring step in the clr from the marked samples, and its covariance."""
        cells, areas = self.layout.cell[rows], self.layout.area[rows]
        fitted = softmax(self.cells[:, cells].mean(0) + self.areas[:, areas].mean(0), axis=1)
        counts, worth = self.samples.counts[rows], self.effective_size[rows]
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


_REMEDY = "Raise `draws` and `tune`; for divergences, raise `target_accept`."


@dataclass(frozen=True)
class LengthFit:
    compositions: Compositions
    effects: pd.DataFrame  # name, estimate, lower, upper, r_hat, ess_bulk, ess_tail
    sampler: dict[str, float]
    notices: tuple[Notice, ...]


def fit_lengths(
    samples: Samples, settings: LengthFrequencySettings, progress: Progress | None = None
) -> LengthFit:
    layout = Layout.of(samples.labels)
    kept = ["cells", "sd", "smoothness", "concentration"]
    chains = sample_model(
        build_model(samples, layout, settings.effect_scale),
        var_names=kept + (["areas", "area_variance"] if "area" in layout.effects else []),
        progress=progress,
        **settings.model_dump(include={"chains", "tune", "draws", "seed", "target_accept"}),
    )
    effects = _effects(chains, layout)
    waves = cosines(len(samples.edges))[1:]
    checks = pd.concat(
        [effects, convergence(chains.draws["cells"] @ waves).assign(name="compositions")]
    )
    sampler = {
        "draws": len(chains.pooled("sd")),
        "largest_r_hat": float(checks["r_hat"].max(skipna=False)),
        "smallest_ess": float(checks["ess_bulk"].min()),
        "divergences": chains.divergences,
    }
    notices = _judge(
        Verdict(
            checks.assign(parameter=checks["name"]), chains.divergences, len(chains.pooled("sd"))
        )
    )
    return LengthFit(
        summarise_compositions(chains, samples, layout, settings.seed), effects, sampler, notices
    )


def _effects(chains: Chains, layout: Layout) -> pd.DataFrame:
    names = [f"{kind}[{effect}]" for kind in ("sd", "smoothness") for effect in layout.effects]
    kinds = ("sd", "smoothness", "concentration")
    draws = np.concatenate([np.atleast_3d(chains.draws[kind]) for kind in kinds], axis=2)
    estimate, lower, upper = np.quantile(draws, [0.5, 0.025, 0.975], axis=(0, 1))
    table = {"name": [*names, "concentration"], "estimate": estimate}
    return pd.DataFrame(table | {"lower": lower, "upper": upper}).join(convergence(draws))


def _judge(verdict: Verdict) -> tuple[Notice, ...]:
    if faults := verdict.faults(UNUSABLE):
        raise FitError(
            f"The length model did not converge: {'; '.join(faults.values())}. {_REMEDY}"
        )
    return (verdict.notice(_REMEDY),)
