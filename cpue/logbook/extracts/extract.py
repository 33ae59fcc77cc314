"""Combine the tables of an extract, adding catches, landings and vessels to its fishing events."""

from dataclasses import replace

import numpy as np
import pandas as pd

from cpue.errors import InputError, Notice, listing
from cpue.logbook.extracts.kinds import PERIOD, optional, sort_tables, superseded
from cpue.logbook.extracts.landings import (
    ESTIMATE,
    LANDING_KEYS,
    allocate,
    final_landings,
    read_landings,
)
from cpue.logbook.extracts.species import (
    choose_species,
    keep_species,
    species_label,
    without_repeats,
)
from cpue.logbook.extracts.subcatch import check_reporting, join_subcatch, with_event_total
from cpue.logbook.logbook import Logbook
from cpue.logbook.records import FileRecords, to_records
from cpue.logbook.roles import ROLES, assign_roles
from cpue.logbook.settings import ReadSettings
from cpue.logbook.units import in_common_units
from cpue.options import spell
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
    remedy = "A model that uses these characteristics will leave those records out."
    notices = [Notice("vessels-unmatched", message, remedy)] if len(lacking) else []
    return replace(logbook, records=records).noting(*table.notices, *notices)


_EVENT_HEADERS = ("target_species", "version_seqno", "catch_weight_other", "non_fish_yn")


class Extract:
    def __init__(self, tables: list[Table], settings: ReadSettings) -> None:
        self._settings, self._tables = settings, sort_tables(tables, settings)
        self.events = self._tables["events"]
        self._species = settings.species_codes
        self._subcatch: pd.DataFrame | None = None
        self._joined: list[str] = []
        self._units: dict[str, str] = {}
        self._uses_landings = bool(self._tables["landings"]) and settings.catch_from != "estimates"
        is_allocated = all(table.find(ESTIMATE, "source_line") for table in self.events)
        if settings.catch_from == "landings" and not (self._uses_landings or is_allocated):
            raise InputError(
                '`catch_from` is "landings", but no file has trip, green_weight and '
                "destination_type columns. Add the landing table, or remove the setting."
            )

    def with_catches(self, files: list[FileRecords]) -> list[FileRecords]:
        """The events' records, each with its estimated catch of the species."""
        if tables := self._tables["subcatch"]:
            parts = [to_records(table, self._settings) for table in tables]
            parts, self._units = in_common_units(tables, parts)
            joined, self._subcatch, self._species = join_subcatch(files, parts, self._settings)
            # A file that came with its own catches is passed through.
            self._joined = [a.name for a, b in zip(files, joined, strict=True) if a is not b]
            return joined
        return [self._without_subcatch(file) for file in files]

    def completed(self, logbook: Logbook) -> Logbook:
        """Add vessel details and landings, and drop superseded versions and other species."""
        logbook = replace(logbook, units=logbook.units | self._units)
        for table in self._tables["vessels"]:
            logbook = join_vessels(logbook, table, self._settings)
        if (is_old := superseded(logbook.records)).any():
            logbook = logbook.drop(is_old, "superseded version", fate="not taken")
        logbook = logbook.noting(*self._reporting_notices(logbook.records))
        if self._settings.species_codes and (
            "species_code" in logbook.records or not self._uses_landings
        ):
            logbook = keep_species(logbook, self._species)
        if self._uses_landings:
            return self._with_landings(logbook)
        if unused := [table.name for table in self._tables["landings"]]:
            message = f'{listing(unused)} was not used, as catch_from is "estimates".'
            return logbook.noting(Notice("landings-unused", message, "", False, "file"))
        return logbook

    def _without_subcatch(self, file: FileRecords) -> FileRecords:
        """Warn or refuse if an event table's catch_weight may be the total of all species."""
        is_total = (
            "species_code" not in file.roles
            and "catch" not in self._settings.columns
            and find_header("catch_weight", [file.roles.get("catch", "")])
        )
        marks = [name for name in _EVENT_HEADERS if find_header(name, file.records)]
        is_form = "form_type" in file.roles and "diver" not in file.roles
        is_event_table = "event_key" in file.roles and (marks or is_form)
        if not (is_total and (is_event_table or (marks and "primary_method" in file.roles))):
            return file
        if self._uses_landings:
            roles = {role: header for role, header in file.roles.items() if role != "catch"}
            return replace(file, records=with_event_total(file.records), roles=roles)
        header = file.roles["catch"]
        message = (
            f"{file.name} is a table of fishing events with no species column, so its {header} "
            "may be the total of all species, not one species' catch."
        )
        remedy = "Give the estimated_subcatch table too"
        if self._species:
            raise InputError(f"{message} {remedy}, for {spell('species')} to choose from.")
        remedy += (
            f", with {spell('species')}. If {header} is the catch you want, give "
            f"{spell('columns', {'catch': header})}."
        )
        notice = Notice("event-total", message, remedy, topic="species")
        return replace(file, notices=[*file.notices, notice])

    def _reporting_notices(self, records: pd.DataFrame) -> list[Notice]:
        if "fishing_year" not in records or "species_code" not in records:
            return []
        if self._subcatch is None:
            is_chosen = self._species and records["species_code"].isin(self._species).any()
            years = records["fishing_year"][records["species_code"].notna()]
            return list(check_reporting(records, years, self._species)) if is_chosen else []
        is_joined = records["source_file"].isin(self._joined) & records["event_key"].notna()
        years = records[["event_key", "fishing_year"]][is_joined].set_index("event_key")
        years = years["fishing_year"][~years.index.duplicated()]
        rows = self._subcatch.assign(fishing_year=self._subcatch["event_key"].map(years))
        return list(check_reporting(rows, years, self._species))

    def _with_landings(self, logbook: Logbook) -> Logbook:
        file = read_landings(self._tables["landings"], self._settings)
        records, rows = logbook.records, file.records
        own = tuple(optional(records, "species_code").dropna().unique())
        if not self._species and len(own) > 1:
            raise InputError(
                f"The events' catches are of several species ({listing(own)}). Say whose landings "
                f"to allocate with {spell('species')}."
            )
        targets = optional(records, "target_species")
        species, chosen = choose_species(rows, targets, self._species or own, "landing table")
        ours = rows[rows["species_code"].isin(species)]
        rows, groomed = final_landings(ours)
        if rows.empty:
            raise InputError(
                f"{file.name} has no final landing of {listing(species)} with a weight. Leave it "
                'out, or set catch_from = "estimates".'
            )
        rows, repeats = without_repeats(rows, LANDING_KEYS, self._settings)
        logbook = replace(
            logbook,
            records=records.assign(species_code=species_label(species)),
            roles=logbook.roles | {"catch": file.roles["catch"]},
            units=logbook.units | {file.roles["catch"]: "kg"},
        )
        logbook = logbook.noting(*file.notices, *([] if own else chosen), *groomed, *repeats)
        return allocate(logbook.used_in_grooming(["trip"]), rows, ours["trip"])
