"""Whether rows add up other rows."""

from collections.abc import Iterator

import numpy as np

from cpue.tables.columns import Column

MOST_OF = 0.8  # of a set of rows that are judged together
_TRIED_ROWS = 20


def add_up(
    rows: np.ndarray, is_part: np.ndarray, keys: list[Column], amounts: list[Column], hinted: bool
) -> bool:
    """Whether, in one of the `amounts`, most of `rows` are the sum of some rows of `is_part`.

    Unless a label has `hinted` at it, the sums must be exact, and unlikely to match by chance.
    """
    tried = rows[:: -(-len(rows) // _TRIED_ROWS)]
    terms = np.zeros((len(amounts), len(tried)), int)  # how many rows each sum is of
    is_open = np.ones(len(amounts), bool)
    for count, row in enumerate(tried):
        for parts in _parts(row, is_part, keys):
            for place in np.flatnonzero(is_open):
                numbers = amounts[place].numbers
                total, values = numbers[row], numbers[parts]
                if abs(values.sum() - total) < (2e-3 if hinted else 1e-6) * total:
                    terms[place, count] = max(terms[place, count], np.count_nonzero(values))
        is_open = (terms[:, : count + 1] == 0).sum(axis=1) <= round((1 - MOST_OF) * len(tried), 6)
        if not is_open.any():
            return False
    return hinted or any(
        _is_beyond_chance(amounts[place].numbers, tried, terms[place])
        for place in np.flatnonzero(is_open)
    )


def _is_beyond_chance(numbers: np.ndarray, rows: np.ndarray, terms: np.ndarray) -> bool:
    if len(rows) >= 5:
        return bool((terms > 1).mean() > 0.3)
    is_rare = numbers[rows].max() > 20 and np.isin(numbers, numbers[rows]).sum() <= 2 * len(rows)
    return bool(is_rare and (terms - 1).sum() >= 2)


def _parts(row: int, is_part: np.ndarray, keys: list[Column]) -> Iterator[np.ndarray | slice]:
    """The rows just above, those just below, all of them, and those that share the row's keys."""
    edges = np.r_[-1, np.flatnonzero(~is_part), len(is_part)]
    place = np.searchsorted(edges, row)
    yield slice(edges[place - 1] + 1, row)
    yield slice(row + 1, edges[place + 1])
    yield is_part
    shared = is_part
    for key in keys:
        if not key.is_blank[row] and (alike := is_part & (key.codes == key.codes[row])).any():
            shared = shared & alike
            yield from map(np.flatnonzero, (alike, shared))
