"""Sample the length model, check that it converged, and summarise its draws."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import softmax

from cpue.engine.sampling import Chains, Progress, convergence, sample_model
from cpue.errors import FitError, Notice
from cpue.models.lengths.compositions import WHOLE_STOCK, Compositions
from cpue.models.lengths.model import Layout, build_model, cosines
from cpue.models.lengths.samples import Samples
from cpue.models.lengths.settings import LengthFrequencySettings

_GOOD_R_HAT, _WORST_R_HAT = 1.01, 1.05
_MOST_DIVERGENT = 0.02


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
        var_names=kept + ["area_variance"] * ("area" in layout.effects),
        progress=progress,
        **settings.model_dump(include={"chains", "tune", "draws", "seed", "target_accept"}),
    )
    return summarise(chains, samples, layout, settings.seed)


def summarise(chains: Chains, samples: Samples, layout: Layout, seed: int) -> LengthFit:
    effects = _effects(chains, layout)
    waves = cosines(len(samples.edges))[1:]
    checks = pd.concat([effects, convergence(chains.draws["cells"] @ waves)])
    sampler = {
        "draws": len(chains.pooled("sd")),
        "largest_r_hat": float(checks["r_hat"].max(skipna=False)),
        "smallest_ess": float(checks["ess_bulk"].min()),
        "divergences": chains.divergences,
    }
    notices = _judge(sampler)
    clr = _typical_area(chains, layout, np.random.default_rng(seed)) @ waves
    parts = [
        _tables(region, draws, rows, samples, layout)
        for region, draws, rows in _by_region(clr, samples, layout)
    ]
    table, covariance = (pd.concat(part, ignore_index=True) for part in zip(*parts, strict=True))
    return LengthFit(Compositions(table, covariance), effects, sampler, notices)


def _effects(chains: Chains, layout: Layout) -> pd.DataFrame:
    names = [f"{kind}[{effect}]" for kind in ("sd", "smoothness") for effect in layout.effects]
    kinds = ("sd", "smoothness", "concentration")
    draws = np.concatenate([np.atleast_3d(chains.draws[kind]) for kind in kinds], axis=2)
    estimate, lower, upper = np.quantile(draws, [0.5, 0.025, 0.975], axis=(0, 1))
    table = {"name": [*names, "concentration"], "estimate": estimate}
    return pd.DataFrame(table | {"lower": lower, "upper": upper}).join(convergence(draws))


def _judge(sampler: dict[str, float]) -> tuple[Notice, ...]:
    r_hat, divergences = sampler["largest_r_hat"], sampler["divergences"]
    state = f"the largest R-hat is {r_hat:.3f}, and {divergences} draws diverged."
    remedy = "Raise `draws` and `tune` for R-hat, and `target_accept` for divergences."
    if not r_hat <= _WORST_R_HAT or divergences > _MOST_DIVERGENT * sampler["draws"]:
        raise FitError(f"The length model did not converge: {state} {remedy}")
    if r_hat > _GOOD_R_HAT or divergences:
        return (Notice("lengths-mixing", f"The sampling is not quite clean: {state}", remedy),)
    return ()


def _typical_area(chains: Chains, layout: Layout, rng: np.random.Generator) -> np.ndarray:
    """Draw × region × year × cosine, for an area whose effect is zero.

    The model's cells are means over the sampled areas, which miss their region's by chance.
    """
    cells = chains.pooled("cells")
    cells = cells.reshape(len(cells), len(layout.regions), len(layout.years), -1)
    if "area" not in layout.effects:
        return cells
    variance = chains.pooled("area_variance")[:, None] / np.bincount(layout.region_of_area)[:, None]
    return cells + rng.normal(0, np.sqrt(variance))[:, :, None]


def _by_region(
    clr: np.ndarray, samples: Samples, layout: Layout
) -> list[tuple[str, np.ndarray, np.ndarray]]:
    """Each region's draws and samples. The whole stock weights regions by their samples."""
    rows = np.array([samples.labels["region"] == region for region in layout.regions])
    shares = rows.mean(axis=1)
    whole = (WHOLE_STOCK, np.einsum("drys,r->dys", clr, shares), rows.any(axis=0))
    regions = [(name, clr[:, i], rows[i]) for i, name in enumerate(layout.regions)]
    return [whole, *(region for region in regions if region[0] != WHOLE_STOCK)]


def _tables(
    region: str, clr: np.ndarray, rows: np.ndarray, samples: Samples, layout: Layout
) -> tuple[pd.DataFrame, pd.DataFrame]:
    in_year = rows & (samples.labels["fishing_year"].to_numpy() == np.c_[layout.years])
    counts, bins = in_year @ samples.counts, len(samples.edges)
    measured = counts.sum(axis=1, keepdims=True)
    shares = softmax(clr, axis=2)
    lower, upper = np.quantile(shares, [0.025, 0.975], axis=0)
    values = {
        "proportion": shares.mean(axis=0),
        "lower": lower,
        "upper": upper,
        "clr": clr.mean(axis=0),
        "clr_se": clr.std(axis=0, ddof=1),
        "raw_proportion": counts / np.where(measured > 0, measured, np.nan),
        "n_samples": in_year.sum(axis=1).repeat(bins),
        "n_measured": measured.repeat(bins),
    }
    axes = {"region": [region], "fishing_year": layout.years, "length": samples.edges}

    error = clr - clr.mean(axis=0)
    shared = error[:, measured[:, 0] > 0].mean(axis=1, keepdims=True)
    covariances = {
        "covariance": _covariance(error),
        "shared": _covariance(shared).repeat(len(layout.years), axis=0),
        "own": _covariance(error - shared),
    }
    return _long(axes, values), _long(axes | {"other_length": samples.edges}, covariances)


def _covariance(error: np.ndarray) -> np.ndarray:
    return error.transpose(1, 2, 0) @ error.transpose(1, 0, 2) / (len(error) - 1)


def _long(axes: dict, values: dict[str, np.ndarray]) -> pd.DataFrame:
    labels = pd.MultiIndex.from_product(axes.values(), names=list(axes)).to_frame(index=False)
    return labels.assign(**{name: array.ravel() for name, array in values.items()})
