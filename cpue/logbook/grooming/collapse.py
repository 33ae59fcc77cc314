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
    records = logbook.records.copy(deep=False)
    by = [column_for(column, logbook) for column in how.by]
    records[LINES] = records.get(LINES, pd.Series(1, index=records.index)).fillna(1).astype(float)
    logbook = replace(logbook, records=records)
    means = [logbook.column(column) for column in how.mean]
    sums = {*map(logbook.column, how.sum), *records.columns.intersection(_ADDITIVE)}
    for column in (sums | set(means)) - {LINES}:
        records[column] = logbook.numbers(column)

    is_member = chosen & records[by].notna().all(axis=1).to_numpy()
    group = records.groupby(by, sort=False).ngroup().where(is_member)
    absorbed = is_member & group.duplicated().to_numpy()
    for column in records.columns.difference([*by, *SOURCE]):
        values = records[column]
        if column in means:
            combined = values.groupby(group).transform("mean")
        elif column in sums:
            combined = values.groupby(group).transform("sum", min_count=1)
        elif values[is_member].hasnans:
            combined = values.groupby(group).transform("first")
        else:
            continue
        records[column] = values.mask(is_member, combined)
    for column in filter(None, map(logbook.find, how.clear)):
        records[column] = records[column].mask(chosen)
    if "catch" in records:  # their catch lives on in the first line, so none is removed
        records["catch"] = records["catch"].mask(absorbed, 0.0)
    return logbook.drop(absorbed, name, by_design=True)
