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

from cpue.models.lengths.samples import Samples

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
        return ["year", *regional, *["area"] * has_areas]


def cosines(size: int) -> np.ndarray:
    """Orthonormal rows: a constant, then ever quicker waves that sum to zero."""
    return dct(np.eye(size), axis=0, norm="ortho")


def build_model(samples: Samples, layout: Layout, effect_scale: float) -> Any:
    """Its variables `cells` and `areas` are on the clr scale, as coefficients of the cosines."""
    import pymc as pm
    import pytensor.tensor as pt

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
    import pymc as pm

    stretch = 1 + variance * information / levels
    scaled = pm.Normal(name, 0.0, stretch**0.5, shape=(levels, bins - 1))
    return scaled * (variance / stretch) ** 0.5
