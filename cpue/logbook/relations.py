"""How catch follows another column, as evidence of what that column is."""

import numpy as np
import pandas as pd

_SAMPLE = 5000
_FEWEST = 30
_RECORDS_PER_LEVEL = 5


def drives_catch(records: pd.DataFrame, header: str) -> bool:
    """Whether catch rises about in proportion to it, as to an effort."""
    if records[header].dtype.kind not in "if":
        return False
    pairs = _sample(records)[["catch", header]].to_numpy(float)
    logs = np.log(pairs[(pairs > 0).all(axis=1)])
    if len(logs) < _FEWEST or not np.ptp(logs, axis=0).all():
        return False
    (catch, shared), (_, own) = np.cov(logs.T)
    correlation = shared / np.sqrt(catch * own)
    return bool(0.5 < shared / own < 1.5 and max(0.2, 4 / np.sqrt(len(logs))) < correlation < 0.98)


def share_explained(records: pd.DataFrame, header: str, fewest_levels: int) -> float:
    """Of the log catch rate's variance within years. 0 if it is slight, or could be chance."""
    if records[header].dtype.kind not in "Oi":
        return 0.0
    rows = _sample(records)
    rate = rows["catch"] / rows.get("effort", rows.get("fishing_duration", 1))
    is_known = rate.between(0, np.inf, inclusive="neither") & rows[header].notna()
    rows, logs = rows[is_known], np.log(rate[is_known])
    count, levels = len(rows), rows[header].nunique()
    if count < _FEWEST or not fewest_levels <= levels <= count / _RECORDS_PER_LEVEL:
        return 0.0
    years = rows["date"].dt.year if "date" in rows else rows.get("fishing_year")
    logs -= logs.mean() if years is None else logs.groupby(years, dropna=False).transform("mean")
    if not logs.var() > 0:
        return 0.0
    share = logs.groupby(rows[header]).transform("mean").var() / logs.var()
    # By chance, count × share is about chi-squared, with one degree of freedom for each level.
    excess = count * share - levels
    is_telling = excess > max(0.03 * count, 7 * np.sqrt(2 * levels))
    return float(excess / count) if is_telling else 0.0


def _sample(records: pd.DataFrame) -> pd.DataFrame:
    return records.iloc[:: 1 + len(records) // _SAMPLE]
