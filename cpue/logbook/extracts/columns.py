"""Look up the columns and keys of an extract's tables."""

import numpy as np
import pandas as pd

from cpue.tables.headers import find_header


def superseded(records: pd.DataFrame) -> np.ndarray:
    """Rows with `interp_yn` N, of events that also have an interpreted version."""
    if "event_key" not in records or not (header := find_header("interp_yn", records)):
        return np.zeros(len(records), bool)
    events = records["event_key"]
    interpreted = events[records[header].isin(["Y", "y"])].dropna()
    return (records[header].isin(["N", "n"]) & among(events, interpreted)).to_numpy()


def optional(records: pd.DataFrame, *names: str) -> pd.Series:
    """The first of these columns that is present, in any spelling; or else gaps."""
    header = next(filter(None, (find_header(name, records) for name in names)), None)
    return records[header] if header else pd.Series(np.nan, index=records.index)


def among(keys: pd.Series, others: pd.Series | pd.Index) -> pd.Series:
    """As `isin`, which takes seconds to find text among many thousands of keys."""
    codes = pd.factorize(pd.concat([keys, pd.Series(others)], ignore_index=True))[0]
    own = codes[: len(keys)]
    return pd.Series(np.isin(own, codes[len(keys) :]) & (own >= 0), index=keys.index)
