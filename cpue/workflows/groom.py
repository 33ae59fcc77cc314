"""`cpue groom`: read a logbook, apply grooming rules and hold the records."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from os import PathLike
from pathlib import Path
from typing import Any, Literal, Self

import pandas as pd

from cpue.calling import in_python, warn, workflow
from cpue.logbook import (
    Account,
    AreaSettings,
    Logbook,
    LogbookSource,
    ReadSettings,
    RuleSource,
    account_of,
    apply_rules,
    load_rules,
    preset_names,
    read,
)
from cpue.logbook.account import GROOMING_FILES, grooming_tables
from cpue.logbook.areas.polygons import place_records
from cpue.public.publisher import Publisher, publish_grooming
from cpue.public.settings import PublicSettings
from cpue.report.page import Page
from cpue.report.summary import Summary
from cpue.results.reading import Run, Stored
from cpue.results.result import Result, records_of
from cpue.results.writing import ResultFolder
from cpue.settings import validate
from cpue.tables import FileCopy, TableSource
from cpue.tables.load import as_pandas
from cpue.workflows.keywords import DateOrder, FilePath, Names, Section, given_keywords


@dataclass(frozen=True, eq=False, repr=False)
class Grooming(Result, Logbook):
    """A groomed `Logbook`, which `standardise` and `compare` take as it is.

    Attributes:
        records: The records that were kept.
        grooming: For each rule, the records `removed` and `remaining`, and the catch removed.
        rejected: The `file`, `line` and `rule` of each record that was removed.
        roles: The header of the column that plays each role.
    """

    command = "groom"
    _notice_form = str

    @property
    def logbook(self) -> Logbook:
        """The same records and history, apart from any folder."""
        return Logbook(**{each.name: getattr(self, each.name) for each in fields(Logbook)})

    @property
    def account(self) -> Account:
        """How the files were read. Print it, or take its `table()`."""
        return self._stored.account if self._stored else account_of(self.logbook)

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """Each table of the result folder, by name."""
        return self._stored.tables() if self._stored else grooming_tables(self.logbook)

    def drop(self, *args: Any, **kwargs: Any) -> Logbook:
        """As `Logbook.drop`. What is left is no longer this result."""
        return self.logbook.drop(*args, **kwargs)

    @property
    def _headline(self) -> str:
        kept, removed = self.grooming["remaining"].iloc[-1], self.grooming["removed"].sum()
        return f"{kept:,} records kept, {removed:,} removed"

    def _summary(self) -> Summary:
        tables = {"Records, by rule": self.grooming}
        return Summary("A groomed logbook", self.account.headlines(), tables, self._announced)

    def _pages(self) -> Iterator[Callable[[], Page]]:
        yield from ()

    @classmethod
    def _read(cls, stored: Stored) -> Self:
        if stored.record.get("public"):
            empty = Logbook(pd.DataFrame(), stored.table("grooming"), pd.DataFrame())
            return cls._from(empty, notices=stored.notices)
        month = stored.record["settings"]["read"].get("year_start_month")
        logbook = stored_logbook(stored, month)
        roles = logbook.roles | stored.record.get("roles", {})
        return cls._from(logbook, roles=roles, notices=stored.notices)


def stored_logbook(stored: Stored, year_start_month: int | None = None) -> Logbook:
    """A folder's groomed records, with their history and their places in the original files."""
    places = stored.table("groomed")[["source_file", "source_line"]]
    groomed = FileCopy("groomed.csv", stored.files["groomed.csv"])
    logbook = read.read_logbook(groomed, year_start_month=year_start_month)
    records = logbook.records.drop(columns=[f"{name}_original" for name in places], errors="ignore")
    return replace(
        logbook,
        records=records.assign(**places),
        grooming=stored.table("grooming"),
        rejected=stored.table("rejected"),
    )


@in_python
def read_logbook(
    source: LogbookSource | Result,
    settings: ReadSettings | None = None,
    *,
    columns: Mapping[str, str] | None = None,
    species: Names | None = None,
    year_start_month: int | None = None,
    date_order: DateOrder | None = None,
    time_zone: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: Literal[".", ","] | None = None,
    header_line: int | None = None,
    missing: Sequence[str | float] | None = None,
    units: Mapping[str, str] | None = None,
    catch_from: Literal["estimates", "landings"] | None = None,
    repeated_catches: Literal["once", "sum"] | None = None,
    dive_logger: Section | None = None,
    timed_swims: Section | None = None,
) -> Logbook:
    """Read logbooks, and find the column that plays each role.

    Args:
        settings: Reading settings, which the keywords override.

    Returns:
        The records, with the evidence for each guess in `notices`.
    """
    options = given_keywords(locals(), "source", "settings")
    logbook = read.read_logbook(records_of(source), settings, **options)
    warn(account_of(logbook).to_announce(logbook.notices))
    return logbook


@workflow
def groom(
    source: LogbookSource | Result | None = None,
    *,
    rules: RuleSource | None = None,
    out: FilePath | None = None,
    config: FilePath | None = None,
    areas: TableSource | None = None,
    public: bool | None = None,
    columns: Mapping[str, str] | None = None,
    species: Names | None = None,
    year_start_month: int | None = None,
    date_order: DateOrder | None = None,
    time_zone: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: Literal[".", ","] | None = None,
    header_line: int | None = None,
    missing: Sequence[str | float] | None = None,
    units: Mapping[str, str] | None = None,
    catch_from: Literal["estimates", "landings"] | None = None,
    repeated_catches: Literal["once", "sum"] | None = None,
    dive_logger: Section | None = None,
    timed_swims: Section | None = None,
) -> Grooming:
    """Read logbooks and apply grooming rules.

    Returns:
        A `Logbook` of the records kept, with an account of each one removed.
    """
    options = given_keywords(locals(), "source", "rules", "out", "config", "areas")
    given, areas = records_of(source), as_pandas(areas)
    placing = AreaSettings()
    if config is None:
        publishing = PublicSettings() if options.pop("public", None) else None
        reading = validate(ReadSettings, options, "Reading the logbook")
    else:
        from cpue.workflows.standardise.settings import build_settings

        settings = build_settings(config, options)
        reading, rules, publishing = settings.read, rules or settings.rules, settings.public
        placing, areas = settings.areas, settings.areas.file if areas is None else areas
        given = list(settings.files) if given is None else given
    given = [] if given is None else given
    rule_set = None if rules is None else load_rules(rules)
    sources = given if isinstance(given, list) else [given]
    named = (*sources, config, areas, None if rules in preset_names() else rules)
    paths = [Path(path).expanduser() for path in named if isinstance(path, str | PathLike)]
    if out is not None:
        ResultFolder(out, paths, command="groom", expected=GROOMING_FILES)
    as_read = read.read_logbook(given, reading)
    logbook = apply_rules(place_records(as_read, areas, placing), rule_set)
    if publishing:
        publisher = Publisher("groom", out, paths, publishing, as_read, logbook)
        return publish_grooming(publisher, logbook)
    used = {
        "read": reading.model_dump(mode="json", exclude_defaults=True),
        "rules": rule_set and rule_set.model_dump(mode="json", exclude_defaults=True),
    }
    result = Grooming._from(logbook, run=Run.of(used, paths, roles=logbook.roles))
    return result if out is None else result.save(out)
