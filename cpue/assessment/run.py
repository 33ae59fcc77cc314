"""An assessment from start to finish."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from cpue.assessment.advice.projections import projections
from cpue.assessment.advice.rebuilding import time_to_rebuild
from cpue.assessment.advice.status import current_status
from cpue.assessment.fitting import tables
from cpue.assessment.fitting.estimates import Estimates, HasExtras
from cpue.assessment.fitting.fit import Fit
from cpue.assessment.fitting.sampling import Sample, sample_posterior
from cpue.assessment.inputs.series import MAIN_SERIES, main_series
from cpue.assessment.inputs.sources import Sources
from cpue.assessment.kinds import load_stock, overridden, parse_settings
from cpue.assessment.population.model import Extras, StockModel
from cpue.assessment.result import Assessment
from cpue.assessment.trials.francis import francis_check
from cpue.assessment.trials.prior_bounds import bound_notices
from cpue.assessment.trials.prior_predictive import prior_predictive
from cpue.assessment.trials.profiles import profiled_names, profiles
from cpue.assessment.trials.retrospectives import retrospectives
from cpue.assessment.trials.reweighting import reweight
from cpue.assessment.trials.sensitivities import BASE, sensitivities
from cpue.engine.sampling import Progress
from cpue.errors import InputError, Notice

_POOR_SDNR = 1.5


def run_assessment(
    values: Mapping[str, Any],
    sources: Sources,
    *,
    mpd: bool,
    source: object = "Settings",
    progress: Progress | None = None,
) -> Assessment:
    """Fit the model that the settings `values` describe, with every trial that they ask for."""
    progress = progress or _silent
    if sources.index is not None and not values.get("indices"):
        values = {**values, "indices": {MAIN_SERIES: {}}}
    stock = load_stock(values, sources, source)
    settings, variants = stock.settings, _variants(values, stock, source)
    progress("Building the model")
    fit = Fit(stock)
    profiled_names(fit)
    mpd = mpd or not len(fit.density.start)
    progress("Finding the mode")
    mode, parts = fit.find_mode(), []
    if settings.reweighting:
        fit.check_catches(mode)
        progress("Reweighting")
        mode, reweighting = reweight(fit, mode, settings.reweighting)
        parts.append(reweighting)
    parts.append(Extras(notices=fit.check(mode) if mpd else fit.check_catches(mode)))
    if settings.retrospective_years:
        parts.append(retrospectives(fit, mode, settings.retrospective_years, progress))
    if settings.prior_draws:
        progress("Drawing from the priors")
        parts.append(prior_predictive(fit, settings.prior_draws))
    parts += [profiles(fit, mode, progress), francis_check(fit, mode)]
    sample = None if mpd else sample_posterior(fit, mode, progress)
    estimates = Estimates(fit, mode, sample.draws if sample else None)
    if variants:
        parts.append(sensitivities(estimates, variants, progress))
    progress("Summarising")
    parts.append(Extras(notices=bound_notices(estimates)))
    parts += [current_status(estimates), projections(estimates), time_to_rebuild(estimates)]
    if isinstance(stock, HasExtras):
        parts.append(stock.extras(estimates))
    return collect(estimates, sample, parts)


def collect(estimates: Estimates, sample: Sample | None, parts: list[Extras]) -> Assessment:
    fit, stock, mode = estimates.fit, estimates.fit.stock, estimates.mode
    quantities = tables.quantities_table(estimates)
    is_deviation = quantities["role"] == "deviation"
    data_sets = fit.residual_summary(fit.density.outputs(mode.x))
    found = {
        "trajectory": tables.trajectory_table(
            stock, estimates.values, fit.builder.columns, estimates.summarise
        ),
        "quantities": quantities[~is_deviation].reset_index(drop=True),
        "deviations": quantities[is_deviation].drop(columns=["role", "description"]),
        "fits": tables.fits_table(estimates),
        "data_sets": data_sets,
    }
    diagnostics = {
        "parameters": len(mode.x),
        "neg_log_likelihood": float(data_sets["neg_log_likelihood"].sum()),
        "neg_log_posterior": -mode.log_density,
    }
    notices = [*stock.sources.all_notices(), *_poor_fits(data_sets)]
    if data_sets.empty:
        message = "No data were fitted: the results follow from the settings and catches alone."
        notices.append(Notice("no-data", message))
    if sample:
        found |= {"convergence": sample.verdict.table, "draws": tables.draws_table(estimates)}
        diagnostics |= sample.diagnostics
        notices.append(sample.notice)
        if mode.flat.any() or not mode.converged:
            found["quantities"] = found["quantities"].assign(mode=float("nan"))
            message = "The posterior has no clear mode, so none is given; residuals are near one."
            notices.append(Notice("no-mode", message, warning=False))
    for part in parts:
        found |= part.tables
        notices += part.notices
    return Assessment(
        stock.kind,
        stock.description,
        stock.settings,
        "nuts" if sample else "mpd",
        int(stock.years[stock.current]),
        {name: table for name, table in found.items() if len(table)},
        diagnostics,
        tuple(dict.fromkeys(notices)),
    )


def _variants(values: Mapping[str, Any], base: StockModel, source: object) -> dict[str, StockModel]:
    """Each sensitivity's model, checked now so that a slip does not end a long run."""
    stocks = {}
    for name, changes in base.settings.sensitivities.items():
        if name == BASE:
            raise InputError(f"{source}: a sensitivity cannot be called {name!r}. Rename it.")
        try:
            stocks[name] = _variant(overridden(values, changes), base, source)
            stocks[name].built()
        except InputError as error:
            raise InputError(f"In the sensitivity {name!r}: {error}") from error
    return stocks


def _variant(values: Mapping[str, Any], base: StockModel, source: object) -> StockModel:
    """A file that the sensitivity names takes the place of a table given for the base case."""
    settings, sources = parse_settings(values, source), base.sources
    main = main_series(list(base.settings.indices))
    if settings.catch != base.settings.catch:
        sources = replace(sources, catch=None)
    files = {own.indices[main].file for own in (settings, base.settings) if main in own.indices}
    if len(files) > 1:
        sources = replace(sources, index=None)
    return load_stock(values, sources, source)


def _poor_fits(data_sets: pd.DataFrame) -> list[Notice]:
    return [
        Notice(
            "poor-fit",
            f"The normalised residuals of {row.data_set!r} have an SD of {row.sdnr:.1f}, not 1: "
            "the model misses it by more than its errors allow, so the limits are too narrow.",
            "Add process error, or reweight.",
        )
        for row in data_sets.itertuples()
        if row.sdnr > _POOR_SDNR and row.n >= 5
    ]


def _silent(*_: object) -> None:
    pass
