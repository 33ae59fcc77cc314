"""Estimates with their limits, and the tables that every assessment reports."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Protocol, runtime_checkable

import numpy as np
import pandas as pd
from scipy.special import ndtri

from cpue.assessment.fitting.fit import Fit
from cpue.assessment.fitting.mode import Mode
from cpue.assessment.population.model import Extras, Quantity, StockModel, Values, at_biomass
from cpue.assessment.settings import WHOLE_STOCK
from cpue.errors import FitError
from cpue.options import spell

_MOST_DRAWS = 2000
_NORMAL_DRAWS = 1000
_STEP = 1e-3  # in standard errors


class Estimates:
    """A model's outputs in rows. Any quantity computed from them by row can be given to
    `summarise`.

    After sampling, the rows are posterior draws. At a mode, they are the mode and small steps to
    either side along each axis of its covariance, from which the delta method gives the errors.
    """

    def __init__(self, fit: Fit, mode: Mode, sample: np.ndarray | None = None) -> None:
        self.fit, self.mode, self.is_sampled = fit, mode, sample is not None
        self.normal_reach = ndtri(0.5 + fit.settings.interval / 2)  # the limits, in SDs
        if sample is None:
            steps = _STEP * mode.root.T
            points = mode.x + np.vstack([np.zeros(len(mode.x)), steps, -steps])
        else:
            points = sample[
                np.linspace(0, len(sample) - 1, min(len(sample), _MOST_DRAWS), dtype=int)
            ]
        self.values = fit.density.outputs_by_draw(points)
        self.at_mode = fit.density.outputs_by_draw(mode.x[None])  # with a draw axis of length 1

    @cached_property
    def draws(self) -> Values:
        """Return posterior draws.

        At a mode, draw from the normal approximation, and keep the draws that can supply the catch.
        """
        if self.is_sampled:
            return self.values
        rng = np.random.default_rng(self.fit.settings.seed)
        normal = rng.standard_normal((_NORMAL_DRAWS, self.mode.root.shape[1]))
        values = self.fit.density.outputs_by_draw(self.mode.x + normal @ self.mode.root.T)
        kept = supplies_catch(values, tolerance=0.05)
        if kept.mean() < 0.25:
            raise FitError(
                f"Only {kept.mean():.0%} of draws around the mode can supply the catches, so a "
                "projection from the mode would be unreliable. Sample instead, without "
                f"{spell('mpd', True)}."
            )
        return {name: value[kept] for name, value in values.items()}

    def summarise(self, values: np.ndarray, *, positive: bool | None = None) -> pd.DataFrame:
        """`estimate`, `se`, `lower` and `upper` for each element of row × ..., in C order.

        A sample gives the median and quantiles. A mode gives normal limits, on the log scale for
        `positive` values; by default, those whose elements are none of them negative.
        """
        values = np.asarray(values, dtype=float).reshape(len(values), -1)
        interval = self.fit.settings.interval
        if self.is_sampled:
            return summarise_draws(values, interval)
        estimate, (above, below) = values[0], np.split(values[1:], 2)
        se = np.linalg.norm(above - below, axis=0) / (2 * _STEP)
        reach = self.normal_reach * se
        lower, upper = estimate - reach, estimate + reach
        if (estimate >= 0).all() if positive is None else positive:
            factor = np.exp(np.minimum(reach / np.where(estimate > 0, estimate, np.inf), 50))
            lower, upper = estimate / factor, estimate * factor
        return pd.DataFrame({"estimate": estimate, "se": se, "lower": lower, "upper": upper})


@runtime_checkable
class HasExtras(Protocol):
    """A kind of model that has result tables of its own."""

    def extras(self, estimates: Estimates) -> Extras: ...


def summarise_draws(values: np.ndarray, interval: float) -> pd.DataFrame:
    values = values.reshape(len(values), -1)
    lower, median, upper = np.quantile(
        values, [0.5 - interval / 2, 0.5, 0.5 + interval / 2], axis=0
    )
    se = (values - median).std(axis=0)
    return pd.DataFrame({"estimate": median, "se": se, "lower": lower, "upper": upper})


def supplies_catch(values: Values, tolerance: float = 0.0) -> np.ndarray:
    """Return, for each draw, whether the stock stays finite and supplies every catch within the
    cap.
    """
    is_finite = np.isfinite(values["spawning_biomass"]).all(axis=(1, 2))
    return np.asarray(is_finite & (values["excess"] <= tolerance).all(axis=(1, 2)))


Summarise = Callable[[np.ndarray], pd.DataFrame]
STATUS = "B_current/B0"


def with_totals(values: Values, columns: Sequence[str], unfished: np.ndarray) -> Values:
    """Draw × region × year columns and `stock_status`, with the whole stock as the last region.

    The whole stock's exploitation rate is the regions' mean, weighted by vulnerable biomass.
    """
    found = {name: values[name] for name in columns} | {"unfished": unfished[..., None]}
    if unfished.shape[1] > 1:
        shares = found["vulnerable_biomass"] / found["vulnerable_biomass"].sum(1, keepdims=True)
        for name, value in found.items():
            parts = value * shares if name == "exploitation_rate" else value
            found[name] = np.concatenate([value, parts.sum(1, keepdims=True)], axis=1)
    found["stock_status"] = found["spawning_biomass"] / found.pop("unfished")
    return found


def region_labels(regions: Sequence[str]) -> list[str]:
    """Return the names of the regions in `with_totals`."""
    return [WHOLE_STOCK] if len(regions) == 1 else [*regions, WHOLE_STOCK]


def by_region_and_year(
    columns: Values, regions: Sequence[str], years: np.ndarray, summarise: Summarise
) -> pd.DataFrame:
    """Each column's estimate, beside its `_lower` and `_upper` limits."""
    regions = region_labels(regions)
    table = pd.MultiIndex.from_product([regions, years], names=["region", "fishing_year"])
    found = {}
    for name, values in columns.items():
        summary = summarise(values)
        found[name] = summary["estimate"].to_numpy()
        if len(values) > 1:
            found[f"{name}_lower"] = summary["lower"].to_numpy()
            most = 1 if name == "exploitation_rate" else None
            found[f"{name}_upper"] = summary["upper"].clip(upper=most).to_numpy()
    return pd.DataFrame(found, index=table).reset_index()


