"""Join a table of vessels, or of their dated histories, to the records."""

from dataclasses import replace

import numpy as np
import pandas as pd

from cpue.errors import Notice, listing
from cpue.logbook.extracts.kinds import PERIOD
from cpue.logbook.logbook import Logbook
from cpue.logbook.roles import ROLES, assign_roles
from cpue.logbook.settings import ReadSettings
from cpue.tables import Table
from cpue.tables.headers import find_header, unused_name


def join_vessels(logbook: Logbook, table: Table, settings: ReadSettings) -> Logbook:
    """Add each vessel's characteristics on the day. The latest period that covers it is used."""
    key = assign_roles(table, settings.columns)["vessel"]
    start, end = (table.find(name) for name in PERIOD)
    history = pd.DataFrame({"vessel": table.text(key), "row": np.arange(len(table))})
    records = logbook.records.copy()
    keys = [logbook.column(role) for role in (["vessel", "date"] if start else ["vessel"])]
    pairs = records[keys].drop_duplicates().dropna().merge(history, on="vessel")
    if start:
        pairs["start"] = table.dates(start).dt.normalize().to_numpy()[pairs["row"]]
        ends = table.dates(end, open_ended=True).to_numpy()[pairs["row"]] if end else None
        ended = False if ends is None else pairs["date"] > ends
        pairs = pairs[~(ended | (pairs["date"] < pairs["start"]))]
        pairs = pairs.sort_values("start", na_position="first", kind="stable")
    else:
        repeated = history["vessel"].duplicated() & history["vessel"].notna()
        table.check(repeated, key, f"comes twice. Keep one row, or add a {PERIOD[0]} column.")
    rows = records[keys].merge(pairs.drop_duplicates(keys, keep="last"), how="left")["row"]
    for header in table.headers:
        if header not in (key, start, end):
            name = f"vessel_{header}" if find_header(header, [*records, *ROLES]) else header
            records[unused_name(name, records)] = table.values(header).reindex(rows).array
    lacking = records[rows.isna() & records["vessel"].notna()]
    message = (
        f"{table.name} does not cover {len(lacking):,} records, of the vessels "
        f"{listing(lacking['vessel'].unique(), 6)}. Their characteristics are missing."
    )
    notice = Notice("vessels-unmatched", message, "A model that uses them leaves those out.")
    return replace(logbook, records=records).noting(*table.notices, *[notice] * (len(lacking) > 0))
