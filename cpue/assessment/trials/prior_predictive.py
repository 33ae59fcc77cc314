"""What the priors and catches imply by themselves."""

from contextlib import nullcontext
from functools import partial

import pandas as pd

from cpue.assessment.fitting.estimates import summarise_draws, supplies_catch
from cpue.assessment.fitting.fit import Fit
from cpue.assessment.fitting.tables import derived_quantities, trajectory_table
from cpue.assessment.population.builder import FITTED
from cpue.assessment.population.model import Extras
from cpue.errors import InputError, Notice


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
