"""The tables of one extract, and what the others add to its fishing events."""

from cpue.errors import InputError, listing
from cpue.logbook.extracts import joins
from cpue.logbook.logbook import Logbook
from cpue.logbook.records import FileRecords
from cpue.logbook.settings import ReadSettings
from cpue.tables import Table


class Extract:
    def __init__(self, tables: list[Table], settings: ReadSettings) -> None:
        self._settings = settings
        self.events, self._subcatches, self._vessels = joins.sort_tables(tables, settings)

    def with_catches(self, files: list[FileRecords]) -> list[FileRecords]:
        """The events' records, each with its catch of the species."""
        if not self._subcatches:
            return files
        return joins.join_subcatch(files, self._subcatches, self._settings)

    def completed(self, logbook: Logbook) -> Logbook:
        """With its vessels' characteristics, and without other versions or species."""
        for table in self._vessels:
            logbook = joins.join_vessels(logbook, table, self._settings)
        return _one_species(_one_version(logbook), self._settings.species)


def _one_version(logbook: Logbook) -> Logbook:
    """The database holds both what the fisher wrote and a validator's reading of it."""
    superseded = joins.superseded(logbook.records)
    return logbook.drop(superseded, "superseded version") if superseded.any() else logbook


def _one_species(logbook: Logbook, species: str | None) -> Logbook:
    if species is None:
        return logbook
    codes = logbook.records[logbook.column("species_code")]
    wanted = codes == species.upper()
    if not wanted.any():
        raise InputError(
            f"No record is of the species {species!r}. Set `species` to one of: "
            f"{listing(codes.dropna().unique())}."
        )
    return logbook.drop(~wanted, f"species other than {species.upper()}")
