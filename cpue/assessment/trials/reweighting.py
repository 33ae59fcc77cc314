"""Weights that match each data set's errors to its scatter."""

import numpy as np
import pandas as pd
from scipy.stats import chi2

from cpue.assessment.fitting.fit import Fit
from cpue.assessment.fitting.mode import Mode
from cpue.assessment.population.model import Extras, Values
from cpue.assessment.settings import ReweightingSettings
from cpue.errors import Notice, listing

# Method TA1.8 of Francis (2011, Can. J. Fish. Aquat. Sci. 68: 1124–1138).
#
# A composition's errors are correlated across its bins, so its weight is judged by its means.

FEWEST_SAMPLES = 3
_DISAGREEMENT = 1.5  # a smaller factor on a sample size hardly matters
_CONFIDENCE = 0.99


def mean_fits(fit: Fit, values: Values) -> dict[str, pd.DataFrame]:
    """Return each sample's observed and predicted mean length or age, for each composition."""
    tables = {}
    for name, rows in fit.builder.compositions.items():
        predicted, sd = values[f"mean:{name}"], values[f"mean_sd:{name}"]
        table = rows.assign(predicted=predicted, sd=sd, sample_size=values[f"sample_size:{name}"])
        tables[name] = table.assign(residual=(rows["observed"] - predicted) / sd)
    return tables


def multipliers(fit: Fit, values: Values) -> pd.Series:
    """The factor that TA1.8 would put on each composition's sample sizes."""
    found = {
        name: 1 / table["residual"].var()
        for name, table in mean_fits(fit, values).items()
        if len(table) >= FEWEST_SAMPLES
    }
    return pd.Series(found, dtype=float)


def francis_check(fit: Fit, mode: Mode) -> Extras:
    """The tables `means` and `francis`, and a warning of each weight that TA1.8 rejects."""
    values = fit.density.outputs(mode.x)
    if not (means := mean_fits(fit, values)):
        return Extras()
    rows, notices, options = [], [], fit.settings.reweighting
    for name, factor in multipliers(fit, values).items():
        count, size = len(means[name]), means[name]["sample_size"].mean()
        limits = factor * _relative_limits(count, fit.settings.interval)
        rows.append((name, count, size, factor, *limits, factor * size))
        low, high = factor * _relative_limits(count, _CONFIDENCE)
        is_capped = options and options.max_weight == fit.weights[name] and factor > 1
        is_exempt = is_capped or fit.builder.data_sets[name].has_own_error
        if not (is_exempt or low < 1 < high or 1 / _DISAGREEMENT < factor < _DISAGREEMENT):
            message = (
                f"{name!r} is fitted with an effective sample size of {size:,.0f}, where Francis's "
                f"method TA1.8 gives {factor * size:,.0f}: it has too "
                f"{'much' if factor < 1 else 'little'} weight."
            )
            notices.append(Notice("francis", message, 'Set method = "francis" in [reweighting].'))
    columns = ["data_set", "samples", "sample_size", "multiplier", "lower", "upper"]
    tables = {
        "means": pd.concat(means, names=["data_set"]).reset_index(0).reset_index(drop=True),
        "francis": pd.DataFrame(rows, columns=[*columns, "francis_sample_size"]),
    }
    return Extras(tables, notices)


def _relative_limits(count: int, level: float) -> np.ndarray:
    """Return relative confidence limits for the inverse of a normal sample's variance."""
    return chi2.ppf([0.5 - level / 2, 0.5 + level / 2], count - 1) / (count - 1)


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
    columns += ["sdnr_of_means"] if fit.builder.compositions else []
    extras = Extras({"reweighting": pd.concat(history, ignore_index=True)[columns]})
    if sds.empty:
        message = (
            "No data set was reweighted: each has too few observations, or estimates its own error."
        )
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
