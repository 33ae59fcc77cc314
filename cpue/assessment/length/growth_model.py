"""The growth and maturity model whose posterior is the assessment's prior.

An animal either does not grow, or has a lognormal increment. Sites differ in growth and in length
at maturity, and the draws are for a site that was not sampled.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from cpue.assessment.fitting.mode import find_mode
from cpue.assessment.length.growth import ARRAYS, TENSORS
from cpue.assessment.length.observations import (
    MATURITY_HEADERS,
    TAG_HEADERS,
    read_counts_mature,
    read_lengths,
    read_recaptures,
)
from cpue.assessment.length.parameters import LengthStock
from cpue.assessment.length.settings import GrowthDataSettings
from cpue.assessment.population.likelihoods import normal_log_density
from cpue.engine.sampling import sample_density
from cpue.engine.tape import pm, pt
from cpue.engine.tape.density import Density
from cpue.errors import FitError, InputError, Notice
from cpue.inference import UNUSABLE, Verdict, convergence
from cpue.tables import Table

FEWEST_SITES = 3
_CHAINS, _DRAWS, _KEPT = 4, 750, 300
_LEAST_SHARE = 1e-9
_REMEDY = "Check the data for mistakes, or give the draws of a model of your own as growth_prior."


def sample_curves(
    tags: pd.DataFrame, maturity: pd.DataFrame, least: float, lengths: np.ndarray, seed: int
) -> tuple[pd.DataFrame, Notice]:
    """A table of draws at `lengths`, as `read_growth_prior` takes it."""
    centre, unit = tags["length"].mean(), (lengths[-1] - lengths[0]) / 4
    with pm.Model() as model:
        outputs = _fit_tags(tags, least, centre, unit) | _fit_maturity(maturity, centre, unit)
    density = Density(model, outputs, 0.0)

    def log_density(x: np.ndarray) -> tuple[float, np.ndarray]:
        return density.log_density(x, jacobian=True)

    peak = find_mode(log_density, density.start, np.zeros_like(density.bounded))
    covariance = peak.root @ peak.root.T
    chains = sample_density(
        log_density, peak.x, covariance, draws=_DRAWS, tune=400, seed=seed, chains=_CHAINS
    )
    names = [name for name, shape in density.shapes.items() for _ in np.ndindex(shape)]
    table = convergence(chains.draws["x"]).assign(parameter=names)
    verdict = Verdict(table, chains.divergences, _CHAINS * _DRAWS)
    if faults := verdict.faults(UNUSABLE):
        raise FitError(
            f"The growth model did not converge: {'; '.join(faults.values())}. {_REMEDY}"
        )
    notice = verdict.notice(_REMEDY)

    drawn = density.outputs_by_draw(chains.pooled("x")[:: verdict.draws // _KEPT])
    p, rng = {name: values[:, None] for name, values in drawn.items()}, np.random.default_rng(seed)
    for name in ("level", "slope", "half_mature"):
        p[name] = rng.normal(p[name], p[f"{name}_sd"])
    x = (lengths - centre) / unit
    curves = {
        "mean_log_increment": _log_median(p, x),
        "sd_log_increment": _log_sd(ARRAYS, p, x),
        "no_growth": _no_growth(ARRAYS, p, x),
        "mature": _mature(ARRAYS, p, x),
    }
    keys = pd.MultiIndex.from_product([range(1, _KEPT + 1), lengths], names=["draw", "length"])
    draws = pd.DataFrame({name: curve.ravel() for name, curve in curves.items()}, keys)
    return draws.reset_index(), replace(notice, message=f"The growth prior: {notice.message}")


def _log_median(p: dict[str, Any], x: Any) -> Any:
    return p["level"] + p["slope"] * x - p["bend"] * x**2


def _log_sd(xp: Any, p: dict[str, Any], x: Any) -> Any:
    return xp.exp(p["spread"] + p["spread_slope"] * x)


def _no_growth(xp: Any, p: dict[str, Any], x: Any) -> Any:
    return xp.sigmoid(p["still"] + p["still_slope"] * x)


def _mature(xp: Any, p: dict[str, Any], x: Any) -> Any:
    return xp.sigmoid(p["sharpness"] * (x - p["half_mature"]))


def _by_site(p: dict[str, Any], name: str, usual_sd: float, sites: pd.Series) -> Any:
    """Return each row's value of a parameter that varies by site, and add its SD to `p`."""
    codes, names = pd.factorize(sites)
    if len(names) < FEWEST_SITES:
        p[f"{name}_sd"] = 0.0
        return p[name]
    p[f"{name}_sd"] = sd = pt.exp(pm.Normal(f"{name} SD", np.log(usual_sd), 0.5))
    return pm.Normal(f"{name} by site", p[name], sd, shape=len(names))[codes]


