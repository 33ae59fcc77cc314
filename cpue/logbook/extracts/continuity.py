"""Check that a species' catch is reported in the same way in every year."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from cpue.errors import Notice, listing

_FEWEST_EVENTS = 10


def check_reporting(
    rows: pd.DataFrame, years: pd.Series, species: tuple[str, ...]
) -> Iterator[Notice]:
    """`rows` has the `fishing_year` and `species_code` of each catch; `years` is each event's."""
    events = years.value_counts().sort_index()
    events = events[events >= _FEWEST_EVENTS]
    counts = rows.groupby(["fishing_year", "species_code"]).size().unstack(fill_value=0)
    counts = counts.reindex(events.index, fill_value=0)
    if len(events) < 2 or counts.empty:
        return
    is_bare = counts.sum(axis=1) == 0
    if (events[is_bare] * (counts.sum(axis=1) / events).median() >= _FEWEST_EVENTS).any() or (
        is_bare.mean() >= 0.5
    ):
        message = (
            f"The subcatch has no rows for any event of {_years(is_bare)}, so those "
            f"{events[is_bare].sum():,} events count as having caught nothing."
        )
        remedy = "Add the subcatch of those years, or remove them with a rule."
        yield Notice("subcatch-gap", message, remedy, topic="species")
    if species and (~is_bare).sum() > 1:
        yield from _replacement(counts[~is_bare], events[~is_bare], species)


def _replacement(
    counts: pd.DataFrame, events: pd.Series, species: tuple[str, ...]
) -> Iterator[Notice]:
    """Years in which the species is scarce, and codes that are otherwise unknown fill the gap."""
    is_ours = counts.columns.isin(species)
    ours = counts.loc[:, is_ours].sum(axis=1)
    rate = ours / events
    high, low = rate >= 0.9 * rate.max(), rate < 0.75 * rate.max()
    if not low.any():
        return
    usual, scarce = (counts[years].sum() / events[years].sum() for years in (high, low))
    loss = (usual - scarce)[is_ours].sum()
    gains = (scarce - usual)[~is_ours & (scarce > 10 * usual)].sort_values(ascending=False)
    # Codes that could be missing from the other years by chance show nothing.
    gains = gains[(gains * events[high].sum() >= 4) & (gains >= loss / 20)]
    error = np.sqrt(usual[is_ours].sum() * (1 / events[high].sum() + 1 / events[low].sum()))
    if loss > 3 * error and gains.sum() >= loss / 2:
        message = (
            f"{listing(species)} is reported less often or not at all in {_years(low)}, when "
            f"{listing(gains.index)} {'take' if len(gains) > 1 else 'takes'} its place."
        )
        remedy = (
            f"If the code changed, give --species {','.join([*species, *gains.index])}; or else "
            "the change will be read as one in abundance."
        )
        evidence = (
            f"Rows per event: {scarce[is_ours].sum():.2f} in those years, and "
            f"{usual[is_ours].sum():.2f} in {_years(high)}."
        )
        yield Notice("species-code-change", message, remedy, True, "species", evidence)


def _years(marked: pd.Series) -> str:
    return listing(marked.index[marked].astype(int))
