"""Read the landing table: what each trip landed of the species, counted once."""

from collections.abc import Iterator

import pandas as pd

from cpue.errors import InputError, Notice, listing
from cpue.logbook.extracts.columns import optional, superseded
from cpue.logbook.extracts.kinds import STOCK_HEADERS
from cpue.logbook.logbook import SOURCE, first_place
from cpue.logbook.records import FileRecords, to_records
from cpue.logbook.settings import ReadSettings
from cpue.tables import Table
from cpue.tables.cells import parse_text

LANDING_KEYS = ["trip", "species_code", "stock", "date", "destination", "state"]
_LANDED_AGAIN = ["P", "Q", "R"]
_DESTINATIONS = [*"LWOEFBUAHDMXCST", *_LANDED_AGAIN]
_UNITS = ["conv_factor", "unit_num", "unit_weight"]


def read_landings(tables: list[Table], settings: ReadSettings) -> FileRecords:
    """Every species' landings. `catch` is the green weight in kg."""
    parts = []
    for table in tables:
        weight = {"catch": header} if (header := table.find("green_weight")) else {}
        columns = settings.columns | weight
        part = to_records(table, settings.model_copy(update={"columns": columns}))
        if (unit := table.unit(part.roles["catch"])) and unit.dimension == "mass":
            part.records["catch"] *= unit.factor
        parts.append(part)
    rows = pd.concat(map(_rows, parts), ignore_index=True)
    notices = [notice for part in parts for notice in part.notices]
    return FileRecords(listing(part.name for part in parts), rows, parts[0].roles, notices)


def final_landings(rows: pd.DataFrame) -> tuple[pd.DataFrame, list[Notice]]:
    """Without fish that is landed again later, or that is on two kinds of form."""
    notices = list(_doubts(rows))
    is_held = rows["destination"].isin(_LANDED_AGAIN)
    is_celr = rows["form"].isin(["CEL", "CELR"])
    same = [rows[key] for key in (*LANDING_KEYS[1:], "vessel", "catch", *_UNITS[1:])]
    is_copy = ~is_celr & is_celr.groupby(same, dropna=False).transform("any") & ~is_held
    is_copy &= rows[["vessel", "date", "form"]].notna().all(axis=1)
    rebuilt = rows[_UNITS].prod(axis=1, skipna=False)
    is_rebuilt = ~(rows["catch"] > 0) & (rebuilt > 0)
    rows = rows.assign(catch=rows["catch"].mask(is_rebuilt, rebuilt))
    is_blank = ~(rows["catch"] >= 0) & ~is_held & ~is_copy
    for marked, what, is_doubt in (
        (is_held, "were left out, as fish sent to P, Q or R is landed again later", False),
        (is_copy, "were left out, as they repeat a CELR's on another form", False),
        (is_rebuilt, "have a green weight rebuilt from their units and conversion factor", False),
        (is_blank, "have no usable green weight, and were left out", True),
    ):
        if marked.any():
            message = f"{tally(rows[marked])} {what}; the first is at {first_place(rows[marked])}."
            notices.append(Notice("landings-groomed", message, "", is_doubt, "rows"))
    return rows[~(is_held | is_copy | is_blank)], notices


def tally(rows: pd.DataFrame) -> str:
    return f"{len(rows):,} landings ({rows['catch'].sum():,.0f} kg)"


def _rows(part: FileRecords) -> pd.DataFrame:
    records = part.records[~superseded(part.records)].reset_index(drop=True)

    def code(*names: str) -> pd.Series:
        return parse_text(optional(records, *names)).str.upper().str.replace(" ", "")

    stock = code(*STOCK_HEADERS)
    species = code("species_code").fillna(stock.str[:3])
    if species.isna().all():
        raise InputError(
            f"{part.name} does not say which species was landed. Name the column with --column "
            "species_code=NAME."
        )
    return records[[*SOURCE, "trip", "catch"]].assign(
        species_code=species,
        stock=stock,
        destination=code("destination_type"),
        state=code("state_code"),
        form=code("form_type"),
        vessel=code("vessel"),
        date=optional(records, "date"),
        **{name: pd.to_numeric(optional(records, name), errors="coerce") for name in _UNITS},
    )


def _doubts(rows: pd.DataFrame) -> Iterator[Notice]:
    destination = rows["destination"]
    if len(unknown := rows[~destination.isin(_DESTINATIONS)]):
        codes = listing(unknown["destination"].fillna("none").unique())
        message = (
            f"{tally(unknown)} have an unknown destination_type ({codes}), and were kept; the "
            f"first is at {first_place(unknown)}."
        )
        remedy = "Remove any of fish that was landed again later."
        yield Notice("landing-destinations", message, remedy, topic="rows")
    if len(passed := rows[destination == "T"]):
        message = f"{tally(passed)} were transhipped, and were kept for the vessel that fished."
        remedy = "Remove the receiving vessels' landings of that fish, if they are in the table."
        yield Notice("landings-transhipped", message, remedy, topic="rows")
