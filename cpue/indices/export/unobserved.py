"""The rows of an index that are not observations, and so are given to no assessment."""

import pandas as pd

from cpue.errors import Notice, listing
from cpue.indices.index import BOUND, WITHHELD

MARKS = (BOUND, WITHHELD, "n_records")  # the columns that tell


def unobserved(rows: pd.DataFrame) -> tuple[pd.Series, list[Notice]]:
    """Which rows to leave out, with a warning for each region and reason."""
    marks = rows.reindex(columns=list(MARKS))
    is_true = marks.astype(str).apply(lambda column: column.str.lower()) == "true"
    reasons = {
        "empty-omitted": (
            pd.to_numeric(marks["n_records"], errors="coerce") == 0,
            "{region} has no records in {when}, so its index there is a prediction and not an "
            "observation. It was left out.",
        ),
        "bound-omitted": (
            is_true[BOUND],
            "Nothing was caught in {when}, so the index there is a bound and not an observation. "
            "It was left out.",
        ),
        "withheld-omitted": (
            is_true[WITHHELD],
            "{region} is withheld in {when}, as too few fished. It was left out; a folder made "
            "without --public has it.",
        ),
    }
    left_out, notices = pd.Series(False, rows.index), []
    regions = rows.get("region", pd.Series("all", rows.index))
    for code, (marked, message) in reasons.items():
        for region, own in rows[marked & ~left_out].groupby(regions, sort=False):
            name = "The index" if region == "all" else f"Region {region}"
            notices.append(Notice(code, message.format(region=name, when=_when(own))))
        left_out |= marked
    return left_out, list(dict.fromkeys(notices))


def _when(rows: pd.DataFrame) -> str:
    labels = rows["fishing_year"].astype(str)
    if "period" in rows:
        labels = labels + " period " + rows["period"].astype(str)
    return listing(labels.unique())
