"""Refits and checks around a base case: reweighting, retrospectives, sensitivities, the prior."""

from collections.abc import Mapping
from functools import partial

import pandas as pd

from cpue.assessment.estimates import summarise_draws, supplies_catch
from cpue.assessment.fit import Fit
from cpue.assessment.mode import Mode
from cpue.assessment.settings import WHOLE_STOCK, ReweightingSettings
from cpue.assessment.stock import Extras, StockModel
from cpue.assessment.tables import derived_quantities, trajectory_table
from cpue.engine.sampling import Progress
from cpue.errors import CpueError, InputError, Notice, listing

BASE = "base"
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
            if _stands(fit, mode, f"The retrospective to {last}", extras) or not peel:
                table = _trajectory(fit, mode).assign(last_year=last)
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


def sensitivities(
    base: Fit, base_mode: Mode, stocks: Mapping[str, StockModel], progress: Progress
) -> Extras:
    """Each trial's mode. Trials start from the base case's weights, unless they set their own."""
    extras, rows, paths = Extras(), [], []
    for done, (name, stock) in enumerate({BASE: base.stock, **stocks}.items()):
        progress("Sensitivities", done, len(stocks))
        fit, mode = (base, base_mode) if name == BASE else _refit(base, name, stock)
        if not _stands(fit, mode, f"The sensitivity {name!r}", extras):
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
        paths.append(_trajectory(fit, mode).assign(sensitivity=name))
    extras.tables["sensitivities"] = pd.DataFrame(rows)
    if paths:
        extras.tables["sensitivity_trajectories"] = pd.concat(paths, ignore_index=True)
    return extras


def prior_predictive(fit: Fit, count: int) -> Extras:
    """What the priors and catches imply before any data are fitted (FAR 2020/30 §2.2.3)."""
    stock, summarise = fit.stock, partial(summarise_draws, interval=fit.settings.interval)
    if not len(fit.density.start):
        raise InputError("Every parameter is fixed, so there is no prior. Remove prior_draws.")
    points = fit.density.draw_prior(count, fit.settings.seed).reshape(count, -1)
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


def _refit(base: Fit, name: str, stock: StockModel) -> tuple[Fit, Mode]:
    fit, changes = Fit(stock), base.settings.sensitivities[name]
    kept = set(fit.weights) & set(base.weights) - set(changes.get("weights", ()))
    fit.set_weights({data_set: base.weights[data_set] for data_set in kept})
    mode = fit.find_mode()
    if "reweighting" in changes:
        mode, _ = reweight(fit, mode, stock.settings.reweighting)
    return fit, mode


def _stands(fit: Fit, mode: Mode, trial: str, extras: Extras) -> bool:
    """Whether a trial's mode passes its checks. Either way, the reader is told of any trouble."""
    try:
        notices = fit.check(mode)
    except CpueError as error:
        extras.notices.append(Notice("trial-failed", f"{trial} is left out. {error}"))
        return False
    extras.notices += [Notice("trial", f"{trial}: {n.message}", warning=False) for n in notices]
    return True


def _trajectory(fit: Fit, mode: Mode) -> pd.DataFrame:
    values = fit.density.outputs_by_draw(mode.x[None])
    summarise = partial(summarise_draws, interval=0)
    return trajectory_table(fit.stock, values, fit.builder.columns, summarise)
