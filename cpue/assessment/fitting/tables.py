"""The tables that every assessment has: trajectory, quantities, deviations and fits."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from cpue.assessment.fitting.estimates import Estimates
from cpue.assessment.population.model import Quantity, StockModel, Values, at_biomass
from cpue.assessment.settings import WHOLE_STOCK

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
    """Of the regions in `with_totals`."""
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
    """Each draw's derived quantities and estimated parameters, for users' own sums."""
    values = estimates.values
    columns = {q.name: q.values for q in derived_quantities(estimates.fit.stock, values)}
    for name, declared in estimates.fit.builder.parameters.items():
        if declared.role == "estimated":
            draws = values[f"parameter:{name}"].reshape(-1, len(declared.labels))
            columns |= dict(zip(declared.labels, draws.T, strict=True))
    return pd.DataFrame(columns)
