"""Likelihoods that several kinds of model use."""

from typing import Any

import numpy as np
import pytensor.tensor as pt

from cpue.assessment.inputs.series import Series
from cpue.assessment.population.builder import Builder
from cpue.assessment.priors import Prior
from cpue.assessment.settings import WHOLE_STOCK

_LOG_ROOT_TWO_PI = 0.5 * np.log(2 * np.pi)
_ROBUST_FLOOR = 0.01
_VAGUE = 1e-8  # a precision for log q, so that a retrospective may cut off a whole series


def normal_log_density(residual: Any, sd: Any, *, robust: bool = False) -> Any:
    """Of a normalised residual. The robust form (Fournier et al. 1990) has a floor."""
    kernel = -0.5 * residual**2
    return (pt.log(pt.exp(kernel) + _ROBUST_FLOOR) if robust else kernel) - (
        pt.log(sd) + _LOG_ROOT_TWO_PI
    )


def fit_index(builder: Builder, series: Series, biomass: Any, *, error_scale: Any = 1.0) -> None:
    """Fit log index ~ N(log q + β log biomass, σ²), where `biomass` is region × year.

    σ = error_scale × √(se² + process error²) ÷ weight. Each region has its own q.
    """
    name, options, rows, stock = series.name, series.settings, series.rows, builder.stock
    regions = list(rows["region"].unique())
    if regions == [WHOLE_STOCK]:
        biomass, row = biomass.sum(axis=0), np.zeros(len(rows), dtype=int)
    else:
        row = np.array([stock.regions.index(region) for region in rows["region"]])
    cells = row * len(stock.years) + rows["fishing_year"].to_numpy() - stock.years[0]
    shape = _optional(builder, f"shape[{name}]", options.shape, 1, "Below 1 is hyperstable")
    process = _optional(builder, f"process_error[{name}]", series.process_error, 0, "Log SD")
    variance = builder.data(rows["se_log"].to_numpy() ** 2) + process**2
    sd = error_scale * pt.sqrt(variance) / builder.weight(name)
    used = builder.in_use(rows["fishing_year"])

    log_biomass = shape * pt.log(biomass.ravel()[builder.data(cells.astype("int32"))])
    gap = builder.data(np.log(rows["observed"].to_numpy())) - log_biomass
    if options.mean_unbiased:
        gap += sd**2 / 2
    group = builder.data(np.array([regions.index(region) for region in rows["region"]], "int32"))
    labels = [name if region == WHOLE_STOCK else f"{name}, {region}" for region in regions]
    if options.q is None or options.integrate_q:
        log_q, reported = _integrate_q(builder, series, labels, group, gap, used / sd**2)
    else:
        log_q = reported = pt.log(
            pt.stack([builder.parameter(f"q[{x}]", options.q, "Catchability") for x in labels])
        )
    residual = (gap - log_q[group]) / sd
    builder.keep(f"log_sd:{name}", sd)
    builder.observe(
        name,
        rows[["region", "fishing_year", "observed"]],
        log_likelihood=used * normal_log_density(residual, sd, robust=options.robust),
        predicted=pt.exp(reported[group] + log_biomass),
        residual=residual,
        has_own_error=isinstance(series.process_error, Prior),
    )


def _optional(builder: Builder, name: str, given: float | Prior, usual: float, text: str) -> Any:
    """A parameter that is reported only if it is in use."""
    return usual if given == usual else builder.parameter(name, given, text)


def _integrate_q(
    builder: Builder, series: Series, labels: list[str], group: Any, gap: Any, precision: Any
) -> tuple[Any, Any]:
    """Log q at its conditional mean (Walters & Ludwig 1994), and as it is reported.

    The integral's remaining factor counts only in sampling, so that the mode is the same as with
    q free. The reported q gets its conditional error back from a variable that nothing else sees.
    """
    prior = series.settings.q
    centre, prior_precision = 0.0, _VAGUE
    if isinstance(prior, Prior) and prior.median and prior.sd:
        centre, prior_precision = np.log(prior.median), prior.sd**-2
    member = pt.eq(group, np.arange(len(labels))[:, None])
    total = (member * precision).sum(axis=1) + prior_precision
    log_q = ((member * (precision * gap)).sum(axis=1) + prior_precision * centre) / total
    builder.add_density(-0.5 * prior_precision * (log_q - centre) ** 2)
    builder.volume += -0.5 * pt.log(total).sum()
    noise = builder.standard_normal("q", labels) / pt.sqrt(pt.maximum(total, 1e-2))
    for position, label in enumerate(labels):
        builder.declare(f"q[{label}]", pt.exp(log_q + noise)[position], "Catchability")
    return log_q, log_q + noise
