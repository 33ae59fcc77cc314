"""Synthetic surveys of a square of ground, whose Matérn fields are drawn by Fourier transform."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import fft, ndimage, special

SIDE = 100.0  # km
_POINTS = 512  # across twice the side, so that the fields do not wrap round


@dataclass(frozen=True)
class Survey:
    family: str = "tweedie"
    tows: int = 1200
    years: int = 6
    reach: float = 20.0
    sds: tuple[float, float] = (1.2, 0.7)  # lasting and yearly
    yearly: str = "independent"
    is_clustered: bool = False
    ratio: float = 1.0  # of the longest range to the shortest
    bearing: float = 0.0  # of the longest
    cells_across: int = 30
    seed: int = 1

    def draw(self) -> tuple[pd.DataFrame, pd.DataFrame, np.ndarray]:
        """The tows, the grid, and each year's true total over it."""
        rng = np.random.default_rng(self.seed)
        places, year = rng.uniform(0, SIDE, (self.tows, 2)), np.arange(self.tows) % self.years
        if self.is_clustered:
            centres = rng.uniform(0, SIDE, (12, 2))[rng.integers(12, size=self.tows)]
            near = rng.normal(centres, SIDE / 20) % SIDE
            places = np.where(rng.random((self.tows, 1)) < 0.7, near, places)
        steps = (np.arange(self.cells_across) + 0.5) * SIDE / self.cells_across
        cells = np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 2)
        lasting, yearly = self.sds[0] * self.field(rng), self.field(rng)
        kept, fresh = {"independent": (0, 1), "ar1": (0.8, 0.6), "random-walk": (1, 1)}[self.yearly]
        eta, totals = np.empty(self.tows), []
        for number, level in enumerate(rng.normal(0.5, 0.3, self.years)):
            surface = level + lasting + self.sds[1] * yearly
            eta[year == number] = at(surface, places[year == number])
            totals.append(self._mean(at(surface, cells)).sum() * SIDE**2 / len(cells))
            yearly = kept * yearly + fresh * self.field(rng)
        tows = {"year": 2001 + year, "x": places[:, 0], "y": places[:, 1]}
        grid = pd.DataFrame(cells, columns=["x", "y"])
        return pd.DataFrame(tows).assign(catch=self.observe(eta, rng)), grid, np.array(totals)

    def field(self, rng: np.random.Generator) -> np.ndarray:
        """A Matérn field with variance 1 and smoothness 1, whose spectrum is (κ² + ω²)⁻²."""
        waves = 2 * np.pi * fft.fftfreq(_POINTS, 2 * SIDE / _POINTS)
        east, north, turn = waves[:, None], waves, np.radians(self.bearing)
        along = east * np.sin(turn) + north * np.cos(turn)
        across = east * np.cos(turn) - north * np.sin(turn)
        root = 1 / (8 / self.reach**2 + along**2 * self.ratio + across**2 / self.ratio)
        noise = fft.fft2(rng.standard_normal(root.shape))
        return fft.ifft2(noise * root).real / np.sqrt(np.mean(root**2))

    def observe(self, eta: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        if self.family == "tweedie":  # dispersion 2, power 1.5
            return rng.gamma(rng.poisson(np.exp(eta / 2)), np.exp(eta / 2))
        is_delta = self.family.startswith("delta-")
        amount = np.exp(eta / 2 if is_delta else eta)
        if self.family.endswith("gamma"):
            amount = rng.gamma(1.5, amount / 1.5)
        else:
            amount = amount * rng.lognormal(-0.32, 0.8, len(eta))
        return amount * (rng.random(len(eta)) < special.expit(eta)) if is_delta else amount

    def _mean(self, eta: np.ndarray) -> np.ndarray:
        is_delta = self.family.startswith("delta-")
        return special.expit(eta) * np.exp(eta / 2) if is_delta else np.exp(eta)


def at(field: np.ndarray, places: np.ndarray) -> np.ndarray:
    return ndimage.map_coordinates(field, places.T * _POINTS / (2 * SIDE), order=1)
