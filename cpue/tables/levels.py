"""The distinct values of a column as named levels, in the order that people expect."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

LEVEL_ORDERS = "level_orders"


class LevelOrders(dict[str, tuple[str, ...]]):
    """The order that a user gave each categorical column. It rides in a model frame's `attrs`."""

    def __deepcopy__(self, _: object) -> "LevelOrders":
        return self  # pandas copies `attrs` at every step


def given_order(frame: pd.DataFrame, column: str) -> tuple[str, ...]:
    return frame.attrs.get(LEVEL_ORDERS, {}).get(column, ())


def category_order(cells: pd.Series, values: pd.Series) -> tuple[str, ...]:
    """The levels of `values`, which were read from the categorical `cells`, in its order.

    Empty if the categories are merely alphabetical, which would put 10 before 2.
    """
    names = [str(name) for name in cells.cat.categories]
    if not cells.cat.ordered and names == sorted(names):
        return ()
    codes = cells.cat.codes.to_numpy()
    firsts = values[codes >= 0].groupby(codes[codes >= 0]).first().dropna()
    return tuple(dict.fromkeys(map(level_label, firsts)))


def level_codes(values: pd.Series, order: Sequence[str] = ()) -> tuple[np.ndarray, pd.Index]:
    """Each row's position among the levels, or −1 for a gap; and the levels' names.

    Those in `order` come first.
    """
    codes, distinct = pd.factorize(values)
    names = [level_label(value) for value in distinct]
    if isinstance(distinct, pd.CategoricalIndex) and distinct.ordered:
        ordered = [level_label(value) for value in distinct.sort_values()]
    else:
        places = {name: place for place, name in enumerate(order)}
        ordered = sorted(set(names), key=lambda name: (places.get(name, len(order)), _order(name)))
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
