"""The distinct values of a column as named levels, in the order that people expect."""

import numpy as np
import pandas as pd


def level_codes(values: pd.Series) -> tuple[np.ndarray, pd.Index]:
    """Each row's position among the levels, or −1 for a gap; and the levels' names."""
    codes, distinct = pd.factorize(values)
    names = [level_label(value) for value in distinct]
    if isinstance(distinct, pd.CategoricalIndex) and distinct.ordered:
        ordered = [level_label(value) for value in distinct.sort_values()]
    else:
        ordered = sorted(set(names), key=_order)
    levels = pd.Index(ordered, dtype=object)
    return np.append(levels.get_indexer(names), -1)[codes], levels


def level_label(value: object) -> str:
    if isinstance(value, float | np.floating):
        return f"{value + 0.0:.15g}"
    if isinstance(value, pd.Timestamp):
        return value.date().isoformat()
    return str(value)


def _order(label: str) -> tuple[float, str]:
    try:
        return float(np.nan_to_num(float(label), nan=np.inf, posinf=np.inf)), label
    except ValueError:
        return np.inf, label


def commonest(values: pd.Series, groups: pd.Series) -> pd.Series:
    """Each group's commonest value; a tie goes to the first in sort order."""
    counts = pd.DataFrame({"group": groups, "value": values}).groupby(["group", "value"]).size()
    ranked = counts.sort_values(ascending=False, kind="stable").reset_index()
    return ranked.drop_duplicates("group").set_index("group")["value"]
