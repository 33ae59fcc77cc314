"""What `cpue.run` returns."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any, Self

import pandas as pd

from cpue.calling import in_python
from cpue.errors import Notice
from cpue.folders import Stored
from cpue.report.document.sources import figures_of
from cpue.report.page import Page, storing_pages
from cpue.report.summary import Summary
from cpue.results.overwriting import recorded_run
from cpue.results.result import Result, load
from cpue.results.writing import ResultFolder
from cpue.workflows.project.document import add_document, protect_edits, to_copy
from cpue.workflows.project.folder import COMMAND, SERIES, is_part, open_folder
from cpue.workflows.standardise.result import Standardisation

FAILURE = "step-failed"  # the code of the warning about a series or step that failed


@dataclass(frozen=True, eq=False, repr=False)
class Project(Result):
    """Several series of one fishery, side by side, with the steps that followed from them.

    Attributes:
        tables: `series` has every series by year, and `overview` has a row for each series.
            `status` is there if the project asks for it.
        parts: The result in each of the project's folders, such as `series/core` or `audit`.
        reused: The parts that were unchanged since the last run, and so were not run again.
    """

    command = COMMAND
    _main_figure = "series"

    tables: dict[str, pd.DataFrame]
    notices: tuple[Notice, ...]
    parts: Mapping[str, Any]
    reused: tuple[str, ...] = ()

    @property
    def series(self) -> dict[str, Standardisation]:
        """Each series that was fitted, by name."""
        places = ((*name.partition("/"), part) for name, part in self.parts.items())
        return {name: part for folder, _, name, part in places if folder == SERIES}

    @property
    def main(self) -> str:
        """The name of the series that the others are scaled to."""
        return self.run.details["main_series"]

    @property
    def document(self) -> Path | None:
        """The Word document that this run wrote, if it wrote one."""
        names = recorded_run(self.folder).hashes if self.folder else {}
        return next((Path(self.folder or "", n) for n in names if n.endswith(".docx")), None)

    @property
    def failures(self) -> dict[str, str]:
        """The reason why each series or step failed, if any did."""
        return dict(self.run.details["failures"])

    @in_python
    def save(self, out: str | PathLike[str], *, report: bool = True) -> Self:
        """Write the project's folder, with a folder for each of its parts."""
        inputs = [path for path in self.run.paths if path.exists()]
        folder = open_folder(Path(out).expanduser(), inputs, bool(self.run.details.get("public")))
        parts = {}
        for name, part in self.parts.items():
            with storing_pages(figures_of(name, self.main)):
                parts[name] = part.save(folder.path / name, report=report)
        whole = replace(self, parts=parts)
        if self._stored:
            whole._copy(to_copy(self._stored, protect_edits(folder, report)), folder, report)
            return whole._saved_in(folder)
        return whole._write(folder, report)._saved_in(folder)

    def _write(self, folder: ResultFolder, report: bool) -> Self:
        name = protect_edits(folder, report)
        with storing_pages(".*"):
            super()._write(folder, report)
        if report:
            add_document(folder, name, self, self.parts)
        return self

    @property
    def _headline(self) -> str:
        failed = f", {len(self.failures)} failed" if self.failures else ""
        return f"{self.tables['series']['series'].nunique()} series{failed}"

    def _summary(self) -> Summary:
        from cpue.report.project import findings, overview_table

        facts = findings(self.tables, self.run.details)
        tables = {"Series": overview_table(self.tables["overview"])}
        return Summary(self.run.settings["title"], facts, tables, self._announced)

    def _pages(self) -> Iterator[Callable[[], Page]]:
        from cpue.report.project import STEP_TITLES, project_page

        steps = {name: self.parts[name].summary() for name in STEP_TITLES if name in self.parts}
        described = self.parts.get("characterisation")
        fishery = described and (described.by_year, described.run.details)
        record = self.run.settings, self.run.details
        yield partial(project_page, *record, self.tables, self.notices, fishery, steps)

    @classmethod
    def _read(cls, stored: Stored) -> Self:
        names = [name for name in stored.record["parts"] if is_part(name)]
        parts = {name: load(stored.path / name) for name in names}
        tables = stored.tables() | {name: stored.table(name) for name in ("series", "overview")}
        return cls(tables, stored.notices, parts)
