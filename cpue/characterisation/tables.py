"""Sum a fishery's records into the tables of a characterisation."""

from collections.abc import Sequence

import pandas as pd

from cpue.characterisation.columns import FISHERS, Fishery, square_centres, usual_square
from cpue.fitted import YEAR

QUANTILES = {"q05": 0.05, "q25": 0.25, "median": 0.5, "q75": 0.75, "q95": 0.95}


def fishery_tables(fishery: Fishery) -> dict[str, pd.DataFrame]:
    """Every table for which the logbook has the columns."""
    amounts, years = fishery.amounts, fishery.amounts[YEAR]
    tables = {"by_year": by_year(amounts)}
    for name, levels in fishery.groupings.items():
        tables[f"by_{name}"] = totals(amounts, [years, levels])
    if "area" in fishery.groupings:
        tables["areas"] = totals(amounts, [fishery.groupings["area"]])
    if len(fishery.positions.columns):
        side = usual_square(fishery.positions)
        centres = square_centres(fishery.positions, side)
        tables["squares"] = totals(amounts, centres).assign(side=side)
    if fishery.measures:
        tables["effort_measures"] = effort_measures(fishery)
    if "landed" in amounts:
        tables["landings"] = landings(amounts)
    if fishery.logbook.also_caught:
        tables["grooming_by_year"] = grooming_by_year(fishery)
    return tables


def totals(amounts: pd.DataFrame, keys: Sequence[pd.Series]) -> pd.DataFrame:
    """The records, catch, effort, fishers and share of zeros, for each combination of `keys`.

    A total of values that are all missing is missing, not zero.
    """
    is_zero = (amounts["catch"] == 0).astype(float).where(amounts["catch"].notna())
    groups = amounts.assign(is_zero=is_zero).groupby(list(keys), observed=True)
    table = groups[list(amounts.filter(["catch", "effort"]))].sum(min_count=1)
    table.insert(0, "records", groups.size())
    for role in amounts.filter(list(FISHERS)):
        table[FISHERS[str(role)]] = groups[role].nunique().where(lambda n: n > 0).astype("Int64")
    table = table.assign(zero_share=groups["is_zero"].mean()).reset_index()
    return table.astype(dict.fromkeys(table.select_dtypes("category"), str))


def by_year(amounts: pd.DataFrame) -> pd.DataFrame:
    """The yearly totals, with the raw CPUE of the records that have both a catch and an effort."""
    years = amounts[YEAR]
    table = totals(amounts, [years]).set_index(YEAR)
    if "effort" in amounts:
        both = amounts[["catch", "effort"]].dropna().groupby(years).sum()
        table["raw_cpue"] = both["catch"] / both["effort"]
    for name in amounts.filter(["catch", "effort"]):
        table[f"records_without_{name}"] = amounts[name].isna().groupby(years).sum()
    return table.reset_index()


def effort_measures(fishery: Fishery) -> pd.DataFrame:
    """The yearly distribution of each measure, among the records with a positive value."""
    parts = {}
    for label, values in fishery.measures.items():
        groups = values.groupby(fishery.amounts[YEAR])
        spread = {name: groups.quantile(share) for name, share in QUANTILES.items()}
        counts = {"records": groups.count(), "missing_share": 1 - groups.count() / groups.size()}
        parts[label] = pd.DataFrame(counts | {"mean": groups.mean()} | spread)
    return pd.concat(parts, names=["measure"]).reset_index()


def landings(amounts: pd.DataFrame) -> pd.DataFrame:
    """Estimated against landed catch, among the records whose landed catch is known.

    A catch that was landed but not estimated adds nothing to the estimates, and so lowers the
    ratio. `unestimated_share` is its share of the landings.
    """
    known = amounts[amounts["landed"].notna()]
    known = known.assign(unestimated=known["landed"].mask(known["estimated"] > 0, 0))
    sums = known.groupby(YEAR)[["estimated", "landed", "unestimated"]].sum()
    landed = sums["landed"].where(sums["landed"] > 0)
    shares = {
        "ratio": sums["estimated"] / landed,
        "unestimated_share": sums["unestimated"] / landed,
    }
    return sums[["estimated", "landed"]].assign(**shares).reset_index()


def grooming_by_year(fishery: Fishery) -> pd.DataFrame:
    """The records and catch that were kept and removed in each year, including emptied years."""
    parts = [  # the catch of a copied record, or of another species, is no loss
        rows.assign(catch=0.0) if fate == "not taken" else rows
        for fate, rows in fishery.logbook.also_caught
    ]
    removed = pd.concat(parts, ignore_index=True)
    removed = removed.reindex(columns=[YEAR, "catch"]).dropna(subset=YEAR).astype({YEAR: int})
    sums: dict[str, pd.Series] = {}
    for fate, rows in {"kept": fishery.amounts, "removed": removed}.items():
        groups = rows["catch"].clip(lower=0).groupby(rows[YEAR])
        sums |= {f"records_{fate}": groups.size(), f"catch_{fate}": groups.sum()}
    table = pd.DataFrame(sums).fillna(0).sort_index()
    for name in ("records", "catch"):
        kept = table[f"{name}_kept"]
        table[f"{name}_share"] = kept / (kept + table[f"{name}_removed"])
    return table.astype({"records_kept": int, "records_removed": int}).reset_index()
