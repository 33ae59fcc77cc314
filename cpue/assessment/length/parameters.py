"""The length-based model's bins, parameters and priors, and the rates that follow from them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, get_args

import numpy as np

from cpue.assessment.inputs.series import Stock
from cpue.assessment.inputs.sources import Sources
from cpue.assessment.length import growth as curves
from cpue.assessment.length.growth import GrowthPrior, read_growth_prior
from cpue.assessment.length.recursion import Drivers
from cpue.assessment.length.settings import (
    MATURITY,
    SCHNUTE,
    LengthAssessment,
    LengthSettings,
    Regional,
)
from cpue.assessment.population.builder import Builder
from cpue.assessment.settings import Prior, log_uniform
from cpue.engine.tape import pt
from cpue.errors import InputError, listing
from cpue.models.lengths.model import cosines

# By name: tensors, or one draw's arrays. One that may differ by region is a scalar or a vector.
Parameters = Mapping[str, Any]


@dataclass(frozen=True)
class Biology:
    """Biological rates by region × bin, except for `growth`, which is region × bin × next bin."""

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


UNSEEN_YEARS = 2  # the newest recruits are too small to show in any data
_RESAMPLED_YEARS = 10
_DATA_SETS = ("commercial_lengths", "survey_lengths", "tags", "maturity")


class LengthStock(Stock):
    def __init__(self, settings: LengthAssessment, sources: Sources) -> None:
        super().__init__(settings, sources)
        self.options = options = settings.length_based
        self.catch = self.catches.by_region(self.regions)
        self.structure = Structure(options, len(self.regions), self.years, sources)
        self.reference_positions = self._positions(options.reference_years, "reference_years")
        self.deviation_positions = self._deviation_positions()
        self.resampled_positions = self._resampled_positions()
        self.data_names = [
            name for name in _DATA_SETS if getattr(options, name) and name not in settings.omit
        ]

    def _positions(self, years: tuple[int, ...], setting: str) -> np.ndarray:
        return np.unique([self.position(year, setting) for year in years]).astype(int)

    def _deviation_positions(self) -> np.ndarray:
        if not self.options.recruitment_sd:
            return np.arange(0)
        given = self._positions(self.options.recruitment_years, "length_based.recruitment_years")
        return given if len(given) else np.arange(len(self.years) - UNSEEN_YEARS)

    def _resampled_positions(self) -> np.ndarray:
        years = self.settings.projections.recruitment_years if self.settings.projections else ()
        given = self._positions(years, "projections.recruitment_years")
        if not len(given) or not len(self.deviation_positions):
            return self.deviation_positions[-_RESAMPLED_YEARS:]
        if len(absent := np.setdiff1d(given, self.deviation_positions)):
            raise InputError(
                f"projections.recruitment_years has {listing(self.years[absent])}, for which no "
                "recruitment is estimated. Choose among length_based.recruitment_years."
            )
        return given


_DESCRIPTIONS = {
    "M": "Natural mortality (per year)",
    "steepness": "Steepness",
    "g_alpha": "Annual increment at length α",
    "g_beta": "Annual increment at length β",
    "growth_shape": "Shape of the growth curve, δ",
    "growth_cv": "CV of the increment, φ",
    "L50": "Length at 50% maturity",
    "L95_50": "From 50% to 95% maturity",
    "D50": "Length at 50% commercial selectivity",
    "D95_50": "From 50% to 95% commercial selectivity",
    "D_a": "Shift in D50 for each unit of harvest size",
    "T50": "Length at 50% survey selectivity",
    "T95_50": "From 50% to 95% survey selectivity",
    "error_scale": "Common component of error, σ̃",
}


def declare_parameters(builder: Builder, stock: LengthStock) -> dict[str, Any]:
    options, is_spatial = stock.options, len(stock.regions) > 1
    r0 = _default_r0(stock) if options.R0 is None else options.R0
    p = {"R0": builder.size_parameter("R0", r0, "Unfished recruits a year")}
    for name in _names_in_use(stock):
        differs = is_spatial and name in get_args(Regional) and name not in options.shared
        labels = stock.regions if differs else None
        p[name] = builder.parameter(name, getattr(options, name), _DESCRIPTIONS[name], labels)
    if prior := stock.structure.growth_prior:
        components = _labels(stock, range(1, prior.components + 1))
        scores = builder.standard_normal("growth_score", components)
        p["growth_scores"] = scores.reshape((len(stock.regions), prior.components))
    return p | {"shares": _shares(builder, stock), "strength": _strength(builder, stock)}


def _names_in_use(stock: LengthStock) -> list[str]:
    options, names = stock.options, ["M", "steepness"]
    if options.growth_prior is None:
        names += _informed(stock, SCHNUTE, "tags", "commercial_lengths", "survey_lengths")
        names += _informed(stock, MATURITY, "maturity")
    if options.legal_size is None:
        names += _informed(stock, ("D50", "D95_50"), "commercial_lengths")
        names += ["D_a"] if options.size_increases else []
    if "survey_lengths" in stock.data_names or any(s.name in options.surveys for s in stock.series):
        names += _informed(stock, ("T50", "T95_50"), "survey_lengths")
    return [*names, "error_scale"] if options.error_scale != 1 else names


def _informed(stock: LengthStock, names: tuple[str, ...], *data_sets: str) -> tuple[str, ...]:
    """Refuse to estimate a parameter that has only a default prior and no data to inform it."""
    options = stock.options
    unset = [
        name
        for name in names
        if name not in options.model_fields_set and isinstance(getattr(options, name), Prior)
    ]
    if unset and not set(data_sets) & set(stock.data_names):
        raise InputError(
            f"No data set informs {listing(unset)}. Give each a value or a prior in "
            f"[length_based], or fit {' or '.join(data_sets)}."
        )
    return names


def _default_r0(stock: LengthStock) -> Prior:
    animals = float(stock.catches.total.max() / np.median(stock.structure.tonnes))
    return log_uniform(0.05 * animals, 200 * animals, start=4 * animals)


def _labels(stock: LengthStock, within: Any) -> list[str]:
    if len(stock.regions) == 1:
        return [str(label) for label in within]
    return [f"{region}, {label}" for region in stock.regions for label in within]


def _shares(builder: Builder, stock: LengthStock) -> Any:
    regions, fixed = stock.regions, stock.options.recruitment_shares
    if len(regions) == 1:
        return np.ones(1)
    if fixed:
        shares = np.array([fixed[region] for region in regions]) / sum(fixed.values())
    else:
        mean, root = catch_share_prior(stock.catch, stock.options.share_extra_sd)
        odds = pt.exp(
            mean + root @ builder.standard_normal("share_contrast", range(1, len(regions)))
        )
        shares = odds / odds.sum()
    role = "fixed" if fixed else "estimated"
    builder.declare("share", shares, "Share of unfished recruitment", regions, role=role)
    return shares


def catch_share_prior(catch: np.ndarray, extra_sd: float) -> tuple[np.ndarray, np.ndarray]:
    """The mean of clr(catch shares) over years, and a root of their covariance (eq. 16)."""
    complete = catch[:, (catch > 0).all(axis=0)]
    if complete.shape[1] < 2:
        raise InputError(
            "The prior on recruitment shares needs two years with catch in every region. Give "
            "length_based.recruitment_shares instead."
        )
    waves = cosines(len(catch))[1:]
    contrasts = waves @ np.log(complete)
    covariance = np.cov(contrasts) + extra_sd**2 * np.eye(len(waves))
    return contrasts.mean(axis=1) @ waves, waves.T @ np.linalg.cholesky(covariance)


def _strength(builder: Builder, stock: LengthStock) -> Any:
    """Region × year multipliers of recruitment. Those that are estimated have a mean of 1."""
    positions, sd = stock.deviation_positions, stock.options.recruitment_sd
    if not len(positions):
        return np.ones(stock.catch.shape)
    deviations = builder.deviations("recruitment", sd, _labels(stock, stock.years[positions]))
    strength = pt.exp(deviations.reshape((len(stock.regions), len(positions))) - sd**2 / 2)
    if stock.options.centre_recruitment:
        strength /= strength.mean(axis=1, keepdims=True)
    placement = np.eye(len(stock.years))[positions]
    other = np.exp(-(sd**2) / 2) if stock.options.other_recruitment == "median" else 1
    return strength @ placement + other * (1 - placement.sum(axis=0))