def trajectory_table(
    stock: StockModel, values: Values, columns: Sequence[str], summarise: Summarise
) -> pd.DataFrame:
    found = with_totals(values, columns, values["unfished"])
    table = by_region_and_year(found, stock.regions, stock.years, summarise)
    catch = stock.catches.by_region(stock.regions)
    catch = catch if len(catch) == 1 else np.vstack([catch, catch.sum(axis=0)])
    return table.assign(catch=catch.ravel())


def derived_quantities(stock: StockModel, values: Values) -> list[Quantity]:
    columns = ["vulnerable_biomass", "spawning_biomass", "exploitation_rate"]
    whole = with_totals(values, columns, values["unfished"])
    now = {name: value[:, :, stock.current] for name, value in whole.items()}
    year = stock.years[stock.current]
    quantities = [
        Quantity("B0", values["unfished"].sum(axis=1), "Unfished spawning biomass (t)"),
        Quantity("B_current", now["spawning_biomass"][:, -1], f"Spawning biomass in {year} (t)"),
        Quantity(STATUS, now["stock_status"][:, -1], f"Stock status in {year}"),
        Quantity(
            "V_current", now["vulnerable_biomass"][:, -1], f"Vulnerable biomass in {year} (t)"
        ),
        Quantity("U_current", now["exploitation_rate"][:, -1], f"Exploitation rate in {year}", 1),
    ]
    for r, region in enumerate(stock.regions if len(stock.regions) > 1 else ()):
        quantities += [
            Quantity(f"B0[{region}]", values["unfished"][:, r], "Unfished spawning biomass (t)"),
            Quantity(f"{STATUS}[{region}]", now["stock_status"][:, r], f"Stock status in {year}"),
        ]
    level = stock.settings.status.target
    target = at_biomass(stock.yield_curve(values), level * values["unfished"].sum(axis=1))
    rate, text = target.exploitation_rate, f"that holds the stock at {100 * level:g}% of B0"
    return [
        *quantities,
        *stock.quantities(values),
        Quantity("U_target", rate, f"Exploitation rate {text}", most=1),
        Quantity("C_target", target.catch, f"Catch {text} (t)"),
        Quantity(
            "U_current/U_target",
            now["exploitation_rate"][:, -1] / rate,
            "Exploitation rate ÷ that of the target",
        ),
    ]


