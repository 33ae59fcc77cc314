"""Likelihoods that several kinds of model use."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from cpue.assessment.inputs.series import Series
from cpue.assessment.population.builder import Builder
from cpue.assessment.settings import WHOLE_STOCK, Prior
from cpue.engine.tape import pt

_LOG_ROOT_TWO_PI = 0.5 * np.log(2 * np.pi)
_ROBUST_FLOOR = 0.01
_VAGUE = 1e-8  # a precision for log q, so that a retrospective may cut off a whole series


def normal_log_density(residual: Any, sd: Any, *, robust: bool = False) -> Any:
    """Return the log density of a normalised residual.

    The robust form (Fournier et al. 1990) has a lower limit.
    """
    kernel = -0.5 * residual**2
    return (pt.log(pt.exp(kernel) + _ROBUST_FLOOR) if robust else kernel) - (
        pt.log(sd) + _LOG_ROOT_TWO_PI
    )


def fit_index(builder: Builder, series: Series, biomass: Any, *, error_scale: Any = 1.0) -> None:
    """Fit log index ~ N(log q + β log biomass, σ²), where `biomass` is region × year.

    σ = error_scale × √(se² + process error²) ÷ weight. Each region and regime has its own q.
    """
    name, options, rows = series.name, series.settings, series.rows
    log_expected = _log_expected(builder, series, biomass)
    process = _optional(builder, f"process_error[{name}]", series.process_error, 0, "Log SD")
    if isinstance(series.process_error, Prior):
        builder.spreads.append(f"process_error[{name}]")
    scale = error_scale / builder.weight(name)
    sd = scale * pt.sqrt(builder.data(rows["se_log"].to_numpy() ** 2) + process**2)
    used = builder.in_use(rows["fishing_year"])
    gap = builder.data(np.log(rows["observed"].to_numpy())) - log_expected
    if options.mean_unbiased:
        gap += sd**2 / 2
    labels = list(rows["catchability"].unique())
    member = builder.data(np.array([rows["catchability"] == label for label in labels], float))

    # The likelihood is taken along the axes on which the errors are independent.
    own_gap, own_member, own_sd = gap, member, sd
    if series.covariance is not None:
        variances, axes = builder.data_to_last_year(partial(_independent_axes, series))
        own_gap, own_member = pt.dot(gap, axes), pt.dot(member, axes)
        own_sd = scale * pt.sqrt(variances + process**2)
    if options.q is None or options.integrate_q:
        precision = used / own_sd**2
        log_q, reported = _integrate_q(builder, series, labels, own_member, own_gap, precision)
    else:
        log_q = reported = pt.log(
            pt.stack([builder.parameter(f"q[{x}]", options.q, "Catchability") for x in labels])
        )

    def log_likelihood(log_q: Any) -> Any:
        residual = (own_gap - pt.dot(log_q, own_member)) / own_sd
        return used * normal_log_density(residual, own_sd, robust=options.robust)

    builder.keep(f"log_sd:{name}", sd)
    builder.observe(
        name,
        rows[["region", "fishing_year", "observed"]],
        log_likelihood=log_likelihood(log_q),
        predicted=pt.exp(pt.dot(reported, member) + log_expected),
        residual=(gap - pt.dot(log_q, member)) / sd,
        has_own_error=isinstance(series.process_error, Prior),
    )
    # The two agree at any mode, except in a profile of q itself.
    builder.keep(f"log_likelihood:{name}", log_likelihood(reported).sum())


def _log_expected(builder: Builder, series: Series, biomass: Any) -> Any:
    """Return the log of the expected index in each row, for q = 1."""
    name, options, rows, stock = series.name, series.settings, series.rows, builder.stock
    years = rows["fishing_year"].to_numpy()
    if (rows["region"] == WHOLE_STOCK).all():
        biomass, row = biomass.sum(axis=0), np.zeros(len(rows), dtype=int)
    else:
        row = np.array([stock.regions.index(region) for region in rows["region"]])
    cells = builder.data((row * len(stock.years) + years - stock.years[0]).astype("int32"))
    shape = _optional(builder, f"shape[{name}]", options.shape, 1, "Below 1 is hyperstable")
    creep = _optional(builder, f"creep[{name}]", options.creep, 0, "Yearly rise in catchability")
    known = builder.data(np.log(rows["multiplier"].to_numpy(dtype=float)))
    elapsed = builder.data((years - years.min()).astype(float))
    return shape * pt.log(biomass.ravel()[cells]) + known + elapsed * pt.log1p(creep)


def _independent_axes(series: Series, last_year: int) -> tuple[np.ndarray, np.ndarray]:
    """The covariance's eigenvalues and eigenvectors. Rows after `last_year` keep their places."""
    assert series.covariance is not None
    kept = np.flatnonzero(series.rows["fishing_year"] <= last_year)
    variances, axes = np.ones(len(series.rows)), np.eye(len(series.rows))
    variances[kept], axes[np.ix_(kept, kept)] = np.linalg.eigh(
        series.covariance[np.ix_(kept, kept)]
    )
    return variances, axes


