"""From parameters to what drives the population, for the fit and for projections alike."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from cpue.assessment.inputs.sources import Sources
from cpue.assessment.length import curves
from cpue.assessment.length.growth_prior import GrowthPrior, read_growth_prior
from cpue.assessment.length.recursion import Drivers
from cpue.assessment.length.settings import LengthSettings
from cpue.errors import InputError

# By name: tensors, or one draw's arrays. One that may differ by region is a scalar or a vector.
Parameters = Mapping[str, Any]


@dataclass(frozen=True)
class Biology:
    """Each is region × bin, but for `growth`, which is region × bin × next bin."""

    growth: Any
    increment: Any
    increment_sd: Any
    maturity: Any


class Structure:
    def __init__(
        self, options: LengthSettings, regions: int, years: np.ndarray, sources: Sources
    ) -> None:
        self.options, self._each_region = options, np.ones(regions)
        self.edges = options.smallest + options.bin_width * np.arange(options.bins + 1)
        self.lengths = self.edges[:-1] + options.bin_width / 2
        self.tonnes = options.weight_a * self.lengths**options.weight_b / 1000
        self.growth_prior: GrowthPrior | None = None
        if isinstance(options.growth_prior, str):
            self.growth_prior = read_growth_prior(options.growth_prior, self.lengths, sources)
        self._increases = np.zeros(len(years))
        for year, increase in sorted(options.size_increases.items()):
            self._increases[years >= year] = increase
        self.largest_legal_size = (options.legal_size or 0) + self._increases.max()
        if self.largest_legal_size >= self.lengths[-1]:
            raise InputError(
                f"The legal size reaches {self.largest_legal_size:g}, beyond the last bin at "
                f"{self.lengths[-1]:g}. Check the units, or add bins."
            )

    def by_region(self, value: Any) -> Any:
        return value * self._each_region

    def share_over(self, length: float | np.ndarray) -> np.ndarray:
        """The part of each bin that lies above `length`."""
        return ((self.edges[1:] - length) / self.options.bin_width).clip(0, 1)

    def increment(self, xp: Any, p: Parameters, length: np.ndarray, region: np.ndarray) -> Any:
        """The expected annual increment on the Schnute curve."""
        at_alpha, at_beta = (self.by_region(p[name])[region] for name in ("g_alpha", "g_beta"))
        alpha, beta = self.options.alpha, self.options.beta
        return curves.schnute_increment(
            xp, length, at_alpha, at_beta, p["growth_shape"], alpha, beta
        )

    def biology(self, xp: Any, p: Parameters) -> Biology:
        if self.growth_prior:
            log_mean, log_sd, still, maturity = self.growth_prior.curves(xp, p["growth_scores"])
            growth = curves.lognormal_transition(xp, self.edges, log_mean, log_sd, still)
            mean = (1 - still) * xp.exp(log_mean + log_sd**2 / 2)
            sd = mean * (xp.exp(log_sd**2) / (1 - still) - 1) ** 0.5
            return Biology(growth, mean, sd, maturity)
        mean = self.increment(xp, p, self.lengths, np.arange(len(self._each_region))[:, None])
        sd = curves.increment_sd(xp, mean, p["growth_cv"], self.options.min_growth_sd)
        half, width = (self.by_region(p[name])[:, None] for name in ("L50", "L95_50"))
        growth = curves.normal_transition(xp, self.edges, mean, sd)
        return Biology(growth, mean, sd, curves.ogive(xp, self.lengths, half, width))

    def selectivity(self, xp: Any, p: Parameters, years: int) -> Any:
        """Region × year × bin. Years after the catches keep the last harvest size."""
        increases = np.pad(self._increases, (0, years - len(self._increases)), mode="edge")
        if self.options.legal_size is not None:
            legal = self.share_over(self.options.legal_size + increases[:, None])
            return self._each_region[:, None, None] * legal
        levels, period = np.unique(increases, return_inverse=True)
        half, width = (self.by_region(p[name])[:, None, None] for name in ("D50", "D95_50"))
        by_period = curves.ogive(xp, self.lengths, half + p.get("D_a", 0) * levels[:, None], width)
        return sum(by_period[:, i : i + 1] * (period == i)[:, None] for i in range(len(levels)))

    def survey_selectivity(self, xp: Any, p: Parameters) -> Any:
        return curves.ogive(xp, self.lengths, p["T50"], p["T95_50"])

    def drivers(self, xp: Any, p: Parameters, biology: Biology, catch: np.ndarray) -> Drivers:
        """`catch` and `p["strength"]` are region × year."""
        entry = np.arange(len(self.lengths)) < self.options.recruit_bins
        return Drivers(
            transition=xp.exp(-p["M"]) * biology.growth,
            selectivity=self.selectivity(xp, p, catch.shape[1]),
            mature_weight=biology.maturity * self.tonnes,
            r0=p["R0"] * p["shares"],
            strength=p["strength"],
            steepness=self.by_region(p["steepness"]),
            catch=catch,
            weight=self.tonnes,
            entry=entry / entry.sum(),
        )
