"""Projections under a ladder of catches, and the risk and decision tables that they give."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
import pandas as pd

from cpue.assessment.advice.status import share_below
from cpue.assessment.fitting.estimates import Estimates, summarise_draws
from cpue.assessment.fitting.tables import by_region_and_year, with_totals
from cpue.assessment.population.model import Extras, Reference, StockModel, Values
from cpue.assessment.settings import ProjectionSettings
from cpue.errors import Notice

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
    """With many deviations, the draws around a mode can centre well away from it."""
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
    return Notice("approximate-risk", message, "For advice, run without --mpd.")


def project(estimates: Estimates, options: ProjectionSettings) -> dict[str, pd.DataFrame]:
    """`projections` and `projected_status` by year, and `risk` at their end."""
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
    """Every level meets the same recruitments, so that the levels differ only by catch."""
    rng = np.random.default_rng(stock.settings.seed)
    return with_totals(
        stock.project(draws, np.full(years, level), rng), _COLUMNS, draws["unfished"]
    )


def size_classes(biomass: np.ndarray, breaks: tuple[float, ...]) -> dict[str, np.ndarray]:
    """The draws in each class of current biomass that has any."""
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