def _fit_tags(tags: pd.DataFrame, least: float, centre: float, unit: float) -> dict[str, Any]:
    length, increment, years = (tags[name].to_numpy() for name in ("length", "increment", "years"))
    has_grown = increment > least
    priors = {
        "level": (np.log((increment / years)[has_grown]).mean(), 1),
        "slope": (0, 2),
        "spread": (-0.8, 0.7),
        "spread_slope": (0, 0.3),
        "still": (-3, 1.5),
        "still_slope": (1, 1),
    }
    p = {name: pm.Normal(name, *prior) for name, prior in priors.items()}
    p["bend"] = pt.exp(pm.Normal("bend", np.log(0.15), 1))  # growth must slow beyond the data
    own = {
        name: _by_site(p, name, sd, tags["site"]) for name, sd in (("level", 0.2), ("slope", 0.1))
    }
    own, x = p | own, (length - centre) / unit
    # Over any other time, an animal grows at the rate of a year centred on the same moment.
    shift = (years - 1) / 2 * pt.exp(_log_median(own, x)) / unit
    log_median, sd = np.log(years) + _log_median(own, x + shift), _log_sd(TENSORS, p, x)
    residual = (np.log(np.maximum(increment, least)) - log_median) / sd
    still = _no_growth(TENSORS, p, x)
    grown = pt.log1p(-still) + normal_log_density(residual, sd)
    small = pt.log(still + (1 - still) * (0.5 + 0.5 * pt.erf(residual / np.sqrt(2))))
    pm.Potential("tags", (has_grown * grown + ~has_grown * small).sum())
    return p


def _fit_maturity(rows: pd.DataFrame, centre: float, unit: float) -> dict[str, Any]:
    x = (rows["length"].to_numpy() - centre) / unit
    p = {"half_mature": pm.Normal("half_mature", x.mean(), 1.5)}
    p["sharpness"] = pt.exp(pm.Normal("sharpness", np.log(6), 1))
    own = {"half_mature": _by_site(p, "half_mature", 0.15, rows["site"])}
    share = _mature(TENSORS, p | own, x) * (1 - 2 * _LEAST_SHARE) + _LEAST_SHARE
    mature, immature = rows["mature"].to_numpy(), (rows["examined"] - rows["mature"]).to_numpy()
    pm.Potential("maturity", (mature * pt.log(share) + immature * pt.log1p(-share)).sum())
    return p


_LIBERTY = (0.5, 2.5)  # years; beyond these, an increment says little about one year's
_FEWEST_TAGS = 30
_made: dict[tuple[object, ...], tuple[pd.DataFrame, Notice]] = {}  # reused by sensitivities


def make_growth_draws(options: GrowthDataSettings, stock: LengthStock) -> pd.DataFrame:
    tags, maturity = _read_tags(options, stock), _read_maturity(options, stock)
    lengths, seed = stock.structure.lengths, stock.settings.seed
    key = (tags.to_csv(), maturity.to_csv(), options.least_increment, tuple(lengths), seed)
    if key not in _made:
        _made.clear()
        _made[key] = sample_curves(tags, maturity, options.least_increment, lengths, seed)
    draws, notice = _made[key]
    stock.sources.notices.append(notice)
    for name, rows in (("tags", tags), ("maturity data", maturity)):
        if rows["site"].nunique() < FEWEST_SITES:
            message = (
                f"The growth prior's {name} come from under {FEWEST_SITES} named sites, so it "
                "allows for no differences between places."
            )
            remedy = "If they come from more, add a site column."
            is_spatial = len(stock.regions) > 1
            stock.sources.notices.append(Notice("growth-sites", message, remedy, is_spatial))
    return draws.copy()


def _read_tags(options: GrowthDataSettings, stock: LengthStock) -> pd.DataFrame:
    table = stock.sources.table(options.tags, TAG_HEADERS)
    length = read_lengths(table, stock)
    increment, years = read_recaptures(table, length, stock)
    rows = pd.DataFrame({"length": length, "increment": increment, "years": years})
    used = rows.assign(site=_sites(table))[years.between(*_LIBERTY)]
    span = f"{_LIBERTY[0]} to {_LIBERTY[1]} years"
    if (grown := (used["increment"] > options.least_increment).sum()) < _FEWEST_TAGS:
        raise InputError(
            f"{table.name} has {grown} animals that were at liberty for {span} and grew by more "
            f"than {options.least_increment:g}. A growth prior needs {_FEWEST_TAGS}: check the "
            "units, or fit the table as length_based.tags."
        )
    if left_out := len(rows) - len(used):
        message = (
            f"In {table.name}, {left_out:,} of {len(rows):,} animals were not at liberty for "
            f"{span}, and are left out of the growth prior."
        )
        stock.sources.notices.append(Notice("tags-left-out", message, warning=False))
    return used


def _read_maturity(options: GrowthDataSettings, stock: LengthStock) -> pd.DataFrame:
    table = stock.sources.table(options.maturity, MATURITY_HEADERS)
    examined, mature = read_counts_mature(table)
    if not 0 < mature.sum() < examined.sum():
        raise InputError(f"{table.name} needs both mature and immature animals. Add some.")
    rows = {"length": read_lengths(table, stock), "examined": examined, "mature": mature}
    return pd.DataFrame(rows).assign(site=_sites(table))[examined > 0]


def _sites(table: Table) -> pd.Series | str:
    header = table.find("site", "area", "region")
    return table.text(header, gaps=False).astype(str) if header else ""
