"""An assessment from start to finish."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from importlib import import_module
from typing import Any

import pandas as pd

from cpue.assessment.advice import current_status, projections, time_to_rebuild
from cpue.assessment.fitting.estimates import (
    Estimates,
    HasExtras,
    draws_table,
    fits_table,
    quantities_table,
    trajectory_table,
)
from cpue.assessment.fitting.fit import Fit
from cpue.assessment.fitting.sampling import Sample, sample_posterior
from cpue.assessment.inputs.series import MAIN_SERIES, main_series
from cpue.assessment.inputs.sources import Sources
from cpue.assessment.population.model import Extras, StockModel
from cpue.assessment.settings import AssessmentSettings
from cpue.assessment.trials.priors import bound_notices, prior_predictive
from cpue.assessment.trials.profiles import profiled_names, profiles
from cpue.assessment.trials.refits import BASE, retrospectives, sensitivities
from cpue.assessment.trials.reweighting import francis_check, reweight
from cpue.engine.sampling import Progress
from cpue.errors import InputError, Notice, listing
from cpue.settings import given, lay_over, validate

# The settings table for each kind of model, and the class that implements it.
KINDS = {
    "biomass_dynamics": "cpue.assessment.biomass.model:BiomassDynamics",
    "length_based": "cpue.assessment.length.model:LengthBased",
    "age_structured": "cpue.assessment.age.model:AgeStructured",
}


def model_class(kind: str) -> type[StockModel]:
    module, name = KINDS[kind].split(":")
    return getattr(import_module(module), name)


def kind_of(values: Mapping[str, Any], source: object = "Settings") -> str:
    kinds = [kind for kind in KINDS if kind in values]
    if len(kinds) != 1:
        seen = f"has {' and '.join(f'[{kind}]' for kind in kinds)}" if kinds else "names no model"
        raise InputError(
            f"{source} {seen}. Give exactly one of these tables: "
            f"{listing(f'[{kind}]' for kind in KINDS)}."
        )
    return kinds[0]


def parse_settings(values: Mapping[str, Any], source: object = "Settings") -> AssessmentSettings:
    return validate(model_class(kind_of(values, source)).settings_class, values, source)


def load_stock(
    values: Mapping[str, Any], sources: Sources, source: object = "Settings"
) -> StockModel:
    """Validate the settings and read the data that they name."""
    settings = parse_settings(values, source)
    return model_class(kind_of(values, source))(settings, replace(sources, read=settings.read))


def overridden(values: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Return `values` with `changes` applied.

    A table that names its form replaces the old one, and None removes a setting.
    """
    return lay_over(given(**values), changes, lambda _, new: not {"prior", "form"} & set(new))


@dataclass(frozen=True)
class Assessment:
    """A converged fit. Each of `tables` is a file, NAME.csv, in the result folder."""

    kind: str
    description: str
    settings: AssessmentSettings = field(repr=False)
    method: str  # "mpd" or "nuts"
    current_year: int
    tables: dict[str, pd.DataFrame] = field(repr=False)
    diagnostics: dict[str, Any]
    notices: tuple[Notice, ...]

    @property
    def trajectory(self) -> pd.DataFrame:
        """Biomass (t, mid-season), stock status and exploitation rate by region and year."""
        return self.tables["trajectory"]

    @property
    def quantities(self) -> pd.DataFrame:
        """Derived quantities and parameters, with their limits."""
        return self.tables["quantities"]

    @property
    def status(self) -> pd.DataFrame:
        """The probability of being below the target, the soft limit and the hard limit."""
        return self.tables["status"]

    def estimate(self, name: str) -> float:
        """One of `quantities`, such as "B0" or "B_current/B0"."""
        estimates = self.quantities.set_index("name")["estimate"]
        if name not in estimates:
            raise InputError(
                f"No quantity is called {name!r}. Choose: {listing(estimates.index, 40)}."
            )
        return float(estimates[name])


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
    quantities = quantities_table(estimates)
    is_deviation = quantities["role"] == "deviation"
    data_sets = fit.residual_summary(fit.density.outputs(mode.x))
    found = {
        "trajectory": trajectory_table(
            stock, estimates.values, fit.builder.columns, estimates.summarise
        ),
        "quantities": quantities[~is_deviation].reset_index(drop=True),
        "deviations": quantities[is_deviation].drop(columns=["role", "description"]),
        "fits": fits_table(estimates),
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
        found |= {"convergence": sample.verdict.table, "draws": draws_table(estimates)}
        diagnostics |= sample.diagnostics
        notices.append(sample.notice)
        if mode.flat.any() or not mode.converged:
            found["quantities"] = found["quantities"].assign(mode=float("nan"))
            message = (
                "The posterior has no clear mode, so none is given. Residuals are from "
                "a point near a mode."
            )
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
    """Make each sensitivity's model now, so that a mistake in one does not end a long run."""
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
    """Make one sensitivity's model.

    A file that it names replaces a table given for the base case.
    """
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
