"""Refits under other settings."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from cpue.assessment.advice.status import status_table
from cpue.assessment.fitting.estimates import Estimates
from cpue.assessment.fitting.fit import Fit
from cpue.assessment.fitting.mode import Mode
from cpue.assessment.fitting.sampling import sample_posterior
from cpue.assessment.fitting.tables import (
    STATUS,
    quantities_table,
    trajectory_table,
)
from cpue.assessment.population.model import Extras, StockModel
from cpue.assessment.trials.prior_bounds import bound_notices
from cpue.assessment.trials.refits import stands
from cpue.assessment.trials.reweighting import reweight
from cpue.engine.sampling import Progress
from cpue.errors import CpueError, Notice

BASE = "base"
_WITH_LIMITS = ("B0", "B_current", STATUS, "V_current", "U_current")


def sensitivities(base: Estimates, stocks: Mapping[str, StockModel], progress: Progress) -> Extras:
    """Trials start from the base case's weights, unless they set their own."""
    extras, rows, paths = Extras(), [], []
    is_sampled = base.is_sampled and base.fit.settings.sample_sensitivities
    for done, (name, stock) in enumerate({BASE: base.fit.stock, **stocks}.items()):
        progress("Sensitivities", done, len(stocks))
        fit, mode = (base.fit, base.mode) if name == BASE else _refit(base.fit, name, stock)
        trial, estimates = f"The sensitivity {name!r}", None
        if is_sampled:
            estimates = base if name == BASE else _sample(fit, mode, trial, extras, progress)
        elif stands(fit, mode, trial, extras):
            estimates = base if name == BASE and not base.is_sampled else Estimates(fit, mode)
        if estimates is None:
            rows.append({"sensitivity": name, "status": "failed"})
            continue
        rows.append({"sensitivity": name, "status": "ok", **_summary(estimates)})
        path = trajectory_table(stock, estimates.values, fit.builder.columns, estimates.summarise)
        paths.append(path.assign(sensitivity=name))
    extras.tables["sensitivities"] = pd.DataFrame(rows)
    if paths:
        extras.tables["sensitivity_trajectories"] = pd.concat(paths, ignore_index=True)
    return extras


def _sample(
    fit: Fit, mode: Mode, trial: str, extras: Extras, progress: Progress
) -> Estimates | None:
    try:
        notices = fit.check_catches(mode)
        if not len(mode.x):
            return Estimates(fit, mode)
        sample = sample_posterior(fit, mode, progress)
    except CpueError as error:
        extras.notices.append(Notice("trial-failed", f"{trial} is left out. {error}"))
        return None
    estimates = Estimates(fit, mode, sample.draws)
    for notice in (*notices, sample.notice, *bound_notices(estimates)):
        extras.notices.append(replace(notice, code="trial", message=f"{trial}: {notice.message}"))
    return estimates


def _summary(estimates: Estimates) -> dict[str, Any]:
    fit, quantities = estimates.fit, quantities_table(estimates).set_index("name")
    found = quantities["estimate"][quantities["role"] != "deviation"].to_dict()
    for data in fit.residual_summary(fit.density.outputs(estimates.mode.x)).itertuples():
        found[f"neg_log_likelihood[{data.data_set}]"] = data.neg_log_likelihood
        found[f"sdnr[{data.data_set}]"] = data.sdnr
    found["method"] = "nuts" if estimates.is_sampled else "mpd"
    for name in _WITH_LIMITS:
        found |= {f"{name}_{end}": quantities[end][name] for end in ("lower", "upper")}
    for row in status_table(estimates).tail(3).itertuples():
        found[f"P(below {row.reference})"] = row.probability_below
    return found


def _refit(base: Fit, name: str, stock: StockModel) -> tuple[Fit, Mode]:
    fit, changes = Fit(stock), base.settings.sensitivities[name]
    kept = set(fit.weights) & set(base.weights) - set(changes.get("weights", ()))
    fit.set_weights({data_set: base.weights[data_set] for data_set in kept})
    mode = fit.find_mode()
    if "reweighting" in changes:
        mode, _ = reweight(fit, mode, stock.settings.reweighting)
    return fit, mode
