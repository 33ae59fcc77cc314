"""Catches by season and fleet."""

import numpy as np

from cpue.assessment.age.settings import SEASONS, AgeSettings
from cpue.assessment.inputs.catches import Catches
from cpue.errors import InputError, listing

_RECENT_YEARS = 5


def catch_by_fishery(catches: Catches, options: AgeSettings) -> np.ndarray:
    """Year × season × fleet. With no spawning season, the first season takes all."""
    rows, fleets = catches.rows, list(options.fleets)
    if len(fleets) > 1 or "fleet" in rows:
        catches.check_names("fleet", fleets)
    else:
        rows = rows.assign(fleet=fleets[0])
    if not options.spawning_season:
        rows = rows.assign(season=SEASONS[0])
    elif "season" not in rows:
        raise InputError(
            f"{catches.name} has no season column. Add one, of {' and '.join(SEASONS)}; or set "
            "age_structured.spawning_season = 0 for a year of one season."
        )
    elif unknown := set(rows["season"]) - set(SEASONS):
        raise InputError(
            f"{catches.name} has the season {listing(sorted(unknown))}. "
            f"Write {' or '.join(SEASONS)}."
        )
    cells = [
        [catches.by_year(rows[(rows["season"] == s) & (rows["fleet"] == f)]) for f in fleets]
        for s in SEASONS
    ]
    return np.ascontiguousarray(np.moveaxis(np.array(cells), -1, 0))


def future_shares(catch: np.ndarray, options: AgeSettings) -> np.ndarray:
    """Season × fleet, summing to 1."""
    if options.future_shares:
        shares = np.transpose([options.future_shares.get(name, (0, 0)) for name in options.fleets])
        if not options.spawning_season:
            shares = np.stack([shares.sum(axis=0), 0 * shares[1]])
    else:
        shares = catch[catch.any(axis=(1, 2))][-_RECENT_YEARS:].sum(axis=0)
    if options.msy_seasons == "spawning" and not shares[1].any():
        raise InputError(
            'msy_seasons is "spawning", but no future catch is taken then. Set future_shares, or '
            "remove msy_seasons."
        )
    return shares / shares.sum()
