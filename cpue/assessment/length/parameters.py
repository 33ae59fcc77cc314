"""Declare the length-based model's parameters, with their priors."""

from typing import Any, get_args

import numpy as np
import pytensor.tensor as pt

from cpue.assessment.length.settings import MATURITY, SCHNUTE, Regional
from cpue.assessment.length.stock import LengthStock
from cpue.assessment.population.builder import Builder
from cpue.assessment.priors import Prior, log_uniform
from cpue.errors import InputError, listing
from cpue.models.lengths.model import cosines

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
        names += ["D_a"] * bool(options.size_increases)
    if "survey_lengths" in stock.data_names or any(s.name in options.surveys for s in stock.series):
        names += _informed(stock, ("T50", "T95_50"), "survey_lengths")
    return names + ["error_scale"] * (options.error_scale != 1)


def _informed(stock: LengthStock, names: tuple[str, ...], *data_sets: str) -> tuple[str, ...]:
    """Refuse to let a default prior stand in for data."""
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
