"""Histories of the stock that all agree with the records, and the range that they span.

A scenario is one history of the unfished ground, with an assumed creep and hyperstability. Every
scenario implies the same catch rates wherever there are records, so the records cannot choose.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd

from cpue.auditing.ground import HISTORIES, Ground
from cpue.auditing.settings import AuditSettings
from cpue.errors import FitError
from cpue.fitted import YEAR, Fit
from cpue.fitted.domain import WHOLE_STOCK
from cpue.indices import Index
from cpue.indices.index import BOUND, rescale, summarise
from cpue.parallel import limited_threads

_DRAWS = 200
_SERIES = ["index", "se_log", "lower", "upper"]


@dataclass(frozen=True)
class Scenario:
    name: str
    unfished_ground: str  # one of `HISTORIES`
    creep: float
    hyperstability: float


def plan_scenarios(settings: AuditSettings, creep: float) -> list[Scenario]:
    """Cross the histories with the assumptions. The first four have only the models' `creep`."""
    rates = dict.fromkeys([creep, *settings.assumed_creep])
    powers = dict.fromkeys([1.0, *settings.assumed_hyperstability])
    scenarios = []
    for power, rate, history in product(powers, rates, HISTORIES):
        name = history if rate == creep else f"{history}+creep{rate:g}"
        name += "" if power == 1 else f"+hyperstability{power:g}"
        scenarios.append(Scenario(name, history, rate, power))
    return scenarios


def log_creep(years: np.ndarray, rate: float) -> np.ndarray:
    return np.log1p(rate) * (years - years[0])


def log_stocks(ground: Ground, histories: np.ndarray, scenarios: Iterable[Scenario]) -> np.ndarray:
    """Each scenario's log stock relative to its first year, as (scenarios, draws, years)."""
    by_power: dict[float, dict[str, np.ndarray]] = {}
    stocks = []
    for each in scenarios:
        if each.hyperstability not in by_power:
            logs = ground.log_stock(histories, each.hyperstability)
            by_power[each.hyperstability] = dict(zip(HISTORIES, logs, strict=True))
        stock = by_power[each.hyperstability][each.unfished_ground]
        stocks.append(stock - log_creep(ground.years, each.creep))
    return np.array(stocks)


@dataclass(frozen=True, eq=False)
class Stocks:
    """Posterior draws of the stock under every scenario."""

    ground: Ground
    scenarios: list[Scenario]
    draws: np.ndarray  # as `log_stocks` gives them
    typical: np.ndarray  # the geometric mean densities, as (histories, years, cells)

    @classmethod
    def draw(
        cls,
        fit: Fit,
        ground: Ground,
        scenarios: list[Scenario],
        count: int | None,
        progress: Callable[..., None],
    ) -> "Stocks":
        count = count + count % 2 if count else _DRAWS
        batches, logs, done = [], np.zeros((len(HISTORIES), *ground.is_fished.shape)), 0
        with limited_threads(), np.errstate(all="ignore"):
            for batch in fit.index_draws(count, np.random.default_rng(fit.spec.seed)):
                progress("Drawing the scenarios", done, count)
                for histories in ground.histories_of(batch):
                    batches.append(log_stocks(ground, histories, scenarios))
                    logs += np.log(histories).sum(axis=1)
                    done += histories.shape[1]
        draws = np.concatenate(batches, axis=1)
        if not np.isfinite(draws).all():
            raise FitError(
                "The flexible model's predictions are not finite, so there are no scenarios. "
                "Simplify the formula, or trim the grid to the fished ground."
            )
        return cls(ground, scenarios, draws, np.exp(logs / done))

    def table(self) -> pd.DataFrame:
        """Each scenario's stock relative to its first year, with its sampling limits."""
        tables = []
        for scenario, draws in zip(self.scenarios, self.draws, strict=True):
            series = summarise(draws.mean(axis=0), np.cov(draws, rowvar=False))[_SERIES]
            labels = {
                "scenario": scenario.name,
                "unfished_ground": scenario.unfished_ground,
                "creep": scenario.creep,
                "hyperstability": scenario.hyperstability,
                YEAR: self.ground.years,
            }
            tables.append(pd.DataFrame(labels).join(series))
        return pd.concat(tables, ignore_index=True)

    def indices(self, model: str, bounded: np.ndarray) -> list[Index]:
        """Each scenario as an ordinary index, whose type is the scenario's name.

        `bounded` marks the years in which nothing was caught, which exports must leave out.
        """
        years, indices = pd.Index(self.ground.years, name=YEAR), []
        for scenario, draws in zip(self.scenarios, self.draws, strict=True):
            logs, covariance = rescale(draws.mean(axis=0), np.cov(draws, rowvar=False), ~bounded)
            labels = {"model": model, "index_type": scenario.name, "region": WHOLE_STOCK}
            table = pd.DataFrame({**labels, YEAR: years}).join(summarise(logs, covariance))
            table = table.assign(n_records=self.ground.counts.sum(axis=1), creep=scenario.creep)
            if bounded.any():
                table[BOUND] = bounded
            square = pd.DataFrame(covariance, years, self.ground.years)
            indices.append(Index(model, scenario.name, WHOLE_STOCK, table, square))
        return indices


def allowed_range(scenarios: pd.DataFrame) -> pd.DataFrame:
    """The lowest and highest 95% limit in each year, over the histories of unfished ground."""
    rows = scenarios[scenarios["scenario"].isin(HISTORIES)]
    return rows.groupby(YEAR, as_index=False).agg(lower=("lower", "min"), upper=("upper", "max"))
