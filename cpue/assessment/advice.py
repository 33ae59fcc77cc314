"""What managers ask of an assessment: stock status, projections and the time to rebuild."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy.special import ndtr

from cpue.assessment.fitting.estimates import (
    Estimates,
    by_region_and_year,
    region_labels,
    summarise_draws,
    with_totals,
)
from cpue.assessment.population.model import Extras, Reference, StockModel, Values, at_msy
from cpue.assessment.settings import ProjectionSettings
from cpue.errors import FitError, Notice
from cpue.options import spell

_STATUS_COLUMNS = ("vulnerable_biomass", "spawning_biomass")


def current_status(estimates: Estimates) -> Extras:
    extras = Extras({"status": status_table(estimates)}, _capped_rates(estimates))
    if not estimates.is_sampled:
        message = (
            "The probabilities of being below the target and limits are approximate: they rest on "
            "a normal approximation around the mode."
        )
        remedy = f"For advice, run without {spell('mpd', True)}."
        extras.notices.append(Notice("approximate-status", message, remedy, warning=False))
    return extras


def status_table(estimates: Estimates) -> pd.DataFrame:
    """Tabulate stock status against the reference points.

    At a mode, log status is taken as normal.
    """
    stock, values = estimates.fit.stock, estimates.values
    status = with_totals(values, _STATUS_COLUMNS, values["unfished"])["stock_status"][
        ..., stock.current
    ]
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
    """Return the share of draws below a level.

    The axes are draw × region × year, with any whole stock last.
    """
    levels = stock.settings.status.levels
    keys = {"region": region_labels(stock.regions), "fishing_year": years, "reference": levels}
    table = pd.MultiIndex.from_product(list(map(list, keys.values())), names=list(keys))
    table = table.to_frame(index=False)
    below = (status[..., None] < np.array(list(levels.values()))).mean(axis=0)
    return table.assign(level=table["reference"].map(levels), probability_below=below.ravel())


def _capped_rates(estimates: Estimates) -> list[Notice]:
    """Check for reference points that no exploitation rate reaches, as under a high size limit."""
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
        message = (
            "Equilibrium yield rises all the way to the exploitation cap, so the cap sets MSY."
        )
        notices.append(
            Notice("msy-at-cap", message, "Check the steepness, which affects this.", warning=False)
        )
    return notices


ANY_SIZE = "all"
_NOTICEABLE = 0.02  # of B0
_COLUMNS = ("vulnerable_biomass", "spawning_biomass", "exploitation_rate", "catch")
_SYMBOLS = {"spawning_biomass": "B", "vulnerable_biomass": "V"}


def projections(estimates: Estimates) -> Extras:
    options = estimates.fit.settings.projections
    if options is None:
        return Extras()
    return Extras(project(estimates, options), [] if estimates.is_sampled else [_rough(estimates)])


def _rough(estimates: Estimates) -> Notice:
    """Check whether draws around a mode centre away from it, which many deviations can cause."""
    drawn, at_mode = (
        np.median(
            values["spawning_biomass"][:, :, estimates.fit.stock.current].sum(axis=1)
            / values["unfished"].sum(axis=1)
        )
        for values in (estimates.draws, estimates.at_mode)
    )
    message = "Projections and risks rest on a normal approximation around the mode."
    if abs(drawn - at_mode) > _NOTICEABLE:
        message += (
            f" They start from its median status of {drawn:.0%}, not the mode's {at_mode:.0%}."
        )
    return Notice("approximate-risk", message, f"For advice, run without {spell('mpd', True)}.")


def project(estimates: Estimates, options: ProjectionSettings) -> dict[str, pd.DataFrame]:
    """Return `projections` and `projected_status` by year, and `risk` in the last year."""
    stock, draws, interval = estimates.fit.stock, estimates.draws, estimates.fit.settings.interval
    years = stock.years[-1] + 1 + np.arange(options.years)
    references = _references(stock, draws)
    classes = size_classes(references[1].values, options.stock_sizes)
    limits = options.limits
    if "limits" not in options.model_fields_set:
        limits = tuple(sorted({*limits, *stock.settings.status.levels.values()}))
    paths, risks, below = [], [], []
    for level in catch_levels(stock):
        future = run_forward(stock, draws, level, options.years)
        below.append(share_below(stock, future["stock_status"], years))
        below[-1].insert(0, "catch_level", level)
        path = by_region_and_year(
            future, stock.regions, years, lambda values: summarise_draws(values, interval)
        )
        path.insert(0, "catch_level", level)
        paths.append(path)
        for indicator, values in _indicators(future, references, limits, level):
            for size, chosen in classes.items():
                keys = (level, years[-1], indicator, size, chosen.mean())
                risks.append((*keys, *_summary(values[chosen], interval)))
    columns = ["catch_level", "fishing_year", "indicator", "current_biomass", "probability"]
    return {
        "projections": pd.concat(paths, ignore_index=True),
        "projected_status": pd.concat(below, ignore_index=True),
        "risk": pd.DataFrame(risks, columns=[*columns, "mean", "median", "lower", "upper"]),
    }


def catch_levels(stock: StockModel) -> list[float]:
    given = stock.settings.projections.catches if stock.settings.projections else ()
    return list(dict.fromkeys(given or (float(stock.catches.total[-1]),)))


def run_forward(stock: StockModel, draws: Values, level: float, years: int) -> Values:
    """Project each catch level with the same recruitments, so that only the catch differs."""
    rng = np.random.default_rng(stock.settings.seed)
    return with_totals(
        stock.project(draws, np.full(years, level), rng), _COLUMNS, draws["unfished"]
    )


def size_classes(biomass: np.ndarray, breaks: tuple[float, ...]) -> dict[str, np.ndarray]:
    """Group the draws by current biomass, leaving out empty classes."""
    classes = {ANY_SIZE: np.ones(len(biomass), dtype=bool)}
    if not breaks and np.ptp(biomass) <= 1e-6 * biomass.mean():
        return classes
    thirds = [float(f"{value:.3g}") for value in np.quantile(biomass, [1 / 3, 2 / 3])]
    edges = np.unique(breaks or thirds)
    text = [f"{edge:,.10g}" for edge in edges]
    between = [f"{low} to {high} t" for low, high in pairwise(text)]
    names = [f"under {text[0]} t", *between, f"over {text[-1]} t"]
    for position, name in enumerate(names):
        if (chosen := np.digitize(biomass, edges) == position).any():
            classes[name] = chosen
    return classes


def _references(stock: StockModel, draws: Values) -> list[Reference]:
    current = draws["spawning_biomass"][:, :, stock.current].sum(axis=1)
    return [
        Reference("B0", "spawning_biomass", draws["unfished"].sum(axis=1)),
        Reference("B_current", "spawning_biomass", current),
        *stock.references(draws),
    ]


def _indicators(
    future: Values, references: list[Reference], limits: tuple[float, ...], level: float
) -> Iterator[tuple[str, np.ndarray]]:
    for reference in references:
        symbol = _SYMBOLS[reference.column]
        ratio = future[reference.column][:, -1, -1] / reference.values
        yield f"{symbol}/{reference.name}", ratio
        if reference.name == "B0":
            yield from ((f"P(B < {limit:g} B0)", ratio < limit) for limit in limits)
        else:
            yield f"P({symbol} < {reference.name})", ratio < 1
    yield "U", future["exploitation_rate"][:, -1, -1]
    yield "P(catch not taken)", future["catch"][:, -1].min(axis=1) < 0.99 * level


def _summary(values: np.ndarray, interval: float) -> tuple[float, ...]:
    if values.dtype == bool:
        return values.mean(), np.nan, np.nan, np.nan
    summary = summarise_draws(values, interval).iloc[0]
    return values.mean(), summary["estimate"], summary["lower"], summary["upper"]


def time_to_rebuild(estimates: Estimates) -> Extras:
    """Count the years to rebuild from the last catch.

    Times beyond `status.rebuild_years` are missing.
    """
    stock, options = estimates.fit.stock, estimates.fit.settings.status
    below = status_table(estimates).query("reference == 'target'")["probability_below"].iloc[-1]
    if 1 - below >= options.rebuild_probability:
        return Extras()
    try:
        years = {level: _years(estimates, level) for level in sorted({0.0, *catch_levels(stock)})}
    except FitError as error:
        return Extras(notices=[Notice("no-rebuild", f"There is no time to rebuild. {error}")])
    table = pd.DataFrame(
        {"catch_level": list(years), "years": pd.array(list(years.values()), "Int64")}
    )
    table["fishing_year"] = stock.years[-1] + table["years"]
    table["years_without_fishing"] = table["years"].iloc[[0] * len(table)].array
    return Extras({"rebuild": table})


def _years(estimates: Estimates, level: float) -> int | None:
    """Find the years to rebuild. The projections are used first, so that the two tables agree."""
    stock, settings, seen = estimates.fit.stock, estimates.fit.settings, 0
    for horizon in (
        settings.projections and settings.projections.years,
        settings.status.rebuild_years,
    ):
        if not horizon or horizon <= seen:
            continue
        status = run_forward(stock, estimates.draws, level, horizon)["stock_status"][:, -1, seen:]
        chance = (status >= settings.status.target).mean(axis=0)
        if len(reached := np.flatnonzero(chance >= settings.status.rebuild_probability)):
            return seen + int(reached[0]) + 1
        seen = horizon
    return None
