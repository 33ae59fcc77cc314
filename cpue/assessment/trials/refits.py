"""Refits of a base case: retrospectives and sensitivities."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

from cpue.assessment.advice import status_table
from cpue.assessment.fitting.estimates import (
    STATUS,
    Estimates,
    quantities_table,
    summarise_draws,
    trajectory_table,
)
from cpue.assessment.fitting.fit import Fit
from cpue.assessment.fitting.mode import Mode
from cpue.assessment.fitting.sampling import sample_posterior
from cpue.assessment.population.model import Extras, StockModel
from cpue.assessment.settings import WHOLE_STOCK
from cpue.assessment.trials.priors import bound_notices
from cpue.assessment.trials.reweighting import reweight
from cpue.engine.sampling import Progress
from cpue.errors import CpueError, InputError, Notice


def stands(fit: Fit, mode: Mode, trial: str, extras: Extras) -> bool:
    """Return whether a refit's mode passes its checks, and record any problem for the reader."""
    try:
        notices = fit.check(mode)
    except CpueError as error:
        extras.notices.append(Notice("trial-failed", f"{trial} is left out. {error}"))
        return False
    extras.notices += [Notice("trial", f"{trial}: {n.message}", warning=False) for n in notices]
    return True


def mode_trajectory(fit: Fit, mode: Mode) -> pd.DataFrame:
    values = fit.density.outputs_by_draw(mode.x[None])
    summarise = partial(summarise_draws, interval=0)
    return trajectory_table(fit.stock, values, fit.builder.columns, summarise)


def retrospectives(fit: Fit, mode: Mode, peels: int, progress: Progress) -> Extras:
    """Refit without the last 1, 2, … years of data, keeping the base case's weights."""
    years = [data.rows.get("fishing_year") for data in fit.builder.data_sets.values()]
    observed = sorted({int(year) for some in years if some is not None for year in some.dropna()})
    if not observed or observed[-1] - peels <= observed[0]:
        raise InputError(
            f"retrospective_years is {peels}, which would leave under two years of data. Lower it."
        )
    extras, parts, whole = Extras(), [], fit.last_year
    try:
        for peel in range(peels + 1):
            progress("Retrospectives", peel, peels)
            last = observed[-1] - peel
            if peel:
                fit.set_last_year(last)
                mode = fit.find_mode(mode.off_bounds)
            if stands(fit, mode, f"The retrospective to {last}", extras) or not peel:
                table = mode_trajectory(fit, mode).assign(last_year=last)
                parts.append(table[table["fishing_year"] <= last])
    finally:
        fit.set_last_year(whole)
    table = pd.concat(parts, ignore_index=True)
    extras.tables["retrospectives"] = table
    extras.tables["retrospective_bias"] = mohns_rho(table)
    return extras


def mohns_rho(table: pd.DataFrame) -> pd.DataFrame:
    """The mean relative error of each retrospective's last year, against the full fit."""
    table = table[table["region"] == WHOLE_STOCK]
    columns = ["spawning_biomass", "stock_status", "exploitation_rate"]
    is_full = table["last_year"] == table["last_year"].max()
    full = table[is_full].set_index("fishing_year")[columns]
    ends = table[~is_full & (table["fishing_year"] == table["last_year"])]
    errors = ends.set_index("fishing_year")[columns] / full - 1
    return errors.mean().rename_axis("name").reset_index(name="mohns_rho")


BASE = "base"
_WITH_LIMITS = ("B0", "B_current", STATUS, "V_current", "U_current")


def sensitivities(base: Estimates, stocks: Mapping[str, StockModel], progress: Progress) -> Extras:
    """Refit each sensitivity, starting from the base case's weights unless it sets its own."""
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
