"""Research diver timed swims as one record a swim (FAR 2004/55, section 3.3)."""

from dataclasses import replace

import numpy as np
import pandas as pd

from cpue.errors import InputError
from cpue.logbook.grooming.collapse import collapse
from cpue.logbook.grooming.rules import Collapse
from cpue.logbook.logbook import Logbook
from cpue.logbook.settings import TimedSwims


def index_swims(logbook: Logbook, settings: TimedSwims) -> Logbook:
    """`catch` becomes the pāua seen in a swim, scaled up for time spent at patches.

    catch = T × seen / (T − h × patches), for a swim of T seconds and h seconds a patch.
    """
    swim = logbook.resolve(settings.swim)
    seen = _paua_in_patch(logbook, settings)
    # Swims are often numbered afresh for each survey, day, stratum or diver.
    by = [swim, *filter(logbook.has, ("fishing_year", "date", "area", "diver"))]
    for column in by:
        logbook.check(
            logbook.records[column].isna(), column, "leaves the swim in doubt. Fill it in."
        )
    per_patch = list(filter(None, map(logbook.find, (settings.count, settings.patch_type))))
    records = logbook.records.drop(columns=per_patch).assign(catch=seen, patches=1.0 * (seen > 0))
    swims = collapse(
        replace(logbook, records=records),
        Collapse(by=tuple(by), sum=("patches",)),
        np.ones(len(records), bool),
        "patches collapsed by swim",
    )
    seen = swims.records["catch"]
    searching = settings.swim_seconds - settings.seconds_per_patch * swims.records["patches"]
    problem = "has more patches than a swim has time for. Check `swim` and `seconds_per_patch`."
    swims.check(searching <= 0, swim, problem)
    index = settings.swim_seconds * seen / searching
    records = swims.records.assign(catch=index, paua_seen=seen, search_seconds=searching)
    return replace(swims, records=records)


def _paua_in_patch(logbook: Logbook, settings: TimedSwims) -> pd.Series:
    count, grade = logbook.find(settings.count), logbook.find(settings.patch_type)
    if not (named := count or grade):
        raise InputError(
            f"Timed swims need a column {settings.count!r} or {settings.patch_type!r}. Name yours "
            "with `count` or `patch_type`."
        )
    seen = logbook.numbers(count) if count else pd.Series(np.nan, index=logbook.records.index)
    logbook.check(seen < 0, named, "is negative. Correct it.")
    if grade:
        grades = logbook.numbers(grade)
        means = grades.map(dict(enumerate((0.0, *settings.patch_means))))
        problem = f"is not a patch type. Use 1 to {len(settings.patch_means)}, or 0 for no patch."
        logbook.check(grades.notna() & means.isna(), grade, problem)
        seen = seen.fillna(means)
    logbook.check(seen.isna(), named, "gives no patch size. Write 0 for a swim that found none.")
    return seen
