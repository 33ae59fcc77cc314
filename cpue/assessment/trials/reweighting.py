"""Weights that match each data set's errors to its scatter."""

import numpy as np
import pandas as pd

from cpue.assessment.fitting.fit import Fit
from cpue.assessment.fitting.mode import Mode
from cpue.assessment.population.model import Extras
from cpue.assessment.settings import ReweightingSettings
from cpue.assessment.trials.francis import FEWEST_SAMPLES, multipliers
from cpue.errors import Notice, listing

_FEWEST_RESIDUALS = 5


def reweight(fit: Fit, mode: Mode, options: ReweightingSettings) -> tuple[Mode, Extras]:
    """Divide each weight by the SD of its normalised residuals and refit, until those SDs are 1.

    By Francis's method, a composition's residuals are those of its means.
    """
    history, most = [], options.max_weight or np.inf
    for iteration in range(options.iterations + 1):
        values = fit.density.outputs(mode.x)
        summary = fit.residual_summary(values).set_index("data_set")
        summary["sdnr_of_means"] = multipliers(fit, values) ** -0.5
        history.append(summary.reset_index().assign(iteration=iteration))
        sds = _scatter(fit, summary, options)
        wanted = (summary["weight"][sds.index] / sds).clip(upper=most)
        unsettled = sds[(summary["weight"][sds.index] / wanted - 1).abs() > options.tolerance]
        if unsettled.empty or iteration == options.iterations:
            break
        fit.set_weights(wanted.to_dict())
        mode = fit.find_mode(mode.off_bounds)
    columns = ["iteration", "data_set", "weight", "sdnr"]
    columns += ["sdnr_of_means"] * bool(fit.builder.compositions)
    extras = Extras({"reweighting": pd.concat(history, ignore_index=True)[columns]})
    if sds.empty:
        message = "No data set was reweighted: each is short, or estimates its own error."
        if options.method == "francis":
            message = (
                "No data set was reweighted: TA1.8 needs lengths or ages with "
                f"{FEWEST_SAMPLES} samples or more, and no estimated error of their own."
            )
        extras.notices.append(Notice("reweighting", message, "Name some in reweighting.data_sets."))
    elif len(unsettled):
        seen = listing(f"{name} ({value:.2f})" for name, value in unsettled.items())
        message = f"Reweighting did not bring these SDs of normalised residuals to 1: {seen}."
        remedy = "Set reweighting.max_weight, or their `weights`."
        extras.notices.append(Notice("reweighting", message, remedy))
    short = sorted(fit.builder.compositions.keys() - {*multipliers(fit, values).index})
    if options.method == "francis" and len(sds) and short:
        message = f"TA1.8 needs {FEWEST_SAMPLES} samples, so it left out {listing(short)}."
        extras.notices.append(Notice("reweighting", message, "Set their `weights` yourself."))
    return mode, extras


def _scatter(fit: Fit, summary: pd.DataFrame, options: ReweightingSettings) -> pd.Series:
    """The SD that is to be brought to 1, for each data set that is reweighted."""
    sds, names = summary["sdnr"], options.data_sets
    is_eligible = summary["n"] >= _FEWEST_RESIDUALS
    if options.method == "francis":
        is_eligible = summary.index.to_series().isin(list(fit.builder.compositions))
        sds = sds.mask(is_eligible, summary["sdnr_of_means"])
    if names is None:
        data_sets = fit.builder.data_sets
        names = tuple(n for n in fit.weights if is_eligible[n] and not data_sets[n].has_own_error)
    return sds[summary.index.isin(names) & (sds > 0)]