def quantities_table(estimates: Estimates) -> pd.DataFrame:
    """Derived quantities, then parameters. `role` tells them apart."""
    stock, parts = estimates.fit.stock, []
    at_mode = derived_quantities(stock, estimates.at_mode)
    for quantity, mode in zip(derived_quantities(stock, estimates.values), at_mode, strict=True):
        part = estimates.summarise(quantity.values).assign(name=quantity.name, role="derived")
        part["upper"] = part["upper"].clip(upper=quantity.most)
        parts.append(part.assign(mode=mode.values, description=quantity.description))
    derived = {quantity.name for quantity in at_mode}
    for name, declared in estimates.fit.builder.parameters.items():
        if name in derived:
            continue
        low, high = declared.prior.bounds if declared.prior else (-np.inf, np.inf)
        is_signed = declared.role == "deviation" or (declared.prior is not None and low < 0)
        values = estimates.values[f"parameter:{name}"]
        part = estimates.summarise(values, positive=False if is_signed else None)
        part[["lower", "upper"]] = part[["lower", "upper"]].clip(low, high)
        parts.append(
            part.assign(
                name=declared.labels,
                role=declared.role,
                mode=estimates.at_mode[f"parameter:{name}"].ravel(),
                description=declared.description,
            )
        )
    columns = ["name", "estimate", "lower", "upper", "se", "mode", "role", "description"]
    table = pd.concat(parts, ignore_index=True)[columns]
    if not estimates.is_sampled:
        held = table["name"].isin(estimates.fit.labels[estimates.mode.at_bound])
        table.loc[held, ["lower", "upper", "se"]] = np.nan
    return table


def fits_table(estimates: Estimates) -> pd.DataFrame:
    """Each observation beside its prediction and normalised residual."""
    parts = []
    for name, data in estimates.fit.builder.data_sets.items():
        predicted = estimates.summarise(estimates.values[f"predicted:{name}"])
        part = data.rows.assign(
            data_set=name,
            predicted=predicted["estimate"],
            predicted_lower=predicted["lower"],
            predicted_upper=predicted["upper"],
        )
        part["residual"] = estimates.summarise(estimates.values[f"residual:{name}"])["estimate"]
        if (log_sd := estimates.values.get(f"log_sd:{name}")) is not None:
            spread = np.exp(estimates.normal_reach * estimates.summarise(log_sd)["estimate"])
            part["observed_lower"] = part["observed"] / spread
            part["observed_upper"] = part["observed"] * spread
        parts.append(part)
    ends = ("", "_lower", "_upper")
    last = [*(name + end for name in ("observed", "predicted") for end in ends), "residual"]
    table = pd.concat(parts, ignore_index=True) if parts else pd.DataFrame()
    keys = [column for column in table if column not in ("data_set", *last)]
    return table.reindex(columns=["data_set", *keys, *last])


def draws_table(estimates: Estimates) -> pd.DataFrame:
    """Tabulate each draw's derived quantities and estimated parameters, for users' own
    calculations.
    """
    values = estimates.values
    columns = {q.name: q.values for q in derived_quantities(estimates.fit.stock, values)}
    for name, declared in estimates.fit.builder.parameters.items():
        if declared.role == "estimated":
            draws = values[f"parameter:{name}"].reshape(-1, len(declared.labels))
            columns |= dict(zip(declared.labels, draws.T, strict=True))
    return pd.DataFrame(columns)
