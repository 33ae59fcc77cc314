"""Weights that match each data set's errors to its scatter."""

import pandas as pd

from cpue.assessment.fitting.fit import Fit
from cpue.assessment.fitting.mode import Mode
from cpue.assessment.population.model import Extras
from cpue.assessment.settings import ReweightingSettings
from cpue.errors import Notice, listing

_FEWEST_RESIDUALS = 5


def reweight(fit: Fit, mode: Mode, options: ReweightingSettings) -> tuple[Mode, Extras]:
    """Divide each weight by its SD of normalised residuals and refit, until those SDs are 1."""
    history, names = [], options.data_sets
    for iteration in range(options.iterations + 1):
        summary = fit.residual_summary(fit.density.outputs(mode.x)).set_index("data_set")
        history.append(summary.reset_index().assign(iteration=iteration))
        if names is None:
            names = tuple(
                name
                for name in fit.weights
                if summary["n"][name] >= _FEWEST_RESIDUALS
                and not fit.builder.data_sets[name].has_own_error
            )
        sdnr = summary["sdnr"][summary.index.isin(names) & (summary["sdnr"] > 0)]
        unsettled = sdnr[(sdnr - 1).abs() > options.tolerance]
        if unsettled.empty or iteration == options.iterations:
            break
        fit.set_weights({name: fit.weights[name] / sdnr[name] for name in sdnr.index})
        mode = fit.find_mode(mode.off_bounds)
    columns = ["iteration", "data_set", "weight", "sdnr"]
    extras = Extras({"reweighting": pd.concat(history, ignore_index=True)[columns]})
    if sdnr.empty:
        message = "No data set was reweighted: each is short, or estimates its own error."
        extras.notices.append(Notice("reweighting", message, "Name some in reweighting.data_sets."))
    elif len(unsettled):
        seen = listing(f"{name} ({value:.2f})" for name, value in unsettled.items())
        message = f"Reweighting did not bring these SDs of normalised residuals to 1: {seen}."
        extras.notices.append(Notice("reweighting", message, "Set their `weights` yourself."))
    return mode, extras
