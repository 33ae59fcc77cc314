"""What the priors imply by themselves, and whether their bounds set the stock's size or status."""

from collections.abc import Iterator
from contextlib import nullcontext
from functools import partial

import numpy as np
import pandas as pd
from scipy.stats import chi2

from cpue.assessment.fitting.estimates import (
    Estimates,
    derived_quantities,
    summarise_draws,
    supplies_catch,
    trajectory_table,
)
from cpue.assessment.fitting.fit import Fit
from cpue.assessment.population.builder import FITTED
from cpue.assessment.population.model import Extras
from cpue.assessment.settings import Prior
from cpue.assessment.trials.profiles import Profiler
from cpue.errors import InputError, Notice
from cpue.options import spell

_EDGE = 0.1  # of the way from a bound to the median
_CROWDED = 0.005  # a share of the draws; a flat posterior has ten times as many in the edge
_SHIFT = 0.5  # in posterior SDs
_REMEDY = "Try another bound as a sensitivity, or give a prior that you can defend."


def bound_notices(estimates: Estimates) -> list[Notice]:
    return list((_in_sample if estimates.is_sampled else _at_mode)(estimates))


def _in_sample(estimates: Estimates) -> Iterator[Notice]:
    """Find bounds that the posterior draws pile up against, where those draws change the result."""
    values, stock = estimates.values, estimates.fit.stock
    unfished = values["unfished"].sum(axis=1)
    status = values["spawning_biomass"][:, :, stock.current].sum(axis=1) / unfished
    answers = np.log([unfished, status])
    for name, declared in estimates.fit.builder.parameters.items():
        if declared.prior is None:
            continue
        elements = values[f"parameter:{name}"].reshape(len(status), -1).T
        for label, draws in zip(declared.labels, elements, strict=True):
            for side, bound in _chosen_bounds(name, declared.prior):
                # Beside a huge median, a draw that is many times its lower bound would seem near.
                is_logged = declared.prior.is_logged or (side == "lower" and bound > 0)
                gap = np.abs(np.log(draws / bound) if is_logged else draws - bound)
                is_near = gap < _EDGE * np.median(gap)
                if is_near.mean() < _CROWDED:
                    continue
                shift = np.abs(answers[:, is_near].mean(axis=1) - answers.mean(axis=1))
                least = max(_SHIFT, 3 / np.sqrt(is_near.sum())) * answers.std(axis=1) + 1e-9
                if (shift > least).any():
                    near, usual = (
                        np.median(np.exp(x), axis=1) for x in (answers[:, is_near], answers)
                    )
                    message = (
                        f"The posterior of {label} runs up to its prior's {side} bound, "
                        f"{bound:,.12g}, so that bound helps to set the answer. Draws near it have "
                        f"a B0 of {near[0]:,.0f} t and a status of {near[1]:.0%}, against "
                        f"{usual[0]:,.0f} t and {usual[1]:.0%} overall."
                    )
                    yield Notice("prior-bound", message, _REMEDY)


def _at_mode(estimates: Estimates) -> Iterator[Notice]:
    """Find bounds on stock size that its likelihood profile does not rule out.

    A mode that lies on a bound has its own warning.
    """
    fit, mode = estimates.fit, estimates.mode
    name, rise = fit.builder.size, chi2.ppf(fit.settings.interval, 1) / 2
    prior = fit.builder.parameters[name].prior
    if prior is None or mode.at_bound[fit.labels == name].any():
        return
    for side, bound in _chosen_bounds(name, prior):
        profiler = Profiler(fit, name, fit, mode)
        profiler.step *= 3
        points = list(profiler.walk(1 if side == "upper" else -1, rise))
        if (
            not points
            or abs(profiler.scaled(points[-1].value) - profiler.scaled(bound)) > profiler.step / 10
        ):
            continue
        if (worse := points[-1].cost + mode.log_density) < rise:
            message = (
                f"The data do not rule out {name} at its prior's {side} bound, {bound:,.12g}: "
                f"the fit there is worse by only {max(worse, 0):.1f} in log likelihood. The "
                "confidence limits do not show this, and MCMC results would depend on the "
                "bound."
            )
            yield Notice("prior-bound", message, f"See {spell('profile', name)}. {_REMEDY}")


def _chosen_bounds(name: str, prior: Prior) -> list[tuple[str, float]]:
    """Return a prior's bounds, leaving out natural ones such as zero for a positive parameter."""
    natural = (0, -np.inf, np.inf, *((0.2, 1) if name in ("steepness", "maturity.scale") else ()))
    sides = zip(("lower", "upper"), prior.bounds, strict=True)
    return [(side, bound) for side, bound in sides if bound not in natural]


def prior_predictive(fit: Fit, count: int) -> Extras:
    """What the priors and catches imply before any data are fitted (FAR 2020/30 §2.2.3)."""
    stock, summarise = fit.stock, partial(summarise_draws, interval=fit.settings.interval)
    if not len(fit.density.start):
        raise InputError("Every parameter is fixed, so there is no prior. Remove prior_draws.")
    points = fit.density.draw_prior(count, fit.settings.seed).reshape(count, -1)
    with fit.switched(FITTED, 0.0) if fit.builder.has_process_error else nullcontext():
        values = fit.density.outputs_by_draw(points)
    kept = supplies_catch(values)
    message = f"{kept.sum()} of {count} draws from the priors can supply the catches."
    if kept.sum() < 20:
        remedy = "That is too few to summarise. Raise prior_draws, or allow a larger stock."
        return Extras(notices=[Notice("prior-predictive", message, remedy)])
    values = {name: value[kept] for name, value in values.items()}
    status = values["spawning_biomass"].sum(axis=1) / values["unfished"].sum(axis=1)[:, None]
    draws = {quantity.name: quantity.values for quantity in derived_quantities(stock, values)}
    tables = {
        "prior_trajectory": trajectory_table(stock, values, fit.builder.columns, summarise),
        "prior_draws": pd.DataFrame({**draws, "B_lowest/B0": status.min(axis=1)}),
    }
    return Extras(tables, [Notice("prior-predictive", message, warning=False)])
