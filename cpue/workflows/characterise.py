"""`cpue characterise`: describe a fishery from its logbook, before any model is fitted."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Literal, Self

import pandas as pd

from cpue.calling import workflow
from cpue.characterisation.columns import Fishery, find_fishery
from cpue.characterisation.tables import fishery_tables
from cpue.errors import Notice
from cpue.fitted import YEAR
from cpue.logbook import Account, AreaMap, LogbookSource, RuleSource, account_of
from cpue.logbook.logbook import counted
from cpue.public.publisher import Publisher
from cpue.report.page import Page
from cpue.report.summary import Summary
from cpue.results.reading import Run, Stored
from cpue.results.result import Result, records_of
from cpue.results.writing import ResultFolder
from cpue.tables import TableSource
from cpue.workflows.keywords import DateOrder, FilePath, Names, Progress, Section, given_keywords
from cpue.workflows.standardise.settings import Config, Inputs, load_inputs, recorded_settings

_TITLE = "Characterisation of the fishery"
_SETTINGS_USED = ("format_version", "files", "read", "rules", "areas")


@dataclass(frozen=True, eq=False, repr=False)
class Characterisation(Result):
    """A description of a fishery: its catch, effort and fishers, by year and in other ways.

    Attributes:
        tables: `by_year`, and each other table for which the logbook has the columns.
        account: How the files were read.
    """

    command = "characterise"

    tables: dict[str, pd.DataFrame] = field()
    notices: tuple[Notice, ...] = field()
    account: Account
    _areas: AreaMap | None = None  # a folder does not keep the polygons

    @property
    def by_year(self) -> pd.DataFrame:
        """The records, catch, effort and fishers of each fishing year."""
        return self.tables["by_year"]

    @property
    def _headline(self) -> str:
        years = self.by_year[YEAR]
        return f"{counted(self.by_year['records'].sum())}, {years.min()}-{years.max()}"

    def _summary(self) -> Summary:
        tables = {"The fishery by year": self.by_year}
        return Summary(self.run.details["title"], self.account.headlines(), tables, self._announced)

    def _pages(self) -> Iterator[Callable[[], Page]]:
        yield partial(_page, self.tables, self.run.details, self._announced, self._areas)

    @classmethod
    def _read(cls, stored: Stored) -> Self:
        stored.table("by_year")  # a folder without it is damaged
        return cls(stored.tables(), stored.notices, stored.account)


@workflow
def characterise(
    logbook: LogbookSource | Result | None = None,
    *,
    out: FilePath | None = None,
    config: Config | None = None,
    rules: RuleSource | None = None,
    areas: TableSource | None = None,
    title: str | None = None,
    report: bool = True,
    progress: Progress | None = None,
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
    public: bool | None = None,
    min_fishers: int | None = None,
    fishers: Names | None = None,
    max_share: float | None = None,
    publish_levels: Names | None = None,
    square_km: float | None = None,
) -> Characterisation:
    """Describe a fishery's catch, effort and fishers, without fitting a model.

    Returns:
        The totals of the groomed records by year, and by area, month, method, target, form type
        and depth where the logbook has them.
    """
    options = given_keywords(locals(), "logbook", "config", "out", "report", "progress")
    inputs = load_inputs(records_of(logbook), config, options)
    if progress:
        progress("Describing the fishery")
    fishery = find_fishery(inputs.logbook)
    used = fishery.logbook
    notices = (*used.notices, *_polygon_notices(inputs.areas))
    if inputs.settings.public:
        return _characterise_in_public(inputs, fishery, notices, out, report)
    if out is not None:
        ResultFolder(out, inputs.files, command="characterise", expected=["by_year.csv"])
    account = account_of(used, notices)
    tables = fishery_tables(fishery)
    details = _details(inputs, fishery, tables)
    tables |= {"grooming": used.grooming, "rejected": used.rejected, "account": account.table()}
    recorded = recorded_settings(inputs.settings)
    settings = {name: recorded[name] for name in _SETTINGS_USED if name in recorded}
    run = Run.of(settings, inputs.files, **details)
    notices = tuple(dict.fromkeys([*account.to_announce(notices), *account.notices]))
    result = Characterisation(tables, notices, account, inputs.areas, run=run)
    return result if out is None else result.save(out, report=report)


def _characterise_in_public(
    inputs: Inputs, fishery: Fishery, notices: Sequence[Notice], out: FilePath | None, report: bool
) -> Characterisation:
    from cpue.public.characterisation import Vetting

    settings, as_read, used = inputs.settings, inputs.ungroomed, fishery.logbook
    assert settings.public and as_read
    publisher = Publisher(
        "characterise", out, inputs.files, settings.public, as_read, inputs.logbook
    )
    vetting = Vetting(publisher, fishery)
    tables = vetting.tables(as_read)
    notices = [*account_of(used, notices).to_announce(notices), *vetting.notices(tables)]
    details = _details(inputs, fishery, tables)
    details["title"] = publisher.codes.hide(details["title"], is_prose=True)
    shown = publisher.notices(notices)
    page = partial(_page, tables, details | {"public": True}, shown, inputs.areas)
    publisher.write(tables, {}, notices, page if report else None, **details)
    return publisher.result(used, notices)


def _polygon_notices(areas: AreaMap | None) -> tuple[Notice, ...]:
    """Without polygons, nothing here depends on which areas are neighbours."""
    return areas.notices if areas is not None and areas.polygons is not None else ()


def _details(
    inputs: Inputs, fishery: Fishery, tables: Mapping[str, pd.DataFrame]
) -> dict[str, Any]:
    """What the report needs besides the tables. It is kept in run.json."""
    logbook, settings = fishery.logbook, inputs.settings
    names = [name for name in ("catch", "effort") if name in fishery.amounts]
    units = {name: logbook.units.get(logbook.header(name), "") for name in names}
    labels = {
        name: f"{name.capitalize()} ({unit})" if unit else name.capitalize()
        for name, unit in units.items()
    }
    levels = {
        name: [level for level in values.cat.categories if level in shown]
        for name, values in fishery.groupings.items()
        if (shown := set(tables.get(f"by_{name}", {name: ()})[name]))
    }
    title = settings.title if "title" in settings.model_fields_set else _TITLE
    return {"title": title, "labels": labels, "catch_unit": units["catch"], "levels": levels}


def _page(*arguments: Any) -> Page:
    from cpue.report.characterisation import characterisation_page  # Matplotlib is slow to import

    return characterisation_page(*arguments)
