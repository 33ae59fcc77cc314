"""Combine records, as when one line a diver becomes one line a crew."""

from dataclasses import replace

import numpy as np
import pandas as pd

from cpue.logbook.grooming.expressions import column_for
from cpue.logbook.grooming.rules import Collapse
from cpue.logbook.logbook import SOURCE, Logbook

LINES = "lines_collapsed"
_ADDITIVE = ("catch", "effort", "fishing_duration", "effort_num", "total_hook_num", LINES)


def collapse(logbook: Logbook, how: Collapse, chosen: np.ndarray, name: str) -> Logbook:
    """Each group's first line takes the group's values; its other lines are listed under `name`.

    A record with a gap in `by` stays by itself.
    """
    if not chosen.any():
        return logbook.drop(chosen, name)
    records = logbook.records.copy()
    by = [column_for(column, logbook) for column in how.by]
    records[LINES] = records.get(LINES, pd.Series(1, index=records.index)).fillna(1)
    logbook = replace(logbook, records=records)
    means = [logbook.resolve(column) for column in how.mean]
    sums = {*map(logbook.resolve, how.sum), *records.columns.intersection(_ADDITIVE)}
    for column in (sums | set(means)) - {LINES}:
        records[column] = logbook.numbers(column)

    members = records[chosen & records[by].notna().all(axis=1)]
    groups = members.groupby([members[column] for column in by], sort=False)
    is_first = groups.cumcount() == 0
    for column in records.columns.difference([*by, *SOURCE]):
        if column in means:
            combined = groups[column].mean()
        else:
            combined = groups[column].sum(min_count=1) if column in sums else groups[column].first()
        records.loc[members.index[is_first], column] = combined.array
    for column in filter(None, map(logbook.find, how.clear)):
        records[column] = records[column].mask(chosen)

    absorbed = records.index.isin(members.index[~is_first])
    if "catch" in records:  # their catch lives on in the first line, so none is removed
        records.loc[absorbed, "catch"] = 0.0
    return logbook.drop(absorbed, name)