def _optional(builder: Builder, name: str, given: float | Prior, usual: float, text: str) -> Any:
    """Declare a parameter that is reported only if it is in use, or is to be profiled."""
    is_idle = given == usual and name != builder.freed
    return np.float64(usual) if is_idle else builder.parameter(name, given, text)


def _integrate_q(
    builder: Builder, series: Series, labels: list[str], member: Any, gap: Any, precision: Any
) -> tuple[Any, Any]:
    """Integrate out log q (Walters & Ludwig 1994). Return its conditional mean, and the value to
    report.

    The rest of the integral counts only in sampling, so that the mode is the same as when q is
    estimated. The reported q includes its conditional error, through an extra variable that affects
    nothing else.
    """
    prior = series.settings.q
    centre, prior_precision = 0.0, _VAGUE
    if isinstance(prior, Prior) and prior.median and prior.sd:
        centre, prior_precision = np.log(prior.median), prior.sd**-2
    weighted = member * precision
    # Correlated errors tie the regimes' catchabilities together.
    is_tied = series.covariance is not None and bool(series.settings.breaks)
    log_q, noise, pivots = _solve(
        pt.dot(weighted, member.T) + prior_precision * np.eye(len(labels)),
        pt.dot(weighted, gap) + prior_precision * centre,
        builder.standard_normal("q", labels),
        range(len(labels)),
        is_tied,
    )
    builder.add_density(-0.5 * prior_precision * (log_q - centre) ** 2)
    builder.log_jacobian += -0.5 * pt.log(pivots).sum()
    for position, label in enumerate(labels):
        builder.declare(f"q[{label}]", pt.exp(log_q + noise)[position], "Catchability")
    return log_q, log_q + noise


def _solve(matrix: Any, vector: Any, normal: Any, rows: range, is_full: bool) -> list[Any]:
    """Solve a small system by Gaussian elimination.

    Return matrix⁻¹ vector, `normal` transformed to have covariance matrix⁻¹, and the pivots.
    """
    equations = [(matrix[i], vector[i]) for i in rows]
    for i in rows:
        for j in rows[i + 1 :] if is_full else ():
            factor = equations[j][0][i] / equations[i][0][i]
            (row, right), (above, above_right) = equations[j], equations[i]
            equations[j] = row - factor * above, right - factor * above_right
    solved: dict[int, Any] = {}
    noise: dict[int, Any] = {}
    for i in reversed(rows):
        (row, right), later = equations[i], rows[i + 1 :] if is_full else ()
        solved[i] = (right - sum(row[j] * solved[j] for j in later)) / row[i]
        noise[i] = normal[i] / pt.sqrt(pt.maximum(row[i], 1e-2))
        noise[i] -= sum(row[j] / row[i] * noise[j] for j in later)
    pivots = {i: equations[i][0][i] for i in rows}
    return [pt.stack([part[i] for i in rows]) for part in (solved, noise, pivots)]


class Means:
    """`observed` and `predicted` are sample × bin, and `sizes` is each bin's length or age."""

    def __init__(self, sizes: np.ndarray, observed: np.ndarray, predicted: Any) -> None:
        self.observed = observed @ sizes / observed.sum(axis=1)
        self.predicted = pt.dot(predicted, sizes) / predicted.sum(axis=1)
        self.offsets = sizes - self.predicted[:, None]
        self.variance = (predicted * self.offsets**2).sum(axis=1)

    def equivalent_size(self, sd: Any) -> Any:
        """Return the multinomial sample size that gives a mean as precise as these SDs of the
        proportions do.
        """
        return self.variance / ((self.offsets * sd) ** 2).sum(axis=1)

    def keep(self, builder: Builder, name: str, keys: pd.DataFrame, sample_size: Any) -> None:
        builder.compositions[name] = keys.reset_index(drop=True).assign(observed=self.observed)
        builder.keep(f"mean:{name}", self.predicted)
        builder.keep(f"mean_sd:{name}", pt.sqrt(self.variance / sample_size))
        builder.keep(f"sample_size:{name}", sample_size)
