"""A simulated logbook in the layout of a PCELR extract, with the faults of a real one."""

import numpy as np
import pandas as pd

from cpue.simulator.fishery import Fishery

_HOURS = 5.0
_FAULT_RATE = 0.005


def area_code(area: int) -> str:
    """An area's number in the style of a pāua statistical area."""
    return f"P{700 + area}"


def pcelr_extract(fishery: Fishery) -> pd.DataFrame:
    """A line for each diver day, each diver with a boat and a form of their own.

    One line in 200 has each of four faults: no catch, no vessel, hours ten times too long, and a
    second line for yellowfoot pāua.
    """
    logbook, rng = fishery.logbook, np.random.default_rng([fishery.scenario.seed, 1])
    diver = pd.Series(pd.factorize(logbook["diver"], sort=True)[0] + 1, dtype="Int64")
    no_catch, no_vessel, too_long, yellowfoot = rng.random((4, len(logbook))) < _FAULT_RATE
    lines = pd.DataFrame(
        {
            "form_type": "PCE",
            "dcf_key": 100_001 + logbook.index,
            "start_datetime": logbook["date"],
            "primary_method": "DI",
            "client_key": 8000 + diver,
            "vessel_key": (3000 + diver).mask(no_vessel),
            "species_code": "PAU",
            "start_stats_area_code": logbook["area"].map(area_code),
            "diver_key": 50_000 + diver,
            "fishing_duration": np.where(too_long, 10 * _HOURS, _HOURS),
            "catch_weight": logbook["catch"].round().mask(no_catch),
        }
    )
    bycatch = lines[yellowfoot].assign(species_code="PAA", catch_weight=5.0)
    lines = pd.concat([lines, bycatch]).sort_index(kind="stable", ignore_index=True)
    lines.insert(1, "event_key", 500_001 + lines.index)
    return lines
