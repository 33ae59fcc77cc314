"""Refits under other settings."""

from collections.abc import Mapping

import pandas as pd

from cpue.assessment.fitting.fit import Fit
from cpue.assessment.fitting.mode import Mode
from cpue.assessment.fitting.tables import derived_quantities
from cpue.assessment.population.model import Extras, StockModel
from cpue.assessment.trials.refits import mode_trajectory, stands
from cpue.assessment.trials.reweighting import reweight
from cpue.engine.sampling import Progress

BASE = "base"


def sensitivities(
    base: Fit, base_mode: Mode, stocks: Mapping[str, StockModel], progress: Progress
) -> Extras:
    """Each trial's mode. Trials start from the base case's weights, unless they set their own."""
    extras, rows, paths = Extras(), [], []
    for done, (name, stock) in enumerate({BASE: base.stock, **stocks}.items()):
        progress("Sensitivities", done, len(stocks))
        fit, mode = (base, base_mode) if name == BASE else _refit(base, name, stock)
        if not stands(fit, mode, f"The sensitivity {name!r}", extras):
            rows.append({"sensitivity": name, "status": "failed"})
            continue
        values = fit.density.outputs_by_draw(mode.x[None])
        found = {
            quantity.name: quantity.values[0] for quantity in derived_quantities(stock, values)
        }
        for key, declared in fit.builder.parameters.items():
            if declared.role != "deviation":
                found |= dict(zip(declared.labels, values[f"parameter:{key}"].flat, strict=True))
        for data in fit.residual_summary(fit.density.outputs(mode.x)).itertuples():
            found[f"neg_log_likelihood[{data.data_set}]"] = data.neg_log_likelihood
            found[f"sdnr[{data.data_set}]"] = data.sdnr
        rows.append({"sensitivity": name, "status": "ok", **found})
        paths.append(mode_trajectory(fit, mode).assign(sensitivity=name))
    extras.tables["sensitivities"] = pd.DataFrame(rows)
    if paths:
        extras.tables["sensitivity_trajectories"] = pd.concat(paths, ignore_index=True)
    return extras


def _refit(base: Fit, name: str, stock: StockModel) -> tuple[Fit, Mode]:
    fit, changes = Fit(stock), base.settings.sensitivities[name]
    kept = set(fit.weights) & set(base.weights) - set(changes.get("weights", ()))
    fit.set_weights({data_set: base.weights[data_set] for data_set in kept})
    mode = fit.find_mode()
    if "reweighting" in changes:
        mode, _ = reweight(fit, mode, stock.settings.reweighting)
    return fit, mode
