"""Stock status against a target, a soft limit and a hard limit."""

import numpy as np
import pandas as pd
from scipy.special import ndtr

from cpue.assessment.fitting.estimates import Estimates
from cpue.assessment.fitting.tables import region_labels, with_totals
from cpue.assessment.population.model import Extras, StockModel, at_msy
from cpue.errors import Notice

_COLUMNS = ("vulnerable_biomass", "spawning_biomass")


def current_status(estimates: Estimates) -> Extras:
    extras = Extras({"status": status_table(estimates)}, _capped_rates(estimates))
    if not estimates.is_sampled:
        message = (
            "The probabilities of being below the target and limits are approximate: they rest on "
            "a normal approximation around the mode."
        )
        remedy = "For advice, run without --mpd."
        extras.notices.append(Notice("approximate-status", message, remedy, warning=False))
    return extras


def status_table(estimates: Estimates) -> pd.DataFrame:
    """At a mode, log status is taken as normal, as it is for the limits."""
    stock, values = estimates.fit.stock, estimates.values
    status = with_totals(values, _COLUMNS, values["unfished"])["stock_status"][..., stock.current]
    if estimates.is_sampled:
        return share_below(stock, status[..., None], stock.years[:1]).drop(columns="fishing_year")
    rows, levels = [], stock.settings.status.levels
    for region, (_, now) in zip(
        region_labels(stock.regions), estimates.summarise(status).iterrows(), strict=True
    ):
        log_sd = max(now["se"] / now["estimate"], 1e-12)
        for name, level in levels.items():
            rows.append((region, name, level, ndtr(np.log(level / now["estimate"]) / log_sd)))
    return pd.DataFrame(rows, columns=["region", "reference", "level", "probability_below"])


def share_below(stock: StockModel, status: np.ndarray, years: np.ndarray) -> pd.DataFrame:
    """From draw × region × year, with any whole stock last."""
    levels = stock.settings.status.levels
    keys = {"region": region_labels(stock.regions), "fishing_year": years, "reference": levels}
    table = pd.MultiIndex.from_product(list(map(list, keys.values())), names=list(keys))
    table = table.to_frame(index=False)
    below = (status[..., None] < np.array(list(levels.values()))).mean(axis=0)
    return table.assign(level=table["reference"].map(levels), probability_below=below.ravel())


def _capped_rates(estimates: Estimates) -> list[Notice]:
    """A high size limit can protect so many spawners that no rate reaches a reference point."""
    stock, values, notices = estimates.fit.stock, estimates.at_mode, []
    curve = stock.yield_curve(values)
    hardest = curve(np.ones(1))
    left = hardest.spawning_biomass[0] / values["unfished"].sum()
    if left > stock.settings.status.target:
        message = (
            f"Even fishing at the exploitation cap leaves {left:.0%} of B0, so U_target and "
            "C_target are those of the cap."
        )
        notices.append(Notice("target-at-cap", message, "Check maturity and selectivity."))
    if at_msy(curve, 1).exploitation_rate > 0.999 * hardest.exploitation_rate:
        message = "Equilibrium yield rises all the way to the exploitation cap, which so sets MSY."
        notices.append(Notice("msy-at-cap", message, "Steepness bears on that.", warning=False))
    return notices
