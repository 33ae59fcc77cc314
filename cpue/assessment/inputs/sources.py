"""Where an assessment's tables come from, with a record of what was read."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from cpue.errors import Notice
from cpue.folders import Stored
from cpue.indices.export.series import open_standardisation
from cpue.tables import Table, TableSettings, load_table


@dataclass
class Sources:
    """Files relative to `folder`. A DataFrame in `tables` stands in for the file of that name."""

    folder: Path = Path()
    tables: Mapping[str, pd.DataFrame | Path] = field(default_factory=dict)
    catch: Path | pd.DataFrame | None = None  # replaces the settings' catch table
    index: Path | pd.DataFrame | None = None  # replaces the series `cpue`, or else the first
    files: list[Path] = field(default_factory=list)
    notices: list[Notice] = field(default_factory=list)
    read: TableSettings | None = None
    _opened: list[Table] = field(default_factory=list)
    _results: dict[Path, Stored] = field(default_factory=dict)

    def all_notices(self) -> list[Notice]:
        """Return the notices so far, including those raised while parsing the tables' columns."""
        parsed = (notice for table in self._opened for notice in table.notices)
        return list(dict.fromkeys([*parsed, *self.notices]))

    def locate(self, name: str) -> Path | pd.DataFrame:
        return self.tables[name] if name in self.tables else self.folder / Path(name).expanduser()

    def table(
        self,
        source: str | Path | pd.DataFrame,
        expected: Collection[str] = (),
        keep_totals: bool = False,
    ) -> Table:
        """Read a table. A string is a file name from the settings."""
        source = self.locate(source) if isinstance(source, str) else source
        table = load_table(source, self.read, expected=expected, keep_totals=keep_totals)
        if isinstance(source, Path):
            self.record(source)
        self._opened.append(table)
        return table

    def record(self, path: Path) -> None:
        """List a file among the inputs in run.json."""
        if path not in self.files:
            self.files.append(path)

    def result(self, folder: Path) -> Stored:
        """Open the result folder of a standardisation, once however often it is used."""
        if folder not in self._results:
            self._results[folder] = open_standardisation(folder)
        return self._results[folder]
