"""What a standardisation report is drawn from."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import pandas as pd

from cpue.diagnostics.suite import Diagnostics
from cpue.errors import Notice
from cpue.fitted import YEAR, Fit
from cpue.indices import Index
from cpue.logbook import Account, account_of
from cpue.report.page import Section

ESTIMATES = {"estimate": "Estimate", "lower": "Lower 95%", "upper": "Upper 95%"}


@dataclass(frozen=True, eq=False)
class Results:
    title: str
    description: str
    fit: Fit
    indices: tuple[Index, ...]  # the report leads with the first
    tables: Mapping[str, pd.DataFrame]  # the diagnostics' among them
    diagnostics: Diagnostics
    notices: tuple[Notice, ...]
    reference_year: int | None

    @property
    def index(self) -> Index:
        return self.indices[0]

    @property
    def subtitle(self) -> str:
        fit = self.fit
        name = f"the {fit.spec.name} model" if fit.spec.name != "formula" else "a model by formula"
        span = f"{len(fit.frame):,} records, {fit.years[0]}–{fit.years[-1]}"
        creep = f"; assuming {100 * fit.spec.creep:g}% creep a year" * bool(fit.spec.creep)
        return f"{span}; {name}, {fit.spec.family} family{creep}"

    @property
    def account(self) -> Account:
        return account_of(self.fit.logbook, self.notices)

    @property
    def part_column(self) -> dict[str, str]:
        """The heading of a table's `part` column, which only a delta model needs."""
        return {"part": "Part"} if self.fit.spec.is_delta else {}

    @property
    def time_columns(self) -> dict[str, str]:
        kind = self.fit.periods.kind
        return {YEAR: "Fishing year"} | ({} if kind == "year" else {"period": kind.capitalize()})

    def get(self, name: str, section: Section) -> pd.DataFrame | None:
        """A table; if it was not made, the section says why."""
        if name in self.diagnostics.omitted:
            section.notices([self.diagnostics.omitted[name]])
        return self.tables.get(name)

    def header(self, column: str) -> str:
        """A column's role, with the file's own header if that differs."""
        own = self.fit.logbook.roles.get(column, column)
        return column if own.lower() == column.lower() else f"{column} ({own})"

    def by_part(self, table: pd.DataFrame) -> Iterator[tuple[str, str, pd.DataFrame]]:
        """Each part's rows, with endings for a file name and for a caption."""
        for part, rows in table.groupby("part", sort=False):
            is_delta = self.fit.spec.is_delta
            yield f"-{part}" * is_delta, f", in the {part} part" * is_delta, rows
